"""The columns of a file under their headings, which may still be blank or repeated."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._messages import Advice, Phrase, counted, listing
from ...exceptions import DataError
from .._cells import Audit, TextColumn

_USABLE = Advice("and is usable for ", Phrase("`seconds`", "--seconds"), ".")


def plain(heading: str) -> str:
    """A heading without case, spaces or punctuation, which differ between versions and formats."""
    return re.sub(r"[\W_]", "", heading.casefold())


def count_of(known: str, headings: Iterable[str]) -> int:
    """How many of the `known` plain headings are there."""
    return len(set(known.split()) & set(map(plain, headings)))


@dataclass
class Sheet:
    columns: list[TextColumn]
    places: np.ndarray

    @property
    def headings(self) -> list[str]:
        return [column.name for column in self.columns]

    def row(self, i: int) -> list[str]:
        return [column.at(i) if i < len(self.places) else "" for column in self.columns]

    def drop(self, rows: Iterable[int]) -> None:
        kept = np.ones(len(self.places), dtype=bool)
        kept[list(rows)] = False
        if not kept.any():
            raise DataError(
                "The export has no rows under its header. Export it with the responses."
            )
        if not kept.all():
            self.columns = [column.take(kept) for column in self.columns]
            self.places = self.places[kept]

    def find(self, known: str) -> list[TextColumn]:
        """The first column with each of these plain headings, in the order given."""
        first = {plain(column.name): column for column in reversed(self.columns)}
        return [first[name] for name in known.split() if name in first]

    def set_aside(self, known: str = "", pattern: str | None = None) -> None:
        """Make metadata of the columns with these plain headings, or headings of this pattern."""
        matching = [c for c in self.columns if pattern and re.search(pattern, c.name)]
        for column in self.find(known) + matching:
            column.role = "metadata"

    def set_aside_the_rest(self) -> None:
        for column in self.columns:
            column.role = column.role or "metadata"

    def identify(self, known: str) -> None:
        """Make the ID of the first of these columns that is filled, and mostly without repeats."""
        for column in self.find(known):
            if "" not in column.texts and len(column.texts) > len(self.places) / 10:
                column.role = "id"
                return

    def note_repeats(self, known: str, audit: Audit) -> None:
        """Say so if an email address is on more than one row."""
        for column in self.find(known):
            if repeated := [text for text in column.repeated_texts() if "@" in text]:
                audit.doubt(
                    f"{counted(len(repeated), 'person')} answered more than once "
                    f"({listing(repeated, 3)}), and each attempt counts as a person. Keep one "
                    "attempt for each."
                )
                return

    def offer_seconds(self, column: TextColumn, audit: Audit) -> None:
        audit.note(f"Column {column.name!r} is the completion time, " + _USABLE)

    def add_seconds(self, seconds: np.ndarray, source: str, audit: Audit) -> None:
        if (seconds > 0).any() and "seconds" not in self.headings:
            column = TextColumn.of("seconds", seconds, typed=True)
            column.role = "metadata"
            self.columns.append(column)
            audit.note(f"Column 'seconds' is the completion time, from {source}, " + _USABLE)

    def add_seconds_between(self, known: str, audit: Audit) -> None:
        """Add the time from the first of these two columns to the second."""
        if len(ends := self.find(known)) != 2:
            return
        # Days and months stand in either order. The wrong one fails, or makes a night a month.
        readings = [_times(ends[1], first) - _times(ends[0], first) for first in (False, True)]
        spans = [(reading / np.timedelta64(1, "s")).round() for reading in readings]
        seconds = min(spans, key=lambda span: (np.isnan(span).sum(), np.nansum(np.abs(span))))
        seconds[seconds < 0] = np.nan
        self.add_seconds(seconds, f"{ends[0].name!r} and {ends[1].name!r}", audit)


def _times(column: TextColumn, day_first: bool) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the format that it infers
        is_iso = all(re.match(r"\d{4}-|$", text) for text in column.texts[:20])
        times = pd.to_datetime(
            column.texts,
            errors="coerce",
            utc=True,
            dayfirst=day_first and not is_iso,
            format="ISO8601" if is_iso else None,
        )
    return times.tz_localize(None).to_numpy()[column.codes]
