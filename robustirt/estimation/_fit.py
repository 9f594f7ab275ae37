"""The state of a fit: of one or more scales, with its persons or stored without them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import get_args

import numpy as np

from .._arrays import Array
from .._messages import Advice, Remedy, Topic, check_option, topic_of, warn
from ..diagnostics._abilities import AbilityMethod, abilities
from ..diagnostics._cohort import Cohort, Guesses
from ..engine._design import Design
from ..engine._natural import Calibrated
from ..engine._parameters import Parametrisation
from ..engine._sandwich import Solution
from ..engine.mixture._equations import meat_of, optimum_at
from ..engine.mixture._optimiser import Optimum
from ..engine.mixture._screening import Screen
from ..engine.mixture._selection import Selection
from ..exceptions import ConvergenceWarning, DataError, IdentificationError
from ._classes import recorded_mixture
from ._data import FitData
from ._estimator import Estimator
from ._mixture import (
    attentive_weights,
    choose_classes,
    has_two_stages,
    likelihood_estimator,
    scale_solutions,
)
from ._observations import Prepared
from ._options import FitOptions
from ._record import ClassRecord, QuestionnaireRecord, Record
from ._two_stages import screened, stored_solutions
from .specification._specification import Specification


def without_responses(purpose: str) -> DataError:
    return DataError(
        f"{purpose} needs the fitted responses, which a stored calibration does not hold. "
        "Score new responses with abilities(responses), or fit the model again."
    )


def _warn_unless(converged: bool) -> None:
    if not converged:
        message = "This fit did not converge, so its numbers are not estimates. Refit it."
        warn(message, ConvergenceWarning)


class Fit:
    """A specification and a record for each scale. A single test is a fit of one scale.

    A stored calibration has no `data`. A new fit is given its `solutions`, and for a mixture its
    `selection` and `optimum`; an unpickled one computes them when they are first needed.
    """

    def __init__(
        self,
        specs: Sequence[Specification],
        records: Sequence[Record],
        data: FitData | None = None,
        options: FitOptions | None = None,
        scale_options: Sequence[FitOptions] | None = None,
    ) -> None:
        """`options` has the clusters of all the persons, and `scale_options` each scale's."""
        self.specs, self.records, self._data = list(specs), list(records), data
        self.options = options or FitOptions()
        if scale_options is None and data is not None:
            scale_options = [data.options_of(scale, self.options) for scale in range(len(specs))]
        self.scale_options = scale_options or [self.options] * len(specs)
        self.questionnaire: QuestionnaireRecord | None = None

    @property
    def scales(self) -> list["ScaleFit"]:
        return [ScaleFit(self, number) for number in range(len(self.specs))]

    @property
    def named_scales(self) -> dict[str, "ScaleFit"]:
        """Of a questionnaire."""
        return dict(zip(self.overall.names, self.scales, strict=True))

    @property
    def overall(self) -> QuestionnaireRecord:
        """What a questionnaire records beyond its scales."""
        assert self.questionnaire is not None, "only a questionnaire's results ask for it"
        return self.questionnaire

    @property
    def has_responses(self) -> bool:
        return self._data is not None

    def data(self, purpose: str = "This") -> FitData:
        """`purpose` names the user's call, for the refusal of a stored calibration."""
        if self._data is None:
            raise without_responses(purpose)
        return self._data

    def without_data(self) -> "Fit":
        stored = Fit(self.specs, self.records)
        stored.questionnaire = self.questionnaire
        return stored

    @property
    def converged(self) -> bool:
        return all(record.converged for record in self.records)

    def warn_if_unconverged(self) -> None:
        _warn_unless(self.converged)

    @property
    def notes(self) -> list[str]:
        """A questionnaire's: those that all the scales share, once, and then each scale's own."""
        of_scales = [record.notes for record in self.records]
        shared = [note for note in of_scales[0] if all(note in notes for notes in of_scales)]
        if any(record.nobs != self.overall.nobs for record in self.records):
            # Each scale may have left out as many rows, but not the same ones.
            shared = [note for note in shared if topic_of(note) is not Topic.ROWS_LEFT_OUT]
        named = zip(self.overall.names, of_scales, strict=True)
        own = [
            f"Scale {name}: " + note
            for name, notes in named
            for note in notes
            if note not in shared
        ]
        return shared + own

    @cached_property
    def solutions(self) -> list[Solution]:
        data, classes = self.data(), self.classes
        if classes is not None and classes.is_screening:
            return stored_solutions(data, self.records, self.options, self.optimum, self.screen)
        if classes is not None and not classes.is_plain:
            meat = meat_of(self.optimum, data.design)
            return scale_solutions(data, self.optimum, self.options, meat)
        estimators = data.estimators if classes is None else [likelihood_estimator(data.scales[0])]
        scales = zip(estimators, self.records, self.scale_options, strict=True)
        return [estimator.solution_at(record, options) for estimator, record, options in scales]

    # Of a mixture.

    @property
    def classes(self) -> ClassRecord | None:
        """None unless the fit is a mixture."""
        return self.records[0].classes

    @cached_property
    def selection(self) -> Selection:
        data = self.data()
        if has_two_stages(data):
            return screened(data, self.options.controls).selection
        return choose_classes(data)

    @cached_property
    def optimum(self) -> Optimum:
        """With two stages, that of the first."""
        return optimum_at(self.screen.likelihood, self.screen.x)

    @cached_property
    def screen(self) -> Screen:
        """The mixture at its estimates, for the fitted persons."""
        data = self.data()
        mixture, x = recorded_mixture(self.specs, self.records, data.fitted_evidence)
        return Screen.at(mixture, x, data.sample, self.specs[0].options.nodes)

    @property
    def careless(self) -> Array:
        """For each of the data's rows, the probability of being in a careless class."""
        if self.classes is None or not self.classes.kept:
            return np.zeros(len(self.data().rows))
        if self.classes.is_screening:
            return self.screen.careless
        return self.optimum.class_probabilities @ self.optimum.likelihood.mixture.careless_classes


