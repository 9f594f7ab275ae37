"""Values that come with each person: weights and group labels."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import Advice, Option, listing
from ..exceptions import DataError
from ._matching import by_person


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
