"""The rule for matching users' values to persons, steps and parameters.

They match by label where both sides have labels, and otherwise by position. Labels that disagree
are refused. Items always have names, which `_frames.positions` looks up.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import Advice, Option, listing
from ..exceptions import DataError, SpecificationError
from ._dataset import Dataset

_YES = {"1", "true", "yes", "y", "r", "x", "reverse", "reversed"}
_NO = {"", "0", "false", "no", "n"}


def has_row_labels(responses: Any) -> bool:
    """False where the index is one that we make up, as for an array."""
    if isinstance(responses, Mapping):
        return any(isinstance(column, pd.Series) for column in responses.values())
    return isinstance(responses, pd.DataFrame | Dataset)


def by_person(values: Any, index: pd.Index, name: str, *, labelled: bool) -> pd.Series:
    """One value for each row of the responses, whose `index` is the user's own if `labelled`."""
    if labelled and isinstance(values, pd.Series) and not values.index.equals(index):
        # The row numbers of a long table would otherwise pass for its persons' IDs.
        other_kind = index.name is not None and values.index.name != index.name
        if other_kind or not (values.index.is_unique and index.isin(values.index).all()):
            raise DataError(
                f"The index of {name} does not match the responses' index. Align the two, or "
                "pass .to_numpy() to match them by position. From long data, take one value for "
                "each person: data.groupby(person)[column].first()."
            )
        return values.reindex(index)
    if isinstance(values, str):
        raise DataError(f"{name} takes the values themselves, such as data[{values!r}].")
    if np.ndim(values) != 1 or len(values) != len(index):
        raise DataError(
            f"{name} needs one value for each of the {len(index):,} rows of responses, but its "
            f"shape is {np.shape(values)}."
        )
    return pd.Series(values).set_axis(index)


def as_list(values: Any) -> list[Any]:
    """None, one value or several, as a list."""
    if values is None:
        return []
    return list(values) if pd.api.types.is_list_like(values) else [values]


def chosen_names(given: Any, option: str) -> list[Any]:
    """One name, several, or a mapping or Series from each name to whether it is chosen."""
    if isinstance(given, pd.Series) and _holds_flags(given):
        given = given.to_dict()
    if isinstance(given, Mapping):
        return [name for name, flag in given.items() if is_yes(flag, option, name)]
    return as_list(given)


def _holds_flags(values: pd.Series) -> bool:
    """A Series on row numbers holds names, which may be numbers too."""
    if pd.api.types.infer_dtype(values) == "boolean":
        return True
    on_names = not pd.api.types.is_integer_dtype(values.index)
    is_flag = values.map(_flag_text).isin(_YES | _NO)
    return bool(is_flag.all()) and (on_names or not values.is_unique)


def is_yes(flag: Any, option: str, name: Any) -> bool:
    text = _flag_text(flag)
    if text not in _YES | _NO:
        raise SpecificationError(
            f"{option} is {flag!r} for item {name!r}. Give 1 or True for yes, and 0, False or "
            "nothing for no."
        )
    return text in _YES


def _flag_text(flag: Any) -> str:
    """A spreadsheet writes 1 as 1.0, or as 1,0."""
    if flag is None or (np.ndim(flag) == 0 and pd.isna(flag)):
        return ""
    return re.sub(r"(?<=\d)[.,]0+$", "", str(flag).strip().casefold())


def by_step(values: Any, name: str) -> Any:
    """An item's values in the order of its steps. A label such as 2, "b2" or "b[q,2]" is step 2."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        return values
    numbers = [re.search(r"(\d+)(\.0)?\]?$", str(label)) for label in values.index]
    steps = [int(number[1]) for number in numbers if number]
    if len(values) == 1 or not steps or steps == list(range(len(values))):
        return values.to_numpy()
    if sorted(steps) != list(range(1, len(values) + 1)):
        raise SpecificationError(
            f"{name} is labelled {listing(values.index)}, but steps count from 1, each once. "
            "Correct the labels, or give a list in the steps' order."
        )
    return values.to_numpy()[np.argsort(steps)]


def by_parameter(values: Any, names: Sequence[str], name: str) -> Any:
    """One value for each parameter."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if isinstance(values, pd.Series):
        return _ordered(values, 0, names, name).to_numpy()
    return values


def contrasts_by_parameter(rows: Any, names: Sequence[str], name: str) -> Any:
    """Weights of the parameters, in one row or several. A parameter that is not named has 0."""
    if isinstance(rows, list) and any(isinstance(row, pd.Series) for row in rows):
        return np.array([contrasts_by_parameter(row, names, name) for row in rows])
    if isinstance(rows, pd.Series | pd.DataFrame):
        return _ordered(rows, rows.ndim - 1, names, name, partial=True).to_numpy(float)
    return rows


def covariance_by_parameter(matrix: Any, names: Sequence[str], name: str) -> Any:
    if isinstance(matrix, pd.DataFrame):
        matrix = _ordered(_ordered(matrix, 0, names, name), 1, names, name)
    return None if matrix is None else np.asarray(matrix)


def by_constraint(values: Any, constraints: Any, name: str) -> Any:
    """A vector or a square matrix that goes with the rows of `constraints`."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    if isinstance(constraints, pd.DataFrame):
        rows = constraints.index
        square = values.shape == (len(rows), len(rows))
        for axis in (0, 1) if square else (0,):
            if not (_is_default(rows) or _is_default(values.axes[axis])):
                values = _reindexed(values, axis, rows, name, "constraints")
    return values.to_numpy()


def _is_default(labels: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))


def _ordered(table: Any, axis: int, names: Sequence[str], name: str, partial: bool = False) -> Any:
    if pd.api.types.is_integer_dtype(table.axes[axis]):  # no parameter is named by a number
        return table
    return _reindexed(table, axis, pd.Index(names), name, "parameters", partial)


def _reindexed(
    table: Any, axis: int, wanted: pd.Index, name: str, kind: str, partial: bool = False
) -> Any:
    labels = table.axes[axis]
    if labels.equals(wanted):
        return table
    unmatched = [*labels[~labels.isin(wanted) | labels.duplicated()]]
    if not partial:
        unmatched += [*wanted[~wanted.isin(labels)]]
    if unmatched:
        raise SpecificationError(
            f"The labels of {name} and the {kind} differ in {listing(unmatched)}. Give each "
            f"label once, or pass an array in the order of the {kind}."
        )
    return table.reindex(wanted, axis=axis, fill_value=0)


def case_weights(
    values: Any, index: pd.Index, name: str, *, labelled: bool
) -> NDArray[np.float64] | None:
    if values is None:
        return None
    given = by_person(values, index, name, labelled=labelled)
    weights = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise DataError(
            Advice(
                Option(name),
                f" holds {listing(given[bad], 3)} in row {listing(index[bad], 3)}. Weights must "
                "be finite numbers, not negative or NaN: correct them, or use 0 to leave a row "
                "out.",
            )
        )
    fractional = weights != np.round(weights)
    if name == "freq_weights" and fractional.any():
        raise DataError(
            Advice(
                Option("freq_weights"),
                " count repeated rows and so must be whole, not "
                f"{listing(weights[fractional], 3)}. For survey weights, use ",
                Option("sampling_weights"),
                ".",
            )
        )
    return weights


def group_codes(
    values: Any, index: pd.Index, name: str, *, labelled: bool
) -> tuple[NDArray[np.intp], list[Any]]:
    """Codes from 0 in the labels' order, -1 where the label is missing, and the labels."""
    codes, labels = pd.factorize(by_person(values, index, name, labelled=labelled), sort=True)
    return codes, list(labels)
