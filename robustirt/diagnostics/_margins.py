"""Fit of the items' means and pairwise products: M2, RMSEA and SRMSR."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats
from scipy.linalg import cho_factor, cho_solve

from ..core._parameters import Parametrisation
from ..core._types import MISSING, Array, chunks
from ..core.items._base import Items
from ._cohort import Cohort
from ._residuals import PairMoments

# M2 factorises a matrix with a row for each pair of items.
MOST_ITEMS = 70


@dataclass(frozen=True)
class M2:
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


def answer_moments(cohort: Cohort) -> PairMoments:
    moments = PairMoments(cohort.layout.n_items)
    for rows in chunks(*cohort.codes.shape):
        codes = cohort.codes[rows].T
        moments.add(codes.astype(float), codes != MISSING, cohort.weight[rows])
    return moments


def srmsr(cohort: Cohort, observed: PairMoments) -> float:
    """The root mean square gap between observed and implied correlations."""
    ability, density = cohort.population()
    curves = cohort.items.curves(ability)
    centred = curves.mean - (curves.mean @ density)[:, None]
    covariance = (centred * density) @ centred.T
    sd = np.sqrt(np.diag(covariance) + curves.variance @ density)
    gaps = (observed.correlation() - covariance / np.outer(sd, sd))[np.triu_indices(len(sd), 1)]
    gaps = gaps[~np.isnan(gaps)]
    return float(np.sqrt(np.mean(gaps**2))) if gaps.size else np.nan


def m2(
    cohort: Cohort, observed: PairMoments, parameters: Parametrisation, x: Array, as_mirt: bool
) -> M2 | None:
    """Maydeu-Olivares and Joe's M2, on item scores (Cai and Hansen's M2*) if they have steps.

    Each moment comes from the persons who answered its items, and the moments' covariance allows
    for that. mirt instead counts a missing answer as a residual of 0, and leaves the latent SD
    out of the Jacobian.
    """
    n_items, n_persons = cohort.layout.n_items, float(cohort.weight.sum())
    if n_items > MOST_ITEMS:
        return None
    first, second = np.triu_indices(n_items)  # a pair (j, j) stands for item j's mean
    seen = observed.count[first, second] > 0
    first, second = first[seen], second[seen]
    single, count = first == second, observed.count[first, second]
    if len(first) <= len(x):
        return None
    ability, density = cohort.population()
    z = (ability - cohort.means[0]) / cohort.sd

    def conditional(items: Items) -> Array:
        mean = items.curves(z).mean
        return mean[first] * np.where(single[:, None], 1, mean[second])

    items = parameters.natural(x).items
    implied = conditional(items) @ density
    shifted = (
        conditional(parameters.natural(x + h).items) - conditional(parameters.natural(x - h).items)
        for h in 1e-5 * np.eye(len(x))
    )
    jacobian = np.column_stack([change @ density for change in shifted]) / 2e-5
    covariance = _product_moments(items, z, density, first, second) - np.outer(implied, implied)
    if as_mirt or count.min() == n_persons:
        covariance *= n_persons
        if as_mirt and parameters.free_sd:
            jacobian = np.delete(jacobian, parameters.blocks.scale, axis=1)
    else:
        covariance *= _shared_answers(cohort, first, second)
        jacobian *= count[:, None]

    sums = np.where(single, observed.first[first, second], observed.product[first, second])
    columns = np.column_stack([sums - count * implied, jacobian])
    try:
        gram = columns.T @ cho_solve(cho_factor(covariance, overwrite_a=True), columns)
        statistic = gram[0, 0] - gram[0, 1:] @ np.linalg.solve(gram[1:, 1:], gram[1:, 0])
    except np.linalg.LinAlgError:
        return None
    return M2(float(statistic), len(first) - len(x), n_persons)


def _product_moments(items: Items, z: Array, density: Array, first: Array, second: Array) -> Array:
    """The expected product of every two moments' variables."""
    curves = items.curves(z)
    # A last, constant item pairs with each single one.
    mean = np.vstack([curves.mean, np.ones(len(z))])
    square = np.vstack([curves.variance + curves.mean**2, np.ones(len(z))])
    second = np.where(first == second, len(mean) - 1, second)
    given = mean[first] * mean[second]
    products = (given * density) @ given.T  # right wherever the two share no item
    for j in range(len(mean) - 1):
        sharing = np.flatnonzero((first == j) | (second == j))
        others = mean[first[sharing] + second[sharing] - j]
        products[np.ix_(sharing, sharing)] = (others * square[j] * density) @ others.T
    np.fill_diagonal(products, (square[first] * square[second]) @ density)
    return products


def _shared_answers(cohort: Cohort, first: Array, second: Array) -> Array:
    """For every two moments, the number of persons who count towards both."""
    masks = np.where(cohort.codes == MISSING, MISSING, 0).astype(np.int8)
    shared = np.zeros((len(first), len(first)))
    for block in replace(cohort, codes=masks).standardised()[0].blocks:
        answered = block.compact.masks[block.compact.booklet]
        counted = (answered[:, first] & answered[:, second]) * np.sqrt(block.cell_weight)[:, None]
        shared += counted.T @ counted
    return shared
