"""Tables of log values by category and node, and their sums over persons' answers.

A pattern's log integrand at a node is the sum of its answers' rows. That is all that the general
integrals know of an item model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._layout import Layout
from .._natural import Natural
from .._types import MISSING, Array
from ._answers import Answers

_NUDGE = 1e-5
_MOST_KEPT = 10**7  # floats of second derivatives
_NEGLIGIBLE = 1e-12  # of a person's weight, at one node


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's values, and their derivatives in each row's own parameters."""

    value: Array  # (K, Q)
    derivative: Array  # (K, slots, Q)


@dataclass(frozen=True, eq=False)
class Slots:
    """The parameters that a row's derivatives are in, as positions in a vector.

    The first slots belong to the row's item alone, and the rest are shared by all items.
    """

    own: Array  # (J, L), with -1 for the steps that an item lacks
    shared: Array

    @classmethod
    def of(cls, natural: Natural, start: int = 0) -> "Slots":
        """Those of `item_rows`, when the natural parameters begin at `start`."""
        layout = natural.layout
        shapes = np.arange(natural.first_shape, natural.first_regression)
        own = np.hstack([layout.padded_steps, shapes.reshape(-1, layout.n_items).T])
        shared = np.arange(layout.n_steps, natural.first_shape)
        if natural.n_slopes > 1:
            own, shared = np.column_stack([own, shared]), shared[:0]
        return cls(np.where(own < 0, -1, start + own), start + shared)

    def extended(self, shared: Array) -> "Slots":
        return replace(self, shared=np.concatenate([self.shared, shared]))

    @cached_property
    def used(self) -> Array:
        """Which of the own slots, flattened, hold a parameter."""
        return np.flatnonzero(self.own >= 0)

    @cached_property
    def positions(self) -> Array:
        """(R,) the order of a table's gradients."""
        return np.concatenate([self.own.ravel()[self.used], self.shared])


def item_rows(natural: Natural, nodes: Array) -> Rows:
    """The log probabilities, with derivatives in the intercepts, the shapes and the slope."""
    items = natural.items
    derivatives = items.derivatives(nodes)
    by_slope = items.along_trait(derivatives) * nodes
    derivative = np.concatenate([derivatives, by_slope[:, None]], axis=1)
    return Rows(items.log_probabilities(nodes), derivative)


