"""Draws from each person's posterior of ability."""

import numpy as np

from ..core._types import Array, chunks
from ..core.integrals._answers import Answers
from ._cohort import Cohort

# A draw is spread evenly over its node's cell. With this many cells to the narrowest posterior's
# SD, that adds at most 0.5% to a posterior's variance.
_CELLS_PER_SD = 4


def posterior_draw(cohort: Cohort, rng: np.random.Generator) -> Array:
    """(N,)"""
    coarse = cohort.nodes()
    nodes, width = np.linspace(coarse[0], coarse[-1], _CELLS_PER_SD * len(coarse), retstep=True)
    logs = cohort.items.log_probabilities(nodes)
    chance, within = rng.random((2, len(cohort.codes)))
    cells = np.empty(len(chance), dtype=int)
    for rows in chunks(len(cells), len(nodes)):
        part = cohort.subset(rows)
        joint = Answers(cohort.layout, part.codes).sums(logs) + part.log_priors(nodes)
        reached = np.exp(joint - joint.max(axis=1, keepdims=True)).cumsum(axis=1)
        cells[rows] = (reached < chance[rows, None] * reached[:, -1:]).sum(axis=1)
    return nodes[cells] + width * (within - 0.5)
