"""A mixture's likelihood on some persons' answers, as means over those persons."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from ..._lazy import cached_property
from .._sample import thinned
from .._types import MISSING, Array
from ..integrals._answers import Answers
from ..integrals._general import complete_data_information
from ..integrals._moments import weighted_gram
from ..integrals._quadrature import COARSE, Grid, Resolution, gauss_hermite, prior_spans, resolution
from ..population._factor import nested_resolutions
from ..population._survey import Respondents, Survey
from ._model import Mixture
from ._posterior import Grids, MixturePoint, MixturePosterior

_CHUNK = 2048
_ENOUGH_PERSONS = 8000  # to show the likelihood's shape, if there are also 20 for each parameter
_MOST_KEPT = 20_000_000  # indicators, as floats


@dataclass(frozen=True, eq=False)
class SurveySample:
    survey: Survey
    codes: tuple[Array, ...]  # (N, J) for each scale
    weight: Array  # (N,)
    covariates: Array  # (N, C), standardised. Only a single scale has any.

    @cached_property
    def total_weight(self) -> float:
        return float(self.weight.sum())

    @cached_property
    def answered(self) -> list[Array]:
        """By scale, the share of the persons who answered each item."""
        counts = (np.einsum("n,nj->j", self.weight, codes != MISSING) for codes in self.codes)
        return [count / self.total_weight for count in counts]

    @cached_property
    def most_answered(self) -> list[int]:
        return [max(int((codes != MISSING).sum(axis=1).max()), 1) for codes in self.codes]

    @cached_property
    def raw_shares(self) -> Array:
        """Each raw category's share of the answers in its set."""
        counts = 0.5 + sum(self.weight[each.rows] @ each.raw_counts for each in self.chunks())
        return counts / (counts @ self.survey.membership)[self.survey.set_of]

    def chunks(self) -> Iterator[Respondents]:
        width = sum(scale.layout.n_rows for scale in self.survey.scales)
        return iter(self._kept) if len(self.weight) * width <= _MOST_KEPT else self._fresh()

    @cached_property
    def _kept(self) -> list[Respondents]:
        return list(self._fresh())

    def _fresh(self) -> Iterator[Respondents]:
        for start in range(0, len(self.weight), _CHUNK):
            rows = slice(start, start + _CHUNK)
            pairs = zip(self.survey.scales, self.codes, strict=True)
            answers = [Answers(scale.layout, codes[rows]) for scale, codes in pairs]
            yield Respondents(self.survey, rows, answers)


