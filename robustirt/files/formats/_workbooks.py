"""Take the cells of one sheet out of an Excel workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from robustirt._messages import listing
from robustirt.exceptions import SpecificationError
from robustirt.files._cells import ALL, Audit, as_text

_NO_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def sheet_rows(path: Path, sheet: str | int | None, audit: Audit) -> list[list[str]]:
    """The sheet's rows as text, from row 1, all of the same length."""
    with _workbook(path, data_only=True) as book:
        chosen = _choose(book.worksheets, sheet, path, audit)
        rows = [[_shown(cell) for cell in row] for row in chosen.iter_rows()]
        if _has_unsaved_results(path):
            with _workbook(path, data_only=False) as formulas:
                _show_formulas(rows, chosen, formulas[chosen.title], audit)
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


@contextmanager
def _workbook(path: Path, data_only: bool) -> Iterator[Any]:
    from openpyxl import load_workbook

    # Given an open file, openpyxl does not judge it by its suffix.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styling that it ignores
        with closing(load_workbook(file, read_only=True, data_only=data_only)) as book:
            for each in book.worksheets:
                each.reset_dimensions()  # some programs record too small a size
            yield book


def _choose(sheets: list[Any], wanted: str | int | None, path: Path, audit: Audit) -> Any:
    titles = [each.title for each in sheets]
    named = [each for each in sheets if each.title.casefold() == str(wanted).casefold()]
    tables = []
    if wanted is None:
        tables = [each for each in sheets if each.sheet_state == "visible" and _has_table(each)]
        chosen = (tables or sheets)[0]
    elif named and not isinstance(wanted, int):
        chosen = named[0]
    elif str(wanted).isdecimal() and int(wanted) < len(sheets):
        chosen = sheets[int(wanted)]
    elif named:
        chosen = named[0]
    else:
        raise SpecificationError(
            f"{path.name} has no sheet {wanted!r}. Choose from {listing(titles, ALL)}."
        )
    audit.note(f"Read the sheet {chosen.title!r} of {path.name}.")
    if others := [title for title in titles if title != chosen.title]:
        say = audit.doubt if len(tables) > 1 else audit.note
        say(f"Sheets that were not read: {listing(others, ALL)}. Choose a sheet with sheet=.")
    return chosen


def _has_table(sheet: Any) -> bool:
    top = islice(sheet.iter_rows(values_only=True), 100)
    return sum(sum(value is not None for value in row) > 1 for row in top) > 1


def _shown(cell: Any) -> str:
    value = cell.value
    if type(value) is not int:
        return "" if value is None else as_text(value)
    # An ID shown as 007 is often the number 7 under the format 000.
    if cell.has_style and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return str(value)


def _has_unsaved_results(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        return any(_NO_RESULT.search(archive.read(name)) for name in parts)


def _show_formulas(rows: list[list[str]], results: Any, formulas: Any, audit: Audit) -> None:
    """Put in the text of formulas never calculated, which would otherwise pass for blanks."""
    places = []
    for row, cached, written in zip(rows, results.iter_rows(), formulas.iter_rows(), strict=True):
        for position, (result, cell) in enumerate(zip(cached, written, strict=True)):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                row[position] = as_text(cell.value)
                places.append(cell.coordinate)
    if places:
        audit.doubt(
            f"The formulas in {listing(places, 3)} have no saved result and were read as text. "
            "Open the workbook in a spreadsheet program and save it."
        )
