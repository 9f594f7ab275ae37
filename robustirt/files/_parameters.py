"""A file of item parameters, as a frame of text."""

import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from .._messages import listing, warn
from ..exceptions import DataError, DataWarning, SpecificationError
from ._cells import as_text
from .formats._open import read_rows

_HEADING = re.compile(r"(items\.)?([bd][_.]?1?|difficulty|dffclt|logit|measure)", re.IGNORECASE)
_SUMMARIES = ("mean", "average", "median", "sd", "s.d.", "total", "sum", "min", "max")


def read_parameters(path: Path) -> pd.DataFrame:
    """Titles above the header, notes below the table, and empty columns are passed over."""
    rows = [row for row in _rows(path) if sum(map(bool, row)) > 1 or _is_header(row)]
    first = next((place for place, row in enumerate(rows) if _is_header(row)), 0)
    if len(rows) < first + 2:
        raise DataError(f"{path.name} holds no table. Give a header, and a row for each item.")
    header, body = rows[first], rows[first + 1 :]
    width = max(map(len, body))
    if width == len(header) + 1 and any(row[-1] for row in body if len(row) == width):
        header = ["", *header]  # R's write.table has no header over the row names
    if any(any(row[len(header) :]) for row in body):
        raise DataError(f"{path.name} has rows that are longer than its header. Name each column.")
    summaries = []
    while len(body) > 1 and (name := next(filter(None, body[-1]))).casefold() in _SUMMARIES:
        summaries.append(name)
        body.pop()
    if summaries:
        message = f"Left out the closing row {listing(summaries[::-1])} of {path.name}."
        warn(f"{message} If that is an item, move it up.", DataWarning)
    padded = [(row + [""] * len(header))[: len(header)] for row in body]
    table = pd.DataFrame(padded, columns=header)
    return table.loc[:, (table != "").any().to_numpy() | (table.columns != "")]


def _is_header(row: list[str]) -> bool:
    return any(map(_HEADING.fullmatch, row))


def _rows(path: Path) -> list[list[str]]:
    for sheet in ("steps", "items"):  # of a workbook that export() wrote
        with suppress(SpecificationError):
            return [list(map(as_text, row)) for row in read_rows(path, sheet).rows]
    return [list(map(as_text, row)) for row in read_rows(path).rows]
