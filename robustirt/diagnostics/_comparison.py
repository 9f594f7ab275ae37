"""The difference between two fits to the same persons."""

from dataclasses import dataclass, replace

import numpy as np

from ..core._items import chunks
from ..core._sample import Sample
from ..core._sandwich import Fit
from ..core._types import MISSING, Array


def difference_covariance(robust: Fit, classical: Fit) -> Array:
    """The covariance of the difference, from each person's influence on both fits."""
    design = robust.design
    if design.cluster is not None:
        sums = robust.cluster_sums() - classical.cluster_sums()
        return sums.T @ sums
    return _outer_sum(robust, classical, None, design.frequency) / design.n_persons**2


def _outer_sum(robust: Fit, classical: Fit, sample: Sample | None, weights: Array) -> Array:
    total = np.zeros((len(robust.values),) * 2)
    pairs = zip(robust.influence(sample), classical.influence(sample), strict=True)
    for (rows, first), (_, second) in pairs:
        difference = (first - second) * np.sqrt(weights[rows, None])
        total += difference.T @ difference
    return total
