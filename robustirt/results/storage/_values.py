"""Arrays and a mixture's classes as plain values, for JSON and for pickles."""

import copy
from typing import Any

import numpy as np

from ..._arrays import Array
from ...estimation._record import ClassRecord, ScalePart

# The stored keys. Fields may be renamed; keys may not.
_CLASS_KEYS = (
    *("kept", "values", "table", "careless", "bic_change", "category_sets"),
    *("n_scales", "n_items", "has_reversed_items", "group_shares", "careless_by_group"),
    "styles",
)
_SCALE_KEYS = ("raw", "order", "plain", "covariate_centre", "covariate_scale", "screening")


def listed(values: Any) -> Any:
    """Nested lists, with None for NaN, which JSON lacks."""
    array = np.asarray(values, dtype=float)
    values = array.astype(object)
    values[~np.isfinite(array)] = None
    return values.tolist()


def floats(values: Any) -> Array:
    return np.array(values, dtype=float)


def packed(array: Array | None) -> dict[str, Any] | None:
    if array is None:
        return None
    return {"dtype": array.dtype.str, "shape": list(array.shape), "bytes": array.tobytes()}


def unpacked(stored: dict[str, Any] | None) -> Any:
    if stored is None:
        return None
    return np.frombuffer(stored["bytes"], stored["dtype"]).reshape(stored["shape"])


def stored_classes(classes: ClassRecord) -> dict[str, Any]:
    scale = {key: getattr(classes.scale, key) for key in _SCALE_KEYS}
    return copy.deepcopy({key: getattr(classes, key) for key in _CLASS_KEYS} | {"scale": scale})


def class_record(stored: dict[str, Any]) -> ClassRecord:
    scale = ScalePart(**{key: stored["scale"][key] for key in _SCALE_KEYS})
    return ClassRecord(**{key: stored[key] for key in _CLASS_KEYS}, scale=scale)
