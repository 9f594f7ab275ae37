"""Shapes that the user fixes, such as the 3PL's asymptote."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._messages import Advice, Option
from ..data._frames import Coding, positions
from ..exceptions import SpecificationError
from ._options import is_number

FixedAsymptotes = dict[str, dict[int, float]]  # by shape and item position


def checked_asymptotes(given: Mapping[str, Any], coding: Coding) -> FixedAsymptotes:
    """Each is None, one probability for all items, or probabilities by item."""
    result = {}
    for name, values in given.items():
        if isinstance(values, Mapping | pd.Series):
            pairs = list(values.items())
            places = positions((item for item, _ in pairs), coding.items, name)
            fixed = dict(zip(places, (value for _, value in pairs), strict=True))
            if len(fixed) < len(pairs):
                raise SpecificationError(
                    Advice(Option(name), " names an item twice. Keep one of the values.")
                )
        else:
            fixed = {} if values is None else dict.fromkeys(range(len(coding.items)), values)
        for value in fixed.values():
            if not (is_number(value) and 0 <= value < 1):
                raise SpecificationError(
                    Advice(
                        Option(name),
                        " must be a probability below 1, a dict of them by item, or None to "
                        f"estimate it, not {value!r}.",
                    )
                )
        result[name] = {j: float(value) for j, value in fixed.items()}
    return result
