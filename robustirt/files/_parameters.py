"""A file of item parameters, as a frame of text."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from ..exceptions import DataError, SpecificationError
from ._cells import as_text
from .formats._open import read_rows


def read_parameters(path: Path) -> pd.DataFrame:
    rows = [row for row in _rows(path) if any(row)]
    if len(rows) < 2:
        raise DataError(f"{path.name} holds no table. Give a header, and a row for each item.")
    header, width = rows[0], max(map(len, rows[1:]))
    if width == len(header) + 1:  # R's write.table has no header over the row names
        header = ["", *header]
    if width > len(header):
        raise DataError(f"{path.name} has rows that are longer than its header. Name each column.")
    return pd.DataFrame([row + [""] * (len(header) - len(row)) for row in rows[1:]], columns=header)


def _rows(path: Path) -> list[list[str]]:
    for sheet in ("steps", "items"):  # of a workbook that export() wrote
        with suppress(SpecificationError):
            return [list(map(as_text, row)) for row in read_rows(path, sheet).rows]
    return [list(map(as_text, row)) for row in read_rows(path).rows]
