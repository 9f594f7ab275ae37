"""The categories in which groups can be compared, and the thresholds between merged ones.

A category that a group all but lacks has a threshold at the edge of its range, where the Wald test
fails. It is merged with a neighbour in every group, so that the groups' parameters mean the same.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from .._arrays import MISSING, Array
from ..diagnostics._screening import category_counts
from ..engine._layout import Layout
from ..estimation._fit import ScaleFit
from ..estimation._observations import Prepared
from ..estimation.specification._specification import Specification
from ._tables import linear_image

# In effective persons. They lie between whole numbers, so that rounding error decides nothing.
_RARE = 2.5  # a category with fewer in some group is merged
_ABSENT = 0.5  # an item with fewer outside one category cannot be estimated in that group
# A robust fit expects lower weights in rare categories, so only those below this count for less.
_LOW_WEIGHT = 0.2  # of the group's mean


@dataclass(frozen=True, eq=False)
class Merging:
    """How the groups' answers are recoded. It covers all items, fitted or not."""

    spec: Specification
    into: Array  # (items, categories) the category that each one is counted as
    left_out: Array  # (groups, items) bool
    after_fit: bool = False  # whether the groups are fitted unmerged, and their steps merged

    @classmethod
    def of_fit(cls, spec: Specification, n_groups: int) -> "Merging":
        """Nothing is recoded yet."""
        categories = np.arange(max(map(len, spec.coding.labels)), dtype=np.int8)
        left_out = np.tile([scores is None for scores in spec.scoring], (n_groups, 1))
        return cls(spec, np.tile(categories, (len(spec.scoring), 1)), left_out)

    @property
    def merged_items(self) -> Array:
        return np.flatnonzero((self.into != np.arange(self.into.shape[1])).any(axis=1))

    def to_fit(self, codes: Array, group: int) -> Array:
        return self._recoded(codes, group, np.empty(0) if self.after_fit else self.merged_items)

    def _recoded(self, codes: Array, group: int, merged: Array) -> Array:
        if not (merged.size or self.left_out[group].any()):
            return codes
        codes = codes.copy()
        for j in merged.tolist():
            codes[:, j] = np.append(self.into[j], MISSING)[codes[:, j]]
        codes[:, self.left_out[group]] = MISSING
        return codes

    def merged_labels(self, j: int) -> list[list[Any]]:
        """An item's sets of merged categories, in the user's own codes."""
        labels = self.spec.coding.labels[j]
        into = self.into[j, : len(labels)]
        sets = [np.flatnonzero(into == category) for category in np.unique(into)]
        return [[labels[k] for k in members] for members in sets if len(members) > 1]

    def coarsened(self, prepared: Prepared, group: Array, weights: Array) -> "Merging":
        """Merged until no category is rare under the method's `weights`, or else this very object.

        `group` and `weights` are (N,), for the fitted persons.
        """
        counts = np.array(
            [self._counts(prepared, group, weights, code) for code in range(len(self.left_out))]
        )
        left_out = _smaller_sides(counts).max(axis=2) < _ABSENT
        into, design = self.into.copy(), prepared.design
        # Unequal weights make the sandwich itself unsteady, so they raise the bar, up to twice.
        least = _RARE * min(design.n_persons / design.effective_size(1.0), 2)
        for items in self._sharing_thresholds():
            estimated = ~left_out[:, items]
            pooled = (counts[:, items] * estimated[..., None]).sum(axis=1)[estimated.any(axis=1)]
            if pooled.size:
                into[items] = _merged(pooled, least)[into[items]]
        if np.array_equal(into, self.into) and np.array_equal(left_out, self.left_out):
            return self
        return replace(self, into=into, left_out=left_out).coarsened(prepared, group, weights)

    def _counts(self, prepared: Prepared, group: Array, weights: Array, code: int) -> Array:
        """(items, categories) effective persons. With equal weights these are plain counts."""
        member, design = group == code, prepared.design
        codes = self._recoded(
            prepared.observations.codes[prepared.rows[member]], code, self.merged_items
        )
        frequency, weight = design.frequency[member], weights[member]
        if not self.spec.method.models_classes:
            weight = np.minimum(weight / (_LOW_WEIGHT * np.average(weight, weights=frequency)), 1)
        weight = weight * design.weight[member]
        if self.spec.method.conditional:  # perfect and zero scores say nothing of the items
            weight = weight * ((codes == 0).any(axis=1) & (codes == 1).any(axis=1))
        sums, squares = (
            category_counts(codes, frequency * weight**power, self.into.shape[1])
            for power in (1, 2)
        )
        # A category can be rare in two ways: it has little weight, or few persons carry that.
        squares = np.maximum(squares, 1e-300)
        by_share = sums * (sums.sum(axis=1) / squares.sum(axis=1))[:, None]
        return np.minimum(by_share, sums**2 / squares)

    def _sharing_thresholds(self) -> list[list[int]]:
        spec, sets = self.spec, dict[Any, list[int]]()
        if spec.model.items.ratings:
            for j in spec.fitted.tolist():
                key = spec.coding.scale(j) if spec.model.items.shared_thresholds else j
                sets.setdefault(key, []).append(j)
        return list(sets.values())


