"""patsy's transforms that learn from the data, rewritten as code that holds what they learned.

They learn from each row as often as its frequency weight says, without repeating it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._arrays import Array
from ..._messages import listing
from ...exceptions import DataError
from .._limits import MAX_SPLINE_DEGREE, check_design_size

SPLINES = {"bs": patsy.bs, "cr": patsy.cr, "cc": patsy.cc}


def spline_basis(name: str, strict: bool, x: Any, **settings: Any) -> Array:
    """A spline with given knots and bounds, which is NaN where `x` is."""
    values = _one_column(x)
    _check_spline(name, len(values), np.size(settings["knots"]), settings.get("degree", 3))
    low, high = settings["lower_bound"], settings["upper_bound"]
    usable = np.isfinite(values)
    if name == "bs":  # the other two extrapolate
        usable = (low <= values) & (values <= high)
        outside = values[~usable & ~np.isnan(values)]
        if strict and len(outside):
            raise DataError(
                f"bs() is defined from {low:g} to {high:g}, but meets {listing(outside, 3)}. Fit "
                "it with a wider lower_bound= and upper_bound=, or use cr(), which extrapolates."
            )
    basis = np.asarray(SPLINES[name](np.where(usable, values, low), **settings))
    return np.where(usable[:, None], basis, np.nan)


def _check_spline(name: str, n_rows: int, n_knots: int, degree: int = 3) -> None:
    if not 0 <= degree <= MAX_SPLINE_DEGREE:
        raise DataError(f"A spline's degree must be from 0 to {MAX_SPLINE_DEGREE}, not {degree}.")
    check_design_size(f"{name}()", n_rows, n_knots + degree)


def _one_column(x: Any) -> Array:
    values = np.asarray(x, dtype=float)
    if values.ndim == 0 or values.size != len(values):
        raise ValueError("a spline takes one column")
    return values.ravel()


def _literal(values: Any) -> str:
    return repr(np.asarray(values, dtype=float).tolist())


def _mean(x: Array, counts: Array) -> Array:
    return np.average(x.astype(np.longdouble), axis=0, weights=counts)


def _center(code: str, counts: Array, x: Array) -> str:
    return f"({code}) - {_literal(_mean(x, counts))}"


def _standardize(
    code: str, counts: Array, x: Array, center: bool = True, rescale: bool = True, ddof: int = 0
) -> str:
    centred = _center(code, counts, x) if center else code
    if not rescale:
        return f"({centred}) * 1.0"
    total = counts.sum()
    sd = np.sqrt(_mean((x - _mean(x, counts)) ** 2, counts) * total / max(total - ddof, 0))
    if not np.all(np.isfinite(sd) & (sd > 0)):
        raise DataError(f"{code!r} does not vary, so it cannot be standardized. Remove it.")
    return f"({centred}) / {_literal(sd)}"


def _quantiles(x: Array, counts: Array, n_inner: int) -> Array:
    """Evenly spaced quantiles, as NumPy would interpolate them among the repeated rows."""
    order = np.argsort(x)
    ends = counts[order].cumsum()
    ranks = np.linspace(0, 1, max(n_inner, 0) + 2)[1:-1] * (ends[-1] - 1)
    below, above = (
        x[order[np.searchsorted(ends, rank, side="right")]]
        for rank in (np.floor(ranks), np.ceil(ranks))
    )
    return below + (above - below) * (ranks % 1)


def _bounds(x: Array, lower: float | None, upper: float | None) -> dict[str, float]:
    return {
        "lower_bound": float(x.min() if lower is None else lower),
        "upper_bound": float(x.max() if upper is None else upper),
    }


def _call(name: str, code: str, settings: dict[str, Any]) -> str:
    return f"{name}({code}, {', '.join(f'{key}={value!r}' for key, value in settings.items())})"


def _b_spline(
    code: str,
    counts: Array,
    x: Array,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> str:
    x = _one_column(x)
    if df is None:
        n_inner = np.size(knots)
    elif include_intercept:
        n_inner = df - degree - 1
    else:
        n_inner = df - degree
    _check_spline("bs", len(x), n_inner, degree)
    if knots is None and df is not None:
        knots = _quantiles(x, counts, n_inner)
    bounds = _bounds(x, lower_bound, upper_bound)
    patsy.bs([bounds["lower_bound"]], df, knots, degree, include_intercept, **bounds)  # its checks
    form = {"degree": int(degree), "include_intercept": bool(include_intercept)}
    return _call("bs", code, {"knots": np.asarray(knots, float).tolist(), **bounds, **form})


def _cubic_spline(
    name: str,
    code: str,
    counts: Array,
    x: Array,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
) -> str:
    x = _one_column(x)
    bounds = _bounds(x, lower_bound, upper_bound)
    low, high = bounds.values()
    if knots is None and df is not None:
        n_inner = df - 2 + (0 if constraints is None else len(np.atleast_2d(constraints)))
        if name == "cc":
            n_inner += 1
        _check_spline(name, len(x), n_inner)
        distinct = np.unique(x[(low <= x) & (x <= high)])
        knots = _quantiles(distinct, np.ones(len(distinct)), n_inner)
    _check_spline(name, len(x), np.size(knots))
    SPLINES[name]([low, high], df, knots, **bounds, constraints=constraints)  # its checks
    settings: dict[str, Any] = {"knots": np.asarray(knots, float).tolist(), **bounds}
    if isinstance(constraints, str):  # "center"
        constraints = _mean(spline_basis(name, True, x, **settings), counts)
    if constraints is not None:
        settings["constraints"] = np.atleast_2d(constraints).astype(float).tolist()
    return _call(name, code, settings)


# Each takes the code of the argument, the rows' counts, and then patsy's own arguments.
LEARNERS: dict[Any, Callable[..., str]] = {
    patsy.center: _center,
    patsy.standardize: _standardize,
    patsy.bs: _b_spline,
    patsy.cr: partial(_cubic_spline, "cr"),
    patsy.cc: partial(_cubic_spline, "cc"),
}


def fitted_transform(
    transform: Any, counts: Array, arguments: list[Any], options: dict[str, Any]
) -> Any:
    """The user's own stateful transform. It takes no weights, so it sees repeated rows."""
    ends = counts.cumsum()
    for start in np.arange(0, ends[-1], 2**20):
        persons = np.arange(start, min(start + 2**20, ends[-1]))
        rows = np.searchsorted(ends, persons, side="right")
        transform.memorize_chunk(
            *(_at(rows, value, len(counts)) for value in arguments),
            **{key: _at(rows, value, len(counts)) for key, value in options.items()},
        )
    transform.memorize_finish()
    return transform.transform


def _at(rows: Array, value: Any, n_rows: int) -> Any:
    if isinstance(value, pd.Series | pd.DataFrame | np.ndarray) and value.shape[:1] == (n_rows,):
        return value.take(rows, axis=0)
    return value
