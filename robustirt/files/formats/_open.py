"""Tell a file's format, and turn it into a table of text."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustirt._messages import counted
from robustirt.exceptions import DataError, RobustIRTError, SpecificationError
from robustirt.files._cells import Audit, TextColumn, TextTable, as_text, check_size
from robustirt.files._layout import find_table
from robustirt.files.formats._text import text_rows
from robustirt.files.formats._workbooks import sheet_rows

# Content comes before the suffix: exports are often misnamed.
_SIGNATURES = {b"PK\x03\x04": "Excel", b"$FL2": "SPSS", b"$FL3": "SPSS", b"<stata_dta>": "Stata"}
_SUFFIXES = {".xlsx": "Excel", ".xlsm": "Excel", ".sav": "SPSS", ".zsav": "SPSS", ".dta": "Stata"}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "a compressed file, or R data",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
}


def read_table(
    path: Path, sheet: str | int | None, encoding: str | None, audit: Audit
) -> TextTable:
    """The table in a file of any supported format."""
    kind = _format(path)
    if sheet is not None and kind != "Excel":
        raise SpecificationError(f"{path.name} is not an Excel workbook. Leave out sheet=.")
    if kind in ("text", "Excel"):
        return find_table(*read_rows(path, sheet, encoding, audit), path.name, audit)
    with _refusing_damage(path, kind):
        table = _spss(path, encoding, audit) if kind == "SPSS" else _stata(path, audit)
    if not len(table):
        raise DataError(f"{path.name} has no rows of data. Export it again with the responses.")
    return table


def read_rows(
    path: Path, sheet: str | int | None, encoding: str | None, audit: Audit
) -> tuple[list[list[str]], list[int]]:
    """The rows of a text file or a sheet, and their numbers."""
    kind = _format(path)
    if kind == "text":
        return text_rows(path, encoding, audit)
    with _refusing_damage(path, "Excel"):
        rows = sheet_rows(path, sheet, audit)
    return rows, list(range(1, len(rows) + 1))


def _format(path: Path) -> str:
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if not start:
        raise DataError(f"{path.name} is empty. Export it again.")
    for signature, what in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise DataError(f"{path.name} is {what}. Save the table as plain .xlsx or .csv.")
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    return _SUFFIXES.get(path.suffix.lower(), "text")


@contextmanager
def _refusing_damage(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (RobustIRTError, MemoryError):
        raise
    except Exception as error:  # the parsers fail on damaged files in ways that share no base
        raise DataError(
            f"{path.name} cannot be read as {kind} data ({error}). It is damaged or in another "
            "format: save it again, or export it as CSV."
        ) from error


def _spss(path: Path, encoding: str | None, audit: Audit) -> TextTable:
    try:
        import pyreadstat
    except ImportError:
        raise DataError(
            f"Reading the SPSS file {path.name} needs pyreadstat. "
            "Install it with: pip install pyreadstat (the extra robustirt[spss])."
        ) from None

    _, meta = pyreadstat.read_sav(str(path), metadataonly=True, encoding=encoding)
    check_size((meta.number_rows or 0) * (meta.number_columns or 0), path.name)
    frame, meta = pyreadstat.read_sav(str(path), user_missing=True, encoding=encoding)
    audit.note(f"Read {path.name} as SPSS data.")
    declared = 0
    user_missing: dict[str, Any] = meta.missing_ranges
    for name, ranges in user_missing.items():
        for bounds in ranges:
            low, high = bounds["lo"], bounds["hi"]
            inside = frame[name].isin([low]) if low == high else frame[name].between(low, high)
            frame[name] = frame[name].mask(inside)
            declared += int(inside.sum())
    if declared:
        audit.note(f"Read as missing, as the file declares: {counted(declared, 'value')}.")
    table = _from_frame(frame, meta.variable_value_labels, meta.column_names_to_labels)
    for name, shape in meta.original_variable_types.items():
        # The format N3 shows the number 7 as 007.
        if shape and shape[0] == "N" and shape[1:].isdigit():
            column = table.columns[name]
            if not column.value_labels:
                column.texts = [text and text.zfill(int(shape[1:])) for text in column.texts]
    return table


def _stata(path: Path, audit: Audit) -> TextTable:
    with pd.read_stata(path, convert_categoricals=False, iterator=True) as reader:
        frame, labels = reader.read(), reader.variable_labels()
        has_value_labels = bool(reader.value_labels())
    audit.note(f"Read {path.name} as Stata data.")
    value_labels = {}
    if has_value_labels:
        # pandas says which label set a variable uses only by applying it. Repeated labels fail.
        with suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            labelled = pd.read_stata(path).select_dtypes("category")
            value_labels = {
                name: dict(zip(frame[name].dropna(), labelled[name].dropna(), strict=True))
                for name in labelled
            }
    return _from_frame(frame, value_labels, labels)


def _from_frame(
    frame: pd.DataFrame, value_labels: dict[str, dict[Any, Any]], labels: dict[str, Any]
) -> TextTable:
    columns = {name: TextColumn.of(name, frame[name]) for name in frame}
    for name, column in columns.items():
        pairs = value_labels.get(name, {}).items()
        column.value_labels = {as_text(code): as_text(text) for code, text in pairs}
        column.label = labels.get(name) or ""
    return TextTable(columns, np.arange(1, len(frame) + 1))
