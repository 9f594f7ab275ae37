"""Holm's adjustment of p-values for their number."""

import numpy as np


def holm(pvalues: np.ndarray) -> np.ndarray:
    """Adjusted p-values. A NaN counts as a test, and stays NaN."""
    # statsmodels' version runs the garbage collector at each call, which can take far longer
    # than the fit that is being tested.
    order = np.argsort(pvalues)
    remaining = np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * remaining)
    return np.minimum(adjusted, 1.0)


def holm_of_tested(pvalues: np.ndarray) -> np.ndarray:
    """Adjusted p-values. A NaN is no test, and does not count."""
    tested = ~np.isnan(pvalues)
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[tested] = holm(pvalues[tested])
    return adjusted