class ScaleFit:
    """One scale of a `Fit`, which is what a model's results show."""

    def __init__(self, whole: Fit, number: int) -> None:
        self.whole, self.number = whole, number
        self.spec, self.record = whole.specs[number], whole.records[number]
        self.options = whole.scale_options[number]
        self._abilities: dict[str, tuple[Array, Array]] = {}

    @classmethod
    def stored(cls, spec: Specification, record: Record) -> "ScaleFit":
        return cls(Fit([spec], [record]), 0)

    def with_responses(self, purpose: str) -> "ScaleFit":
        """Itself, or the refusal of a stored calibration."""
        self.whole.data(purpose)
        return self

    def warn_if_unconverged(self) -> None:
        _warn_unless(self.record.converged)

    # What the record alone tells.

    @property
    def is_mixture(self) -> bool:
        return self.record.classes is not None

    @property
    def is_classical(self) -> bool:
        return self.spec.method.is_classical(self.record.tuning)

    @property
    def n_parameters(self) -> int:
        classes = self.record.classes
        if classes is None or classes.n_scales > 1:
            return self.spec.parameters.size
        return self.spec.parameters.size + classes.n_parameters

    @cached_property
    def calibrated(self) -> Calibrated:
        spec, latent = self.spec, self.record.latent
        calibrated = spec.parameters.calibrated(self.record.params * spec.units)
        if latent is None:
            return calibrated
        return replace(
            calibrated, latent_mean=latent[0] * spec.unit, latent_sd=latent[1] * spec.unit
        )

    @property
    def population(self) -> Calibrated:
        """The model, for uses that need its ability distribution."""
        if np.isnan(self.calibrated.latent_sd):  # only a conditional fit gets this far
            raise IdentificationError(
                Advice(
                    "These data show no spread of ability, so there is no ability distribution "
                    "to use. Fix one with ",
                    Remedy(latent_sd=...),
                    ", or estimate abilities by ",
                    Remedy(method="wle"),
                    ".",
                )
            )
        return self.calibrated

    @cached_property
    def centred_parameters(self) -> Parametrisation:
        """With the formula's covariates in a form that no change of their origin or unit moves.

        A stored calibration does not know their means. But the origin of ability is best
        determined there, so the covariance tells: it is where the items' difficulties do not
        covary with the coefficients.
        """
        spec, covariance = self.spec, self.record.covariance
        parameters = spec.parameters
        if spec.person_design is None:
            return parameters
        count = len(spec.person_design.names)
        own = parameters.blocks.regression.start + np.arange(count)
        errors = self.record.errors[own]
        place, sign = parameters.origin_holder
        holders = np.abs(sign) > np.abs(sign).max() / 2
        correlations = covariance[np.ix_(own, own)] / np.outer(errors, errors)
        with_holders = covariance[own, place][:, holders] / sign[holders] / errors[:, None]
        centre, scale = parameters.covariate_centre.copy(), parameters.covariate_scale.copy()
        centre[:count] = np.median(np.linalg.solve(correlations, with_holders), axis=1) / errors
        scale[:count] = np.copysign(
            1 / (errors * np.sqrt(self.record.nobs)), self.record.params[own]
        )
        return replace(parameters, covariate_centre=centre, covariate_scale=scale)

    # What needs the persons.

    @property
    def prepared(self) -> Prepared:
        return self.whole.data().scales[self.number]

    @property
    def estimator(self) -> Estimator:
        return self.whole.data().estimators[self.number]

    @property
    def solution(self) -> Solution:
        return self.whole.solutions[self.number]

    @cached_property
    def design(self) -> Design:
        """How the persons were sampled."""
        return replace(self.prepared.design, cluster=self.options.cluster)

    @property
    def classical_tests_hold(self) -> bool:
        """Whether a fit statistic has its textbook distribution."""
        classes = self.record.classes
        is_likelihood = self.is_classical if classes is None else classes.is_plain
        return self.record.converged and is_likelihood and self.design.simple_random

    @property
    def person_weights(self) -> Array:
        """(N,) the method's. In a mixture, the probability of counting in the calibration."""
        return self.estimator.person_weights(self.solution)

    @property
    def careless(self) -> Array:
        """(N,) as `Fit.careless`, for this scale's persons."""
        return self.whole.careless[self.whole.data().members[self.number]]

    @property
    def attentive(self) -> Prepared:
        """The persons whom the item model describes. A mixture counts each by that probability."""
        if not self.is_mixture:
            return self.prepared
        return self.prepared.weighted_by(attentive_weights(self.solution))

    def measured(self, purpose: str, method: AbilityMethod) -> tuple[Cohort, Array, Array]:
        """The attentive persons, with their abilities and the errors of those."""
        check_option("ability", method, get_args(AbilityMethod))
        cohort = self.with_responses(purpose).attentive.cohort(self.population)
        if method not in self._abilities:
            self._abilities[method] = abilities(cohort, method)
        return cohort, *self._abilities[method]

    def guesses(self, cohort: Cohort) -> Guesses | None:
        """Those that a mixture expects even of the attentive."""
        if not self.is_mixture:
            return None
        mixture, x = recorded_mixture([self.spec], [self.record])
        which = next((each for each in mixture.classes if not each.of_persons), None)
        if which is None:
            return None
        own, items = mixture.extras(x)[which.key], mixture.survey.scales[0]
        shifts = self.prepared.sample.covariates @ mixture.naturals(x)[0].regression
        centre = cohort.means.mean() - cohort.sd * shifts.mean()  # where the engine has its 0

        def rate(ability: Array) -> Array:
            return which.lapses(own, 0, items, (ability - centre) / cohort.sd).rate

        fallback = mixture.fallback(x[mixture.first_extra :])
        return Guesses(items.layout, rate, fallback.chances[items.raw])
