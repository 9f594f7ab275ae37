"""A mixture's classes in the stored state."""

import copy
from typing import Any

from ..engine.mixture._classes import CLASSES
from ..estimation._record import ClassRecord, ScalePart

# The stored keys. Fields may be renamed; keys may not.
_CLASS_KEYS = (
    *("kept", "values", "table", "careless", "bic_change", "category_sets"),
    *("n_scales", "n_items", "has_reversed_items", "group_shares", "careless_by_group"),
)
_SCALE_KEYS = ("raw", "order", "plain", "covariate_centre", "covariate_scale")


def stored_classes(classes: ClassRecord) -> dict[str, Any]:
    scale = {key: getattr(classes.scale, key) for key in _SCALE_KEYS}
    return copy.deepcopy({key: getattr(classes, key) for key in _CLASS_KEYS} | {"scale": scale})


def class_record(stored: dict[str, Any]) -> ClassRecord:
    if unknown := set(stored["kept"]) - set(CLASSES):
        raise ValueError(f"it has the unknown classes {sorted(unknown)}")
    scale = ScalePart(**{key: stored["scale"][key] for key in _SCALE_KEYS})
    return ClassRecord(**{key: stored[key] for key in _CLASS_KEYS}, scale=scale)