@dataclass(frozen=True, eq=False)
class MixtureLikelihood:
    """The objective, whose gradient is psi, is minus the mean log-likelihood and log prior."""

    mixture: Mixture
    sample: SurveySample
    nodes: int | None = None  # Gauss-Hermite nodes, or None for grids that follow the parameters
    grids: Grids = field(default=Grids((), COARSE))

    def adapted(self, x: Array) -> "MixtureLikelihood":
        """With integrals that are accurate near x: this one, if they are."""
        count, old = len(self.mixture.scales), self.grids
        if self.nodes is not None:
            grid = gauss_hermite(self.nodes)
            return self if old.scales else replace(self, grids=Grids((grid,) * count, grid))
        needed, general = self._resolutions(x)
        before = (*(old.scales or (COARSE,) * count), old.general)
        after: list[Grid] = [
            grid if wanted is None else wanted.adapted(grid)
            for wanted, grid in zip([*needed, general], before, strict=True)
        ]
        if all(new is grid for new, grid in zip(after, before, strict=True)):
            return self
        return replace(self, grids=Grids(tuple(after[:-1]), after[-1]))

    def _resolutions(self, x: Array) -> tuple[list[Resolution], Resolution | None]:
        needed = []
        for natural, most in zip(self.mixture.naturals(x), self.sample.most_answered, strict=True):
            spans = prior_spans(natural, self.sample.covariates)
            needed.append(resolution(natural.items, most, 1.0, *spans))
        if len(needed) == 1:
            return needed, None
        return nested_resolutions(needed, self.mixture.extras(x)["loadings"])

    def thinned(self) -> "MixtureLikelihood":
        """On a part of a large sample. A small one is kept whole."""
        sample, mixture = self.sample, self.mixture
        wanted = max(_ENOUGH_PERSONS, 20 * mixture.size) / min(map(np.mean, sample.answered))
        if len(sample.weight) < 2 * wanted:
            return self
        rows = np.asarray(thinned(len(sample.weight), wanted))
        if mixture.evidence is not None:
            mixture = replace(mixture, evidence=mixture.evidence.subset(rows))
        # The weights keep their total, so that the priors count as they do in the whole.
        weight = sample.weight[rows] * (sample.total_weight / sample.weight[rows].sum())
        codes = tuple(each[rows] for each in sample.codes)
        part = SurveySample(sample.survey, codes, weight, sample.covariates[rows])
        return replace(self, mixture=mixture, sample=part)

    def posteriors(self, x: Array) -> Iterator[tuple[slice, MixturePosterior]]:
        point = MixturePoint(self.mixture, self.grids, x)
        for persons in self.sample.chunks():
            covariates = self.sample.covariates[persons.rows]
            yield persons.rows, MixturePosterior(point, persons, covariates)

    def objective(self, x: Array) -> tuple[float, Array]:
        """Its value and gradient."""
        mixture, weight = self.mixture, self.sample.weight
        value, gradient = 0.0, np.zeros(mixture.n_natural)
        for rows, posterior in self.posteriors(x):
            value += weight[rows] @ posterior.log_value
            gradient += posterior.gradient_sum(weight[rows])
        total = self.sample.total_weight
        value = mixture.penalty.value(x) - value
        return value / total, (mixture.penalty.gradient(x) - mixture.pull(gradient)) / total

    def hessian(self, x: Array) -> Array:
        """V."""
        mixture = self.mixture
        total = np.zeros((mixture.n_natural,) * 2)
        for rows, posterior in self.posteriors(x):
            total -= posterior.hessian_sum(self.sample.weight[rows])
        return self._with_prior(mixture.pull(mixture.pull(total).T), x)

    def rough_hessian(self, x: Array) -> Array:
        """Positive definite and cheap: K, with some complete-data information for small samples."""
        mixture, n_persons = self.mixture, self.sample.total_weight
        parts = zip(mixture.scales, mixture.naturals(x), self.sample.answered, strict=True)
        blocks = [s.pull_matrix(complete_data_information(n, a)) for s, n, a in parts]
        complete = block_diag(*blocks, 0.01 * np.eye(mixture.n_extra)) * n_persons
        part = self.thinned()
        share = mixture.size / (mixture.size + len(part.sample.weight))
        return self._with_prior(part.second_moment(x, part.sample.weight) + share * complete, x)

    def by_person(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Rows of the sample with their psi, a chunk at a time. The priors are not in it."""
        places = np.arange(len(self.sample.weight))
        for rows, posterior in self.posteriors(x):
            yield places[rows], -self.mixture.pull(posterior.gradients)

    def second_moment(self, x: Array, weights: Array) -> Array:
        """The sum of ``weights * outer(psi, psi)``."""
        total = np.zeros((self.mixture.size,) * 2)
        for rows, psi in self.by_person(x):
            total += weighted_gram(psi, weights[rows])
        return total

    def log_probabilities(self, x: Array) -> Array:
        """Each person's log-likelihood."""
        return np.concatenate([posterior.log_value for _, posterior in self.posteriors(x)])

    def class_probabilities(self, x: Array) -> Array:
        """(N, 1 + classes of persons), with the attentive first."""
        return np.vstack([posterior.class_probabilities for _, posterior in self.posteriors(x)])

    def _with_prior(self, total: Array, x: Array) -> Array:
        return (total + self.mixture.penalty.hessian(x)) / self.sample.total_weight
