"""The tuning path, and the choice along it by estimated mean squared error.

As in Warwick and Jones (2005), a robust pilot fit stands in for the truth. Aberrant answers bias
the item parameters mostly by shifting and stretching them together, while noise spreads over all
directions. So the distance to the pilot counts double along a shift or stretch, where the pilot
keeps some bias of its own, and half elsewhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ._design import Design
from ._equations import Equations
from ._parameters import Parametrisation
from ._sandwich import Solution
from ._solver import solve

# The candidates and the pilot, as multiples of their length rules. The first is nearly the
# likelihood, yet leaves a difference to compare it with.
CANDIDATES = (0.02, 0.3, 0.6, 1.0, 1.4, 1.9)
PILOT = 1.6
_ALONG, _ACROSS = 2.0, 0.5
PATH_TOL = 1e-3  # the solver's last, free step takes this to about 1e-6
PATH_MAXITER = 60


@dataclass(frozen=True, eq=False)
class Point:
    """The fit at one tuning constant. `values` and `se` are of the reported parameters."""

    tuning: float
    x: Array
    jacobian: Array
    values: Array
    se: Array
    variance: float  # the mean over the item parameters
    effective_size: float


@dataclass(frozen=True, eq=False)
class Path:
    points: list[Point]
    criterion: Array  # each point's estimated mean squared error

    @property
    def chosen(self) -> Point:
        return self.points[int(self.criterion.argmin())]

    @property
    def efficiency(self) -> Array:
        """The first point's variance over each point's. The first is nearly the likelihood."""
        variances = np.array([point.variance for point in self.points])
        return variances[0] / variances


def trace(
    equations: Equations, tunings: Sequence[float], start: Array, design: Design
) -> list[Point]:
    """Fits at rising tunings, each started from those before, up to the first that fails."""
    points: list[Point] = []
    parameters = equations.parameters
    for tuning in tunings:
        equations = replace(equations, divergence=replace(equations.divergence, tuning=tuning))
        if len(points) > 1:
            before, last = points[-2:]
            reach = (tuning - last.tuning) / (last.tuning - before.tuning)
            move = 0.7 * reach * (last.x - before.x)  # paths flatten as they go
            start = last.x + parameters.kept_inside(last.x, move)
        guide = points[-1].jacobian if points else None
        root = solve(equations, start, maxiter=PATH_MAXITER, tol=PATH_TOL, guide=guide)
        if root.outcome != "converged" or parameters.collapsed(root.x):
            break
        equations, start = root.equations, root.x
        fit = Solution(equations, root.x, root.jacobian, design)
        covariance = fit.solver_covariance()
        one_side = _item_parameters(parameters, parameters.natural_change(covariance))
        of_items = _item_parameters(parameters, parameters.natural_change(one_side.T))
        variance = np.diag(of_items).mean()
        se = np.sqrt(np.diag(fit.reported_covariance(covariance)))
        values = parameters.values(parameters.upright(root.x))
        points.append(
            Point(tuning, root.x, root.jacobian, values, se, variance, fit.effective_size())
        )
    return points


def rank(points: list[Point], pilot: Array, parameters: Parametrisation) -> Path:
    """The path, with each point's squared distance from the `pilot` x plus its variance."""
    target = _item_parameters(parameters, parameters.natural(pilot).vector)
    is_step = np.arange(len(target)) < parameters.layout.n_steps
    steps, slopes = np.where(is_step, target, 0), np.where(is_step, 0, target)
    shift_and_stretch = np.column_stack([is_step, steps, ~is_step, slopes])
    gaps = np.column_stack([point.x - pilot for point in points])
    gaps = _item_parameters(parameters, parameters.natural_change(gaps))
    along = shift_and_stretch @ np.linalg.lstsq(shift_and_stretch, gaps, rcond=None)[0]
    squared_bias = (_ALONG * along**2 + _ACROSS * (gaps - along) ** 2).mean(axis=0)
    return Path(points, squared_bias + [point.variance for point in points])


def _item_parameters(parameters: Parametrisation, natural: Array) -> Array:
    """From natural parameters (the first axis), each step's logit and any free slopes."""
    layout = parameters.layout
    easiness = parameters.model.to_easiness(layout, natural[: layout.n_steps])
    if not parameters.free_slopes:
        return easiness
    return np.concatenate([easiness, natural[layout.n_steps : layout.n_steps + layout.n_items]])
