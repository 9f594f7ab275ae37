"""The parameters in which the engine differentiates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._layout import Layout
from ._types import Array
from .items._base import Items


@dataclass(frozen=True, eq=False)
class Natural:
    """One vector: the intercepts, the slopes, the shapes, and the regression.

    Ability is measured in latent SDs, as z ~ N(covariates @ regression, 1). A common slope is
    therefore the latent SD.
    """

    model: type[Items]
    layout: Layout
    n_slopes: int  # 1 when common to all items, otherwise J
    vector: Array

    @classmethod
    def of(cls, items: Items, regression: Array, common_slope: bool) -> "Natural":
        slopes = items.slopes[:1] if common_slope else items.slopes
        vector = np.concatenate([items.intercepts, slopes, items.shapes.ravel(), regression])
        return cls(type(items), items.layout, len(slopes), vector)

    @property
    def size(self) -> int:
        return len(self.vector)

    @property
    def first_shape(self) -> int:
        return self.layout.n_steps + self.n_slopes

    @property
    def first_regression(self) -> int:
        return self.first_shape + len(self.model.shape_parameters) * self.layout.n_items

    @property
    def intercepts(self) -> Array:
        return self.vector[: self.layout.n_steps]

    @property
    def slopes(self) -> Array:
        return self.vector[self.layout.n_steps : self.first_shape]

    @property
    def regression(self) -> Array:
        return self.vector[self.first_regression :]

    @cached_property
    def items(self) -> Items:
        n_items = self.layout.n_items
        shapes = self.vector[self.first_shape : self.first_regression].reshape(-1, n_items)
        return self.model(self.layout, self.intercepts, self.slopes * np.ones(n_items), shapes)
