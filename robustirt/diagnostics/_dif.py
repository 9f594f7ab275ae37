"""Differential item functioning, from separate calibrations linked on the items that agree."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable

from ..core._layout import Layout
from ..core._types import MISSING, Array

DELTA_PER_LOGIT = 2.35  # ETS's delta scale
_ANCHOR_PVALUE = 0.005  # an item below this is not trusted to link the groups


@dataclass(frozen=True, eq=False)
class GroupItems:
    """The items as each group alone sees them. The first group is the reference."""

    layout: Layout
    values: Array  # (groups, S or S + J) step difficulties, then any slopes
    covariance: Array  # of values.ravel()

    @property
    def free_slopes(self) -> bool:
        return self.values.shape[1] > self.layout.n_steps

    @property
    def owner(self) -> Array:
        """The item that each column of `values` belongs to."""
        items = np.arange(self.layout.n_items * self.free_slopes)
        return np.concatenate([self.layout.item, items])


@dataclass(frozen=True, eq=False)
class Linked:
    anchors: Array  # (J,) bool
    means: Array  # (groups,) mean ability, less the reference group's
    locations: Array  # (groups, J) on the reference group's scale
    difference_se: Array  # (groups - 1, J)
    logits_per_unit: Array  # (J,)
    statistic: Array  # (J,) Wald, for all of an item's parameters in all groups
    df: Array

    @property
    def pvalue(self) -> Array:
        return stats.chi2.sf(self.statistic, self.df)


def link(groups: GroupItems) -> Linked:
    """Start from the half of the items that agree best, then take in all that do not stand out."""
    n_items = groups.layout.n_items
    least = n_items // 2 + 1
    linked = _linked_on(groups, np.ones(n_items, dtype=bool))
    gaps = linked.locations[1:] - linked.locations[0]
    misfit = (((gaps - np.median(gaps, axis=1)[:, None]) / linked.difference_se) ** 2).sum(axis=0)
    anchors = misfit <= np.sort(misfit)[least - 1]
    for _ in range(20):
        linked = _linked_on(groups, anchors)
        anchors = linked.pvalue >= min(_ANCHOR_PVALUE, np.sort(linked.pvalue)[-least])
        if np.array_equal(anchors, linked.anchors):
            break
    return linked


def _linked_on(groups: GroupItems, anchors: Array) -> Linked:
    layout, shape = groups.layout, groups.values.shape
    n_steps = layout.n_steps
    step_variance = np.diag(groups.covariance).reshape(shape)[:, :n_steps].sum(axis=0)
    weights = anchors * layout.steps**2 / layout.by_item(step_variance)
    weights /= weights.sum()

    def transformed(values: Array) -> tuple[Array, Array, Array, Array]:
        """For (groups, columns, batch): gaps to be tested, locations, slopes and group means."""
        steps, slopes = values[:, :n_steps], values[:, n_steps:]
        if groups.free_slopes:
            stretch = (weights @ slopes / (weights @ slopes[0]))[:, None]
            steps, slopes = steps * stretch, slopes / stretch
        locations = np.add.reduceat(steps, layout.first, axis=1) / layout.steps[:, None]
        means = (weights @ (locations[0] - locations))[:, None]
        tested = steps + means
        if groups.free_slopes:  # intercepts are nearer normal than difficulties are
            tested = np.concatenate([tested * slopes[:, layout.item], slopes], axis=1)
        return tested[1:] - tested[0], locations + means, slopes, means

    gaps, locations, slopes, means = (
        part[..., 0] for part in transformed(groups.values[..., None])
    )
    nudges = 1e-6 * np.eye(groups.values.size).reshape(*shape, -1)
    up, down = (transformed(groups.values[..., None] + sign * nudges) for sign in (1, -1))
    by_gap, by_location = ((up[k] - down[k]) / 2e-6 for k in (0, 1))
    by_difference = by_location[1:] - by_location[0]
    se = np.sqrt(((by_difference @ groups.covariance) * by_difference).sum(axis=-1))

    statistic, df = np.empty((2, layout.n_items))
    spread = by_gap @ groups.covariance
    for j in range(layout.n_items):
        own = groups.owner == j
        gap = gaps[:, own].ravel()
        covariance = spread[:, own].reshape(len(gap), -1) @ by_gap[:, own].reshape(len(gap), -1).T
        statistic[j], df[j] = gap @ np.linalg.pinv(covariance, hermitian=True) @ gap, len(gap)
    rate = np.abs(slopes.mean(axis=0)) if groups.free_slopes else np.ones(layout.n_items)
    return Linked(anchors, means[:, 0], locations, se, rate, statistic, df)


def ets_class(delta: Array, se: Array, significant: Array) -> Array:
    """A: negligible. C: at least 1.5, and significantly above 1. B: between them."""
    size = np.abs(delta)
    large = (size >= 1.5) & (size - 1 > stats.norm.isf(0.05) * se)
    return np.where(significant & (size >= 1), np.where(large, "C", "B"), "A")


def mantel_haenszel(
    answers: Array, strata: Array, focal: Array, weight: Array
) -> tuple[float, float]:
    """For one right/wrong item: the log odds ratio in the reference group's favour, and its p."""
    answered = answers != MISSING
    cells = (strata * 4 + focal * 2 + 1 - answers)[answered]
    tables = np.bincount(cells, weight[answered], 4 * (strata.max() + 1)).reshape(-1, 2, 2)
    tables = tables[(tables.sum(axis=1) > 0).all(axis=1) & (tables.sum(axis=2) > 0).all(axis=1)]
    if not len(tables):
        return np.nan, np.nan
    pooled = StratifiedTable(tables.transpose(1, 2, 0))
    with np.errstate(divide="ignore"):
        statistic = pooled.test_null_odds(correction=True).statistic
        return float(pooled.logodds_pooled), float(stats.chi2.sf(statistic, 1))
