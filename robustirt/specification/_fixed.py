"""Item parameters that the user fixes: anchors, and shapes such as the 3PL's asymptote."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..data._frames import Coding, positions
from ..data._matching import by_step
from ..exceptions import SpecificationError
from ._item_models import ItemModel
from ._options import is_number

Anchors: TypeAlias = Mapping[Any, Any] | pd.Series
FixedShapes = dict[str, dict[int, float]]  # by shape and item position


def checked_anchors(
    anchors: Anchors | None, coding: Coding, model: ItemModel
) -> dict[int, tuple[float, ...]]:
    """Each anchored item's position, with its step difficulties."""
    if anchors is None:
        return {}
    if not isinstance(anchors, Mapping | pd.Series):
        raise SpecificationError("anchors must be a dict or Series from item to difficulty.")
    if model.items.free_slopes or model.items.shared_thresholds:
        raise SpecificationError(
            f"Difficulties alone do not fix the {model.title} model's items, so it takes no "
            "anchors. Use RobustRasch or RobustPCM, or score the new persons with abilities()."
        )
    pairs = list(anchors.items())
    if isinstance(anchors, pd.Series) and set(anchors.index.names) == {"item", "step"}:
        by_item = anchors.groupby(level="item", sort=False, observed=True)  # from step_table()
        pairs = [(item, steps.droplevel("item")) for item, steps in by_item]
    result = {}
    for j, (item, given) in zip(
        positions((item for item, _ in pairs), coding.items, "anchors"), pairs, strict=True
    ):
        if j in result:
            raise SpecificationError(f"anchors names {item!r} twice. Keep one of the values.")
        given = by_step(given, f"The anchor for {item!r}")
        steps = np.atleast_1d(given)
        expected = len(coding.labels[j]) - 1
        if (
            steps.shape != (expected,)
            or steps.dtype.kind not in "iuf"
            or not np.isfinite(steps).all()
        ):
            wanted = "a finite number" if expected == 1 else f"{expected} finite step difficulties"
            raise SpecificationError(
                f"The anchor for {item!r} must be {wanted}, not {given!r}. Correct or remove it "
                "from anchors."
            )
        result[j] = tuple(map(float, steps))
    return result


def checked_shapes(given: Mapping[str, Any], coding: Coding) -> FixedShapes:
    """Each is None, one probability for all items, or probabilities by item."""
    result = {}
    for name, values in given.items():
        if isinstance(values, Mapping | pd.Series):
            pairs = list(values.items())
            places = positions((item for item, _ in pairs), coding.items, name)
            fixed = dict(zip(places, (value for _, value in pairs), strict=True))
            if len(fixed) < len(pairs):
                raise SpecificationError(f"{name} names an item twice. Keep one of the values.")
        else:
            fixed = {} if values is None else dict.fromkeys(range(len(coding.items)), values)
        for value in fixed.values():
            if not (is_number(value) and 0 <= value < 1):
                raise SpecificationError(
                    f"{name} must be a probability below 1, a dict of them by item, or None to "
                    f"estimate it, not {value!r}."
                )
        result[name] = {j: float(value) for j, value in fixed.items()}
    return result
