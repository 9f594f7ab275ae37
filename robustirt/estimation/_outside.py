"""What is known of the persons besides their answers: attention checks, and completion time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._messages import Advice, Option, listing, warn
from ..data._frames import positions
from ..data._matching import by_person
from ..engine._design import Design
from ..engine.mixture._evidence import Evidence
from ..exceptions import DataError, DataWarning

MAX_CHECKS = 100
_FARTHEST = 3.0  # robust SDs. A page left open overnight says no more than a slow reading does.


@dataclass(frozen=True, eq=False)
class Outside:
    """For every row of the input. NaN is unknown."""

    check_names: list[str]
    failures: Array  # (rows, checks)
    seconds: Array | None

    @classmethod
    def checked(cls, checks: Any, seconds: Any, index: pd.Index, labelled: bool) -> "Outside":
        columns = _check_columns(checks)
        failures = np.empty((len(index), len(columns)))
        for k, (name, values) in enumerate(columns.items()):
            given = _by_person(values, index, "checks", labelled)
            failures[:, k] = _numbers(given)
            strays = given.notna().to_numpy() & ~np.isin(failures[:, k], (0, 1))
            if strays.any():
                raise DataError(
                    f"The check {name!r} holds {listing(given[strays].unique(), 5)}. Code a check "
                    "as 1 where it was failed and 0 where it was passed."
                )
        times = None
        if seconds is not None:
            given = _by_person(seconds, index, "seconds", labelled)
            if given.dtype.kind == "M":
                raise DataError("seconds holds dates. Give each person's end less their start.")
            times = _numbers(given)
            strays = given.notna().to_numpy() & ~(np.isfinite(times) & (times >= 0))
            if strays.any():
                raise DataError(
                    f"seconds holds {listing(given[strays].unique(), 5)}. Give each person's time "
                    "as a number that is not negative, or NaN if it is unknown."
                )
        return cls(list(columns), failures, times)

    def notes(self, rows: Array, design: Design) -> list[str]:
        """What is to be said before a fit of these rows. An empty check is refused here."""
        notes, frequency = [], design.frequency
        for name, failed in zip(self.check_names, self.failures[rows].T, strict=True):
            known = ~np.isnan(failed)
            if not known.any():
                raise DataError(f"The check {name!r} has no value for anyone. Leave it out.")
            if (rate := np.average(failed[known], weights=frequency[known])) > 0.5:
                message = (
                    f"{rate:.0%} of the persons fail the check {name!r}. If 1 stands for a pass, "
                    "turn it round: a check is 1 where it was failed."
                )
                notes.append(warn(message, DataWarning))
        return notes

    def time_scale(self, rows: Array, design: Design) -> tuple[float, float] | None:
        """The median of the fitted persons' log times, and their robust SD."""
        if self.seconds is None:
            return None
        seconds = self.seconds[rows]
        if not (timed := seconds > 0).any():
            raise DataError(Advice(Option("seconds"), " has no time above 0 for anyone. Omit it."))
        logs, frequency = np.log(seconds[timed]), design.frequency[timed]
        centre = _median(logs, frequency)
        spread = 1.4826 * _median(np.abs(logs - centre), frequency)
        if not spread > 0:
            raise DataError(
                Advice(
                    "Most of ",
                    Option("seconds"),
                    " is one value, so it tells nobody apart. Omit it.",
                )
            )
        return centre, spread

    def evidence(self, check_names: list[str], time_scale: Any) -> Evidence | None:
        """For a fit that has these checks, and this scale of time or None."""
        if not check_names and time_scale is None:
            return None
        failures = np.full((len(self.failures), len(check_names)), np.nan)
        failures[:, positions(self.check_names, check_names, "checks", "checks")] = self.failures
        if time_scale is None:
            return Evidence(failures, None)
        seconds = np.full(len(failures), np.nan) if self.seconds is None else self.seconds
        standardised = (np.log(np.maximum(seconds, 1e-300)) - time_scale[0]) / time_scale[1]
        return Evidence(failures, np.clip(standardised, -_FARTHEST, _FARTHEST))


def _check_columns(checks: Any) -> dict[str, Any]:
    if checks is None:
        return {}
    if isinstance(checks, pd.Series):
        pairs = [("check1" if checks.name is None else checks.name, checks)]
    elif isinstance(checks, pd.DataFrame | Mapping):
        pairs = list(checks.items())
    else:
        values = checks if isinstance(checks, np.ndarray) else np.array(checks, dtype=object)
        if values.ndim not in (1, 2) or not all(map(_is_value, values.flat[:1])):
            raise DataError("checks takes the values themselves: a table of persons by checks.")
        pairs = [(f"check{k}", each) for k, each in enumerate(np.atleast_2d(values.T), 1)]
    columns = {str(name): values for name, values in pairs}
    if len(columns) < len(pairs) or len(columns) > MAX_CHECKS:
        raise DataError(f"checks takes up to {MAX_CHECKS} columns, each with a name of its own.")
    return columns


def _is_value(cell: Any) -> bool:
    return np.ndim(cell) == 0 and not isinstance(cell, str | bytes)


def _by_person(values: Any, index: pd.Index, name: str, labelled: bool) -> pd.Series:
    """One person's value needs no list."""
    if len(index) == 1 and _is_value(values):
        values = [values]
    return by_person(values, index, name, labelled=labelled).infer_objects()


def _median(values: Array, frequency: Array) -> float:
    order = np.argsort(values)
    reached = frequency[order].cumsum()
    middle = [np.searchsorted(reached, reached[-1] / 2, side) for side in ("left", "right")]
    return float(values[order[middle]].mean())


def _numbers(values: pd.Series) -> Array:
    if values.dtype.kind == "m":
        values = values.dt.total_seconds()
    return pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
