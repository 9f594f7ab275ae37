"""Items and their population at known values, as scoring and the diagnostics use them."""

from dataclasses import dataclass, field

import numpy as np

from ._natural import relative_sds
from ._types import Array
from .items._base import Items


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A fitted model on the ability scale, in logits."""

    items: Items
    latent_mean: float  # at covariates of 0
    latent_sd: float
    regression: Array  # (C,)
    group_log_sds: Array = field(default_factory=lambda: np.empty(0))  # the groups' log SD ratios

    def relative_sds(self, covariates: Array) -> Array | None:
        """None if all persons have the latent SD."""
        return relative_sds(covariates, self.group_log_sds) if self.group_log_sds.size else None

    def means(self, covariates: Array) -> Array:
        return self.latent_mean + covariates @ self.regression
