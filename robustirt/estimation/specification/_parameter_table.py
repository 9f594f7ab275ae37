"""A table of known item parameters, in our own layouts or those of other software."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._messages import Advice, Remedy, each_item, listing, warn
from ...engine._layout import Layout
from ...exceptions import DataError, DataWarning, SpecificationError
from ._item_models import ITEM_MODELS, ItemModel
from ._other_programs import Origin, translate
from ._table_columns import LAYOUTS, Columns, check_unsupported

_NO_ESTIMATE = (99, 999, 9999)


@dataclass(frozen=True)
class KnownItem:
    steps: tuple[float, ...]  # difficulties, or intercepts if the table has those
    slope: float | None
    asymptotes: dict[str, float]
    labels: tuple[Any, ...] | None  # the category of each score, if the table says
    step_errors: tuple[float, ...]  # standard errors in the table's unit, or NaN
    errors: dict[str, float]  # likewise, of its "slope", "guessing" and "location"


@dataclass(frozen=True)
class ParameterTable:
    items: dict[Hashable, KnownItem | None]  # None for a row without values
    D: float | None  # if the table shows it
    intercepts: bool
    locations_only: bool  # each item's mean step, as item_table() has for ratings
    origin: Origin
    population: tuple[float, float] | None  # see Columns.population
    scales: list[str]  # if it names them, as a questionnaire's export does
    omitted: str | None = None  # how the calibration counted omitted answers, if the table says

    def unit_or(self, D: float) -> float:
        """The table's unit, as far as it is known."""
        return self.D or (1.0 if self.in_logits else D)

    @property
    def in_logits(self) -> bool:
        """Unless the user says otherwise."""
        return self.intercepts or self.origin.program is not None

    def known(self, model: ItemModel, D: float) -> dict[Hashable, KnownItem]:
        """With difficulties, in the unit D. A table that shows no unit is taken to be in it."""
        ratio = self.unit_or(D) / D
        known = {name: item for name, item in self.items.items() if item is not None}
        _check_model(known, model)
        self._check_origin(model)
        for name, item in known.items():
            steps, slope = np.array(item.steps), item.slope or 1.0
            if self.intercepts:
                steps = -model.items.to_easiness(Layout(np.array([len(steps)])), steps) / slope
            _check_order(name, steps * slope, model)
            if model.items.free_slopes:
                known[name] = replace(item, steps=tuple(steps.tolist()), slope=slope * ratio)
            else:
                known[name] = replace(item, steps=tuple((steps * ratio).tolist()), slope=None)
        return known

    def _check_origin(self, model: ItemModel) -> None:
        key = self.origin.ratings
        if key and (key == "grm") != model.is_like(ITEM_MODELS["grm"]):
            raise SpecificationError(
                f"The table has the columns of {self.origin.program}'s {ITEM_MODELS[key].title} "
                f"model, whose curves are not those of a {model.title} model. Name the model that "
                "the table comes from."
            )

    def evident_model(self) -> str:
        items = [item for item in self.items.values() if item is not None]
        sloped = any(item.slope not in (None, 1) for item in items)
        if self.locations_only or any(len(item.steps) > 1 for item in items):
            if self.origin.ratings == "grm" or (self.origin.ratings and sloped):
                return self.origin.ratings
            if sloped:
                raise SpecificationError(
                    Advice(
                        "Graded and generalized partial credit items have tables that look alike. "
                        "Say which these are, with ",
                        Remedy(model="grm"),
                        " or ",
                        Remedy(model="gpcm"),
                        ".",
                    )
                )
            return "rsm" if all("location" in item.errors for item in items) else "pcm"
        if any(any(item.asymptotes.values()) for item in items):
            return "3pl"
        return "2pl" if sloped else "rasch"


def _check_model(known: dict[Hashable, KnownItem], model: ItemModel) -> None:
    def refuse(names: list[Hashable], fault: str, remedy: str) -> None:
        if names:
            raise SpecificationError(f"{each_item(names)} {fault} {model.title} model {remedy}.")

    pairs = known.items()
    other = "does not have. Name the model that the table comes from"
    if model.items.free_slopes:
        lacking = [name for name, item in pairs if not item.slope]
        refuse(lacking, "has no slope, or one of 0, and the", "needs one. Add it in a column 'a'")
    else:
        sloped = [name for name, item in pairs if item.slope not in (None, 1)]
        refuse(sloped, "has a slope, which the", other)
    if not model.items.ratings:
        refuse([n for n, item in pairs if len(item.steps) > 1], "has steps, which the", other)
    if not model.items.asymptote_parameters:
        guessed = [name for name, item in pairs if any(item.asymptotes.values())]
        refuse(guessed, "has a lower asymptote, which the", other)