def _smaller_sides(counts: Array) -> Array:
    """For each cut between two categories (the last axis), the count on its smaller side."""
    below = counts.cumsum(axis=-1)[..., :-1]
    return np.minimum(below, counts.sum(axis=-1, keepdims=True) - below)


def _merged(counts: Array, least: float) -> Array:
    """From (groups, categories) counts, the category that each joins. At least two remain."""
    into = np.arange(counts.shape[1])
    used = np.flatnonzero(counts.any(axis=0))
    counts = counts[:, used]
    sides = _smaller_sides(counts).min(axis=0)
    # A rare category at either end can only go inwards. Any other joins its rarer neighbour.
    cuts = np.flatnonzero(sides >= least) if sides.max() >= least else sides.argmax(keepdims=True)
    starts = np.append(0, cuts + 1)
    while len(starts) > 2:
        sizes = np.add.reduceat(counts, starts, axis=1).min(axis=0)
        rarest = sizes.argmin()
        if sizes[rarest] >= least:
            break
        starts = np.delete(starts, rarest + (sizes[rarest + 1] < sizes[rarest - 1]))
    totals = np.split(counts.sum(axis=0), starts[1:])
    for members, total in zip(np.split(used, starts[1:]), totals, strict=True):
        into[members[0] : members[-1] + 1] = members[total.argmax()]
    return into


def merged_thresholds(fit: ScaleFit, merging: Merging) -> tuple[Layout, Array, Array]:
    """The fitted items' steps and their derivative, with fewer for an item that is merged."""
    spec, params = fit.spec, fit.record.params
    steps, derivative = linear_image(spec, fit.record)
    slopes, by_slope = np.ones(len(spec.fitted)), np.zeros((len(spec.fitted), len(params)))
    if spec.slopes is not None:
        slopes, by_slope = spec.slopes.values(params), spec.slopes.derivative(len(params))
    values, rows, counts = [], [], []
    for place, j in enumerate(spec.fitted.tolist()):
        own = spec.layout.item == place
        cuts = np.flatnonzero(np.diff(merging.into[j, _categories(fit, j)]))
        counts.append(len(cuts))
        if not (spec.model.items.score_is_sufficient and merging.merged_labels(j)):
            values += list(steps[own][cuts])
            rows += list(derivative[own][cuts])
            continue
        for cut in cuts.tolist():
            value, shares = _thurstone(steps[own], spec.options.D * slopes[place], cut)
            values.append(value)
            tilt = (shares @ steps[own] - value) / slopes[place]
            rows.append(shares @ derivative[own] + tilt * by_slope[place])
    return Layout(np.array(counts)), np.array(values), np.array(rows)


def closes_a_gap(fit: ScaleFit, merging: Merging, j: int) -> bool:
    """Whether an empty middle category was skipped, which changes an adjacent-category model."""
    scores = np.array(merging.spec.scoring[j])[_categories(fit, j)]
    return fit.spec.model.items.score_is_sufficient and bool((np.diff(scores) > 1).any())


def _categories(fit: ScaleFit, j: int) -> list[int]:
    """The category that each of an item's scores stands for."""
    labels = fit.spec.coding.labels[j]
    return [labels.index(label) for label in fit.spec.scored_labels(j, fit.record.counts)]


def _thurstone(steps: Array, slope: float, cut: int) -> tuple[float, Array]:
    """The ability at which half score above `cut`, and its derivative in the adjacent steps."""

    def sides(ability: float) -> list[Array]:
        return np.split(np.append(0, slope * (ability - steps).cumsum()), [cut + 1])

    def log_odds(ability: float) -> float:
        below, above = sides(ability)
        return float(logsumexp(above) - logsumexp(below))

    reach = len(steps) / abs(slope)
    ability = brentq(log_odds, steps.min() - reach, steps.max() + reach)
    below, above = sides(ability)
    shares = np.append(softmax(below), -softmax(above)).cumsum()[:-1]
    return ability, shares / shares.sum()
