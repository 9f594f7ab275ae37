"""The largest influence that any response pattern can have."""

from collections.abc import Callable

import numpy as np

from .._arrays import MISSING, Array
from ..engine._items import Items

MOST_ENUMERATED = 2**20
_BATCH = 2**16
# Bounds the search's work, counted in patterns times squared parameters.
_SEARCH_BUDGET = 2e11

Norms = Callable[[Array], Array]  # from (n, J) patterns to the (n,) norms of their influence


def enumerable(steps: Array) -> bool:
    return bool(np.log2(steps + 1.0).sum() <= np.log2(MOST_ENUMERATED))


def by_enumeration(norms: Norms, steps: Array) -> tuple[float, Array]:
    """The largest norm over all complete patterns, and a pattern that has it."""
    shape = tuple(steps + 1)
    total = int(np.prod(shape))
    found = []
    for start in range(0, total, _BATCH):
        numbers = np.arange(start, min(start + _BATCH, total))
        found.append(_best(norms, np.array(np.unravel_index(numbers, shape), dtype=np.int8).T))
    return max(found, key=lambda pair: pair[0])


def by_search(norms: Norms, items: Items, observed: Array) -> tuple[float, Array]:
    """A lower bound on the largest norm, and its pattern, by changing one answer at a time."""
    layout = items.layout
    top = layout.steps.astype(np.int8)
    rank = items.locations.argsort().argsort()
    easy = rank < np.linspace(0, layout.n_items, 9)[:, None]
    starts = np.vstack([easy * top, ~easy * top, np.where(observed == MISSING, 0, observed)])
    starts = np.unique(starts.astype(np.int8), axis=0)
    heights = norms(starts)

    steps_left = max(2, int(_SEARCH_BUDGET / layout.n_steps**3))
    found = []
    for start in np.argsort(-heights):
        height, pattern = float(heights[start]), starts[start]
        while steps_left:
            steps_left -= 1
            neighbours = np.tile(pattern, (layout.n_steps, 1))
            changed = (pattern[layout.item] + layout.category) % (top[layout.item] + 1)
            neighbours[np.arange(layout.n_steps), layout.item] = changed
            higher, neighbour = _best(norms, neighbours)
            if higher <= height:
                break
            height, pattern = higher, neighbour
        found.append((height, pattern))
    return max(found, key=lambda pair: pair[0])


def _best(norms: Norms, patterns: Array) -> tuple[float, Array]:
    heights = norms(patterns)
    return float(heights.max()), patterns[heights.argmax()]
