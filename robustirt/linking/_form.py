"""One calibration's common items, and the abilities at which their curves are matched."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core._layout import Layout
from ..core._types import Array
from ..core.items._base import Items, asymptote_logits

_USUAL_SLOPE, _LEAST_SLOPE, _MOST_SLOPE = 1.7, 0.25, 12.0  # in logits per SD of ability
_MOST_SDS = 3.0  # from the mean ability to the mean difficulty


@dataclass(frozen=True, eq=False)
class Form:
    """One calibration's common items, on its own reported scale.

    The vector holds the step difficulties, the slopes in logits, and the shapes.
    """

    model: type[Items]
    layout: Layout
    vector: Array
    covariance: Array
    mean: float  # of the abilities at which curves are matched
    sd: float

    @property
    def steps(self) -> Array:
        return self.vector[: self.layout.n_steps]

    @property
    def slopes(self) -> Array:
        return self.vector[self.layout.n_steps :][: self.layout.n_items]

    @property
    def locations(self) -> Array:
        return self.layout.by_item(self.steps) / self.layout.steps

    @property
    def slots(self) -> Array:
        """(slots, J) where each item's parameters lie in the vector, or -1 for a step it lacks."""
        others = np.arange(self.layout.n_steps, len(self.vector)).reshape(-1, self.layout.n_items)
        return np.vstack([self.layout.padded_steps.T, others])

    @cached_property
    def items(self) -> Items:
        layout = self.layout
        intercepts = self.model.to_intercepts(layout, -self.steps * layout.by_step(self.slopes))
        asymptotes = self.vector[layout.n_steps + layout.n_items :].reshape(-1, layout.n_items)
        return self.model(
            layout, intercepts, self.slopes, asymptote_logits(np.clip(asymptotes, 0, 1))
        )


def region_if_remote(
    steps: Array, slopes: Array, mean: float, sd: float
) -> tuple[float, float] | None:
    """The mean and SD of abilities that suit the items, or None if those given do."""
    centre, slope = float(steps.mean()), float(np.median(np.abs(slopes)))
    if abs(centre - mean) <= _MOST_SDS * sd and _LEAST_SLOPE <= slope * sd <= _MOST_SLOPE:
        return None
    return centre, _USUAL_SLOPE / slope
