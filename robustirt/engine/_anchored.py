"""The parameters of a model with free slopes, some of whose items are known.

The anchors set both the origin and the unit, so the latent mean and SD are free. The engine still
measures ability in latent SDs. An anchor's slope there is ``a * sd`` and its easiness is
``a * (mean - b)``, which keeps the natural parameters linear in x.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import Array
from .._threads import cached_property
from ._natural import Natural
from ._parameters import Parametrisation


@dataclass(frozen=True, eq=False)
class AnchoredSlopes(Parametrisation):
    """In x, the items that are not anchors have their easiness and slope per latent SD."""

    known_slopes: Array = field(kw_only=True)  # (J,) NaN where estimated

    @cached_property
    def estimated_slopes(self) -> Array:
        return np.isnan(self.known_slopes)

    @cached_property
    def _anchor_slopes(self) -> Array:
        """(J,) the known slopes, with 0 for the items that are not anchors."""
        return np.nan_to_num(self.known_slopes)

    @property
    def free_sd(self) -> bool:
        return self.latent_sd is None

    @cached_property
    def _origin(self) -> Natural:
        origin, layout = self._unanchored_origin(), self.layout
        vector = origin.vector.copy()
        easiness = -self.offset * layout.by_step(self._anchor_slopes)
        vector[: layout.n_steps] = self.model.to_intercepts(layout, easiness)
        vector[layout.n_steps : origin.first_asymptote] = self._anchor_slopes * (
            self.latent_sd or 0.0
        )
        return replace(origin, vector=vector)

    def _fill_scale(self, basis: Array) -> None:
        layout, blocks = self.layout, self.blocks
        basis[: layout.n_steps, blocks.mean] *= layout.by_step(self._anchor_slopes)[:, None]
        of_slopes = basis[layout.n_steps : layout.n_steps + layout.n_items]
        of_slopes[:, blocks.sd] = self._anchor_slopes[:, None]
        of_slopes[self.estimated_slopes, blocks.slopes] = np.eye(self.estimated_slopes.sum())

    def nearest(self, step_easiness: Array, slope: float) -> Array:
        blocks, x = self.blocks, np.zeros(self.size)
        rate = self.layout.by_step(self._anchor_slopes)
        x[blocks.difficulty] = step_easiness[self.layout.by_step(self.estimated_slopes)]
        x[blocks.mean] = rate @ (step_easiness + rate * self.offset) / (rate @ rate)
        x[blocks.sd] = slope / np.nanmean(np.abs(self.known_slopes))
        x[blocks.slopes] = slope
        x[blocks.asymptotes] = self.start_asymptotes[self.free_asymptotes]
        return x

    def collapsed(self, x: Array, least: float = 0.01) -> bool:
        return bool(abs(self._sd(x)) * np.abs(self._anchor_slopes).max() < least)

    def mirrored(self, x: Array) -> bool:
        return self._sd(x) < 0

    def values(self, x: Array) -> Array:
        """The reported parameters, with difficulties and slopes on the anchors' scale."""
        blocks, sd, values = self.blocks, self._sd(x), super().values(x)
        values[blocks.difficulty] = x[blocks.mean] + sd * values[blocks.difficulty]
        values[blocks.slopes] /= sd
        return values

    def derivative(self, x: Array) -> Array:
        blocks, sd, derivative = self.blocks, self._sd(x), super().derivative(x)
        derivative[blocks.difficulty] *= sd
        derivative[blocks.difficulty, blocks.mean] = 1.0
        derivative[blocks.difficulty, blocks.sd] = super().values(x)[blocks.difficulty, None]
        derivative[blocks.slopes] /= sd
        derivative[blocks.slopes, blocks.sd] = -x[blocks.slopes, None] / sd**2
        return derivative

    def from_reported(self, values: Array) -> Array:
        blocks, sd, standard = self.blocks, self._sd(values), values.astype(float)
        mean = values[blocks.mean] + self.covariate_centre @ values[blocks.regression]
        standard[blocks.difficulty] = (values[blocks.difficulty] - mean) / sd
        standard[blocks.slopes] *= sd
        return super().from_reported(standard)

    def _item_slopes(self, values: Array) -> Array:
        slopes = self.known_slopes.copy()
        slopes[self.estimated_slopes] = values[self.blocks.slopes]
        return slopes
