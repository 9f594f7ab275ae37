"""Starting values, and the route from them to a robust root."""

from dataclasses import replace

import numpy as np

from ._divergences import likelihood
from ._equations import Equations
from ._solver import Root, solve
from ._types import Array

# Only a start is wanted from the preliminary fits, so they stop early.
_ROUGH_TOL = 0.02
_ROUGH_MAXITER = 200


def from_margins(equations: Equations) -> Array:
    """Adjacent categories' log odds, stretched to undo the averaging over ability."""
    sample, parameters = equations.sample, equations.parameters
    layout = sample.layout
    counts = sample.margins
    below = np.roll(counts, 1)
    below[layout.first] = sample.answered - layout.by_item(counts)
    floor = 0.5 * sample.total_weight / len(sample.codes)
    log_odds = np.log((counts + floor) / (np.maximum(below, 0) + floor))
    slope = parameters.latent_sd or 1.4 / np.sqrt(layout.steps.mean())
    return parameters.nearest(log_odds * np.sqrt(1 + 0.35 * slope**2), slope)


def classical_start(equations: Equations) -> Array:
    """Roughly the likelihood's root."""
    start = from_margins(equations)
    classical = replace(equations, divergence=likelihood())
    root = solve(classical, start, maxiter=_ROUGH_MAXITER, tol=_ROUGH_TOL, rough=True)
    # A latent SD of 0 is a fixed point of every method, and so no place to start.
    usable = root.outcome == "converged" and not equations.parameters.collapsed(root.x, 0.1)
    return root.x if usable else start


def find_root(
    equations: Equations,
    start: Array | None,
    *,
    maxiter: int,
    tol: float,
    accelerate: bool = True,
    guide: Array | None = None,
) -> Root:
    """Solve from `start`, or else from the likelihood's root."""
    if start is None:
        start = (classical_start if equations.divergence.tuning else from_margins)(equations)
    root = solve(equations, start, maxiter=maxiter, tol=tol, accelerate=accelerate, guide=guide)
    if equations.parameters.mirrored(root.x):
        x = equations.parameters.mirror(root.x)
        mirrored = solve(equations, x, maxiter=0, tol=tol)
        root = replace(mirrored, outcome=root.outcome, steps=root.steps)
    return root
