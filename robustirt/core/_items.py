"""Adjacent-category logit items: every item model in the package is one of these.

Category k of item j has the logit ``k * slope[j] * ability + intercept[j, k]``, and category 0
has the logit 0. A right/wrong item is the case of one step.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._types import Array


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each item's steps lie in the flat vector of all steps."""

    steps: Array  # (J,) the highest category of each item

    @cached_property
    def n_items(self) -> int:
        return len(self.steps)

    @cached_property
    def n_steps(self) -> int:
        return int(self.steps.sum())

    @cached_property
    def binary(self) -> bool:
        return self.n_steps == self.n_items

    @cached_property
    def first(self) -> Array:
        """(J,) position of each item's first step."""
        return np.cumsum(self.steps) - self.steps

    @cached_property
    def item(self) -> Array:
        """(S,) the item that each step belongs to."""
        return np.repeat(np.arange(self.n_items), self.steps)

    @cached_property
    def category(self) -> Array:
        """(S,) the category that each step leads to."""
        return np.arange(self.n_steps) - self.first[self.item] + 1

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """All pairs of steps within one item."""
        left, right = np.nonzero(self.item[:, None] == self.item)
        return left, right

    def by_item(self, by_step: Array) -> Array:
        """Sum the first axis from steps to items."""
        return by_step if self.binary else np.add.reduceat(by_step, self.first, axis=0)

    def by_step(self, by_item: Array) -> Array:
        """Repeat the first axis from items to steps."""
        return by_item if self.binary else by_item[self.item]

    def cumulate(self, by_step: Array) -> Array:
        """Running sums along the first axis, restarted at each item."""
        if self.binary:
            return by_step
        total = np.cumsum(by_step, axis=0)
        return total - (total - by_step)[self.first][self.item]

    def difference(self, by_step: Array) -> Array:
        """The inverse of `cumulate`."""
        result = by_step.copy()
        later = np.flatnonzero(self.category > 1)
        result[later] -= by_step[later - 1]
        return result

    def indicators(self, codes: Array) -> Array:
        """(N, S) whether each person chose each category above the lowest."""
        if self.binary:
            return codes == 1
        return codes[:, self.item] == self.category.astype(codes.dtype)


@dataclass(frozen=True, eq=False)
class Curves:
    """The items' response distributions at a set of abilities."""

    layout: Layout
    log_total: Array  # (J, Q) minus the log probability of category 0
    probability: Array  # (S, Q)

    @classmethod
    def from_logits(cls, layout: Layout, logits: Array) -> "Curves":
        if layout.binary:
            log_total = np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits)))
        else:
            top = np.maximum(np.maximum.reduceat(logits, layout.first, axis=0), 0)
            rest = layout.by_item(np.exp(logits - top[layout.item]))
            log_total = top + np.log(np.exp(-top) + rest)
        return cls(layout, log_total, np.exp(logits - layout.by_step(log_total)))

    def at(self, part: slice) -> "Curves":
        """At some of the abilities."""
        return Curves(self.layout, self.log_total[:, part], self.probability[:, part])

    @cached_property
    def mean(self) -> Array:
        """(J, Q) the expected item score."""
        if self.layout.binary:
            return self.probability
        return self.layout.by_item(self.layout.category[:, None] * self.probability)

    @cached_property
    def variance(self) -> Array:
        if self.layout.binary:
            return self.probability * np.exp(-self.log_total)
        return self.central_moment(2)

    def central_moment(self, order: int) -> Array:
        """(J, Q) a central moment of the item score."""
        deviation = self.layout.category[:, None] - self.layout.by_step(self.mean)
        upper, lowest = self.probability, np.exp(-self.log_total)
        for _ in range(order):  # several times faster than a power
            upper, lowest = upper * deviation, lowest * -self.mean
        return self.layout.by_item(upper) + lowest


@dataclass(frozen=True, eq=False)
class Items:
    """Items with known parameters, in logits."""

    layout: Layout
    intercepts: Array  # (S,)
    slopes: Array  # (J,)

    @property
    def step_difficulties(self) -> Array:
        """(S,) the ability at which a category is as likely as the one below it."""
        return -self.layout.difference(self.intercepts) / self.layout.by_step(self.slopes)

    @property
    def locations(self) -> Array:
        """(J,) the mean of each item's step difficulties."""
        return self.layout.by_item(self.step_difficulties) / self.layout.steps

    @property
    def disordered(self) -> Array:
        """(S,) steps that are easier than the one before them."""
        rise = self.layout.difference(self.layout.difference(self.intercepts))
        return (rise > 0) & (self.layout.category > 1)

    def logits(self, ability: Array) -> Array:
        """(S, Q) the logits of the categories above the lowest."""
        rate = self.layout.category * self.layout.by_step(self.slopes)
        return rate[:, None] * ability + self.intercepts[:, None]

    def curves(self, ability: Array) -> Curves:
        return Curves.from_logits(self.layout, self.logits(ability))

    def information(self, ability: Array) -> Array:
        """(J, Q) each item's Fisher information."""
        return self.slopes[:, None] ** 2 * self.curves(ability).variance

    def standardised(self, mean: float, sd: float) -> "Items":
        """The same items as functions of ``(ability - mean) / sd``."""
        return Items(self.layout, self.logits(np.array([mean]))[:, 0], self.slopes * sd)

    def draw(self, ability: Array, rng: np.random.Generator) -> Array:
        """(N, J) simulated response codes."""
        codes = np.empty((len(ability), self.layout.n_items), dtype=np.int8)
        for rows in chunks(len(ability), self.layout.n_steps):
            reached = self.layout.cumulate(self.curves(ability[rows]).probability)
            uniform = rng.random(codes[rows].shape).T
            # Categories 1, 2, ... share out the unit interval in turn, and 0 takes the rest.
            passed = self.layout.by_item((self.layout.by_step(uniform) >= reached).astype(int))
            codes[rows] = ((passed + 1) % (self.layout.steps[:, None] + 1)).T
        return codes


@dataclass(frozen=True, eq=False)
class Natural:
    """The parameters in which the engine differentiates.

    Ability is measured in latent SDs, as z ~ N(covariates @ regression, 1). A common slope is
    therefore the latent SD.
    """

    layout: Layout
    intercepts: Array  # (S,)
    slopes: Array  # (1,) when common to all items, otherwise (J,)
    regression: Array  # (C,)

    @cached_property
    def items(self) -> Items:
        return Items(self.layout, self.intercepts, self.slopes * np.ones(self.layout.n_items))

    @property
    def size(self) -> int:
        return len(self.intercepts) + len(self.slopes) + len(self.regression)


def chunks(n_rows: int, width: int) -> list[slice]:
    """Row slices whose floats stay in the processor's cache, yet keep BLAS busy."""
    size = max(256, 2**16 // max(width, 1))
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]
