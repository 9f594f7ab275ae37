"""S-X2: item fit within groups of equal raw score (Orlando & Thissen, 2000; Kang & Chen, 2008)."""

from collections.abc import Iterator

import numpy as np

from ..core._types import MISSING, Array
from ._cohort import Cohort
from ._guesses import Guesses

_LEAST_EXPECTED = 1.0
# The work grows with the square of the highest score, times the nodes.
MOST_STEPS = 600


class ScoreTables:
    """What the model expects of the persons who answered every item."""

    def __init__(self, cohort: Cohort, guesses: Guesses | None = None) -> None:
        complete = cohort.codes.min(axis=1) != MISSING
        self._chances: list[Array] = []
        if complete.any() and cohort.layout.n_steps <= MOST_STEPS:
            self._chances = list(_chances_by_score(cohort.subset(complete), guesses))

    def s_x2(self, cohort: Cohort) -> tuple[Array, Array]:
        """(J,) the statistic and its free cells, in this sample or another of its population."""
        statistic, cells = np.full((2, cohort.layout.n_items), np.nan)
        cohort = cohort.subset(cohort.codes.min(axis=1) != MISSING)
        totals = cohort.codes.sum(axis=1)
        for j, chances in enumerate(self._chances):
            width = chances.shape[1]
            observed = np.bincount(totals * width + cohort.codes[:, j], cohort.weight, chances.size)
            observed = observed.reshape(chances.shape)
            table = np.stack([observed, observed.sum(axis=1, keepdims=True) * chances], axis=-1)
            groups = _pooled(table[1:-1])  # the lowest and highest scores say nothing
            if groups:
                found, expected = np.concatenate(groups).T
                statistic[j] = ((found - expected) ** 2 / expected).sum()
                cells[j] = len(found) - len(groups)
        return statistic, cells


def _chances_by_score(cohort: Cohort, guesses: Guesses | None) -> Iterator[Array]:
    """For each item, (scores, categories) the chance of each category given the raw score."""
    layout = cohort.layout
    ability, density = cohort.population()
    by_category = cohort.items.curves(ability).by_category
    if guesses is not None:
        by_category = guesses.blended(by_category, ability)
    by_item = np.split(by_category, layout.first_row[1:])

    def with_items(distribution: Array, items: range) -> Array:
        for j in items:
            longer = np.zeros((len(distribution) + layout.steps[j], len(ability)))
            for category, chance in enumerate(by_item[j]):
                longer[category : category + len(distribution)] += chance * distribution
            distribution = longer
        return distribution

    def each(rest: Array, items: range) -> Iterator[Array]:
        """`rest` is the score distribution of all other items. Halving shares most of the work."""
        if len(items) > 1:
            first, second = items[: len(items) // 2], items[len(items) // 2 :]
            yield from each(with_items(rest, second), first)
            yield from each(with_items(rest, first), second)
            return
        joint = np.zeros((layout.n_steps + 1, len(by_item[items[0]])))
        for category, chance in enumerate(by_item[items[0]]):
            joint[category : category + len(rest), category] = rest @ chance
        yield joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)

    yield from each(density[None], range(layout.n_items))


def _pooled(table: Array) -> list[Array]:
    """Score groups, each (cells, [observed, expected]), in which no cell is too sparse."""
    reach = table.shape[1] - 2  # scores this near an end rule out some category
    if len(table) <= 2 * reach:
        return []
    starts = [0, *range(reach + 1, len(table) - reach)]
    groups: list[Array] = []
    for row in np.add.reduceat(table, starts, axis=0):
        if groups and _size(groups[-1]) < 1.5:
            groups[-1] = groups[-1] + row
        elif _size(row):
            groups.append(row)
    if len(groups) > 1 and _size(groups[-1]) < 1.5:
        groups[-2:] = [groups[-2] + groups[-1]]

    if not groups:
        return []
    cells = np.array([_merged_categories(group) for group in groups])
    while cells.shape[1] > 2 and _rare(cells[:, -1, 1]):
        cells = np.add.reduceat(cells, range(cells.shape[1] - 1), axis=1)

    groups, place = list(cells), 0
    while place < len(groups):
        expected = groups[place][:, 1]
        if expected[expected > 0].min() >= _LEAST_EXPECTED:
            place += 1
        elif len(groups) == 1:
            return []
        else:
            place = _join(groups, place, [_size(group) for group in groups])
    return [group[group[:, 1] > 0] for group in groups]


def _merged_categories(group: Array) -> Array:
    """Sparse categories joined to a neighbour, with the freed cells left empty at the end."""
    cells = list(group)
    while len(cells) > 2 and min(expected := [cell[1] for cell in cells]) < _LEAST_EXPECTED:
        _join(cells, expected.index(min(expected)), expected)
    merged = np.zeros_like(group)
    merged[: len(cells)] = cells
    return merged


def _rare(expected: Array) -> bool:
    """Whether a column of cells is too thin to keep apart, by mirt's convention."""
    return bool(expected.sum() < np.ceil(len(expected) / 10) or (expected > 0).mean() < 0.05)


def _size(group: Array) -> float:
    return float(group[:, 0].sum())


def _join(parts: list[Array], place: int, sizes: list[float]) -> int:
    """Merge a part with its smaller neighbour, and return where the two now stand."""
    neighbours = [other for other in (place - 1, place + 1) if 0 <= other < len(parts)]
    left = min(place, min(neighbours, key=sizes.__getitem__))
    parts[left : left + 2] = [parts[left] + parts[left + 1]]
    return left
