"""Sums over one block's persons, at one point.

A person's gradient of any log integral is ``power * indicators + by_cell[cell]``. So where many
persons share a cell, only weighted sums and cross-products of the indicators involve persons.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._divergences import Divergence
from ._integrals import Integral
from ._items import Natural, chunks
from ._sample import Block
from ._types import Array


@dataclass(frozen=True, eq=False)
class Weighted:
    """Person weights w, and sums of w times the case weights."""

    w: Array
    by_cell: Array
    margins: Array


def tilted(block: Block, case_weight: Array, tilt: Array, log_by_cell: Array) -> Weighted:
    """The weights ``w = exp(indicators @ tilt + log_by_cell[cell])``, in one pass."""
    w = log_by_cell[block.cell]
    margins = np.zeros(len(tilt))
    for part, chosen in block.parts():
        w[part] = np.exp(chosen @ tilt + w[part])
        margins += (case_weight[part] * w[part]) @ chosen
    return Weighted(w, block.cell_sums(case_weight * w), margins)


class BlockSums:
    """The sums are of ``-(1 + tuning) psi``, in the natural parameters."""

    def __init__(
        self, block: Block, divergence: Divergence, natural: Natural, integrals: list[Integral]
    ) -> None:
        self.block, self.natural, self.integrals = block, natural, integrals
        self.terms = divergence.terms
        self.power = self.terms[0].integrand.power
        self.weight_power = sum(term.in_weight * term.integrand.power for term in self.terms)
        self.robust = divergence.tuning > 0
        self.n_steps = natural.layout.n_steps

    @cached_property
    def weighted(self) -> Weighted:
        block = self.block
        if not self.robust:
            return Weighted(np.ones(len(block.rows)), block.cell_weight, block.margins)
        factors = np.array([term.in_weight for term in self.terms])
        log_by_cell = factors @ [integral.log_value for integral in self.integrals]
        return tilted(block, block.weight, self.weight_power * self.natural.intercepts, log_by_cell)

    def gradient_sum(self) -> Array:
        total = np.zeros(self.natural.size)
        total[: self.n_steps] = self.power * self.weighted.margins
        for integral, shares in self._shares():
            total += integral.gradient_sum(shares)
        return total

    def jacobian_sum(self) -> Array:
        total = np.zeros((self.natural.size,) * 2)
        for integral, shares in self._shares():
            total += integral.hessian_sum(shares)
        if not self.robust:
            return total
        # w moves with the parameters too, which makes V asymmetric.
        left, right = self._by_cell("weighted"), self._by_cell("in_weight")
        weights = self.block.weight * self.weighted.w
        if self._crowded:
            gram, (sums,) = self._indicator_moments(weights)
            return total + self._cross(weights, gram, sums, left, self.weight_power, right)
        for part, chosen in self.block.parts():
            scaled = self._by_person(part, chosen, self.power, left)
            scaled *= weights[part, None]
            total += scaled.T @ self._by_person(part, chosen, self.weight_power, right)
        return total

    def outer_sum(self, weights: Array) -> Array:
        """The weighted sum of each person's gradient times itself."""
        if not self._crowded:
            total = np.zeros((self.natural.size,) * 2)
            for part, gradients in self.person_gradients():
                gradients *= np.sqrt(weights[part, None])
                total += gradients.T @ gradients
            return total
        scaled, plain = self._by_cell("weighted"), self._by_cell("plain")
        once = weights * self.weighted.w
        twice = once * self.weighted.w
        gram, (twice_sums, once_sums) = self._indicator_moments(twice, once)
        mixed = self._cell_totals(once, once_sums, self.power, scaled).T @ plain
        total = self._cross(twice, gram, twice_sums, scaled, self.power, scaled) + mixed + mixed.T
        return total + (plain.T * self.block.cell_sums(weights)) @ plain

    def person_gradients(self) -> Iterator[tuple[slice, Array]]:
        scaled, plain = self._by_cell("weighted"), self._by_cell("plain")
        for part, chosen in self.block.parts():
            result = self._by_person(part, chosen, self.power, scaled)
            result *= self.weighted.w[part, None]
            result += plain[self.block.cell[part]]
            yield part, result

    def _shares(self) -> Iterator[tuple[Integral, Array]]:
        for term, integral in zip(self.terms, self.integrals, strict=True):
            if term.differentiated:
                weighted = term.weighted * self.weighted.by_cell
                yield integral, weighted + term.plain * self.block.cell_weight

    def _by_cell(self, coefficient: str) -> Array:
        """(G, n) the integrals' gradients, combined by one of the terms' coefficients."""
        result = np.zeros((len(self.block.cell_weight), self.natural.size))
        for term, integral in zip(self.terms, self.integrals, strict=True):
            if factor := getattr(term, coefficient):
                result += factor * integral.gradients
        return result

    def _by_person(self, part: slice, chosen: Array, power: float, by_cell: Array) -> Array:
        result = by_cell[self.block.cell[part]]
        result[:, : self.n_steps] += power * chosen
        return result

    @property
    def _crowded(self) -> bool:
        """Whether the cells are so few that working by cell is the cheaper way."""
        n_persons, n_cells = len(self.block.rows), len(self.block.cell_weight)
        chunk = chunks(n_persons, self.n_steps)[0].stop
        return 4 * n_cells <= n_persons and n_cells * chunk <= 4 * n_persons * self.n_steps

    def _indicator_moments(self, *weights: Array) -> tuple[Array, Array]:
        """The indicators' cross-product under the first weights, and their cell sums under each."""
        cell = self.block.cell
        gram = np.zeros((self.n_steps,) * 2)
        sums = np.zeros((len(weights), cell[-1] + 1, self.n_steps))
        roots, cells = np.sqrt(weights[0]), self.block.compact
        for part, chosen in self.block.parts():
            low, high = cell[part.start], cell[part.stop - 1] + 1
            answered: Any = cells.masks[cells.booklet[low] : cells.booklet[high - 1] + 1].any(
                axis=0
            )
            steps: Any = slice(None)
            if 2 * answered.sum() < len(answered):  # these persons' booklets hold few of the items
                steps = np.flatnonzero(self.natural.layout.by_step(answered))
            chosen = chosen[:, steps]
            members = cell[part] == np.arange(low, high)[:, None]
            for total, each in zip(sums, weights, strict=True):
                total[low:high, steps] += (members * each[part]) @ chosen
            chosen *= roots[part, None]
            gram[steps if isinstance(steps, slice) else np.ix_(steps, steps)] += chosen.T @ chosen
        return gram, sums

    def _cell_totals(self, weights: Array, sums: Array, power: float, by_cell: Array) -> Array:
        """(G, n) the persons' gradients, summed with these weights within each cell."""
        totals = self.block.cell_sums(weights)[:, None] * by_cell
        totals[:, : self.n_steps] += power * sums
        return totals

    def _cross(
        self, weights: Array, gram: Array, sums: Array, left: Array, power: float, right: Array
    ) -> Array:
        """The weighted sum of ``outer(self.power * y + left, power * y + right)``."""
        total = self._cell_totals(weights, sums, self.power, left).T @ right
        total[:, : self.n_steps] += power * (left.T @ sums)
        total[: self.n_steps, : self.n_steps] += self.power * power * gram
        return total
