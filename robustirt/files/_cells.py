"""The form that every file is brought into: columns of text, and an audit of the reading.

A column holds each distinct text once, so the work done per cell in Python is only splitting.
"""

import difflib
import fnmatch
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustirt._messages import listing
from robustirt.exceptions import DataError, SpecificationError

# What a cell means, whatever its spelling: a whole number, or text in lower case.
Token = int | str

# Reading takes about 30 bytes a cell, far more than a model does.
MAX_FILE_CELLS = 200_000_000
ALL = sys.maxsize  # for a listing that is never cut short
BLANKS: frozenset[Token] = frozenset({"", "na", ".", "n/a", "nan", "#n/a", "#null!"})
_WHOLE = re.compile(r"([+-]?\d{1,18})(?:[.,]0*)?")
_EXPONENT = re.compile(r"[+-]?\d([.,]\d+)?e[+-]\d\d?")
_PADDING = " \t\r\n\x00\x1a\xa0\u2007\u200b\u202f\u3000\ufeff"


def as_text(value: Any) -> str:
    """A cell of any type as text, without padding."""
    if isinstance(value, str):
        text = value.strip(_PADDING)
        return text if text.isascii() else unicodedata.normalize("NFC", text)
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return str(value)


def as_token(value: Any) -> Token:
    """The meaning of a cell: ``1``, ``1.0``, ``1,0`` and ``TRUE`` are all 1."""
    text = unicodedata.normalize("NFKC", as_text(value)).casefold()
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1])
    if _EXPONENT.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return int(number)
    return {"true": 1, "false": 0}.get(text, text)


def as_list(values: Any) -> list[Any]:
    """None, one value or several, as a list."""
    if values is None:
        return []
    return list(values) if pd.api.types.is_list_like(values) else [values]


def clipped(texts: Iterable[str]) -> list[str]:
    """Cells short enough for a message."""
    return [text if len(text) < 70 else text[:60] + "..." for text in texts]


def check_size(cells: int, source: str) -> None:
    if cells > MAX_FILE_CELLS:
        raise DataError(
            f"{source} has more than {MAX_FILE_CELLS:,} cells, the limit for a file. "
            "Calibrate on a random sample of persons, then score the rest in batches."
        )


def code_type(count: int) -> np.dtype:
    """The smallest type that numbers so many texts: a byte, for an item."""
    return np.min_scalar_type(-count - 1)


def in_order(tokens: Iterable[Token]) -> list[Token]:
    """Numbers, then text."""
    return sorted(tokens, key=lambda token: (isinstance(token, str), token))


@dataclass
class Audit:
    """The notes so far. A doubt is a note that is also raised as a warning."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def doubt(self, sentence: str) -> None:
        self.notes.append(sentence)
        self.doubts.append(sentence)


@dataclass(eq=False)
class TextColumn:
    """Row ``i`` holds ``texts[codes[i]]``. Every text is distinct and occurs."""

    name: str
    codes: np.ndarray
    texts: list[str]
    value_labels: dict[str, str] = field(default_factory=dict)
    label: str = ""

    @classmethod
    def of(cls, name: str, cells: Any) -> "TextColumn":
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        position: dict[str, int] = {}
        merged = [position.setdefault(as_text(value), len(position)) for value in distinct]
        return cls(name, np.array(merged, code_type(len(position)))[codes], list(position))

    def take(self, rows: np.ndarray) -> "TextColumn":
        codes, kept = pd.factorize(self.codes[rows])
        texts = [self.texts[k] for k in kept]
        return replace(self, codes=codes.astype(code_type(len(texts))), texts=texts)

    def labelled(self) -> "TextColumn":
        """The column with SPSS or Stata value labels in place of its codes."""
        texts = np.array([self.value_labels.get(text, text) for text in self.texts], dtype=object)
        return replace(TextColumn.of(self.name, texts[self.codes]), label=self.label)

    @cached_property
    def tokens(self) -> list[Token]:
        return [as_token(text) for text in self.texts]

    @cached_property
    def counts(self) -> list[int]:
        return np.bincount(self.codes, minlength=len(self.texts)).tolist()

    def tally(self, absent: Collection[Token]) -> Counter[Token]:
        """How often each token occurs, leaving out those in `absent`."""
        tally: Counter[Token] = Counter()
        for token, count in zip(self.tokens, self.counts, strict=True):
            if token not in absent:
                tally[token] += count
        return tally

    def spread(self, per_text: list[Any], dtype: Any = object) -> np.ndarray:
        """One value for each text, repeated over the rows."""
        return np.array(per_text, dtype=dtype)[self.codes]

    def holds(self, tokens: Collection[Token]) -> np.ndarray:
        return self.spread([token in tokens for token in self.tokens], bool)

    def at(self, row: int) -> str:
        return self.texts[self.codes[row]]


@dataclass
class TextTable:
    """Named columns. `places` says where each row is in the file, for messages."""

    columns: dict[str, TextColumn]
    places: np.ndarray
    unit: str = "row"

    def __len__(self) -> int:
        return len(self.places)

    def where(self, row: int) -> str:
        return f"{self.unit} {self.places[row]}"

    def take(self, rows: np.ndarray) -> "TextTable":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return TextTable(columns, self.places[rows], self.unit)

    def match(self, text: str) -> str | None:
        """The column of that name; letter case counts only where it tells two apart."""
        if text in self.columns:
            return text
        alike = [name for name in self.columns if name.casefold() == text.casefold()]
        return alike[0] if len(alike) == 1 else None

    def find(self, wanted: Any, option: str) -> str:
        text = as_text(wanted)
        if (name := self.match(text)) is not None:
            return name
        close = difflib.get_close_matches(text, self.columns, n=1)
        raise SpecificationError(
            f"{option} names {text!r}, which is not in the file. "
            + (f"Did you mean {close[0]!r}? " if close else "")
            + f"Choose from {listing(self.columns, 20)}."
        )

    def find_all(self, wanted: Any, option: str) -> list[str]:
        """The columns named, in the order given; ``*`` stands for any text."""
        found: list[str] = []
        for text in map(as_text, as_list(wanted)):
            matches = []
            if "*" in text and text not in self.columns:
                pattern = text.casefold().replace("[", "[[]")
                matches = [n for n in self.columns if fnmatch.fnmatchcase(n.casefold(), pattern)]
            found += matches or [self.find(text, option)]
        return list(dict.fromkeys(found))
