"""Persons grouped into cells that share one posterior.

In the Rasch family, the posterior depends on a pattern only through its sum score, its set of
answered items (its booklet) and the person's covariates, so many persons share a cell. In other
models each person is a cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from .._arrays import MISSING, Array, chunks
from .._threads import cached_property
from ._layout import Layout

_CELLS_PER_BLOCK = 2048
_LARGE_BLOCK = 2**19  # cells times steps


@dataclass(frozen=True, eq=False)
class Cells:
    """A block's cells as floats. Neighbours with the same answered items share a mask."""

    scores: Array  # (G, 1) sum scores, or (G, J) item scores when each person is a cell
    covariates: Array  # (G, C)
    booklet: Array  # (G,) each cell's row of `masks`
    masks: Array  # (B, J) the answered items

    @cached_property
    def in_single_precision(self) -> "Cells":
        scores, masks = self.scores.astype(np.float32), self.masks.astype(np.float32)
        return replace(self, scores=scores, masks=masks)

    def every(self, step: int) -> "Cells":
        """Every `step`-th cell, each with a mask of its own."""
        booklet = self.booklet[::step]
        scores, covariates = self.scores[::step], self.covariates[::step]
        return Cells(scores, covariates, np.arange(len(booklet)), self.masks[booklet])

    def to_cells(self, by_booklet: Array) -> Array:
        """(..., B) to (..., G): each cell gets its booklet's value, by broadcasting if it can."""
        if len(self.masks) in (1, len(self.booklet)):
            return by_booklet
        return by_booklet.take(self.booklet, axis=-1)

    def to_booklets(self, by_cell: Array, weights: Array) -> Array:
        """(Q, G) to (Q, B), as weighted sums within booklets."""
        weights = weights.astype(by_cell.dtype, copy=False)
        if len(self.masks) == 1:
            return (by_cell @ weights)[:, None]
        if len(self.masks) == len(self.booklet):
            return by_cell * weights
        starts = np.searchsorted(self.booklet, np.arange(len(self.masks)))
        return np.add.reduceat(by_cell * weights, starts, axis=1)


@dataclass(frozen=True, eq=False)
class Block:
    """The unit of work: a bounded number of cells, with their n persons sorted by cell."""

    rows: Array  # (n,) positions in the sample
    chosen: Array  # (n, S) category indicators
    weight: Array  # (n,) case weights
    cell: Array  # (n,) each person's cell, ascending
    compact: Cells  # in narrow dtypes, because there can be as many cells as persons

    def cells(self) -> Cells:
        cells = self.compact
        scores, masks = cells.scores.astype(float), cells.masks.astype(float)
        return Cells(scores, cells.covariates, cells.booklet, masks)

    def parts(self, precision: DTypeLike = float) -> Iterator[tuple[slice, Array]]:
        """The indicators as floats, a chunk of persons at a time."""
        n_persons, n_steps = self.chosen.shape
        # Each chunk adds to a matrix of steps by steps, which should not outweigh it.
        for part in chunks(n_persons, n_steps, least=n_steps):
            yield part, self.chosen[part].view(np.uint8).astype(precision)

    def narrow_parts(self) -> Iterator[tuple[slice, Array | slice, Array]]:
        """As `parts`, with only some steps' columns: no one in the chunk chose the others."""
        for part, steps, chosen in self._narrow:
            yield part, steps, chosen.view(np.uint8).astype(float)

    @cached_property
    def _narrow(self) -> list[tuple[slice, Array | slice, Array]]:
        masks = self.compact.masks
        few_answers = 2 * np.count_nonzero(masks) < masks.size  # as in booklets
        found: list[tuple[slice, Array | slice, Array]] = []
        for part in chunks(*self.chosen.shape):
            chosen = self.chosen[part]
            steps = np.flatnonzero(chosen.any(axis=0)) if few_answers else None
            if steps is not None and 2 * len(steps) < chosen.shape[1]:
                found.append((part, steps, chosen.take(steps, axis=1)))
            else:
                found.append((part, slice(None), chosen))
        return found

    def cell_sums(self, by_person: Array) -> Array:
        return np.add.reduceat(by_person, self.starts)

    @cached_property
    def starts(self) -> Array:
        """(G,) where each cell's persons begin."""
        return np.searchsorted(self.cell, np.arange(len(self.compact.booklet)))

    @cached_property
    def cell_weight(self) -> Array:
        return self.cell_sums(self.weight)

    @cached_property
    def margins(self) -> Array:
        """(S,) the weighted count of each category."""
        margins = np.zeros(self.chosen.shape[1])
        for part, steps, chosen in self.narrow_parts():
            margins[steps] += self.weight[part] @ chosen
        return margins


