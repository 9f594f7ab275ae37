"""Take the cells of one sheet out of an Excel or OpenDocument workbook."""

import io
from functools import cache
from pathlib import Path
from typing import Any

from ..._messages import Advice, Remedy, listing
from ...exceptions import DataError, SpecificationError
from .._cells import ALL, Audit, RawRows
from ._sheet_xml import SheetFindings, cell_name, padding_digits, scan_ods, scan_xlsx


def sheet_rows(path: Path, kind: str, wanted: str | int | None, audit: Audit) -> RawRows:
    """The sheet's rows, from row 1 and column A, all of the same length."""
    import python_calamine as calamine

    # An OpenDocument file is parsed whole when it is opened, and an Excel file sheet by sheet.
    scanned = scan_ods(path) if kind == "OpenDocument" else {}

    @cache
    def load(title: str) -> Any:
        if kind == "Excel":
            scanned[title] = scan_xlsx(path, title)
        return book.get_sheet_by_name(title)

    def has_table(title: str) -> bool:
        try:
            sheet = load(title)
        except DataError:  # past the limit, which matters only if this is the sheet to read
            return True
        top = sheet.to_python(nrows=100)
        return sum(sum(value != "" for value in row) > 1 for row in top) > 1

    # Given an open file, calamine does not judge it by its suffix.
    with path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    if wanted is None:
        visible = (s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible)
        tables = filter(has_table, visible)
        title = next(tables, titles[0])
        say = audit.note if next(tables, None) is None else audit.doubt
    else:
        title, say = _named(titles, wanted, path.name), audit.note
    audit.note(f"Read the sheet {title!r} of {path.name}.")
    if others := [other for other in titles if other != title]:
        unread = f"Sheets that were not read: {listing(others, ALL)}. Choose a sheet with "
        say(Advice(unread, Remedy(sheet=...), "."))

    sheet = load(title)
    rows = sheet.to_python(skip_empty_area=False)
    if kind == "Excel (.xls)":  # too small a format to need its size checked beforehand
        scanned[title] = _scan_xls(path, title)
    findings = scanned.get(title, SheetFindings())
    _restore(rows, findings, audit)
    across = _fill_merged(rows, sheet.merged_cell_ranges or findings.merged, audit)
    return RawRows(rows, list(range(1, len(rows) + 1)), typed=True, merged_across=across)


def _named(titles: list[str], wanted: str | int, source: str) -> str:
    named = [title for title in titles if title.casefold() == str(wanted).casefold()]
    by_position = str(wanted).isdecimal() and int(wanted) < len(titles)
    if by_position and (isinstance(wanted, int) or not named):
        return titles[int(wanted)]
    if named:
        return named[0]
    raise SpecificationError(
        f"{source} has no sheet {wanted!r}. Choose from {listing(titles, ALL)}."
    )


def _restore(rows: list[list[Any]], findings: SheetFindings, audit: Audit) -> None:
    """Put in what the parser gives as blanks, or without its leading zeros."""
    texts = findings.errors | findings.formulas
    if texts:
        width = max(len(rows[0]) if rows else 0, *(j + 1 for _, j in texts))
        rows += [[] for _ in range(len(rows), max(i + 1 for i, _ in texts))]
        for row in rows:
            row += [""] * (width - len(row))
    for (i, j), text in texts.items():
        rows[i][j] = text
    for (i, j), digits in findings.padded.items():
        value = rows[i][j]
        if type(value) in (int, float) and value == int(value):
            rows[i][j] = str(int(value)).zfill(digits)
    if findings.formulas:
        audit.doubt(
            f"The formulas in {listing((cell_name(*at) for at in findings.formulas), 3)} have no "
            "saved result and were read as text. Open the workbook in a spreadsheet program and "
            "save it."
        )


def _fill_merged(rows: list[list[Any]], ranges: list[Any], audit: Audit) -> dict[str, int]:
    """Repeat a merged cell's value down its rows. Returns the ranges that span columns."""
    down, across = [], {}
    for (top, left), (bottom, right) in ranges:
        if top >= len(rows) or left >= len(rows[top]) or rows[top][left] == "":
            continue
        name = f"{cell_name(top, left)}:{cell_name(bottom, right)}"
        if right > left:
            across[name] = top + 1
        if bottom > top:
            down.append(name)
        for row in rows[top + 1 : bottom + 1]:
            row[left] = rows[top][left]
    if down:
        audit.note(f"Merged cells give their value to each of their rows: {listing(down, 5)}.")
    return across


def _scan_xls(path: Path, title: str) -> SheetFindings:
    """What an old Excel file says that the parser does not pass on: errors, and leading zeros."""
    import xlrd

    findings = SheetFindings()
    with xlrd.open_workbook(
        file_contents=path.read_bytes(),
        logfile=io.StringIO(),  # or its remarks would land among the scores on stdout
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
    ) as book:
        codes = {key: shape.format_str or "" for key, shape in book.format_map.items()}
        used = [codes.get(style.format_key, "") for style in book.xf_list]
        padding = padding_digits(used)
        for i, row in enumerate(book.sheet_by_name(title).get_rows()):
            for j, cell in enumerate(row):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    findings.errors[i, j] = xlrd.error_text_from_code.get(cell.value, "#ERROR!")
                elif cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in padding:
                    findings.padded[i, j] = padding[cell.xf_index]
    return findings
