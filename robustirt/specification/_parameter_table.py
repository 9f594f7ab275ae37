"""A table of known item parameters, in our own layouts or those of other software."""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Advice, Phrase, Remedy, each_item, listing
from ..core._layout import Layout
from ..core._types import Array
from ..exceptions import DataError, SpecificationError
from ._item_models import ItemModel

_SYNONYMS = {
    "item": ("item", "items", "name", "item_id", "item_name", "id", "label", "", "unnamed: 0"),
    "slope": ("slope", "a", "a1", "discrimination", "dscrmn"),
    "difficulty": ("difficulty", "b", "dffclt"),
    "logit": ("logit", "measure"),
    "guessing": ("guessing", "c", "g", "gussng"),
}
_ABSENT = ("", "na", "nan", "n/a", ".", "-")
_ROUNDING = 0.01  # of published values
_USUAL_UNITS = np.array([1.0, 1.7, 1.702])
_LAYOUTS = Advice(
    "Give ",
    Phrase("item_table(), step_table()", "a table that -o exports"),
    ", or a row for each item: with two columns, its name and difficulty, "
    "or with the columns a, b1, b2 ... or a, d1, d2 ...",
)


@dataclass(frozen=True)
class KnownItem:
    steps: tuple[float, ...]  # difficulties, or intercepts if the table has those
    slope: float | None
    shapes: dict[str, float]
    labels: tuple[Any, ...] | None  # the category of each score, if the table says


@dataclass(frozen=True)
class ParameterTable:
    items: dict[Hashable, KnownItem | None]  # None for a row without values
    D: float | None  # if the table shows it
    intercepts: bool
    locations_only: bool  # each item's mean step, as item_table() has for ratings
    own_layout: bool
    scales: list[str]  # if it names them, as a questionnaire's export does

    def unit_or(self, D: float) -> float:
        """The table's unit. Intercepts are in logits."""
        return self.D or (1.0 if self.intercepts else D)

    def known(self, model: ItemModel, D: float) -> dict[Hashable, KnownItem]:
        """With difficulties, in the unit D. A table that shows no unit is taken to be in it."""
        ratio = self.unit_or(D) / D
        known = {name: item for name, item in self.items.items() if item is not None}
        _check_model(known, model)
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

    def evident_model(self) -> str:
        items = [item for item in self.items.values() if item is not None]
        sloped = any(item.slope not in (None, 1) for item in items)
        if self.locations_only or any(len(item.steps) > 1 for item in items):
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
            return "pcm"
        if any(any(item.shapes.values()) for item in items):
            return "3pl"
        return "2pl" if sloped else "rasch"


def _check_model(known: dict[Hashable, KnownItem], model: ItemModel) -> None:
    def refuse(names: list[Hashable], fault: str, remedy: str) -> None:
        if names:
            raise SpecificationError(f"{each_item(names)} {fault} {model.title} model {remedy}.")

    pairs, shapes = known.items(), [shape.name for shape in model.items.shape_parameters]
    other = "does not have. Name the model that the table comes from"
    if model.items.free_slopes:
        lacking = [name for name, item in pairs if not item.slope]
        refuse(lacking, "has no slope, or one of 0, and the", "needs one. Add it in a column 'a'")
    else:
        refuse(
            [n for n, item in pairs if item.slope not in (None, 1)], "has a slope, which the", other
        )
    if not model.items.ratings:
        refuse([n for n, item in pairs if len(item.steps) > 1], "has steps, which the", other)
    if not shapes:
        guessed = [name for name, item in pairs if any(item.shapes.values())]
        refuse(guessed, "has a lower asymptote, which the", other)


def _check_order(name: Hashable, scaled_steps: Array, model: ItemModel) -> None:
    layout = Layout(np.array([len(scaled_steps)]))
    if (model.items.gaps(layout, model.items.to_intercepts(layout, -scaled_steps)) <= 0).any():
        raise DataError(
            f"The thresholds of item {name!r} are out of order. In the {model.title} model "
            "b1, b2 ... rise and d1, d2 ... fall. Check the table, and the model that it is from."
        )


