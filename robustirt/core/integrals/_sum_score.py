"""The fast path: marginal integrals for adjacent-category items, with analytic derivatives.

A pattern's likelihood depends on ability only through its slope-weighted sum score, so with a
common slope many persons share one integral. Arrays are nodes by cells, so that sums over nodes
run along contiguous rows.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._lazy import cached_property
from .._divergences import Divergence, Integrand, probability
from .._natural import Natural
from .._sample import Cells, Sample
from .._types import Array
from ..items._adjacent import AdjacentCurves
from ._interface import Integral, Integrands, SharedIntegral
from ._moments import pair_moment, weighted_gram
from ._quadrature import COARSE, MANY_CELLS, TAIL, Grid, needed_resolution
from ._score_sums import ScoreIntegrands


@dataclass(frozen=True, eq=False)
class SumScoreIntegrator:
    """Quadrature on a grid that is fixed, or follows the parameters."""

    grid: Grid
    automatic: bool
    # Fewer nodes, for an integrand that ignores the answers. Only large blocks gain by it.
    smooth_grid: Grid | None = None

    def at(self, divergence: Divergence, natural: Natural) -> Integrands:
        integrands = [term.integrand for term in divergence.terms]
        return ScoreIntegrands(divergence, natural, self._kernels(integrands, natural))

    def _kernels(self, integrands: list[Integrand], natural: Natural) -> list["_GridKernel"]:
        curves = _scaled_curves(integrands, natural, self.grid)
        smooth_grid = self.smooth_grid if self.automatic else None
        return [_GridKernel(each, natural, self.grid, curves, smooth_grid) for each in integrands]

    def adapted(self, natural: Natural, sample: Sample, power: float) -> "SumScoreIntegrator":
        if not self.automatic:
            return self
        needed = needed_resolution(natural, sample, power)
        grid, smooth_grid = needed.adapted(self.grid), None
        if needed.smooth is not None and len(sample.blocks[0].cell_weight) >= MANY_CELLS:
            smooth_grid = needed.smooth.adapted(self.smooth_grid or COARSE)
        if grid is self.grid and smooth_grid is self.smooth_grid:
            return self
        return SumScoreIntegrator(grid, True, smooth_grid)

    def posterior_moments(self, natural: Natural, sample: Sample) -> tuple[Array, Array]:
        """Each person's posterior mean and SD of z."""
        (kernel,) = self._kernels([probability()], natural)
        mean, sd = np.empty((2, len(sample.codes)))
        for block in sample.blocks:
            integral = kernel.on_every_node(block.cells())
            squares = (self.grid.nodes[:, None] - integral.ability) ** 2
            variance = (integral.mass * squares).sum(axis=0) / integral.total
            mean[block.rows] = integral.ability[block.cell]
            sd[block.rows] = np.sqrt(variance)[block.cell]
        return mean, sd


def _totals(integrand: Integrand) -> list[tuple[float, float]]:
    """The pairs in ``log integrand = power * logit - sum(factor * log_total(scale * logit))``."""
    plain = integrand.power + integrand.factor * integrand.scale
    pairs = [(plain, 1.0), (-integrand.factor, integrand.scale)]
    return [(factor, scale) for factor, scale in pairs if factor]


def _scaled_curves(
    integrands: list[Integrand], natural: Natural, grid: Grid
) -> dict[float, AdjacentCurves]:
    items = natural.items
    logits = items.predictors(grid.nodes)
    scales = {scale for integrand in integrands for _, scale in _totals(integrand)}
    return {
        scale: AdjacentCurves.from_logits(items.layout, scale * items.slopes, scale * logits)
        for scale in scales
    }