def _check_order(name: Hashable, scaled_steps: Array, model: ItemModel) -> None:
    layout = Layout(np.array([len(scaled_steps)]))
    if (model.items.gaps(layout, model.items.to_intercepts(layout, -scaled_steps)) <= 0).any():
        raise DataError(
            f"The thresholds of item {name!r} are out of order. In the {model.title} model "
            "b1, b2 ... rise and d1, d2 ... fall. Check the table, and the model that it is from."
        )


def parameter_table(given: pd.DataFrame) -> ParameterTable:
    table = Columns(given)
    origin = translate(table)
    by_step = "step" in table.frame
    steps, intercepts = table.steps()
    steps = _without_codes(steps, table.names)
    check_unsupported(table)
    step_errors, errors = _standard_errors(table, steps)
    slopes, guessing = table.numbers("slope"), table.numbers("guessing")
    if ((guessing < 0) | (guessing >= 1)).any():
        raise DataError("A lower asymptote must be from 0 to below 1. Give it as a probability.")
    places: dict[Hashable, list[int]] = {}
    for row, name in enumerate(table.names):
        places.setdefault(name, []).append(row)
    items: dict[Hashable, KnownItem | None] = {}
    for name, rows in places.items():
        rows = table.in_step_order(name, rows) if by_step else _single(name, rows)
        values = _leading(name, steps[rows].ravel())
        slope, asymptote = (_shared(name, each[rows]) for each in (slopes, guessing))
        labels = table.labels(rows) if len(rows) == len(values) else None
        asymptotes = {} if asymptote is None else {"guessing": asymptote}
        own_errors = {key: float(each[rows[0]]) for key, each in errors.items()}
        of_steps = tuple(step_errors[rows].ravel()[: len(values)].tolist())
        item = KnownItem(values, slope, asymptotes, labels, of_steps, own_errors)
        items[name] = item if values else None
    if not any(items.values()):
        raise DataError("The table holds no item parameters. " + LAYOUTS)
    if unused := table.unused():
        warn(
            f"The table's numbers under {listing(unused)} are not used. If they are parameters, "
            "name them a (slope), b or b1, b2 ... (difficulties) or c (lower asymptote). If not, "
            "remove them.",
            DataWarning,
        )
    locations_only = "mean_score" in table.frame and not by_step
    omitted = "wrong" if "wrong" in set(table.frame.get("omitted", ())) else None
    population, scales = table.population(), table.scales()
    return ParameterTable(
        items, table.unit(), intercepts, locations_only, origin, population, scales, omitted
    )


def _without_codes(steps: Array, names: list[Hashable]) -> Array:
    """A row of nines that stands far from the other values means that there is no estimate."""
    nines = np.isin(np.abs(steps), _NO_ESTIMATE)
    coded = nines & (np.abs(steps) > 5 * np.nanmax(np.abs(steps[~nines]), initial=0))
    if coded.any():
        owners = list(dict.fromkeys(names[row] for row in np.flatnonzero(coded.any(axis=1))))
        warn(
            f"{each_item(owners)} has {steps[coded][0]:g} in the table, which is read as an empty "
            "cell. Check that it stands for a missing estimate.",
            DataWarning,
        )
    return np.where(coded, np.nan, steps)


def _standard_errors(table: Columns, steps: Array) -> tuple[Array, dict[str, Array]]:
    """Those of our own tables: of the steps, and of the items' other parameters by name."""
    if not {"difficulty", "se"} <= table.headings or steps.shape[1] > 1:
        return np.full(steps.shape, np.nan), {}
    names = [name for name in ("slope", "guessing", "location") if f"{name}_se" in table.frame]
    others = {name: table.numbers_or_nan(f"{name}_se") for name in names}
    return table.numbers_or_nan("se")[:, None], others


def _single(name: Hashable, rows: list[int]) -> list[int]:
    if len(rows) > 1:
        raise DataError(
            f"Item {name!r} has {len(rows)} rows. Keep one, or number them in a column 'step'."
        )
    return rows


def _leading(name: Hashable, values: Array) -> tuple[float, ...]:
    count = int((~np.isnan(values)).sum())
    if np.isnan(values[:count]).any():
        raise DataError(f"Item {name!r} lacks a step before its last one. Fill it in.")
    return tuple(values[:count].tolist())


def _shared(name: Hashable, values: Array) -> float | None:
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) > 1:
        raise DataError(f"The steps of item {name!r} differ in its slope or asymptote. Give one.")
    return float(distinct[0]) if distinct.size else None
