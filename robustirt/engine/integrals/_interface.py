"""The seam between the estimating equations and the way a pattern's probability is computed."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..._arrays import Array
from ..._threads import cached_property
from .._divergences import Divergence
from .._natural import Natural
from .._sample import Block, Sample
from ._moments import cross_product, scaled_rows, weighted_gram


class Integral(Protocol):
    """One integrand, integrated for each of G cells.

    Derivatives are of `log_value`, in the natural parameters, whose number is n here.
    """

    @property
    def log_value(self) -> Array:
        """(G,) the log of each cell's integral."""

    @property
    def gradients(self) -> Array:
        """(G, n) the gradient of each cell's log integral."""

    def gradient_sum(self, weights: Array) -> Array:
        """(n,) the weighted sum of the gradients, without forming them."""

    def hessian_sum(self, weights: Array) -> Array:
        """(n, n) the weighted sum of the Hessians. The weights have one sign."""

    def in_single_precision(self) -> "Integral":
        """A faster copy for `gradients` and `hessian_sum`, or itself if they need all digits."""


class SharedIntegral:
    """An integral that ignores the answers, computed once for each booklet."""

    def __init__(self, by_booklet: Integral, booklet: Array) -> None:
        self.by_booklet, self.booklet = by_booklet, booklet
        self.log_value = by_booklet.log_value[booklet]

    @cached_property
    def gradients(self) -> Array:
        gradients = self.by_booklet.gradients
        if len(gradients) == 1:
            return np.broadcast_to(gradients, (len(self.booklet), gradients.shape[1]))
        return gradients[self.booklet]

    def gradient_sum(self, weights: Array) -> Array:
        return self.by_booklet.gradient_sum(np.bincount(self.booklet, weights))

    def hessian_sum(self, weights: Array) -> Array:
        return self.by_booklet.hessian_sum(np.bincount(self.booklet, weights))

    def in_single_precision(self) -> "SharedIntegral":
        return SharedIntegral(self.by_booklet.in_single_precision(), self.booklet)


@dataclass(frozen=True, eq=False)
class Weighted:
    """Person weights w, and the sums within cells of w times the case weights."""

    w: Array
    by_cell: Array


class BlockSums:
    """Sums of ``g = -(1 + tuning) psi`` over one block's persons, each of whom is a cell.

    In the notation of `_divergences`, ``g = sum_t (weighted_t * w + plain_t) * gradient(L_t)``.
    Everything is in the n natural parameters.
    """

    def __init__(
        self, block: Block, divergence: Divergence, natural: Natural, integrals: list[Integral]
    ) -> None:
        self.block, self.natural, self.integrals = block, natural, integrals
        self.terms = divergence.terms
        self.robust = divergence.tuning > 0

    def in_single_precision(self) -> "BlockSums":
        """For `jacobian_sum` and `outer_sum`, which then hold about six digits."""
        single = copy(self)
        single.integrals = [integral.in_single_precision() for integral in self.integrals]
        return single

    @cached_property
    def weighted(self) -> Weighted:
        w = np.exp(self.log_weight_by_cell())
        return Weighted(w, self.block.weight * w)

    def first_term_log_values(self) -> Array:
        """Each person's log integral of the first term: at tuning 0, the log-likelihood."""
        return self.integrals[0].log_value

    def gradient_sum(self) -> Array:
        """(n,) the sum of g under the case weights."""
        total = np.zeros(self.natural.size)
        for integral, factors in self._weighted_integrals():
            total += integral.gradient_sum(factors)
        return total

    def jacobian_sum(self) -> Array:
        """(n, n) the derivative of `gradient_sum`."""
        total = np.zeros((self.natural.size,) * 2)
        for integral, factors in self._weighted_integrals():
            total += integral.hessian_sum(factors)
        if self.robust:  # w moves with the parameters too, which makes V asymmetric
            total += self.weight_derivative_sum()
        return total

    def weight_derivative_sum(self) -> Array:
        """(n, n) the part of `jacobian_sum` that comes from the derivative of w."""
        scaled = scaled_rows(self.combined("weighted"), self.weighted.by_cell)
        return cross_product(scaled, self.combined("in_weight"))

    def outer_sum(self, weights: Array) -> Array:
        """(n, n) the sum of ``weights * outer(g, g)``."""
        total = np.zeros((self.natural.size,) * 2)
        for part, gradients in self.person_gradients():
            total += weighted_gram(gradients, weights[part])
        return total

    def person_gradients(self) -> Iterator[tuple[slice, Array]]:
        """Slices of the block's persons, each with their g, (persons, n)."""
        result = scaled_rows(self.combined("weighted"), self.weighted.w)
        result += self.combined("plain")
        yield slice(None), result

    def log_weight_by_cell(self) -> Array:
        factors = np.array([term.in_weight for term in self.terms])
        return factors @ [integral.log_value for integral in self.integrals]

    def combined(self, coefficient: str) -> Array:
        """(G, n) the integrals' gradients, combined by a coefficient of the terms. Read only."""
        pairs = zip(self.terms, self.integrals, strict=True)
        factors = [(getattr(term, coefficient), integral) for term, integral in pairs]
        parts = [(factor, integral.gradients) for factor, integral in factors if factor]
        if not parts:
            return np.zeros_like(self.integrals[0].gradients)
        (factor, first), *others = parts
        if factor == 1 and not others:
            return first
        result = factor * first
        for factor, gradients in others:
            if factor == -1:  # as most are, which needs no product the size of the result
                result -= gradients
            else:
                result += factor * gradients
        return result

    def _weighted_integrals(self) -> Iterator[tuple[Integral, Array]]:
        """Each differentiated integral, with (G,) the factor on its gradient in `gradient_sum`."""
        for term, integral in zip(self.terms, self.integrals, strict=True):
            if term.differentiated:
                weighted = term.weighted * self.weighted.by_cell
                yield integral, weighted + term.plain * self.block.cell_weight


class Integrands(ABC):
    """A divergence's integrands at one point, made once and shared by all blocks."""

    @abstractmethod
    def integrals(self, block: Block, terms: slice) -> list[Integral]:
        """The block's integral for each of a slice of the divergence's terms."""

    @abstractmethod
    def sums(self, block: Block) -> BlockSums: ...

    @abstractmethod
    def gain(
        self, frozen: Any, block: Block, base: Array, frozen_log_value: Array, share: float
    ) -> tuple[float, Array]:
        """The first term's part of the MM surrogate, and its gradient divided by `share`.

        It is ``base @ (ratio - 1)``, where the ratio is of the integrals of
        ``self**share * frozen**(1 - share)`` and of `frozen`, an object of this class.
        """


class Integrator(Protocol):
    def at(self, divergence: Divergence, natural: Natural) -> Integrands:
        """The divergence's integrands at these parameters."""

    def adapted(self, natural: Natural, sample: Sample, power: float) -> "Integrator":
        """An integrator that is accurate at these parameters: this one, if it is."""