class Table:
    """`compute` gives the rows at any parameter vector.

    Gradients are in the order of `positions`. A `mass` is (n, Q): persons' weights at the nodes.
    """

    def __init__(
        self,
        layout: Layout,
        slots: Slots,
        vector: Array,
        compute: Callable[[Array], Rows],
        rows: Rows | None = None,
    ) -> None:
        self.layout, self.slots, self.positions = layout, slots, slots.positions
        self._vector, self._compute = vector, compute
        self.rows = rows or compute(vector)
        self._n_own = slots.own.shape[1]
        self._kept_bends: list[Array] = []

    def log_values(self, answers: Answers) -> Array:
        """(n, Q)"""
        return answers.sums(self.rows.value)

    def gradient_sum(self, answers: Answers, mass: Array) -> Array:
        """(R,)"""
        return self._flat(self._by_item(answers.counts(mass), self.rows.derivative))

    def gradients(self, answers: Answers, mass: Array) -> Array:
        """(n, R) each person's gradient, summed over the nodes with these weights."""
        derivative = self._padded
        places = answers.rows + (self.layout.n_rows + 1) * np.arange(len(answers))[:, None]
        own = np.empty((*answers.rows.shape, self._n_own))
        for slot in range(self._n_own):
            own[:, :, slot] = (mass @ derivative[:, slot].T).take(places)
        shared = [np.einsum("nq,nq->n", mass, by_node) for by_node in self._shared(answers)]
        return np.column_stack([own.reshape(len(own), -1)[:, self.slots.used], *shared])

    def curvature_sum(self, answers: Answers, mass: Array) -> Array:
        """(R, R) the sum of each node's Hessian, and of its gradient times itself."""
        result = self._hessian(answers.counts(mass))
        n_own = len(self.slots.used)
        moment = self._moment_by_person if answers.are_sparse else self._moment_by_node
        result[:n_own, :n_own] += moment(answers, mass)[np.ix_(self.slots.used, self.slots.used)]
        for place, by_node in enumerate(self._shared(answers), n_own):
            products = self.gradient_sum(answers, mass * by_node)
            result[place] += products
            result[:n_own, place] += products[:n_own]
        return result

    @cached_property
    def _padded(self) -> Array:
        derivative = self.rows.derivative
        return np.concatenate([derivative, np.zeros_like(derivative[:1])])

    def _shared(self, answers: Answers) -> Iterator[Array]:
        """(n, Q) the pattern's derivative in each shared parameter."""
        for slot in range(self._n_own, self.rows.derivative.shape[1]):
            yield answers.sums(self.rows.derivative[:, slot])

    def _by_item(self, counts: Array, derivative: Array) -> Array:
        """(J, slots)"""
        return self.layout.over_categories((derivative @ counts[:, :, None])[:, :, 0])

    def _flat(self, by_item: Array) -> Array:
        own = by_item[:, : self._n_own].ravel()[self.slots.used]
        return np.concatenate([own, by_item[:, self._n_own :].sum(axis=0)])

    def _bends(self) -> Iterator[Array]:
        """For each slot, the change of the derivatives. All items are nudged at once."""
        if self._kept_bends:
            yield from self._kept_bends
            return
        own = [places[places >= 0] for places in self.slots.own.T]
        keep = self.rows.derivative.size * self.rows.derivative.shape[1] <= _MOST_KEPT
        for places in [*own, *self.slots.shared]:
            nudge = np.zeros(len(self._vector))
            nudge[places] = _NUDGE
            above, below = self._compute(self._vector + nudge), self._compute(self._vector - nudge)
            bend = (above.derivative - below.derivative) / (2 * _NUDGE)
            if keep:
                self._kept_bends.append(bend)
            yield bend

    def _hessian(self, counts: Array) -> Array:
        own = np.full(self.slots.own.shape, -1)  # padding goes to a spare last row and column
        own.flat[self.slots.used] = np.arange(len(self.slots.used))
        result = np.zeros((len(self.positions) + 1,) * 2)
        for slot, bend in enumerate(self._bends()):
            change = self._by_item(counts, bend)
            if slot < self._n_own:
                result[own[:, slot, None], own] = change[:, : self._n_own]
            else:
                place = len(self.slots.used) + slot - self._n_own
                result[place, :-1] = result[:-1, place] = self._flat(change)
        return (result + result.T)[:-1, :-1] / 2

    def _moment_by_node(self, answers: Answers, mass: Array) -> Array:
        """(J L, J L) A posterior is narrow, so each node concerns a part of the persons."""
        by_node = np.ascontiguousarray(self._padded[:, : self._n_own].transpose(2, 0, 1))
        roots = np.sqrt(np.abs(mass.T))
        sizes = np.abs(mass.sum(axis=1))
        least = np.sqrt(_NEGLIGIBLE * np.maximum(sizes, _NEGLIGIBLE * sizes.max()))
        size, width = self.slots.own.size, answers.indicators.shape[1]
        moment = np.zeros((size, size))
        for derivative, root in zip(by_node, roots, strict=True):
            concerned = np.flatnonzero(root > least)
            if len(concerned) * (size**2 - width**2) > 2 * width * size * (width + size):
                # Items with more parameters than categories: count the pairs of answers first.
                scaled = answers.indicators.take(concerned, axis=0)
                scaled *= root[concerned, None]
                spread = np.zeros((self.layout.n_rows, *self.slots.own.shape))
                spread[np.arange(len(spread)), self.layout.row_item] = derivative[:-1]
                spread = answers.by_indicator(spread.reshape(-1, size))
                moment += spread.T @ (scaled.T @ scaled) @ spread
            elif concerned.size:
                scaled = derivative.take(answers.rows[concerned], axis=0).reshape(-1, size)
                scaled *= root[concerned, None]
                moment += scaled.T @ scaled
        return np.sign(mass.sum()) * moment

    def _moment_by_person(self, answers: Answers, mass: Array) -> Array:
        """The same, for persons who each answered a few of many items."""
        places = np.arange(self.slots.own.size).reshape(self.slots.own.shape)
        moment = np.zeros((places.size,) * 2)
        for rows, answered, weights in zip(
            answers.rows, answers.codes != MISSING, mass, strict=True
        ):
            own = self.rows.derivative[rows[answered], : self._n_own].reshape(-1, len(weights))
            columns = places[answered].ravel()
            moment[np.ix_(columns, columns)] += (own * weights) @ own.T
        return moment