@dataclass(frozen=True, eq=False)
class Sample:
    """The persons as the engine sees them. Each row has at least one answer."""

    layout: Layout
    codes: Array  # (N, J) int8
    weight: Array  # (N,) case weights
    covariates: Array  # (N, C), centred and scaled
    by_sum_score: bool  # whether persons with the same sum score can share a cell

    @cached_property
    def total_weight(self) -> float:
        return float(self.weight.sum())

    @cached_property
    def complete(self) -> bool:
        return bool(self.codes.min() != MISSING)

    @property
    def n_cells(self) -> int:
        return sum(len(block.compact.booklet) for block in self.blocks)

    @cached_property
    def most_answered(self) -> int:
        return max(int(block.compact.masks.sum(axis=1).max()) for block in self.blocks)

    @cached_property
    def answered(self) -> Array:
        """(J,) the weighted number of answers to each item."""
        counts = [
            np.bincount(block.compact.booklet, block.cell_weight) @ block.compact.masks
            for block in self.blocks
        ]
        return np.sum(counts, axis=0)

    @cached_property
    def margins(self) -> Array:
        """(S,) the weighted count of each category above the lowest."""
        return np.sum([block.margins for block in self.blocks], axis=0)

    def category_counts(self) -> Array:
        """(2, S) the weighted counts of the categories below and above each step."""
        below = np.roll(self.margins, 1)
        below[self.layout.first] = np.maximum(self.answered - self.layout.by_item(self.margins), 0)
        return np.array([below, self.margins])

    def row_counts(self) -> Array:
        """(K,) the weighted count of every category."""
        below, counts = self.category_counts()
        return self.layout.rows_from(below[self.layout.first], counts)

    def subset(self, rows: Array | slice) -> "Sample":
        return replace(
            self, codes=self.codes[rows], weight=self.weight[rows], covariates=self.covariates[rows]
        )

    @cached_property
    def blocks(self) -> list[Block]:
        """The persons sorted by booklet, sum score and covariates, and cut into blocks."""
        booklet_keys = [] if self.complete else list(_packed_masks(self.codes).T)
        total = sum_scores(self.codes)
        cell_keys = [*self.covariates.T, total]
        order = np.lexsort(cell_keys + booklet_keys)
        new_booklet = _changes(booklet_keys, order)
        if 4 * new_booklet.sum() > len(order) > _CELLS_PER_BLOCK:
            # Booklets are hardly shared, and blocks of similar scores need fewer nodes.
            n_answers = sum_scores((self.codes != MISSING).view(np.int8))
            share = 1000 * total.astype(np.int32) // n_answers
            order = order[np.argsort(share[order], kind="stable")]
            new_booklet = _changes(booklet_keys, order)
        new_cell = np.ones_like(new_booklet)
        if self.by_sum_score:
            new_cell = new_booklet | _changes(cell_keys, order)

        edges = [*np.flatnonzero(new_cell)[:: self._block_size(new_cell.sum())], len(order)]
        parts = map(slice, edges[:-1], edges[1:])
        return [self._block(order[p], new_cell[p], new_booklet[p], total) for p in parts]

    def _block_size(self, n_cells: int) -> int:
        """Larger blocks cost fewer calls, but the threads need several each."""
        widest = _LARGE_BLOCK // max(self.layout.n_steps, 64)
        return max(_CELLS_PER_BLOCK, min(-(-n_cells // 8), widest))

    def _block(self, rows: Array, new_cell: Array, new_booklet: Array, total: Array) -> Block:
        """`new_cell` and `new_booklet` mark the `rows` at which one begins."""
        first_rows = rows[new_cell]
        codes = self.codes[first_rows]
        starts_booklet = new_booklet[new_cell]
        starts_booklet[0] = True
        if starts_booklet.mean() > 0.5:  # sharing masks would cost more than it saves
            starts_booklet[:] = True
        scores = total[first_rows, None] if self.by_sum_score else np.maximum(codes, 0)
        cells = Cells(
            scores,
            self.covariates[first_rows],
            starts_booklet.cumsum() - 1,
            codes[starts_booklet] != MISSING,
        )
        chosen = np.empty((len(rows), self.layout.n_steps), dtype=bool)
        for part in chunks(len(rows), self.layout.n_steps // 8):
            chosen[part] = self.layout.indicators(self.codes.take(rows[part], axis=0))
        return Block(rows, chosen, self.weight[rows], new_cell.cumsum() - 1, cells)


def thinned(n_rows: int, wanted: float) -> Array | slice:
    """About `wanted` rows, spread evenly, yet with no period that booklets could share."""
    if n_rows <= wanted:
        return slice(None)
    count = int(wanted)
    return ((np.arange(count) + np.arange(count) * 0.6180339887 % 1) * (n_rows / count)).astype(int)


def sum_scores(codes: Array) -> Array:
    """(N,) the sum of each person's answers."""
    # Narrow keys sort by radix. A float32 product would be no faster, and with few items some
    # BLAS builds now and then flag an invalid value in it.
    total = np.empty(len(codes), dtype=np.int16 if codes.shape[1] <= 256 else np.int32)
    for part in chunks(len(codes), codes.shape[1] // 2):
        missing_as_zero = codes[part] + (codes[part] < 0).view(np.int8)
        total[part] = np.einsum("ij->i", missing_as_zero.astype(total.dtype))
    return total


def _packed_masks(codes: Array) -> Array:
    """Each row's answered items as a few 64-bit words."""
    n_persons, n_items = codes.shape
    packed = np.zeros((n_persons, -(-n_items // 64) * 8), dtype=np.uint8)
    for part in chunks(n_persons, n_items // 8):
        packed[part, : -(-n_items // 8)] = np.packbits(codes[part] != MISSING, axis=1)
    return packed.view(np.uint64)


def _changes(keys: list[Array], order: Array) -> Array:
    """Whether each row, in sorted order, differs in any key from the one before."""
    changed = np.zeros(len(order), dtype=bool)
    changed[0] = True
    for key in keys:
        ordered = key[order]
        changed[1:] |= ordered[1:] != ordered[:-1]
    return changed
