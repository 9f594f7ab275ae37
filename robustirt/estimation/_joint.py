"""One or more scales of the same persons, and the search for their mixture."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._arrays import MISSING, Array
from .._messages import in_scale
from .._progress import announce
from ..cautions._review import doubtful_keys
from ..engine._design import Design
from ..engine._natural import group_numbers
from ..engine._start import from_margins, rough_start
from ..engine.mixture._classes import CLASSES
from ..engine.mixture._evidence import Evidence
from ..engine.mixture._likelihood import MixtureLikelihood, SurveySample
from ..engine.mixture._model import Mixture
from ..engine.mixture._optimiser import Optimum, rough_optimum, warm_started_optimum
from ..engine.mixture._selection import Selection, extended_start, select
from ..exceptions import IdentificationError, SpecificationError
from ._divergence import DivergenceEstimator
from ._observations import Prepared
from ._options import Controls
from ._review import RunawaySlopeError
from ._survey import LabelledSurvey, survey_of


@dataclass(frozen=True, eq=False)
class Joint:
    """The scales have the same input rows and weights, and the same options."""

    scales: Sequence[Prepared]
    positions: Sequence[Array]  # by scale, where each item stands in the questionnaire
    evidence: Evidence | None = None  # for every row of the input
    names: Sequence[str] = ()  # of a questionnaire's scales, for warnings and refusals

    def name_of(self, scale: int) -> str | None:
        return self.names[scale] if self.names else None

    @classmethod
    def alone(cls, prepared: Prepared) -> "Joint":
        return cls([prepared], [np.arange(len(prepared.spec.scoring))])

    @property
    def is_single(self) -> bool:
        """Whether it is one scale with its items in the order asked, and nothing more."""
        in_order = bool((np.diff(self.positions[0]) > 0).all())
        return len(self.scales) == 1 and self.evidence is None and in_order

    @cached_property
    def rows(self) -> Array:
        """The input rows that enter any scale."""
        return np.unique(np.concatenate([prepared.rows for prepared in self.scales]))

    @cached_property
    def members(self) -> list[Array]:
        """By scale, where its persons stand among `rows`."""
        return [np.searchsorted(self.rows, prepared.rows) for prepared in self.scales]

    @cached_property
    def design(self) -> Design:
        return self.scales[0].observations.design(self.rows)

    def clusters_from(self, scale: int, cluster: Array | None) -> Array | None:
        """For all the persons, from one scale's. Whoever skipped it is a cluster of their own."""
        if cluster is None:
            return None
        codes = cluster.max() + 1 + np.arange(len(self.rows))
        codes[self.members[scale]] = cluster
        return np.unique(codes, return_inverse=True)[1]

    @cached_property
    def labelled(self) -> LabelledSurvey:
        return survey_of(self.scales, self.positions)

    @cached_property
    def sample(self) -> SurveySample:
        weight, first = self.design.frequency * self.design.weight, self.scales[0].sample
        if len(self.scales) == 1:
            return SurveySample(self.labelled.survey, (first.codes,), weight, first.covariates)
        codes = []
        for prepared, members in zip(self.scales, self.members, strict=True):
            codes.append(np.full((len(weight), prepared.spec.layout.n_items), MISSING, np.int8))
            codes[-1][members] = prepared.sample.codes
        return SurveySample(self.labelled.survey, tuple(codes), weight, np.empty((len(weight), 0)))

    def likelihood(self, mixture: Mixture) -> MixtureLikelihood:
        return MixtureLikelihood(mixture, self.sample, self.scales[0].spec.options.nodes)

    @property
    def fitted_evidence(self) -> Evidence | None:
        return None if self.evidence is None else self.evidence.subset(self.rows)

    @cached_property
    def plain(self) -> list[DivergenceEstimator]:
        """Each scale alone, by marginal likelihood."""
        estimators = []
        for prepared in self.scales:
            options = prepared.spec.with_options(method="mmle").options
            spec = replace(prepared.spec, options=options)
            estimators.append(DivergenceEstimator(replace(prepared, spec=spec)))
        return estimators

    @property
    def required(self) -> list[str]:
        return [key for key in self.scales[0].spec.options.classes if key != "auto"]

    @cached_property
    def base(self) -> Optimum:
        """Without any class."""
        starts = []
        for scale, estimator in enumerate(self.plain):
            with in_scale(self.name_of(scale)):
                starts.append(self._plain_root(estimator))
        scales = tuple(estimator.parameters for estimator in self.plain)
        sizes = np.bincount(
            group_numbers(self.sample.covariates, scales[0].n_other_groups), self.sample.weight
        )
        shares = tuple((sizes / sizes.sum()).tolist())
        mixture = Mixture(self.labelled.survey, scales, np.concatenate(starts), group_shares=shares)
        start = mixture.joined(mixture.plain, {"loadings": self.start_loadings()})
        announce("without classes")
        search = rough_optimum if len(scales) == 1 else warm_started_optimum
        return search(self.likelihood(mixture), start)

    @cached_property
    def selection(self) -> Selection:
        """From the answers alone: times that are not log-normal would make a class of their own."""
        classes = {key: kind(self.labelled.survey) for key, kind in CLASSES.items()}
        required, candidates = [classes[key] for key in self.required], []
        for each in required:
            if len(self.scales) > 1 and not each.spans_scales:
                raise SpecificationError(
                    f"The class {each.key!r} is for a single scale. Remove it from classes."
                )
        if "auto" in self.scales[0].spec.options.classes:
            candidates = [each for each in classes.values() if each.suits()]
        return select(self.base, required, candidates, self.design.effective_size(1.0))

    @cached_property
    def chosen(self) -> Optimum:
        """The selection's optimum, with any evidence added."""
        found = self.selection.optimum
        mixture = found.likelihood.mixture
        if self.evidence is None or not any(each.careless for each in mixture.classes):
            return found
        mixture = replace(mixture, evidence=self.fitted_evidence)
        likelihood = replace(found.likelihood, mixture=mixture)
        return rough_optimum(likelihood, extended_start(found, likelihood))

    def _plain_root(self, estimator: DivergenceEstimator) -> Array:
        if len(self.scales) > 1 and (start := rough_start(estimator.classical)) is not None:
            return start
        try:
            return estimator.solve(estimator.classical, None, Controls(tol=1e-3)).x
        except IdentificationError as error:
            # A short scale can lack an estimate alone, and have one beside the others.
            if len(self.scales) > 1 and isinstance(error, RunawaySlopeError):
                return from_margins(estimator.classical)
            doubtful_keys(estimator.prepared.responses)  # the likeliest cause, not yet warned of
            raise

    def start_loadings(self) -> Array:
        """From the first principal component of the scales' mean scores."""
        if len(self.scales) == 1:
            return np.empty(0)
        some = [codes[:: 1 + len(codes) // 5000] for codes in self.sample.codes]
        means = pd.concat([pd.DataFrame(c).where(c >= 0).mean(axis=1) for c in some], axis=1)
        strengths, axes = np.linalg.eigh(means.corr().fillna(0).to_numpy())
        loadings = 0.8 * axes[:, -1] * np.sqrt(strengths[-1])
        return np.arctanh(np.clip(loadings, -0.9, 0.9) * (1 if loadings.sum() >= 0 else -1))
