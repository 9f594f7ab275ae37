"""What a workbook's XML says that the parser does not pass on, and how far its values reach.

The parser lays a sheet out as a full rectangle, so its size must be known beforehand. It also gives
errors and formulas that were never calculated as blanks, which would pass for omissions.
"""

import html
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from .. import _limits

Place = tuple[int, int]  # the row and the column, from 0

_FILLED = re.compile(rb'<(?:\w+:)?c (?:[^>]*? )?r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_CELL = re.compile(_FILLED.pattern + rb"(.*?)</(?:\w+:)?c>", re.DOTALL)
_FORMULA = re.compile(rb"<(?:\w+:)?f\b[^>]*>([^<]*)")
_VALUE = re.compile(rb"<(?:\w+:)?v\b[^>]*>([^<]*)")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


@dataclass
class SheetFindings:
    errors: dict[Place, str] = field(default_factory=dict)
    formulas: dict[Place, str] = field(default_factory=dict)  # those with no saved result
    padded: dict[Place, int] = field(default_factory=dict)  # 7 shown as 007 has three digits
    merged: list[tuple[Place, Place]] = field(default_factory=list)


def cell_name(row: int, column: int) -> str:
    letters, rest = "", column + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


def scan_xlsx(path: Path, title: str) -> SheetFindings:
    findings, height, width = SheetFindings(), 0, 0
    with zipfile.ZipFile(path) as archive:
        part = _sheet_part(archive, title)
        sizes = (
            m.file_size
            for m in archive.infolist()
            if m.filename == part or "sheets/" not in m.filename
        )
        _limits.check_bytes(sum(sizes), _limits.MAX_UNPACKED_BYTES, path.name)
        padding = _padding_styles(archive)
        signs = [b"<f", b":f", b't="e"', *(b' s="%d"' % style for style in padding)]
        for chunk in _whole_rows(archive, part):
            if places := _FILLED.findall(chunk):
                height = max(height, int(places[-1][1]))
                width = max(width, *(_column(name) + 1 for name in {name for name, _ in places}))
                _limits.check_sheet(height * width, title, cell_name(height - 1, width - 1))
            if any(sign in chunk for sign in signs):
                for cell in _CELL.finditer(chunk):
                    _examine(cell, padding, findings)
    return findings


def _examine(cell: re.Match[bytes], padding: dict[int, int], findings: SheetFindings) -> None:
    place, tag = (int(cell[2]) - 1, _column(cell[1])), cell[0][: cell.start(3) - cell.start()]
    formula, value = _FORMULA.search(cell[3]), _VALUE.search(cell[3])
    style = re.search(rb' s="(\d+)"', tag)
    # Only a text formula can have an empty result.
    if formula and not (value and (value[1] or b't="str"' in tag)):
        findings.formulas[place] = "=" + html.unescape(formula[1].decode())
    elif value and b't="e"' in tag:
        findings.errors[place] = value[1].decode()
    elif value and value[1] and style and int(style[1]) in padding:
        findings.padded[place] = padding[int(style[1])]


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _whole_rows(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    with archive.open(part) as file:
        rest = b""
        while chunk := file.read(2**22):
            rows, _, rest = (
                (rest + chunk).rpartition(b"row>") if b"row>" in chunk else (rest + chunk, b"", b"")
            )
            yield rows
        yield rest


def _sheet_part(archive: zipfile.ZipFile, title: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    link = next(value for name, value in sheet.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.get("Target", "") for each in links if each.get("Id") == link)
    return "xl/" + target.lstrip("/").removeprefix("xl/")


def _padding_styles(archive: zipfile.ZipFile) -> dict[int, int]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/*")}
    used = [codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/*")]
    return padding_digits(used)


def padding_digits(formats: list[str]) -> dict[int, int]:
    """Of each style's number format, those such as 000, and their digits."""
    return {k: len(code) for k, code in enumerate(formats) if re.fullmatch("00+", code)}


def scan_ods(path: Path) -> dict[str, SheetFindings]:
    sheets: dict[str, SheetFindings] = {}
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as file:
        size = archive.getinfo("content.xml").file_size
        _limits.check_bytes(size, _limits.MAX_UNPACKED_BYTES, path.name)
        title, row, width = "", 0, 0
        for event, element in ElementTree.iterparse(file, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                title, row, width = element.get(f"{_TABLE}name", ""), 0, 0
                sheets[title] = SheetFindings()
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                reach = _scan_ods_row(element, row, sheets[title])
                row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
                if reach:
                    width = max(width, reach)
                    _limits.check_sheet(row * width, title, cell_name(row - 1, width - 1))
                element.clear()
    return sheets


def _scan_ods_row(cells: ElementTree.Element, row: int, findings: SheetFindings) -> int:
    """Returns how many columns the row's values reach over."""
    column = reach = 0
    for cell in cells:
        place = (row, column)
        column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        shown, formula = "".join(cell.itertext()).strip(), cell.get(f"{_TABLE}formula")
        if shown or formula or cell.get(_TYPE):
            reach = column
        if formula and shown.startswith(("#", "Err:")):
            findings.errors[place] = shown
        elif formula and not cell.get(_TYPE) and not len(cell):
            findings.formulas[place] = formula.partition(":")[2] or formula
        elif re.fullmatch(r"0\d+", shown):
            findings.padded[place] = len(shown)
        down, across = (
            int(cell.get(f"{_TABLE}number-{way}-spanned", 1)) for way in ("rows", "columns")
        )
        if down * across > 1:
            findings.merged.append((place, (row + down - 1, place[1] + across - 1)))
    return reach
