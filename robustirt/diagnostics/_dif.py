"""Differential item functioning, from separate calibrations linked on the items that agree."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, stats
from statsmodels.stats.contingency_tables import StratifiedTable

from .._arrays import MISSING, Array
from ..engine._design import ClusterShares
from ..engine._layout import Layout
from ..exceptions import IdentificationError

DELTA_PER_LOGIT = 2.35  # ETS's delta scale
_ANCHOR_PVALUE = 0.005  # an item below this is not trusted to link the groups
LEAST_CLUSTER_DF = 1.5  # three clusters of roughly equal size
_BATCH_CELLS = 2**19
_STEP = 1e-20  # of complex-step derivatives, which lose no digits


@dataclass(frozen=True, eq=False)
class GroupClusters:
    """The clusters that hold persons of one group."""

    codes: Array  # ascending
    shares: ClusterShares
    effective_size: float


@dataclass(frozen=True, eq=False)
class GroupItems:
    """The items as each group alone sees them. The first group is the reference."""

    layout: Layout
    values: Array  # (groups, S or S + J) step difficulties, then any slopes
    # By group, (S or S + J, sources) independent sources of error, whose squares sum to the
    # covariance. With clusters each is a cluster, which several groups can share.
    errors: list[Array]
    clusters: list[GroupClusters]  # empty for independent persons

    @property
    def free_slopes(self) -> bool:
        return self.values.shape[1] > self.layout.n_steps

    @property
    def owner(self) -> Array:
        """The item that each column of `values` belongs to."""
        if not self.free_slopes:
            return self.layout.item
        return np.concatenate([self.layout.item, np.arange(self.layout.n_items)])

    def error_batches(self) -> Iterator[tuple[Array, bool]]:
        """(groups, S or S + J, batch) sources of error, and whether each stands for one source.

        If not, it stands for a separate one in each group but the reference, so that the work
        does not grow with the square of the groups.
        """
        if self.clusters:
            places = {group: each.codes for group, each in enumerate(self.clusters)}
            yield from ((batch, True) for batch in self._batches(places))
            return
        own = {group: np.arange(errors.shape[1]) for group, errors in enumerate(self.errors)}
        yield from ((batch, True) for batch in self._batches({0: own.pop(0)}))
        yield from ((batch, False) for batch in self._batches(own))

    def _batches(self, places: dict[int, Array]) -> Iterator[Array]:
        count = max(own[-1] for own in places.values()) + 1
        size = max(_BATCH_CELLS // self.values.size, 32)
        for start in range(0, count, size):
            batch = np.zeros((*self.values.shape, min(size, count - start)))
            for group, own in places.items():
                part = slice(*np.searchsorted(own, [start, start + size]))
                batch[group][:, own[part] - start] = self.errors[group][:, part]
            yield batch

    @cached_property
    def df_denom(self) -> Array:
        """(J,) the denominator degrees of freedom of each item's F test.

        The estimated covariance is matched to a Wishart matrix by its total variance (Tipton and
        Pustejovsky, 2015), supposing that a group's precision follows its size.
        """
        if not self.clusters:
            return np.full(self.layout.n_items, np.inf)
        count = max(group.codes[-1] for group in self.clusters) + 1
        rows = []
        for group in self.clusters:
            share = group.shares.variance
            share = share / np.sqrt(share @ share * group.shares.df)
            rows.append(sparse.csr_array((share, group.codes, [0, len(share)]), (1, count)))
        shares = sparse.vstack(rows)
        overlap = (shares @ shares.T).toarray()
        sizes = np.array([group.effective_size for group in self.clusters])
        contrasts = np.eye(len(sizes)) - np.sqrt(np.outer(sizes, sizes)) / sizes.sum()
        width, leverage = np.bincount(self.owner), np.diag(contrasts)
        noise = width * (overlap * contrasts**2).sum() + width**2 * (leverage @ overlap @ leverage)
        df = width * (len(sizes) - 1)
        return np.minimum(df * (df + 1) / noise, count - 1) - df + 1


@dataclass(frozen=True, eq=False)
class Linked:
    """The groups' items on one scale, and each item's test of being the same in all groups."""

    anchors: Array  # (J,) bool
    means: Array  # (groups,) mean ability, less the reference group's
    locations: Array  # (groups, J) on the reference group's scale
    difference_se: Array  # (groups - 1, J)
    logits_per_unit: Array  # (J,)
    statistic: Array  # (J,) Wald, for all of an item's parameters in all groups
    df: Array
    df_denom: Array  # infinite for independent persons

    @property
    def pvalue(self) -> Array:
        if np.isinf(self.df_denom).all():
            return stats.chi2.sf(self.statistic, self.df)
        ratio = self.statistic / self.df * self.df_denom / (self.df_denom + self.df - 1)
        return stats.f.sf(ratio, self.df, self.df_denom)  # Hotelling's T-squared


def link(groups: GroupItems) -> Linked:
    """Start from the half of the items that agree best, then take in all that do not stand out."""
    if groups.df_denom.min() < 1:
        raise IdentificationError(
            "There are too few clusters to test all of an item's parameters in all groups at "
            "once. Merge groups or categories, or fit without clusters to compare these very "
            "clusters."
        )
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
    """Link the groups on these anchors, weighted by precision, and test every item.

    The errors pass through the link by complex-step derivatives, so the tests allow for its error.
    """
    layout = groups.layout
    n_steps = layout.n_steps
    step_variance = np.sum([(errors[:n_steps] ** 2).sum(axis=1) for errors in groups.errors], 0)
    weights = np.where(anchors, layout.steps**2 / layout.by_item(step_variance), 0.0)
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
    columns = [np.flatnonzero(groups.owner == j) for j in range(layout.n_items)]
    df = np.array([len(gaps) * len(own) for own in columns], dtype=float)
    covariances = [np.zeros((size, size)) for size in df.astype(int)]
    variance = np.zeros((len(gaps), layout.n_items))
    for errors, one_source in groups.error_batches():
        moved = transformed(groups.values[..., None] + 1j * _STEP * errors)
        by_gap, by_location = moved[0].imag / _STEP, moved[1].imag / _STEP
        variance += ((by_location[1:] - by_location[0]) ** 2).sum(axis=-1)
        for own, covariance in zip(columns, covariances, strict=True):
            part = by_gap[:, own].reshape(len(covariance), -1)
            products = part @ part.T
            if not one_source:
                group = np.arange(len(covariance)) // len(own)
                products[group[:, None] != group] = 0
            covariance += products

    statistic = np.empty(layout.n_items)
    for j, (own, covariance) in enumerate(zip(columns, covariances, strict=True)):
        gap = gaps[:, own].ravel()
        statistic[j] = gap @ np.linalg.pinv(covariance, hermitian=True) @ gap
    rate = np.abs(slopes.mean(axis=0)) if groups.free_slopes else np.ones(layout.n_items)
    return Linked(
        anchors, means[:, 0], locations, np.sqrt(variance), rate, statistic, df, groups.df_denom
    )


def ets_class(delta: Array, se: Array, significant: Array, df: Array) -> Array:
    """ETS's classes of |delta|. A: negligible. C: 1.5 or more, significantly over 1. B: between."""
    size = np.abs(delta)
    large = (size >= 1.5) & (size - 1 > stats.t.isf(0.05, df) * se)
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
