"""Ability given the raw score alone (Lord & Wingersky, 1984; Thissen et al., 1995)."""

import numpy as np

from ..core._types import Array
from ..core.integrals._quadrature import resolution
from ..core.items._base import Items


def eap_by_sum_score(items: Items, mean: float, sd: float) -> tuple[Array, Array]:
    """The posterior mean and SD for each raw score, under a normal prior."""
    standard, layout = items.standardised(mean, sd), items.layout
    grid = resolution(standard, layout.n_items).grid()
    joint = grid.log_weights[None]  # in logs, since the scores of a long test would underflow
    for logs in np.split(standard.log_probabilities(grid.nodes), layout.first_row[1:]):
        longer = np.full((len(joint) + len(logs) - 1, len(grid.nodes)), -np.inf)
        for category, log in enumerate(logs):
            reached = longer[category : category + len(joint)]
            np.logaddexp(reached, joint + log, out=reached)
        joint = longer
    posterior = np.exp(joint - joint.max(axis=1, keepdims=True))
    posterior /= posterior.sum(axis=1, keepdims=True)
    centre = posterior @ grid.nodes
    variance = (posterior * (grid.nodes - centre[:, None]) ** 2).sum(axis=1)
    return mean + sd * centre, sd * np.sqrt(variance)
