"""Item parameters that the user fixes: anchors, which set the scale, and lower asymptotes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._messages import Advice, Option, Phrase, Remedy, each_item, listing, warn
from ...data._frames import Coding, positions
from ...data._labels import keyed_apart
from ...data._matching import by_step
from ...engine._layout import Layout
from ...exceptions import DataError, DataWarning, LinkingWarning, SpecificationError
from ._item_models import ItemModel
from ._options import is_number
from ._parameter_table import KnownItem, ParameterTable

_ROUNDING = 0.02  # in logits, by which published steps may stray from shared thresholds
FixedAsymptotes = dict[str, dict[int, float]]  # by the asymptote's name and item position


@dataclass(frozen=True)
class Anchored:
    """By item position, in the reported unit."""

    steps: dict[int, tuple[float, ...]] = field(default_factory=dict)
    slopes: dict[int, float] = field(default_factory=dict)
    asymptotes: dict[int, dict[str, float]] = field(default_factory=dict)


def checked_anchors(anchors: Any, coding: Coding, model: ItemModel, D: float) -> Anchored:
    if anchors is None:
        return Anchored()
    if isinstance(anchors, ParameterTable):
        return _from_table(anchors, coding, model, D)
    if not isinstance(anchors, Mapping | pd.Series):
        raise SpecificationError(
            Advice(
                Option("anchors"),
                " must be a calibration, a table of parameters, or a dict or Series from item "
                "to difficulty. To read a file, use load_json or from_table.",
            )
        )
    if model.items.free_slopes:
        raise SpecificationError(
            f"Difficulties alone do not fix the {model.title} model's items, so it takes no "
            "anchors without slopes. Give a calibration, or a table with the columns a and b."
        )
    pairs = list(anchors.items())
    if isinstance(anchors, pd.Series) and set(anchors.index.names) == {"item", "step"}:
        by_item = anchors.groupby(level="item", sort=False, observed=True)  # from step_table()
        pairs = [(item, steps.droplevel("item")) for item, steps in by_item]
    steps = {}
    places = positions((item for item, _ in pairs), coding.items, "anchors")
    for j, (item, given) in zip(places, pairs, strict=True):
        if j in steps:
            raise SpecificationError(
                Advice(Option("anchors"), f" names {item!r} twice. Keep one of the values.")
            )
        steps[j] = _checked_steps(by_step(given, f"The anchor for {item!r}"), coding, j, model)
    return Anchored(steps)


def _checked_steps(given: Any, coding: Coding, j: int, model: ItemModel) -> tuple[float, ...]:
    steps, expected = np.atleast_1d(given), len(coding.labels[j]) - 1
    fits = steps.shape == (expected,) or (model.items.shared_thresholds and steps.shape == (1,))
    if not (fits and steps.dtype.kind in "iuf" and np.isfinite(steps).all()):
        wanted = "a finite number" if expected == 1 else f"{expected} finite step difficulties"
        remedy = "Correct or remove it from anchors."
        if model.items.ratings and not fits:
            remedy += Advice(
                f" If its categories are not {listing(coding.labels[j])}, give ",
                Remedy(categories=...),
                ".",
            )
        raise SpecificationError(
            f"The anchor for {coding.items[j]!r} must be {wanted}, not {given!r}. " + remedy
        )
    return tuple(map(float, steps))


def _from_table(table: ParameterTable, coding: Coding, model: ItemModel, D: float) -> Anchored:
    """A bank holds more items than a form, so those that the responses lack are passed over."""
    known = {str(name): item for name, item in table.known(model, D).items()}
    shared = {j: known[name] for j, name in enumerate(coding.names) if name in known}
    if not shared:
        raise DataError(
            f"The anchors ({listing(known)}) share no item with the responses "
            f"({listing(coding.items)}). Name the items alike."
        )
    if table.D is None and not table.in_logits and D != 1:
        remedy = Phrase(
            "give anchors=from_table(table, D=...), with D=1 for logits",
            "fit with the table's own -D, which is 1 for logits",
        )
        message = Advice(
            "The anchors' table does not show its unit, and is taken to have this fit's "
            f"D = {D:g}. If it has another, ",
            remedy,
            ".",
        )
        warn(message, DataWarning)
    elif table.origin.unit_doubt:
        warn(f"{table.origin.unit_doubt} For anchors, state it in from_table.", DataWarning)
    merged = [j for j, item in shared.items() if _lacks_a_category(item, coding.labels[j])]
    if 0 < len(merged) < len(shared):
        warn(
            f"{each_item([coding.items[j] for j in merged])} has fewer categories in the anchors "
            "than here, so it is not anchored, but estimated afresh.",
            LinkingWarning,
        )
        shared = {j: item for j, item in shared.items() if j not in merged}
    turned = [
        coding.items[j]
        for j, item in shared.items()
        if item.labels and keyed_apart(item.labels, coding.labels[j])
    ]
    if turned:
        message = Advice(
            f"{each_item(turned)} is reversed in only one of this fit and its anchors. Unless the "
            "responses are already recoded, give the same items in ",
            Remedy(reverse=...),
            ".",
        )
        warn(message, LinkingWarning)
    return Anchored(
        {j: _checked_steps(list(item.steps), coding, j, model) for j, item in shared.items()},
        {j: item.slope for j, item in shared.items() if item.slope is not None},
        {j: item.asymptotes for j, item in shared.items()},
    )


def _lacks_a_category(item: KnownItem, labels: tuple[Any, ...]) -> bool:
    """As after a calibration in which nobody chose it."""
    return item.labels is not None and set(item.labels) < set(labels)


def pinned(layout: Layout, design: Array, steps: dict[int, Array]) -> tuple[Array, Array]:
    """Which of a design's coefficients the known steps determine, and those coefficients.

    `steps` are in logits, by fitted item. A single one stands for the mean of the item's.
    """
    rows = []
    for j, known in steps.items():
        own = design[layout.item == j]
        rows.append(own if len(known) == len(own) else own.mean(axis=0, keepdims=True))
    matrix, target = np.vstack(rows), np.concatenate(list(steps.values()))
    fixed = np.abs(matrix).max(axis=0) > 1e-9
    coefficients = np.linalg.lstsq(matrix[:, fixed], target, rcond=None)[0]
    if np.abs(matrix[:, fixed] @ coefficients - target).max() > _ROUNDING:
        raise SpecificationError(
            Advice(
                "The known items' steps differ by more than a shift, so they are not those of a "
                "rating scale model. Use ",
                Phrase("RobustPCM", "--model pcm"),
                ", or anchor on one difficulty for each item.",
            )
        )
    return fixed, coefficients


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