class _GridKernel:
    def __init__(
        self,
        integrand: Integrand,
        natural: Natural,
        grid: Grid,
        curves: dict[float, AdjacentCurves],
        smooth_grid: Grid | None = None,  # None: every block uses every node
    ) -> None:
        self.integrand, self.curves, self.smooth_grid = integrand, curves, smooth_grid
        self.power = integrand.power
        self.natural = natural
        self.layout = natural.layout
        self.grid = grid
        self.common_slope = len(natural.slopes) == 1
        self.parts = [(factor, scale, curves[scale]) for factor, scale in _totals(integrand)]
        self.log_total = reduce(np.add, [f * c.log_total for f, _, c in self.parts])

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

    def integrate(self, cells: Cells) -> Integral:
        n_booklets, n_cells = len(cells.masks), len(cells.booklet)
        if not (self.power or cells.covariates.size or n_booklets == n_cells):
            scores = np.zeros((n_booklets, cells.scores.shape[1]))
            booklets = Cells(scores, scores[:, :0], np.arange(n_booklets), cells.masks)
            return SharedIntegral(self.integrate(booklets), cells.booklet)
        if self.smooth_grid is None or n_cells < MANY_CELLS:
            return self.on_every_node(cells)
        if not self.power:
            return self._smooth.on_every_node(cells)
        return self._on_window(cells)

    def on_every_node(self, cells: Cells) -> "_GridIntegral":
        return _GridIntegral(self, cells, self.log_integrand(cells))

    @cached_property
    def _smooth(self) -> "_GridKernel":
        assert self.smooth_grid is not None
        curves = _scaled_curves([self.integrand], self.natural, self.smooth_grid)
        return _GridKernel(self.integrand, self.natural, self.smooth_grid, curves)

    def _on_window(self, cells: Cells) -> "_GridIntegral":
        """A block's cells have similar scores, so their posteriors lie on a part of the grid.

        A few cells suggest the part. The integrand is log-concave, so it is enough to check that
        it has died away at both ends.
        """
        few = self.log_integrand(cells.every(64))
        alive = np.flatnonzero((few - few.max(axis=0)).max(axis=1) > -TAIL)
        if alive.size:
            low, high = max(alive[0] - 2, 0), alive[-1] + 3
            integral = self._restricted(slice(low, high)).on_every_node(cells)
            cut_ends = integral.mass[[0, -1]][[low > 0, high < len(few)]]
            if cut_ends.max(initial=0) < np.exp(-TAIL):
                return integral
        return self.on_every_node(cells)

    def _restricted(self, part: slice) -> "_GridKernel":
        curves = {scale: self.curves[scale].at(part) for _, scale in _totals(self.integrand)}
        return _GridKernel(self.integrand, self.natural, self.grid.on(part), curves)

    def blend(self, cells: Cells, frozen: "_GridKernel", share: float) -> Integral:
        mixed = share * self.log_integrand(cells) + (1 - share) * frozen.log_integrand(cells)
        return _GridIntegral(self, cells, mixed)


