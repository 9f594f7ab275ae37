"""Nodes for integrals over a standard normal ability."""

from dataclasses import dataclass

import numpy as np
from scipy.special import roots_hermitenorm

from ..._arrays import Array
from ..._threads import cached_property
from .._items import Items
from .._natural import Natural, relative_sds
from .._sample import Sample

_PROBES = np.linspace(-6.0, 6.0, 25)
TAIL = 16.0  # the grid ends where every posterior is this many nats below its peak
MANY_CELLS = 512  # from here on, choosing nodes for a block saves more than it costs
_MARGIN = 1.08  # so that a grid outlasts small changes of the parameters
_MAX_NODES = 4001
Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes, and log weights that include the standard normal density."""

    nodes: Array
    log_weights: Array

    @property
    def log_widths(self) -> Array:
        """The weights without the density, up to a constant. Gauss-Hermite nodes' are unequal."""
        return self.log_weights + self.nodes**2 / 2

    def on(self, part: slice) -> "Grid":
        return Grid(self.nodes[part], self.log_weights[part])

    @cached_property
    def columns(self) -> Array:
        """(Q, 3) the nodes, ones, and the log weights."""
        return np.array([self.nodes, np.ones(len(self.nodes)), self.log_weights]).T


@dataclass(frozen=True)
class Resolution:
    """The span and spacing that an evenly spaced grid needs."""

    low: float
    high: float
    spacing: float
    smooth: "Resolution | None" = None  # enough for the powered likelihood's sum over all patterns

    def met_by(self, grid: Grid) -> bool:
        nodes = grid.nodes
        covers = nodes[0] <= self.low and nodes[-1] >= self.high
        return bool(covers and nodes[1] - nodes[0] <= self.spacing)

    def adapted(self, grid: Grid) -> Grid:
        return grid if self.met_by(grid) else self.grid()

    def grid(self) -> Grid:
        """An evenly spaced grid that is a little wider and finer than is needed."""
        pad = (_MARGIN - 1) * (self.high - self.low) / 4
        low, high = self.low - pad, self.high + pad
        count = min(int((high - low) * _MARGIN / self.spacing) + 2, _MAX_NODES)
        nodes = np.linspace(low, high, count)
        log_cell = np.log((nodes[1] - nodes[0]) / np.sqrt(2 * np.pi))
        return Grid(nodes, log_cell - nodes**2 / 2)


def gauss_hermite(count: int) -> Grid:
    nodes, weights = roots_hermitenorm(count)
    kept = weights > 0  # the outermost weights underflow past some 370 nodes
    return Grid(nodes[kept], np.log(weights[kept] / weights.sum()))


# Too short to meet any resolution, so an automatic integrator replaces it at once.
COARSE = gauss_hermite(11)


def needed_resolution(natural: Natural, sample: Sample, power: float) -> Resolution:
    spans = prior_spans(natural, sample.covariates)
    return resolution(natural.items, sample.most_answered, power, *spans)


def prior_spans(natural: Natural, covariates: Array) -> tuple[Span, Span]:
    """The range of the persons' prior means, and of their prior SDs."""
    if not natural.regression.size:
        return (0.0, 0.0), (1.0, 1.0)
    means, sds = covariates @ natural.regression, relative_sds(covariates, natural.group_log_sds)
    return (means.min(), means.max()), (sds.min(), sds.max())


def resolution(
    items: Items,
    most_answered: int,
    power: float = 1.0,
    means: Span = (0.0, 0.0),
    sds: Span = (1.0, 1.0),
    tail: float = TAIL,
) -> Resolution:
    """What it takes to integrate any pattern's likelihood, raised to `power`.

    The trapezoid rule converges geometrically once its spacing is below the narrowest
    posterior's SD and below the width of the steepest item curve. `means` and `sds` are the
    ranges of the persons' priors.
    """
    layout = items.layout
    probes = _PROBES * (sds[1] + (means[1] - means[0]) / 12) + (means[0] + means[1]) / 2
    curves = items.curves(probes)

    information = curves.information
    if most_answered < layout.n_items:
        information = np.sort(information, axis=0)[-most_answered:]
    precision = power * information.sum(axis=0).max()
    steepest = np.abs(layout.by_step(items.slopes) * np.sqrt(items.rates(layout))).max()
    curve_width = 0.85 / max(power * steepest, 1.0)
    spacing = min((sds[0] ** -2 + precision) ** -0.5, curve_width)

    # Each item's factor in the sum over patterns lies between categories**(1 - power) and 1.
    deepest = (power - 1) * most_answered * np.log(layout.steps.max() + 1)
    reach = sds[1] * np.sqrt(2 * (TAIL + deepest))
    smooth_spacing = min((sds[0] ** -2 + (power - 1) * precision) ** -0.5, 1.3 * curve_width)
    smooth = Resolution(means[0] - reach, means[1] + reach, smooth_spacing)

    # The likelihood is at most 1, so the prior alone bounds the extreme patterns' tails.
    log_top = np.log(np.maximum(curves.probability[layout.first + layout.steps - 1], 1e-300))
    rising = items.slopes[:, None] > 0
    ends = []
    for mean, upper in zip(means, (~rising, rising), strict=True):
        log_likelihood = np.where(upper, log_top, -curves.log_total).sum(axis=0)
        peak = (power * log_likelihood - ((probes - mean) / sds[1]) ** 2 / 2).max()
        ends.append(sds[1] * np.sqrt(2 * (tail - peak)))
    return Resolution(means[0] - ends[0], means[1] + ends[1], spacing, smooth)
