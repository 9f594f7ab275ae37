"""Refits to resampled persons or clusters."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._messages import warn
from .._parallel import replicate
from ..estimation._fit import ScaleFit
from ..estimation._refit import refit
from ..exceptions import ConvergenceWarning, DataError
from .storage._state import scale_from, scale_state


def bootstrap(
    fitted: ScaleFit, replications: int, seed: int, n_jobs: int | None, progress: bool | None
) -> pd.DataFrame:
    task = _Resampling(fitted.with_responses("bootstrap()"))
    draws = pd.DataFrame(
        replicate([task], replications, seed, n_jobs, progress)[0], columns=fitted.spec.names
    )
    failed = int(draws.isna().any(axis=1).sum())
    if failed:
        warn(
            f"{failed} of {replications} replications failed and are NaN, so the rest may "
            "understate the spread. Rare answers, a high tuning or a low maxiter "
            "are the usual causes.",
            ConvergenceWarning,
        )
    return draws.rename_axis("replication")


class _Resampling:
    def __init__(self, original: ScaleFit) -> None:
        self.original = original

    def __call__(self, rng: np.random.Generator) -> Array:
        original = self.original
        failed = np.full(len(original.spec.names), np.nan)
        try:
            # Only the estimates are used, so too few clusters for a covariance are no failure.
            found = refit(original, frequency=original.design.resampled(rng), unclustered=True)
        except DataError:
            return failed
        same_parameters = found.spec.scoring == original.spec.scoring
        return found.record.params if found.record.converged and same_parameters else failed

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers get the stored state, which is compact and holds no formula's environment."""
        return _resampling_of, (scale_state(self.original),)


def _resampling_of(state: dict[str, Any]) -> _Resampling:
    return _Resampling(scale_from(state, "A worker's task"))
