"""The arguments of fit(), checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import Advice, Option, Phrase, check_option, listing
from ..exceptions import DataError, SpecificationError
from ._observations import Observations, Prepared

TOL = 1e-7


@dataclass(frozen=True)
class Controls:
    maxiter: int = 500
    tol: float = TOL
    accelerate: bool = True


@dataclass(frozen=True, eq=False)
class FitOptions:
    start: Array | None = None  # in the reported unit
    controls: Controls = field(default_factory=Controls)
    cov_type: str = "sandwich"
    cluster: Array | None = None  # for each fitted person, a code from 0
    started_scale: int = 0  # the scale that `start` is for


def controls(maxiter: int | None, tol: float, accelerate: bool) -> Controls:
    if maxiter is None:
        maxiter = Controls.maxiter if accelerate else 10_000
    if not (isinstance(maxiter, Integral) and maxiter >= 0):
        raise SpecificationError(
            Advice(Option("maxiter"), f" must be a whole number, not {maxiter!r}.")
        )
    if not (isinstance(tol, Real) and 0 < tol < 1):
        raise SpecificationError(f"tol must be between 0 and 1, not {tol!r}.")
    return Controls(int(maxiter), float(tol), bool(accelerate))


def fit_options(
    prepared: Prepared,
    start_params: Any,
    controls: Controls,
    cov_type: str,
    cov_kwds: dict[str, Any] | None,
) -> FitOptions:
    start = None
    if start_params is not None:
        start = prepared.spec.checked_params(start_params, "start_params")
    cluster = cluster_codes(prepared.observations, prepared.rows, cov_type, cov_kwds)
    return FitOptions(start, controls, cov_type, cluster)


def cluster_codes(
    observations: Observations, rows: Array, cov_type: str, cov_kwds: dict[str, Any] | None
) -> Array | None:
    """For these rows of the input, if `cov_type` asks for clusters."""
    check_option("cov_type", cov_type, ("sandwich", "cluster", "nonrobust"))
    given = {} if cov_kwds is None else cov_kwds
    expected = {"groups"} if cov_type == "cluster" else set()
    if not (isinstance(given, Mapping) and set(given) == expected):
        raise SpecificationError(
            "cov_type='cluster' goes with cov_kwds={'groups': labels}, and no other cov_type or "
            "key takes cov_kwds."
        )
    if not cov_kwds:
        return None
    index = observations.index
    codes = observations.group_codes(cov_kwds["groups"])[0][rows]
    if codes.min() < 0:
        lacking = listing(index[rows[codes < 0]])
        raise DataError(
            Advice(
                Phrase("groups", "--cluster"),
                f" is missing in row {lacking}. Give every person a cluster.",
            )
        )
    return np.unique(codes, return_inverse=True)[1]