def parameter_table(given: pd.DataFrame) -> ParameterTable:
    table = _Columns(given)
    by_step = "step" in table.frame
    steps, intercepts = table.steps()
    _check_unsupported(table)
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
        slope, shape = (_shared(name, each[rows]) for each in (slopes, guessing))
        labels = table.labels(rows) if by_step else None
        shapes = {} if shape is None else {"guessing": shape}
        items[name] = KnownItem(values, slope, shapes, labels) if values else None
    if not any(items.values()):
        raise DataError("The table holds no item parameters. " + _LAYOUTS)
    locations_only = "mean_score" in table.frame and not by_step
    return ParameterTable(
        items, table.unit(), intercepts, locations_only, table.own_layout, table.scales()
    )


class _Columns:
    """The table under our own column names."""

    def __init__(self, given: pd.DataFrame) -> None:
        if "step" in given.index.names:
            given = given.reset_index()
        elif given.index.name == "item" and "item" not in map(_heading, given.columns):
            given = given.reset_index()  # so that it goes before a column such as "label"
        names = [_heading(name) for name in given.columns]
        self.own_layout = "difficulty" in names
        for ours, synonyms in _SYNONYMS.items():
            if found := [name for name in synonyms if name in names]:
                names = [ours if name == found[0] else name for name in names]
        if repeated := [name for name, count in Counter(names).items() if count > 1 and name]:
            raise DataError(f"The table has two columns named {listing(repeated)}. Remove one.")
        self.frame = given.set_axis(names, axis=1)
        self.names = self._item_names()

    def _item_names(self) -> list[Hashable]:
        frame = self.frame
        column = frame.index.to_series()
        if "item" in frame:
            column = frame["item"]
        elif isinstance(frame.index, pd.RangeIndex) and frame.size:
            first = frame.iloc[:, 0]
            if all(_number(value) is None for value in first):
                column = first
        column = column.astype(object).mask(column.astype(str).str.strip() == "")
        names = column.tolist()
        for row, name in enumerate(names):
            if pd.isna(name) is True:
                if not (row and "step" in frame):
                    raise DataError(f"Row {row + 1} of the table names no item. Add the name.")
                names[row] = names[row - 1]  # a workbook merges the cells of an item's steps
        return names

    def numbers(self, column: str) -> Array:
        """NaN where there is none."""
        if column not in self.frame:
            return np.full(len(self.frame), np.nan)
        values = [_number(value) for value in self.frame[column]]
        if None in values:
            row = values.index(None)
            raise DataError(
                f"The {column!r} of item {self.names[row]!r} is "
                f"{listing([self.frame[column].iloc[row]])}, not a finite number. Correct it."
            )
        return np.array(values, dtype=float)

    def numbered(self, stem: str) -> Array:
        """(rows, K) from columns such as b1, b2 ..."""
        matches = (re.fullmatch(rf"{stem}[_.]?([1-9]\d*)", name) for name in self.frame.columns)
        found = {int(match[1]): match[0] for match in matches if match}
        if sorted(found) != list(range(1, len(found) + 1)):
            raise DataError(
                f"The table has the columns {listing(found.values())}, but steps count from 1 "
                "without a gap. Add or rename a column."
            )
        columns = [self.numbers(found[step]) for step in sorted(found)]
        return np.array(columns).reshape(len(found), len(self.frame)).T

    def steps(self) -> tuple[Array, bool]:
        """(rows, K), and whether they are intercepts."""
        single, taus = self.numbers("difficulty")[:, None], self.numbered("tau")
        thresholds, intercepts = self.numbered("b"), self.numbered("d")
        if thresholds.size:
            _check_not_offsets(thresholds, single[:, 0])
            return _with_single(thresholds, single), False
        if "difficulty" in self.frame and intercepts.size:
            raise DataError(
                "The table has both b and d1, d2 ..., which programs combine in different ways. "
                "Give the steps as b1, b2 ..., or the intercepts alone."
            )
        if "difficulty" in self.frame:
            return (_with_single(single + taus, single) if taus.size else single), False
        if intercepts.size:
            return _with_single(intercepts, self.numbers("d")[:, None]), True
        if "d" in self.frame:
            return self.numbers("d")[:, None], True
        if self._in_logits:
            return self.numbers("logit")[:, None], False
        raise DataError(
            f"None of the columns ({listing(self.frame.columns)}) holds difficulties. " + _LAYOUTS
        )

    @property
    def _in_logits(self) -> bool:
        return "logit" in self.frame and not {"difficulty", "slope"} & set(self.frame.columns)

    def unit(self) -> float | None:
        """D, from the same values in two units."""
        if self._in_logits:
            return 1.0
        pair = ("slope", "logit_slope") if "slope" in self.frame else ("difficulty", "logit")
        values, logits = (np.nan_to_num(self.numbers(column)) for column in pair)
        if not values @ logits > 0:
            return None
        ratio = float(values @ logits / (values @ values))
        usual = _USUAL_UNITS[np.abs(_USUAL_UNITS - ratio).argmin()]
        return float(usual) if abs(ratio / usual - 1) < 0.005 else round(ratio, 10)

    def scales(self) -> list[str]:
        names = self.frame["scale"].dropna().astype(str) if "scale" in self.frame else []
        return [name for name in dict.fromkeys(names) if name.strip()]

    def labels(self, rows: list[int]) -> tuple[Any, ...] | None:
        if not {"category", "category_below"} <= set(self.frame.columns):
            return None
        own = self.frame.iloc[rows]
        return tuple(map(_category, [own["category_below"].iloc[0], *own["category"]]))

    def in_step_order(self, name: Hashable, rows: list[int]) -> list[int]:
        steps = [_number(value) or 0 for value in self.frame["step"].iloc[rows]]
        if sorted(steps) != list(range(1, len(rows) + 1)):
            raise DataError(
                f"The steps of item {name!r} are {listing(self.frame['step'].iloc[rows])}, but "
                "steps count from 1, each once. Correct the table."
            )
        return [rows[place] for place in np.argsort(steps)]


