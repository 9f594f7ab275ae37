"""What a fit leaves behind that does not depend on having the responses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array


@dataclass(frozen=True, eq=False)
class ScalePart:
    """What a mixture needs to know of one scale, besides its parameters."""

    raw: list[int]  # each scored category's raw category
    order: list[int]  # each item's place among all the items asked
    plain: list[float]  # the solver's parameters without classes, which set the priors
    covariate_centre: list[float]
    covariate_scale: list[float]


@dataclass(frozen=True, eq=False)
class ClassRecord:
    """A mixture's classes, in plain values."""

    kept: list[str]
    values: dict[str, list[float]]  # the population's parameters as the engine has them, by block
    table: list[dict[str, Any]]  # a row for each class tried
    careless: list[float]  # the share, and its interval
    bic_change: float
    category_sets: list[list[Any]]
    n_scales: int
    n_items: int
    has_reversed_items: bool
    scale: ScalePart
    group_shares: list[float]  # of the persons; [1.0] without groups
    careless_by_group: list[list[float]]  # as `careless`

    @property
    def is_plain(self) -> bool:
        """Whether the fit is the scale's own by marginal likelihood."""
        return not self.kept and self.n_scales == 1

    @property
    def n_parameters(self) -> int:
        return sum(map(len, self.values.values()))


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
    latent: tuple[float, float] | None  # the mean and SD that go with a conditional fit, or a table
    path: dict[str, Any] | None  # the tuning path, if it chose the tuning
    notes: list[str]
    classes: ClassRecord | None = None

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def from_table(self) -> bool:
        """Whether the parameters were given, and not fitted."""
        return self.nobs == 0


@dataclass(frozen=True, eq=False)
class QuestionnaireRecord:
    """What the scales' own records do not hold. Pairs are as ``combinations(scales, 2)``."""

    names: list[str]
    fisher_z: Array
    fisher_z_se: Array
    nobs: float
    log_likelihood: float | None
    n_parameters: int
    item_order: list[int]  # the scales' items, counted through, as the responses' columns had them
    check_names: list[str]  # only those of a mixture, which alone takes evidence
    time_scale: tuple[float, float] | None  # the median and robust SD of the log times
