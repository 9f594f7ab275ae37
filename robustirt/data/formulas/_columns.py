"""Covariates in the types that a formula sees, which are the same for fitted and new persons."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..._arrays import Array
from ..._messages import listing
from ...exceptions import DataError

KINDS = ("integer", "number", "boolean", "text", "other")
_TRUTH = {True: True, False: False, "True": True, "False": False, "TRUE": True, "FALSE": False}


@dataclass(frozen=True)
class ColumnType:
    kind: str
    categories: list[Any] | None = None
    ordered: bool = False
    as_text: bool = False  # categories that JSON lacks, such as intervals, come back as text

    @classmethod
    def of(cls, column: pd.Series) -> "ColumnType":
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories = column.cat.categories
            return cls(_kind(categories), categories.tolist(), bool(column.cat.ordered))
        return cls(_kind(column))

    def stored(self) -> dict[str, Any]:
        if self.categories is None or not self.ordered:
            return {"kind": self.kind, "order": None, "as_text": False}
        order, as_text = storable(self.categories)
        return {"kind": self.kind, "order": order, "as_text": as_text}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "ColumnType":
        kind, order = stored["kind"], stored["order"]
        if kind not in KINDS or (order is not None and len(set(order)) != len(order)):
            raise ValueError("a column's type is unknown")
        return cls(kind, order, order is not None, stored["as_text"])

    def applied(self, column: pd.Series) -> pd.Series:
        """The column, which has no missing values, converted to this type."""
        values = _in_kind(column, self.kind)
        if self.categories is None:
            return values
        if self.as_text:
            values = values.astype(object).map(str)
        known = set(self.categories)
        unknown = [value for value in values.drop_duplicates() if value not in known]
        if unknown and self.ordered:
            raise DataError(
                f"Column {column.name!r} holds {listing(unknown, 3)}, which is not among the "
                f"calibration's ordered levels {listing(self.categories)}. Recode it."
            )
        levels = [*self.categories, *unknown]
        codes = level_codes(values, levels)
        categorical = pd.Categorical.from_codes(codes, levels, ordered=self.ordered)
        return pd.Series(categorical, column.index, name=column.name)


def complete_rows(frame: pd.DataFrame, columns: list[str]) -> tuple[Array, pd.DataFrame]:
    """The positions of the rows with no missing value, and those rows numbered from 0."""
    data = selected(frame, columns)
    rows = np.flatnonzero(data.notna().all(axis=1).to_numpy())
    return rows, data.iloc[rows].reset_index(drop=True)


def selected(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    if repeated := [name for name in columns if list(frame.columns).count(name) > 1]:
        raise DataError(f"The data have two columns named {listing(repeated)}. Drop one.")
    for name in columns:
        if frame[name].dtype.kind in "mM":
            raise DataError(f"Column {name!r} holds times. Convert it to a number or a category.")
    return frame[columns]


def typed(data: pd.DataFrame, types: dict[str, ColumnType]) -> pd.DataFrame:
    return pd.DataFrame({name: types[name].applied(data[name]) for name in data}, data.index)


def storable(levels: Any) -> tuple[list[Any], bool]:
    """Levels as JSON can hold them, and whether that took turning them into text."""
    plain = [level.item() if isinstance(level, np.generic) else level for level in levels]
    if all(isinstance(v, str | int) or (isinstance(v, float) and np.isfinite(v)) for v in plain):
        return plain, False
    return [str(level) for level in plain], True


def level_codes(values: pd.Series, levels: list[Any], as_text: bool = False) -> Array:
    """Each value's position among the levels, or -1 if it is missing or not among them."""
    which, distinct = pd.factorize(values)
    position = {level: code for code, level in enumerate(levels)}
    found = [position.get(str(value) if as_text else value, -1) for value in distinct]
    return np.array([*found, -1])[which]


def _kind(values: pd.Series | pd.Index) -> str:
    if values.dtype.kind in "iu":
        return "integer"
    if values.dtype.kind == "f":
        return "number"
    return {"boolean": "boolean", "string": "text"}.get(infer_dtype(values), "other")


def _in_kind(column: pd.Series, kind: str) -> pd.Series:
    if kind in ("integer", "number"):
        return _numbers(column, whole=kind == "integer")
    if kind == "boolean" and column.dtype.kind == "b":
        return column.astype(bool)
    values = column.astype(object)
    if kind == "boolean":
        truth = values.map(_TRUTH.get)
        _refuse(column, truth.isna(), "True and False")
        return truth.astype(bool)
    if kind == "text" and infer_dtype(values) != "string":
        _refuse(column, np.array([not isinstance(value, str) for value in values], bool), "text")
    return values


def _numbers(column: pd.Series, whole: bool) -> pd.Series:
    """The column as 64-bit numbers: an age squared overflows the 8 bits that Stata gives it."""
    numbers = column
    if column.dtype.kind not in "iufb":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        _refuse(column, numbers.isna(), "numbers")
    floats = numbers.astype(float)
    if whole and ((floats == floats.round()) & (floats.abs() < 2.0**63)).all():
        return numbers.astype(np.int64)
    return floats


def _refuse(column: pd.Series, wrong: Any, expected: str) -> None:
    if wrong.any():
        raise DataError(
            f"Column {column.name!r} held {expected} in the calibration, but here it holds "
            f"{listing(column[wrong].drop_duplicates(), 3)}. Correct that, or leave the cell empty."
        )
