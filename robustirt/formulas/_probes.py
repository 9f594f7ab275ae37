"""Whether code that we cannot read, such as the user's function, treats each row by itself."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core._types import Array
from ._columns import ColumnType, typed
from ._evaluation import evaluate
from ._factors import Values, as_values
from ._text import names_in, parsed

_WITNESSES = 9  # for each column, spread over its distinct values


@dataclass(frozen=True, eq=False)
class Probe:
    """A few fitted rows, and the values that a factor gave them."""

    code: str
    own: Mapping[str, Any]
    witnesses: pd.DataFrame
    values: Values

    def confirms(self, data: pd.DataFrame, values: Values, types: dict[str, ColumnType]) -> bool:
        """Put among the witnesses, new rows must keep their values, and leave them theirs."""
        new = data[self.witnesses.columns]
        both = typed(pd.concat([self.witnesses, new], ignore_index=True), types)
        together = _tried(self.code, both, self.own, values)
        count = len(self.witnesses)
        return (
            together is not None
            and _same(together[:count], self.values)
            and _same(together[count:], values)
        )


def probe(code: str, data: pd.DataFrame, values: Values, own: Mapping[str, Any]) -> Probe | None:
    """None if some row's value changes with the company that it is in."""
    if _summarises(code, data, own):
        return None
    orders = [_order(column) for _, column in (*data.items(), *pd.DataFrame(values).items())]
    witnesses = np.unique(np.concatenate([_spread(codes) for codes in orders]))
    for rows in _companies(witnesses, orders[: data.shape[1]], len(data)):
        found = _tried(code, _taken(data, rows), own, values)
        if found is None or not _same(found, _taken(values, rows)):
            return None
    return Probe(code, own, _taken(data, witnesses), _taken(values, witnesses))


def reads_labels(code: str, data: pd.DataFrame, values: Values, own: Mapping[str, Any]) -> bool:
    """Whether the code meets a Series that we cannot see, and so cannot match to the rows."""
    try:
        moved = evaluate(parsed(code), data.set_axis(data.index + len(data)), own)
    except Exception:
        return True
    if isinstance(moved, pd.Series | pd.DataFrame):
        if moved.index.equals(data.index) and _tried(code, data[:1], own, values) is None:
            return True
        moved = moved.reset_index(drop=True)
    try:
        moved = as_values(moved, len(data), isinstance(values, pd.Series))
    except (TypeError, ValueError):
        return True
    again = _tried(code, data, own, values)  # random numbers differ under any labels
    return not _same(moved, values) and again is not None and _same(again, values)


def _summarises(code: str, data: pd.DataFrame, own: Mapping[str, Any]) -> bool:
    """Whether a call makes one number of a column, even if that happens to change no row here."""
    for node in ast.walk(parsed(code)):
        if not isinstance(node, ast.Call) or ast.unparse(node.func) == "len":
            continue
        if any(name in data.columns for name in names_in(node)):
            with suppress(Exception):  # a part of a lambda cannot be evaluated alone
                if np.isscalar(evaluate(node, data, own)):
                    return True
    return False


def _companies(witnesses: Array, orders: list[Array], n_rows: int) -> Iterator[Array]:
    yield from np.column_stack([witnesses, witnesses])  # twice, as some code squeezes one row away
    yield witnesses[::-1]
    for codes in orders:
        yield from np.array_split(np.argsort(codes, kind="stable"), min(2, n_rows))


def _order(column: pd.Series) -> Array:
    try:
        return pd.factorize(column, sort=True)[0]
    except TypeError:
        return pd.factorize(column)[0]


def _spread(codes: Array) -> Array:
    first_rows = np.unique(codes, return_index=True)[1]
    return first_rows[np.linspace(0, len(first_rows) - 1, _WITNESSES).round().astype(int)]


def _taken(values: Any, rows: Array) -> Any:
    if isinstance(values, np.ndarray):
        return values[rows]
    return values.iloc[rows].reset_index(drop=True)


def _tried(code: str, data: pd.DataFrame, own: Mapping[str, Any], like: Values) -> Values | None:
    try:
        return as_values(evaluate(parsed(code), data, own), len(data), isinstance(like, pd.Series))
    except Exception:  # the user's code may raise anything
        return None


def _same(found: Values, expected: Values) -> bool:
    if found.shape != expected.shape:
        return False
    if isinstance(found, pd.Series) and isinstance(expected, pd.Series):
        codes = pd.factorize(np.concatenate([found.to_numpy(object), expected.to_numpy(object)]))[0]
        return np.array_equal(codes[: len(found)], codes[len(found) :])
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, rtol=0, atol=1e-12 * size, equal_nan=True)
