"""What a fit leaves behind that does not depend on having the responses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core._types import Array
from ._specification import Specification


@dataclass(frozen=True, eq=False)
class Record:
    """Values are in the reported unit."""

    params: Array
    covariance: Array
    cov_type: str
    n_clusters: int
    tuning: float
    converged: bool
    history: dict[str, list[Any]]
    nobs: float
    effective_size: float
    log_likelihood: float | None
    counts: Array  # (all items, categories)
    mean_scores: Array  # (all items,)
    latent: tuple[float, float] | None  # the mean and SD that go with a conditional fit
    path: dict[str, Any] | None  # the tuning path, if it chose the tuning
    notes: list[str]


def linear_image(spec: Specification, record: Record, center: bool = False) -> tuple[Array, Array]:
    """The fitted items' step difficulties, (S,), and their derivative in the parameters."""
    parameters = spec.parameters
    derivative = parameters.step_difficulties(np.eye(len(record.params)))
    steps = parameters.offset / spec.unit + derivative @ record.params
    if center:
        share = 1 / spec.layout.by_step(spec.layout.steps) / spec.layout.n_items
        return steps - share @ steps, derivative - share @ derivative
    return steps, derivative


def standard_errors(derivative: Array, covariance: Array) -> Array:
    return np.sqrt(np.maximum(((derivative @ covariance) * derivative).sum(axis=1), 0))
