"""What a fit leaves behind that does not depend on having the responses."""

from dataclasses import dataclass
from typing import Any

from ..core._types import Array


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
