"""Arrays as plain values: lists for JSON, and bytes for pickles."""

from typing import Any

import numpy as np

from .._arrays import Array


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
