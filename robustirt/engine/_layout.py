"""Where items, steps and categories lie in flat arrays."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._threads import cached_property


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each item's steps lie in the flat vector of all steps.

    Step k leads from category k - 1 to k. Items with 2 and 3 categories have ``steps = [1, 2]``,
    and so ``item = [0, 1, 1]`` and ``category = [1, 1, 2]``.
    """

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
    def later(self) -> Array:
        """The steps that are not their item's first."""
        return np.flatnonzero(self.category > 1)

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
        result[self.later] -= by_step[self.later - 1]
        return result

    def indicators(self, codes: Array) -> Array:
        """(N, S) whether each person chose each category above the lowest."""
        if self.binary:
            return codes == 1
        return codes[:, self.item] == self.category.astype(codes.dtype)

    # A table has a row for each category of each item, the lowest included: K = S + J rows.

    @cached_property
    def n_rows(self) -> int:
        return self.n_steps + self.n_items

    @cached_property
    def first_row(self) -> Array:
        """(J,) the row of each item's lowest category."""
        return self.first + np.arange(self.n_items)

    @cached_property
    def step_row(self) -> Array:
        """(S,) the row of the category that each step leads to."""
        return self.first_row[self.item] + self.category

    @cached_property
    def row_item(self) -> Array:
        """(K,) the item that each row belongs to."""
        return np.repeat(np.arange(self.n_items), self.steps + 1)

    @cached_property
    def row_category(self) -> Array:
        """(K,) the category that each row stands for, from 0."""
        return np.arange(self.n_rows) - self.first_row[self.row_item]

    @cached_property
    def padded_steps(self) -> Array:
        """(J, M) each item's steps, then -1 up to the length of the longest item."""
        offsets = np.arange(self.steps.max())
        return np.where(offsets < self.steps[:, None], self.first[:, None] + offsets, -1)

    def over_categories(self, by_row: Array) -> Array:
        """Sum the first axis from rows to items."""
        if self.binary:
            return by_row[::2] + by_row[1::2]
        return np.add.reduceat(by_row, self.first_row, axis=0)

    def rows_from(self, lowest: Array, upper: Array) -> Array:
        """(K, ...) from (J, ...) for the lowest categories and (S, ...) for the others."""
        rows = np.empty((self.n_rows, *upper.shape[1:]))
        rows[self.first_row], rows[self.step_row] = lowest, upper
        return rows
