"""The classic signs of careless answering. Answers are persons by items, NaN where missing."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, chunks
from ._residuals import PairMoments

_FEWEST_PAIRS = 3  # two points always lie on a line


def longstring(answers: Array) -> Array:
    """The longest run of one answer. A run goes on past an item that was skipped."""
    last = np.full(len(answers), np.nan)
    run, longest = np.zeros((2, len(answers)))
    for column in answers.T:
        answered = ~np.isnan(column)
        run = np.where(answered, np.where(column == last, run + 1, 1), run)
        last = np.where(answered, column, last)
        longest = np.maximum(longest, run)
    return longest


def variability(answers: Array) -> Array:
    """The sample SD of a person's answers."""
    count = (~np.isnan(answers)).sum(axis=1)
    squares = np.nansum(_centred(answers) ** 2, axis=1)
    return np.sqrt(squares / np.where(count > 1, count - 1, np.nan))


def person_total(answers: Array, weight: Array) -> Array:
    """The correlation of a person's answers with the items' means."""
    means = _item_means(answers, weight)
    return _row_correlations(answers, np.broadcast_to(means, answers.shape))


def even_odd(scales: Sequence[Array]) -> Array:
    """The correlation of the scales' two half means, stepped up by Spearman and Brown's formula.

    The answers must be keyed, so that a scale's halves agree for an attentive person.
    """
    odd, even = (np.column_stack([_row_means(each[:, k::2]) for each in scales]) for k in (0, 1))
    correlation = np.maximum(_row_correlations(odd, even), -1 / 3)  # which is stepped up to -1
    return 2 * correlation / (1 + correlation)


def mahalanobis(answers: Array, weight: Array) -> tuple[Array, Array]:
    """The squared distance from the items' means on the items answered, and their number.

    Distances are NaN unless the pairwise covariances make a positive definite matrix.
    """
    answered = ~np.isnan(answers)
    moments = PairMoments(answers.shape[1])
    for rows in chunks(*answers.shape):
        moments.add(np.nan_to_num(answers[rows]).T, answered[rows].T, weight[rows])
    with np.errstate(divide="ignore", invalid="ignore"):
        covariance = moments.covariance() * moments.count / (moments.count - 1)
    varied = np.diag(covariance) > 1e-12
    covariance, answered = covariance[np.ix_(varied, varied)], answered[:, varied]
    distance, count = np.full(len(answers), np.nan), answered.sum(axis=1)
    if not varied.any() or not np.isfinite(covariance).all():
        return distance, count
    if np.linalg.eigvalsh(covariance)[0] < 1e-9:
        return distance, count
    gaps = np.nan_to_num((answers - _item_means(answers, weight))[:, varied])
    precision = np.linalg.inv(covariance)
    scaled_gaps = gaps @ precision
    distance = (scaled_gaps * gaps).sum(axis=1)
    # Leaving items out takes a quadratic form in those items off the whole distance.
    n_missing = len(covariance) - count
    for size in np.unique(n_missing[(n_missing > 0) & (count > 0)]):
        alike = np.flatnonzero(n_missing == size)
        for part in chunks(len(alike), size**2):
            persons = alike[part]
            missing = np.nonzero(~answered[persons])[1].reshape(-1, size)
            of_missing = np.take_along_axis(scaled_gaps[persons], missing, axis=1)[:, :, None]
            blocks = precision[missing[:, :, None], missing[:, None, :]]
            distance[persons] -= (of_missing * np.linalg.solve(blocks, of_missing)).sum(axis=(1, 2))
    return np.where(count > 0, distance, np.nan), count


def _item_means(answers: Array, weight: Array) -> Array:
    count = weight @ ~np.isnan(answers)
    return weight @ np.nan_to_num(answers) / np.where(count > 0, count, np.nan)


def _row_means(values: Array) -> Array:
    count = (~np.isnan(values)).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(count > 0, count, np.nan)


def _centred(values: Array) -> Array:
    return values - _row_means(values)[:, None]


def _row_correlations(first: Array, second: Array) -> Array:
    """The correlation within each pair of rows. NaN if one is constant, or pairs are too few."""
    unpaired = np.isnan(first + second)
    x, y = (np.nan_to_num(_centred(np.where(unpaired, np.nan, each))) for each in (first, second))
    squares = (x * x).sum(axis=1) * (y * y).sum(axis=1)
    usable = (squares > 1e-18) & ((~unpaired).sum(axis=1) >= _FEWEST_PAIRS)
    return (x * y).sum(axis=1) / np.sqrt(np.where(usable, squares, np.nan))
