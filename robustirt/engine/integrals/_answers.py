"""Persons' responses, as the rows of a table that they pick."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import MISSING, Array
from ..._threads import cached_property
from .._layout import Layout

_SPARSE = 0.05  # the share of the categories chosen, below which sparse products are faster


class Answers:
    """The (n, J) codes of n persons. `chosen` is ``layout.indicators(codes)``, if at hand."""

    def __init__(self, layout: Layout, codes: Array, chosen: Array | None = None) -> None:
        self.layout, self.codes, self._chosen = layout, codes, chosen
        n_answers = np.count_nonzero(codes != MISSING)
        self.complete = n_answers == codes.size
        self.are_sparse = not self.complete and n_answers < _SPARSE * len(codes) * layout.n_rows

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def rows(self) -> Array:
        """(n, J) the table row of each answer. A missing response picks an extra row, number K."""
        rows = self.layout.first_row + self.codes
        return rows if self.complete else np.where(self.codes == MISSING, self.layout.n_rows, rows)

    @cached_property
    def indicators(self) -> Any:
        """(n, K) category indicators; if complete, (n, S + 1): the upper ones and a constant."""
        layout, count = self.layout, len(self)
        if self.complete:
            chosen = layout.indicators(self.codes) if self._chosen is None else self._chosen
            return np.column_stack([chosen, np.ones(count, bool)]).view(np.uint8).astype(float)
        if self.are_sparse:
            person, item = np.nonzero(self.codes != MISSING)
            places = (person, self.rows[person, item])
            return sparse.csr_array((np.ones(len(item)), places), (count, layout.n_rows))
        return (self.codes[:, layout.row_item] == layout.row_category.astype(np.int8)).astype(float)

    def by_indicator(self, table: Array) -> Array:
        """What each of the `indicators` adds to a sum of a (K, ...) table's rows."""
        if not self.complete:
            return table
        lowest = table[self.layout.first_row]
        upper = table[self.layout.step_row] - self.layout.by_step(lowest)
        return np.concatenate([upper, lowest.sum(axis=0, keepdims=True)])

    def sums(self, table: Array) -> Array:
        """(n, Q) each person's sum of the rows of a (K, Q) table."""
        # Stored node by node, so that a maximum or a sum over the nodes runs along the memory.
        return (self.by_indicator(table).T @ self.indicators.T).T

    def counts(self, mass: Array) -> Array:
        """(K, Q) the sum of an (n, Q) mass over the persons who pick each row."""
        found = (mass.T @ self.indicators).T
        if not self.complete:
            return found
        return self.layout.rows_from(found[-1] - self.layout.by_item(found[:-1]), found[:-1])