class _GridIntegral:
    """At node z, the log integrand's gradient is ``constant + z * rates - totals(z)``.

    The gradient of the log integral is its posterior mean. The Hessian is its posterior
    covariance, less the mean curvature.
    """

    def __init__(self, kernel: _GridKernel, cells: Cells, log_integrand: Array) -> None:
        self.kernel, self.cells = kernel, cells
        peak = log_integrand.max(axis=0)
        log_integrand -= peak
        # The floor avoids subnormal numbers, which are slow in every later product.
        if min(log_integrand[0].min(), log_integrand[-1].min()) < -200:
            np.maximum(log_integrand, -200.0, out=log_integrand)
        self.mass = np.exp(log_integrand, out=log_integrand)
        self.total = self.mass.sum(axis=0)
        self.log_value = peak + np.log(self.total)

    @cached_property
    def ability(self) -> Array:
        """(G,) the posterior mean."""
        return (self.kernel.grid.nodes @ self.mass) / self.total

    @cached_property
    def _residual(self) -> Array:
        return self.ability - self.cells.covariates @ self.kernel.natural.regression

    def gradient_sum(self, weights: Array) -> Array:
        kernel, cells = self.kernel, self.cells
        exposure = (cells.gather(self.mass, weights / self.total) @ cells.masks).T
        by_intercept = np.einsum("sq,sq->s", kernel.by_intercept, kernel.layout.by_step(exposure))
        by_slope = np.einsum("jq,jq->j", kernel.by_slope, exposure)
        if kernel.common_slope:
            by_slope = by_slope.sum()
        slopes = kernel.power * ((weights * self.ability) @ cells.scores) - by_slope
        return np.concatenate(
            [-by_intercept, slopes, (weights * self._residual) @ cells.covariates]
        )

    @cached_property
    def gradients(self) -> Array:
        n_steps, n_totals = self.kernel.layout.n_steps, self._mean_totals.shape[1]
        result = np.empty((len(self.total), self.kernel.natural.size))
        np.negative(self._mean_totals, out=result[:, :n_totals])
        result[:, n_steps:n_totals] += self.kernel.power * self.ability[:, None] * self.cells.scores
        result[:, n_totals:] = self._residual[:, None] * self.cells.covariates
        return result

    def hessian_sum(self, weights: Array) -> Array:
        kernel, cells = self.kernel, self.cells
        n_steps, n_totals = kernel.layout.n_steps, self._mean_totals.shape[1]
        by_booklet = cells.gather(self.mass, weights / self.total)
        result = -kernel.curvature((by_booklet @ cells.masks).T)
        result[n_totals:, n_totals:] -= (cells.covariates.T * weights) @ cells.covariates

        result[:n_totals, :n_totals] += self._second_moment(by_booklet)
        result[:n_totals, :n_totals] -= weighted_gram(self._mean_totals, weights)

        rates = np.hstack([kernel.power * cells.scores, cells.covariates])
        if kernel.power or cells.covariates.size:
            centred = self.mass * (kernel.grid.nodes[:, None] - self.ability)
            variance = (kernel.grid.nodes @ centred) / self.total
            result[n_steps:, n_steps:] += weighted_gram(rates, weights * variance)
            cross = self._summed_totals(centred, rates.T * weights)
            result[n_steps:, :n_totals] -= cross
            result[:n_totals, n_steps:] -= cross.T
        return result

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The totals that belong to single items, (R, Q), and the (B, R) masks that select them."""
        kernel, masks = self.kernel, self.cells.masks
        step_masks = kernel.layout.by_step(masks.T).T
        if kernel.common_slope:
            return kernel.by_intercept, step_masks
        return np.vstack([kernel.by_intercept, kernel.by_slope]), np.hstack([step_masks, masks])

    @cached_property
    def _common_total(self) -> Array:
        """(Q, B) the total for a common slope, which belongs to all the answered items."""
        return self.kernel.by_slope.T @ self.cells.masks.T

    @cached_property
    def _mean_totals(self) -> Array:
        return self._expected_totals(self.mass)

    def _expected_totals(self, mass: Array) -> Array:
        table, masks = self._table
        posterior = mass / self.total
        expected = posterior.T @ table.T
        if len(masks) == len(expected):
            expected *= masks
        elif not masks.all():
            expected *= masks.take(self.cells.booklet, axis=0)
        if not self.kernel.common_slope:
            return expected
        common = np.einsum("qg,qg->g", posterior, self.cells.spread(self._common_total))
        return np.column_stack([expected, common])

    def _summed_totals(self, mass: Array, weights: Array) -> Array:
        """``weights @ self._expected_totals(mass)``, summed first where no cell lacks an item."""
        table, masks = self._table
        if self.kernel.common_slope or not masks.all():
            return weights @ self._expected_totals(mass)
        return ((weights / self.total) @ mass.T) @ table.T

    def _second_moment(self, by_booklet: Array) -> Array:
        table, masks = self._table
        pairs = pair_moment(masks, by_booklet, table)
        if not self.kernel.common_slope:
            return pairs
        weighted = by_booklet * self._common_total
        result = np.empty((len(pairs) + 1,) * 2)
        result[:-1, :-1] = pairs
        result[-1, :-1] = result[:-1, -1] = np.einsum("sq,qs->s", table, weighted @ masks)
        result[-1, -1] = np.vdot(weighted, self._common_total)
        return result
