"""Who chooses each option of a multiple-choice item."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri, softmax

from .._arrays import Array, chunks
from ._cohort import Cohort

_LEAST_CORRELATION, _FEWEST_CHOOSERS = 0.1, 5
_LEVEL = 0.01  # for all the wrong options together


def rest_abilities(cohort: Cohort, items: Array) -> Iterator[Array]:
    """For each of these fitted items, the EAPs without it. An item of -1 leaves none out."""
    nodes = cohort.coarse_nodes()
    chances = np.maximum(cohort.items.curves(nodes).by_category, 1e-100)
    posterior = np.empty((len(cohort.codes), len(nodes)))
    for rows in chunks(len(posterior), cohort.layout.n_steps):
        some = cohort.subset(rows)
        posterior[rows] = softmax(some.log_likelihoods(nodes) + some.log_priors(nodes), axis=1)
    whole = posterior @ nodes
    for j in items:
        ability = whole.copy()
        if j >= 0:
            # Dividing by an answer's probability takes it out of the posterior.
            inverse = 1 / chances[cohort.layout.row_item == j].T
            without = (posterior @ (nodes[:, None] * inverse)) / (posterior @ inverse)
            answered = np.flatnonzero(cohort.codes[:, j] >= 0)
            ability[answered] = without[answered, cohort.codes[answered, j]]
        yield ability


def option_statistics(
    choices: Array, n_options: int, ability: Array, weight: Array
) -> tuple[Array, Array, Array]:
    """Each option's share, its choosers' mean ability, and its correlation with ability."""
    weight = weight / weight.sum()
    mean = weight @ ability
    share, total = (np.bincount(choices, w, n_options) for w in (weight, weight * ability))
    variance = share * (1 - share) * (weight @ (ability - mean) ** 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = np.where(variance > 1e-14, (total - share * mean) / np.sqrt(variance), np.nan)
        return share, total / share, correlation


def like_a_key(correlation: Array, share: Array, n_persons: Array) -> Array:
    """Which of a test's wrong options attract the abler persons, clearly and beyond chance."""
    z = np.arctanh(np.nan_to_num(correlation).clip(-0.99, 0.99)) * np.sqrt(n_persons)
    clear = z > -ndtri(_LEVEL / max(len(z), 1))
    return clear & (correlation >= _LEAST_CORRELATION) & (share * n_persons >= _FEWEST_CHOOSERS)
