"""Values that come with each person: weights and group labels."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import listing
from ..exceptions import DataError


def aligned(values: Any, index: pd.Index, name: str) -> pd.Series:
    """One value per row. A Series is matched by its index, anything else by position."""
    if isinstance(values, pd.Series) and not values.index.equals(index):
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
    return values if isinstance(values, pd.Series) else pd.Series(values).set_axis(index)


def case_weights(values: Any, index: pd.Index, name: str) -> NDArray[np.float64] | None:
    if values is None:
        return None
    given = aligned(values, index, name)
    weights = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise DataError(
            f"{name} holds {listing(given[bad], 3)} in row {listing(index[bad], 3)}. Weights must "
            "be finite numbers, not negative or NaN: correct them, or use 0 to leave a row out."
        )
    fractional = weights != np.round(weights)
    if name == "freq_weights" and fractional.any():
        raise DataError(
            f"freq_weights count repeated rows and so must be whole, not "
            f"{listing(weights[fractional], 3)}. For survey weights, use sampling_weights."
        )
    return weights


def group_codes(values: Any, index: pd.Index, name: str) -> tuple[NDArray[np.intp], list[Any]]:
    """Codes from 0 in the labels' order, -1 where the label is missing, and the labels."""
    codes, labels = pd.factorize(aligned(values, index, name), sort=True)
    return codes, list(labels)
