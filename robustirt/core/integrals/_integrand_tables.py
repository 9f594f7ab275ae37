"""What one integrand takes from adjacent-category items, at each node."""

from functools import reduce

import numpy as np

from ..._lazy import cached_property
from .._divergences import Integrand
from .._natural import Natural
from .._sample import Cells
from .._types import Array
from ..items._adjacent import AdjacentCurves
from ._quadrature import Grid


def _totals(integrand: Integrand) -> list[tuple[float, float]]:
    """The pairs in ``log integrand = power * logit - sum(factor * log_total(scale * logit))``."""
    plain = integrand.power + integrand.factor * integrand.scale
    pairs = [(plain, 1.0), (-integrand.factor, integrand.scale)]
    return [(factor, scale) for factor, scale in pairs if factor]


def scaled_curves(
    integrands: list[Integrand], natural: Natural, grid: Grid
) -> dict[float, AdjacentCurves]:
    items = natural.items
    logits = items.predictors(grid.nodes)
    scales = {scale for integrand in integrands for _, scale in _totals(integrand)}
    return {
        scale: AdjacentCurves.from_logits(items.layout, scale * items.slopes, scale * logits)
        for scale in scales
    }


class IntegrandTables:
    """`curves` are the `scaled_curves` on this grid."""

    def __init__(
        self,
        integrand: Integrand,
        natural: Natural,
        grid: Grid,
        curves: dict[float, AdjacentCurves],
    ) -> None:
        self.integrand, self.power = integrand, integrand.power
        self.natural, self.layout, self.grid = natural, natural.layout, grid
        self.common_slope = len(natural.slopes) == 1
        self.parts = [(factor, scale, curves[scale]) for factor, scale in _totals(integrand)]
        self.log_total = reduce(np.add, [f * c.log_total for f, _, c in self.parts])

    def on(self, nodes: slice) -> "IntegrandTables":
        curves = {scale: curves.at(nodes) for _, scale, curves in self.parts}
        return IntegrandTables(self.integrand, self.natural, self.grid.on(nodes), curves)

    @cached_property
    def by_intercept(self) -> Array:
        """(S, Q) the derivative of `log_total` in the intercepts."""
        return reduce(np.add, [f * s * c.probability for f, s, c in self.parts])

    @cached_property
    def by_slope(self) -> Array:
        """(J, Q) the derivative of `log_total` in the slopes."""
        if self.layout.binary:
            return self.by_intercept * self.grid.nodes
        scored = self.layout.category[:, None] * self.by_intercept
        return self.layout.by_item(scored) * self.grid.nodes

    @cached_property
    def item_totals(self) -> Array:
        """(R, Q) the derivative of `log_total` in the parameters that belong to single items."""
        if self.common_slope:
            return self.by_intercept
        return np.vstack([self.by_intercept, self.by_slope])

    def curvature(self, exposure: Array) -> Array:
        """The second derivative of `log_total`, summed with (J, Q) weights."""
        layout, nodes = self.layout, self.grid.nodes
        result = np.zeros((self.natural.size,) * 2)
        steps = np.arange(layout.n_steps)
        slopes = np.full(layout.n_items, layout.n_steps)
        if not self.common_slope:
            slopes += np.arange(layout.n_items)
        for factor, scale, curves in self.parts:
            weight = factor * scale**2 * exposure
            mass = layout.by_step(weight) * curves.probability
            if layout.binary:
                result[steps, steps] += (weight * curves.variance).sum(axis=1)
            else:
                left, right = layout.pairs
                result[steps, steps] += mass.sum(axis=1)
                result[left, right] -= (mass[left] * curves.probability[right]).sum(axis=1)
            mixed = (mass * (layout.category[:, None] - layout.by_step(curves.mean))) @ nodes
            result[steps, layout.by_step(slopes)] += mixed
            result[layout.by_step(slopes), steps] += mixed
            by_slope = (weight * curves.variance) @ nodes**2
            result[slopes, slopes] += by_slope.sum() if self.common_slope else by_slope
        return result

    def log_integrand(self, cells: Cells) -> Array:
        """(Q, G)"""
        # One product of thin matrices is several times faster than broadcasting the three parts.
        by_cell = np.zeros((3, len(cells.booklet)))
        by_cell[0], by_cell[2] = cells.scores.dot(self.power * self.natural.slopes), 1.0
        if cells.covariates.size:
            means = cells.covariates.dot(self.natural.regression)
            by_cell[0] += means
            by_cell[1] = -(means**2) / 2
        result = self.grid.columns @ by_cell
        result -= cells.spread(self.log_total.T @ cells.masks.T)
        return result
