"""Fit of the items' means and pairwise products: M2 and C2, RMSEA, CFI, TLI and SRMSR."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats
from scipy.linalg import cho_factor, cho_solve

from .._arrays import MISSING, Array, chunks
from ..engine._items import Items
from ..engine._layout import Layout
from ..engine._parameters import Parametrisation
from ._cohort import Cohort
from ._residuals import PairMoments

# M2 factorises a matrix with a row for each pair of items.
MOST_ITEMS = 70


@dataclass(frozen=True)
class M2:
    """A limited-information chi-square, and the fit indices that come from it."""

    statistic: float
    df: int
    n_persons: float

    def rmsea(self) -> float:
        return float(np.sqrt(max(self.statistic - self.df, 0) / (self.df * (self.n_persons - 1))))

    def rmsea_bound(self, probability: float) -> float:
        """The RMSEA under which the statistic has this cumulative probability."""

        def gap(noncentrality: float) -> float:
            return float(stats.ncx2.cdf(self.statistic, self.df, noncentrality) - probability)

        if gap(1e-9) <= 0:
            return 0.0
        noncentrality = optimize.brentq(gap, 1e-9, 2 * self.statistic + 100)
        return float(np.sqrt(noncentrality / (self.df * self.n_persons)))

    def gains_over(self, null: "M2") -> tuple[float, float]:
        """CFI and TLI. They are NaN if independent items fit as well as chance allows."""
        excess, null_excess = self.statistic - self.df, null.statistic - null.df
        if null_excess <= 0:
            return np.nan, np.nan
        cfi = 1 - max(excess, 0) / max(null_excess, excess)
        return cfi, 1 - (excess / self.df) / (null_excess / null.df)


def independence(observed: PairMoments, n_persons: float) -> M2:
    """The statistic of independent items. Their margins fit exactly, which leaves a closed form."""
    pairs = np.triu_indices(len(observed.count), 1)
    terms = (observed.count * observed.correlation() ** 2)[pairs]
    return M2(float(np.nansum(terms)), int((~np.isnan(terms)).sum()), n_persons)


def answer_moments(cohort: Cohort) -> PairMoments:
    moments = PairMoments(cohort.layout.n_items)
    for rows in chunks(*cohort.codes.shape):
        codes = cohort.codes[rows].T
        moments.add(codes.astype(float), codes != MISSING, cohort.weight[rows])
    return moments


def srmsr(cohort: Cohort, observed: PairMoments) -> float:
    """The root mean square gap between observed and implied correlations."""
    groups, n_items = cohort.by_group(), cohort.layout.n_items
    mean, square, product = np.zeros((3, n_items, n_items))
    for group in groups:  # each counts towards a pair of items as far as it answered them
        share: Array | float = 1.0
        if len(groups) > 1:
            share = answer_moments(group).count / np.maximum(observed.count, 1e-300)
        ability, density = group.population()
        curves = group.items.curves(ability)
        mean += share * (curves.mean @ density)[:, None]
        square += share * ((curves.mean**2 + curves.variance) @ density)[:, None]
        product += share * ((curves.mean * density) @ curves.mean.T)
    variance = square - mean**2
    with np.errstate(invalid="ignore"):
        implied = (product - mean * mean.T) / np.sqrt(variance * variance.T)
    gaps = (observed.correlation() - implied)[np.triu_indices(n_items, 1)]
    gaps = gaps[~np.isnan(gaps)]
    return float(np.sqrt(np.mean(gaps**2))) if gaps.size else np.nan


@dataclass(frozen=True, eq=False)
class _Margins:
    """Each margin is the mean of a function of its `first` item, times its `second` item's score.

    The margins of one item alone have that item as their `second` too.
    """

    first: Array
    second: Array
    category: Array  # that the function indicates, or 0 where the function is the item's score

    @classmethod
    def of(cls, layout: Layout, answered_together: Array, by_category: bool) -> "_Margins":
        first, second = np.nonzero(np.triu(answered_together, 1))
        items = layout.item if by_category else np.arange(layout.n_items)
        category = layout.category if by_category else np.zeros_like(items)
        return cls(
            np.append(items, first), np.append(items, second), np.append(category, 0 * first)
        )

    @property
    def single(self) -> Array:
        return self.first == self.second

    def expected(self, items: Items, z: Array) -> Array:
        """(margins, Q) the expectation of each margin's variable at each z."""
        curves, indicated = items.curves(z), self.category > 0
        result = curves.mean[self.first]
        rows = items.layout.first_row[self.first] + self.category
        result[indicated] = curves.by_category[rows[indicated]]
        return result * np.where(self.single[:, None], 1, curves.mean[self.second])

    def sums(self, cohort: Cohort, observed: PairMoments) -> Array:
        """(margins,) the observed weighted sum of each margin's variable."""
        pair = self.first, self.second
        sums = np.where(self.single, observed.first[pair], observed.product[pair])
        for place in np.flatnonzero(self.category):
            chosen = cohort.codes[:, self.first[place]] == self.category[place]
            sums[place] = cohort.weight @ chosen
        return sums

    def products(self, items: Items, z: Array, density: Array) -> Array:
        """(margins, margins) the expected product of every two margins' variables."""
        curves, given, layout = items.curves(z), self.expected(items, z), items.layout
        products = (given * density) @ given.T  # right wherever the two share no item
        for j in range(layout.n_items):
            sharing = np.flatnonzero((self.first == j) | (self.second == j))
            others = curves.mean[self.first[sharing] + self.second[sharing] - j]
            others[self.single[sharing]] = 1
            category, total = self.category[sharing], np.zeros((len(sharing),) * 2)
            for score in range(1, layout.steps[j] + 1):
                values = np.where(category > 0, category == score, score)[:, None] * others
                chance = curves.probability[layout.first[j] + score - 1]
                total += (values * chance * density) @ values.T
            products[np.ix_(sharing, sharing)] = total
        pairs, square = np.flatnonzero(~self.single), curves.variance + curves.mean**2
        products[pairs, pairs] = (square[self.first[pairs]] * square[self.second[pairs]]) @ density
        return products


