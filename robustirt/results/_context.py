"""What the results know, and the values that several of their methods share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from .._arrays import Array
from .._messages import Advice, Remedy, check_option, warn
from ..diagnostics._abilities import AbilityMethod, abilities
from ..diagnostics._cohort import Cohort
from ..engine._natural import Calibrated
from ..engine._parameters import Parametrisation
from ..estimation._estimator import Estimate
from ..estimation._record import Record
from ..estimation._refit import refit
from ..exceptions import ConvergenceWarning, DataError, IdentificationError
from ..specification._specification import Specification


@dataclass(frozen=True)
class Builders:
    """From `models`, which the results must not import."""

    results: Callable[["Fitted"], Any]  # the public results, with a model of their own
    model: Callable[["Fitted"], Any]
    restore: Callable[[dict[str, Any]], Any]  # the function that pickles name


def without_responses(purpose: str) -> DataError:
    return DataError(
        f"{purpose} needs the fitted responses, which a stored calibration does not hold. "
        "Score new responses with abilities(responses), or fit the model again."
    )


class Fitted:
    """A stored calibration has no `estimate`."""

    def __init__(
        self, spec: Specification, record: Record, estimate: Estimate | None = None
    ) -> None:
        self.spec, self.record, self.estimate = spec, record, estimate
        self._abilities: dict[str, tuple[Array, Array]] = {}

    @classmethod
    def of(cls, estimate: Estimate) -> "Fitted":
        return cls(estimate.spec, estimate.record, estimate)

    def live(self, purpose: str) -> Estimate:
        if self.estimate is None:
            raise without_responses(purpose)
        return self.estimate

    def warn_if_unconverged(self) -> None:
        if not self.record.converged:
            message = "This fit did not converge, so its numbers are not estimates. Refit it."
            warn(message, ConvergenceWarning)

    @property
    def is_classical(self) -> bool:
        return self.spec.method.is_classical(self.record.tuning)

    @property
    def classical_tests_hold(self) -> bool:
        """Whether a fit statistic has its textbook distribution."""
        classes = self.record.classes
        plain = self.is_classical if classes is None else classes.is_plain
        classical = self.record.converged and plain
        return classical and self.live("A fit statistic").design.simple_random

    @property
    def n_parameters(self) -> int:
        classes = self.record.classes
        if classes is None or classes.n_scales > 1:
            return self.spec.parameters.size
        return self.spec.parameters.size + classes.n_parameters

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.record.covariance))

    @property
    def information_criteria(self) -> tuple[float, float, float]:
        """The log-likelihood, AIC and BIC."""
        llf, size = self.record.log_likelihood, self.n_parameters
        if llf is None:
            reason = f"method={self.spec.method.key!r} does not maximise a likelihood"
            classes = self.record.classes
            if self.record.from_table:
                reason = "A table of parameters holds no responses"
            elif classes is not None and classes.n_scales > 1:
                reason = "The likelihood is that of the whole questionnaire"
            elif self.is_classical or classes is not None:
                reason = "Sampling weights give only a pseudo-likelihood"
            raise AttributeError(
                f"{reason}, so this fit has no llf, aic or bic. Compare models with wald_test(), "
                "or fit method='mmle' without sampling weights."
            )
        return llf, -2 * llf + 2 * size, float(-2 * llf + np.log(self.record.nobs) * size)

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
        errors = self.errors[own]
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

    def measured(self, purpose: str, method: AbilityMethod) -> tuple[Cohort, Array, Array]:
        """The fitted persons, with their abilities and the errors of those."""
        check_option("ability", method, get_args(AbilityMethod))
        cohort = self.live(purpose).cohort(self.population)
        if method not in self._abilities:
            self._abilities[method] = abilities(cohort, method)
        return cohort, *self._abilities[method]

    def refitted(self, purpose: str, **changes: Any) -> "Fitted":
        return Fitted.of(refit(self.live(purpose), **changes))

    def counterpart(self) -> "Fitted":
        """The classical fit beside a robust one, or the reverse."""
        options: dict[str, Any]
        if self.is_classical:
            options = {"method": "dpd", "tuning": None}
        else:
            options = {"method": "mmle", "tuning": 0}
        if self.spec.method.conditional:  # such fits have an origin of their own
            del options["method"]
        return self.refitted("A refit", model_options=options)
