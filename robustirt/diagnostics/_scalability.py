"""Loevinger's H: the items' covariances, as a share of the largest that their margins allow."""

import numpy as np

from ..core._types import MISSING, Array, chunks
from ._cohort import Cohort


def loevinger(cohort: Cohort) -> tuple[Array, float]:
    """By item, and of the scale. Each pair counts the persons who answered both of its items."""
    layout = cohort.layout
    count, product = np.zeros((2, layout.n_items, layout.n_items))
    reached = np.zeros((layout.n_steps, layout.n_items))  # of those who answered the other item
    for rows in chunks(len(cohort.codes), layout.n_steps):
        codes, weight = cohort.codes[rows], cohort.weight[rows, None]
        answered, scores = (codes != MISSING).astype(float), np.maximum(codes, 0).astype(float)
        count += answered.T @ (answered * weight)
        product += scores.T @ (scores * weight)
        reached += (codes[:, layout.item] >= layout.category).astype(float).T @ (answered * weight)
    by_pair = reached[:, layout.item]
    # A product is largest when whoever passes a rarer step passes the commoner one too.
    largest = layout.by_item(layout.by_item(np.minimum(by_pair, by_pair.T)).T)
    sums = layout.by_item(reached)
    independent = sums * sums.T / np.maximum(count, 1e-300)
    others = 1 - np.eye(layout.n_items)
    found, possible = (((each - independent) * others).sum(axis=1) for each in (product, largest))
    possible = np.where(possible > 1e-9, possible, np.nan)
    known = ~np.isnan(possible)
    overall = found[known].sum() / possible[known].sum() if known.any() else np.nan
    return found / possible, float(overall)
