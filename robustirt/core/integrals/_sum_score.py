"""The fast path: marginal integrals for adjacent-category items.

A pattern's likelihood depends on ability only through its slope-weighted sum score, so with a
common slope many persons share one integral.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._divergences import Divergence, Integrand, probability
from .._natural import Natural
from .._sample import Block, Cells, Sample
from .._types import Array
from ._integrand_tables import IntegrandTables, scaled_curves
from ._interface import Integral, Integrands, SharedIntegral
from ._quadrature import COARSE, MANY_CELLS, TAIL, Grid, needed_resolution
from ._score_integral import ScoreIntegral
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
        kernels = _kernels(integrands, natural, self.grid)
        if self.smooth_grid is None or not self.automatic:
            return ScoreIntegrands(divergence, natural, kernels)
        smooth = _kernels(integrands, natural, self.smooth_grid)
        return _LargeBlockIntegrands(divergence, natural, kernels, smooth)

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
        (kernel,) = _kernels([probability()], natural, self.grid)
        mean, sd = np.empty((2, len(sample.codes)))
        for block in sample.blocks:
            integral = ScoreIntegral.of(kernel, block.cells())
            squares = (self.grid.nodes[:, None] - integral.ability) ** 2
            variance = (integral.mass * squares).sum(axis=0) / integral.total
            mean[block.rows] = integral.ability[block.cell]
            sd[block.rows] = np.sqrt(variance)[block.cell]
        return mean, sd


class _GridKernel(IntegrandTables):
    def integrate(self, cells: Cells) -> Integral:
        n_booklets, n_cells = len(cells.masks), len(cells.booklet)
        if self.power or cells.covariates.size or n_booklets == n_cells:
            return ScoreIntegral.of(self, cells)
        scores = np.zeros((n_booklets, cells.scores.shape[1]))
        booklets = Cells(scores, scores[:, :0], np.arange(n_booklets), cells.masks)
        return SharedIntegral(ScoreIntegral.of(self, booklets), cells.booklet)

    def blend(self, cells: Cells, frozen: "_GridKernel", share: float) -> Integral:
        mixed = share * self.log_integrand(cells) + (1 - share) * frozen.log_integrand(cells)
        return ScoreIntegral.of(self, cells, mixed)


def _kernels(integrands: list[Integrand], natural: Natural, grid: Grid) -> list[_GridKernel]:
    curves = scaled_curves(integrands, natural, grid)
    return [_GridKernel(each, natural, grid, curves) for each in integrands]


@dataclass(frozen=True, eq=False)
class _LargeBlockIntegrands(ScoreIntegrands):
    """They give a block of many cells only the nodes that it needs."""

    kernels: Sequence[_GridKernel]
    smooth: Sequence[_GridKernel]  # the same, on the smooth grid

    def integrals(self, block: Block, terms: slice) -> list[Integral]:
        if len(block.cell_weight) < MANY_CELLS:
            return super().integrals(block, terms)
        cells, kernels = block.cells(), self.kernels[terms]
        of_answers = iter(_on_window([kernel for kernel in kernels if kernel.power], cells))
        if cells.covariates.size or len(cells.masks) >= MANY_CELLS:
            kernels = self.smooth[terms]
        return [next(of_answers) if each.power else each.integrate(cells) for each in kernels]


def _on_window(integrands: Sequence[IntegrandTables], cells: Cells) -> list[ScoreIntegral]:
    """A block's cells have similar scores, so their posteriors lie on a part of the grid.

    A few cells suggest the part. The integrands are log-concave, so it is enough to check that
    they have died away at both ends.
    """
    if not integrands:
        return []
    few = integrands[-1].log_integrand(cells.every(64))
    alive = np.flatnonzero((few - few.max(axis=0)).max(axis=1) > -TAIL)
    if alive.size:
        low, high = max(alive[0] - 3, 0), alive[-1] + 4
        integrals = _together([each.on(slice(low, high)) for each in integrands], cells)
        cut_ends = [row for row, is_cut in ((0, low > 0), (-1, high < len(few))) if is_cut]
        if max(each.mass[cut_ends].max(initial=0) for each in integrals) < np.exp(-TAIL):
            return integrals
    return _together(integrands, cells)


def _together(integrands: Sequence[IntegrandTables], cells: Cells) -> list[ScoreIntegral]:
    """Powers of one likelihood share the product that sums it."""
    *others, last = integrands
    logs, found = last.log_integrand(cells), []
    for each in others:
        own = None
        if not (each.integrand.factor or last.integrand.factor or cells.covariates.size):
            power = each.power / last.power
            own = power * logs
            own += (1 - power) * each.grid.log_weights[:, None]
        found.append(ScoreIntegral.of(each, cells, own))
    return [*found, ScoreIntegral.of(last, cells, logs)]
