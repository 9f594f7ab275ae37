"""The Rasch probability of a pattern given its sum score.

Its denominator, an elementary symmetric function, is the probability of the score at any
ability, up to a known factor. We take an ability at which the score is likely, and read that
probability off the score's characteristic function by a discrete Fourier sum. Nothing then
overflows or cancels at any test length, tied difficulties need no care, and booklets are
handled by matrix products.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._arrays import Array
from ..._threads import cached_property
from .._divergences import Divergence
from .._natural import Natural
from .._sample import Cells, Sample
from ._interface import Integral, Integrands
from ._moments import pair_moment, weighted_gram
from ._sum_score import ScoreIntegrands


@dataclass(frozen=True)
class ConditionalIntegrator:
    """Serves `probability` integrands of right/wrong items, with cells by sum score."""

    most_answered: int = 0

    def at(self, divergence: Divergence, natural: Natural) -> Integrands:
        powers = [term.integrand.power for term in divergence.terms]
        kernels = [_FourierKernel(power, natural, self.most_answered) for power in powers]
        return ScoreIntegrands(divergence, natural, kernels)

    def adapted(self, natural: Natural, sample: Sample, power: float) -> "ConditionalIntegrator":
        if sample.most_answered <= self.most_answered:
            return self
        return ConditionalIntegrator(sample.most_answered)


class _FourierKernel:
    """Item tables on a few abilities and F frequencies, with every logit times `scale`."""

    def __init__(self, scale: float, natural: Natural, length: int) -> None:
        self.scale, self.size = scale, natural.size
        self.easiness = scale * natural.intercepts
        # Half a spacing away from the best ability, a score is at most 4 nats less likely.
        spacing = min(4.0, 2 * np.sqrt(32 / length))
        reach = np.log(length)
        low, high = -self.easiness.max() - reach, -self.easiness.min() + reach
        self.abilities = np.arange(low, high + spacing, spacing)
        self.log_total = np.logaddexp(0, self.easiness[:, None] + self.abilities)
        # Scores 6 sqrt(length) apart cannot alias (Hoeffding). An odd count avoids the
        # frequency pi, where an item's factor can vanish.
        count = min(length + 1, int(6 * np.sqrt(length)) + 1) | 1
        self.frequencies = 2 * np.pi * np.arange(count // 2 + 1) / count
        self.folding = np.where(self.frequencies > 0, 2.0, 1.0) / count
        self._tables: dict[int, tuple[Array, Array]] = {}

    def tables(self, which: int) -> tuple[Array, Array]:
        """(J, F) at one ability: each item's log characteristic function, and complex P(right)."""
        if which not in self._tables:
            logits = (self.easiness + self.abilities[which])[:, None]
            right = expit(logits) * np.exp(1j * self.frequencies)
            factor = expit(-logits) + right
            self._tables[which] = np.log(np.abs(factor)) + 1j * np.angle(factor), right / factor
        return self._tables[which]

    def integrate(self, cells: Cells) -> Integral:
        return _FourierIntegral(self, cells)

    def blend(self, cells: Cells, frozen: "_FourierKernel", share: float) -> Integral:
        blended = _FourierIntegral(self, cells)
        old = frozen.integrate(cells).log_value
        blended.log_value = share * blended.log_value + (1 - share) * old
        return blended


class _FourierIntegral:
    """`log_value` is minus the log of the elementary symmetric function of each cell's score."""

    def __init__(self, kernel: _FourierKernel, cells: Cells) -> None:
        self.kernel = kernel
        self.masks = cells.masks[cells.booklet]
        scores = cells.scores[:, 0]
        self.perfect = scores == self.masks.sum(axis=1)
        self.informative = (scores > 0) & ~self.perfect
        self.log_value = -(self.masks @ kernel.easiness) * self.perfect

        bounds = self.masks @ kernel.log_total - np.outer(scores, kernel.abilities)
        best = bounds.argmin(axis=1)
        self.groups = []
        for which in np.unique(best[self.informative]):
            members = np.flatnonzero(self.informative & (best == which))
            log_factors, right = kernel.tables(which)
            phases = 1j * np.outer(scores[members], kernel.frequencies)
            log_terms = (self.masks[members] @ log_factors.view(float)).view(complex) - phases
            terms = kernel.folding * np.exp(log_terms)
            chance = terms.real.sum(axis=1)
            self.log_value[members] = -bounds[members, which] - np.log(chance)
            self.groups.append((members, terms / chance[:, None], right))

    @cached_property
    def _expected(self) -> Array:
        """(G, J) the chance of a right answer, given the score."""
        expected = np.ones_like(self.masks) * self.perfect[:, None]
        for members, shares, right in self.groups:
            expected[members] = (shares @ right.T).real
        return expected * self.masks

    @cached_property
    def gradients(self) -> Array:
        result = np.zeros((len(self.masks), self.kernel.size))
        result[:, : self.masks.shape[1]] = -self.kernel.scale * self._expected
        return result

    def gradient_sum(self, weights: Array) -> Array:
        return weights @ self.gradients

    def in_single_precision(self) -> "_FourierIntegral":
        return self  # its Fourier sums cancel

    def hessian_sum(self, weights: Array) -> Array:
        """From the covariance of the answers given the score, times ``-scale**2``."""
        n_items = self.masks.shape[1]
        weights = weights * self.informative
        both = np.zeros((n_items, n_items))
        for members, shares, right in self.groups:
            both += pair_moment(self.masks[members], shares.T * weights[members], right).real
        np.fill_diagonal(both, weights @ self._expected)
        covariance = both - weighted_gram(self._expected, weights)
        result = np.zeros((self.kernel.size,) * 2)
        result[:n_items, :n_items] = -(self.kernel.scale**2) * covariance
        return result
