"""Evidence that an item is keyed the wrong way round."""

import numpy as np
from scipy.special import ndtri

from ..core._types import MISSING, Array
from ._cohort import Cohort
from ._inflation import node_log_probabilities

_LEVEL = 0.01  # for all the items together
_FEWEST_ANSWERS = 12  # with fewer, correlations near -1 are commoner than Fisher's z allows


def below_zero(correlation: Array, answers: Array) -> Array:
    """(J,) which item-rest correlations are over one standard error below 0."""
    return correlation * np.sqrt(answers) < -1


def below_the_rest(correlation: Array, answers: Array) -> Array:
    """(J,) which are lower than the others by more than chance gives among so many items."""
    precision = np.where(np.isnan(correlation), 0, np.maximum(answers - 3, 0))
    fisher = np.arctanh(np.nan_to_num(correlation).clip(-0.99, 0.99))
    typical = max(precision @ fisher / max(precision.sum(), 1), 0)
    low = (fisher - typical) * np.sqrt(precision) < ndtri(_LEVEL / len(correlation))
    return low & (answers >= _FEWEST_ANSWERS)


def likelier_reversed(cohort: Cohort) -> Array:
    """(J,) which items' answers are far likelier if their curves fall with ability.

    Unlike a correlation, a likelihood ratio holds when earlier answers chose the items. Each curve
    is mirrored about the mean ability of the item's respondents. The weights count persons.
    """
    ability = cohort.means.mean() + cohort.spread * np.linspace(-5, 5, 61)
    log_joint = node_log_probabilities(cohort, ability)
    log_joint += cohort.log_priors(ability)
    layout = cohort.layout
    chances = np.maximum(cohort.items.curves(ability).by_category, 1e-300)
    evidence = np.zeros(layout.n_items)
    for j, table in enumerate(np.split(chances, layout.first_row[1:])):
        rows = np.flatnonzero(cohort.codes[:, j] != MISSING)
        if not rows.size:
            continue
        codes, weight = cohort.codes[rows, j], cohort.weight[rows]
        others = log_joint[rows] - np.log(table)[codes]
        posterior = np.exp(others - others.max(axis=1, keepdims=True))
        posterior /= posterior.sum(axis=1, keepdims=True)
        centre = np.average(posterior @ ability, weights=weight)
        mirrored = np.array([np.interp(2 * centre - ability, ability, row) for row in table])
        if cohort.items.slopes[j] < 0:  # the fit has turned this curve already
            table, mirrored = mirrored, table
        falling, rising = ((posterior * t[codes]).sum(axis=1) for t in (mirrored, table))
        evidence[j] = weight @ np.log(falling / rising)
    # A sound item's ratio passes r with a chance under 1 / r, and in practice a tenth of that.
    return evidence > np.log(layout.n_items / (10 * _LEVEL))
