"""Priors that keep weakly determined parameters finite."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array


@dataclass(frozen=True)
class Prior:
    """Flat from `low` to `high`, with normal tails. With equal ends, it is a normal prior."""

    low: float
    high: float
    sd: float

    @classmethod
    def normal(cls, mean: float, sd: float) -> "Prior":
        return cls(mean, mean, sd)


NO_PRIOR = Prior(-np.inf, np.inf, 1.0)
# In logits per SD of ability. It is flat over ordinary slopes, and so leaves those items alone.
SLOPE_PRIOR = Prior(-4.0, 4.0, 1.0)


class Penalty:
    """Minus the log of independent priors, one for each element of a vector."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self.low = np.array([prior.low for prior in priors])
        self.high = np.array([prior.high for prior in priors])
        self.precision = np.array([prior.sd**-2 for prior in priors])

    def value(self, x: Array) -> float:
        return float(self.precision @ self.excess(x) ** 2 / 2)

    def gradient(self, x: Array) -> Array:
        return self.precision * self.excess(x)

    def curvature(self, x: Array) -> Array:
        """The diagonal of the Hessian."""
        return self.precision * ((x <= self.low) | (x >= self.high))

    def excess(self, x: Array) -> Array:
        """How far each element lies outside its flat part."""
        return x - np.minimum(np.maximum(x, self.low), self.high)
