"""A file of item parameters, as a frame of text."""

import csv
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from .._messages import listing, warn
from ..exceptions import DataError, DataWarning, SpecificationError
from ._cells import RawRows
from .formats._open import read_rows

_HEADING = re.compile(
    r"(items\.)?([bd][_.]?1?|difficulty|dffclt|logit|measure|xsi|axsi_\.cat1|beta|extrmt1"
    r"|catgr\.1|\(intercept\))",
    re.IGNORECASE,
)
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
        if dict(zip(header, body[-1], strict=False)).get("disordered", "").isalpha():
            break  # it is a step in our own table, of an item that has such a name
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


def text_rows(path: Path, sheet: str | None = None) -> RawRows:
    """The cells as text, also from a table that is laid out with spaces."""
    raw = read_rows(path, sheet)
    if not any(map(_is_header, raw.rows)):
        raw.rows = _split_at_spaces(raw.rows, raw.lines, path.name)
    return raw


def _rows(path: Path) -> list[list[str]]:
    for sheet in ("steps", "items"):  # of a workbook that export() wrote
        with suppress(SpecificationError):
            return text_rows(path, sheet).rows
    return text_rows(path).rows


def _split_at_spaces(rows: list[list[str]], lines: list[int], source: str) -> list[list[str]]:
    """A table as R prints it or Winsteps writes it, to its first empty line. Others stay whole."""
    texts = [[cell.lstrip("; ") for cell in row if cell] for row in rows]
    words = [_words(row[0]) if len(row) == 1 else [] for row in texts]
    starts = [k for k, row in enumerate(words) if _is_header(row)]
    if not starts:
        return rows
    # A title may hold a word such as "difficulty" too.
    first = next((k for k in starts if k + 1 not in starts), starts[0])
    end = next((k for k in range(first, len(rows)) if not texts[k]), len(rows))
    if not all(words[first:end]):
        return rows
    header, body = words[first], words[first + 1 : end]
    if header[-1] == "NAME":  # Winsteps' labels may hold spaces
        body = [row[0].split(maxsplit=len(header) - 1) for row in texts[first + 1 : end]]
    for line, row in zip(lines[first + 1 : end], body, strict=True):
        if len(row) != len(body[0]) or len(row) < len(header):
            raise DataError(
                f"Line {line} of {source} does not have a value for each heading, and spaces do "
                "not show which is which. Save the table as .csv."
            )
    return [[]] * first + [header, *body] + [[]] * (len(rows) - end)


def _words(line: str) -> list[str]:
    return next(csv.reader([" ".join(line.split())], delimiter=" "), [])