def _heading(name: Hashable) -> str:
    return str(name).strip().casefold().removeprefix("items.")


def _with_single(steps: Array, single: Array) -> Array:
    """A table of mixed formats has its right/wrong items in a column of their own."""
    steps = steps.copy()
    alone = np.isnan(steps).all(axis=1)
    steps[alone, :1] = single[alone]
    return steps


def _check_not_offsets(thresholds: Array, location: Array) -> None:
    both = ~np.isnan(location) & ~np.isnan(thresholds).all(axis=1)
    centred = np.abs(np.nanmean(thresholds[both], axis=1)) < _ROUNDING
    if centred.all() and (np.abs(location[both]) > 2 * _ROUNDING).any():
        raise DataError(
            "Each item's b1, b2 ... sum to 0 beside its b, so they are not its steps. If the steps "
            "are b + b1, b + b2 ..., name these columns tau1, tau2 ..."
        )


def _check_unsupported(table: _Columns) -> None:
    if np.nan_to_num(table.numbers("a2")).any():
        raise DataError("The table has a second slope, a2. Give the items of one trait.")
    if (table.numbers("u") < 1).any():
        raise DataError("The table has an upper asymptote u below 1, which no model here has.")
    if {"difficulty", "guessing", "d"} <= set(table.frame.columns):
        upper = table.numbers("d")
        if (upper < 1).any() and not ((upper <= 0.5) | (upper > 1)).any():
            raise DataError(
                "Beside b and c, the column d looks like an upper asymptote below 1, which no "
                "model here has. If it is something else, remove it."
            )
    multipliers = table.numbered("ak")
    if (np.abs(multipliers - np.arange(1, multipliers.shape[1] + 1)) > _ROUNDING).any():
        raise DataError(
            "The table's ak1, ak2 ... are not 1, 2 ..., as in the nominal model, which is not "
            "among those here. Give the items of a partial credit or graded model."
        )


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


def _number(value: Any) -> float | None:
    """NaN for an empty cell, and None for one that is no finite number."""
    text = str(value).strip().casefold()
    if pd.isna(value) is True or text in _ABSENT:
        return np.nan
    try:
        number = float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None
    return number if np.isfinite(number) else None


def _category(value: Any) -> Any:
    number = _number(value)
    if number is None or np.isnan(number):
        return value
    return int(number) if number.is_integer() else number