def m2(
    cohort: Cohort,
    observed: PairMoments,
    parameters: Parametrisation,
    x: Array,
    as_mirt: bool,
    by_category: bool = False,
) -> M2 | None:
    """Maydeu-Olivares and Joe's M2, on item scores (Cai and Hansen's M2*) if they have steps.

    With e the residual moments, C their covariance and D their Jacobian in x, it is
    ``e' (C^-1 - C^-1 D (D' C^-1 D)^-1 D' C^-1) e``.

    `by_category` keeps each item's categories apart, and gives Cai and Monroe's C2.

    Each moment comes from the persons who answered its items, and the moments' covariance allows
    for that. mirt instead counts a missing answer as a residual of 0, and leaves the latent SD
    out of the Jacobian.
    """
    n_persons = float(cohort.weight.sum())
    margins = _Margins.of(cohort.layout, observed.count > 0, by_category)
    count = observed.count[margins.first, margins.second]
    if len(count) <= len(x):
        return None
    ability, density = cohort.population()
    z = (ability - cohort.means[0]) / cohort.sd

    def implied_at(point: Array) -> Array:
        return margins.expected(parameters.natural(point).items, z) @ density

    implied = implied_at(x)
    changes = [implied_at(x + h) - implied_at(x - h) for h in 1e-5 * np.eye(len(x))]
    jacobian = np.column_stack(changes) / 2e-5
    covariance = margins.products(parameters.natural(x).items, z, density)
    covariance -= np.outer(implied, implied)
    if as_mirt or count.min() == n_persons:
        covariance *= n_persons
        if as_mirt and parameters.free_sd:
            jacobian = np.delete(jacobian, parameters.blocks.scale, axis=1)
    else:
        covariance *= _shared_answers(cohort, margins.first, margins.second)
        jacobian *= count[:, None]

    columns = np.column_stack([margins.sums(cohort, observed) - count * implied, jacobian])
    try:
        gram = columns.T @ cho_solve(cho_factor(covariance, overwrite_a=True), columns)
        statistic = gram[0, 0] - gram[0, 1:] @ np.linalg.solve(gram[1:, 1:], gram[1:, 0])
    except np.linalg.LinAlgError:
        return None
    return M2(float(statistic), len(count) - len(x), n_persons)


def _shared_answers(cohort: Cohort, first: Array, second: Array) -> Array:
    """For every two moments, the number of persons who count towards both."""
    masks = np.where(cohort.codes == MISSING, MISSING, 0).astype(np.int8)
    shared = np.zeros((len(first), len(first)))
    for block in replace(cohort, codes=masks).standardised()[0].blocks:
        answered = block.compact.masks[block.compact.booklet]
        counted = (answered[:, first] & answered[:, second]) * np.sqrt(block.cell_weight)[:, None]
        shared += counted.T @ counted
    return shared
