"""Grids that are dense where most persons are, for integrals that cost much at every node.

The nodes are ``centre + width * sinh(t)`` for evenly spaced t. With half of an even grid's nodes, a
person's log-likelihood is off by under 0.01 on average.
"""

from dataclasses import dataclass

import numpy as np

from ..integrals._quadrature import Grid, Resolution, Span

_WIDTH = 1.2  # in prior SDs
_WIDEST_SPACING = 0.27  # at the centre. Styles narrow a posterior beyond what the items show.
_MARGIN = 1.06  # so that a grid outlasts small changes of the parameters


@dataclass(frozen=True, eq=False)
class _StretchedGrid(Grid):
    spacing: float  # at the centre


@dataclass(frozen=True)
class StretchedResolution(Resolution):
    """Its spacing is that at the centre."""

    centre: float = 0.0
    width: float = _WIDTH

    @classmethod
    def of(cls, even: Resolution, means: Span, sds: Span) -> "StretchedResolution":
        """`means` and `sds` are the ranges of the persons' priors."""
        spacing = min(even.spacing, _WIDEST_SPACING * sds[0])
        width = _WIDTH * sds[1] + (means[1] - means[0]) / 2
        return cls(even.low, even.high, spacing, None, (means[0] + means[1]) / 2, width)

    def met_by(self, grid: Grid) -> bool:
        covers = grid.nodes[0] <= self.low and grid.nodes[-1] >= self.high
        return bool(isinstance(grid, _StretchedGrid) and covers and grid.spacing <= self.spacing)

    def grid(self) -> Grid:
        ends = np.arcsinh(_MARGIN * (np.array([self.low, self.high]) - self.centre) / self.width)
        count = int((ends[1] - ends[0]) * self.width * _MARGIN / self.spacing) + 2
        even, step = np.linspace(ends[0], ends[1], count, retstep=True)
        nodes, spacing = self.centre + self.width * np.sinh(even), float(self.width * step)
        log_cells = np.log(spacing * np.cosh(even) / np.sqrt(2 * np.pi))
        return _StretchedGrid(nodes, log_cells - nodes**2 / 2, spacing)
