"""Decode a text file and split it into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

from robustirt._messages import Advice, Setting
from robustirt.data._write import unprotected
from robustirt.exceptions import DataError, SpecificationError
from robustirt.files import _limits
from robustirt.files._cells import Audit, RawRows, TextTable
from robustirt.files.formats._json import is_json, json_table
from robustirt.files.formats._spaced import spaced_rows
from robustirt.files.formats._winsteps import control_table, is_control_file

# On a tie the comma loses, because it also turns up in numbers and in text.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas"}
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}


def text_grid(path: Path, source: str, encoding: str | None, audit: Audit) -> RawRows | TextTable:
    """The cells of a text file, however it lays them out."""
    if path.stat().st_size > _limits.MAX_FILE_CELLS:
        with path.open("rb") as file:
            _limits.check_stream(file, source)
    text, found = _decode(path, source, encoding)
    if is_control_file(text):
        audit.note(f"Read {source} as a Winsteps control file.")
        return control_table(text, path, lambda data: _decode(data, data.name, encoding)[0], audit)
    if is_json(text):
        audit.note(f"Read {source} as JSON.")
        return json_table(text, source)
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise DataError(f"{source} is an HTML or XML document. Save the table as .csv or .xlsx.")
    text, separator = _separator(text)
    if separator is None and _regular_rows(text, "|") > text.count("\n", 0, 2_000) / 2:
        separator = "|"
    if separator is None:
        audit.note(f"Read {source} as {found} text, laid out with spaces.")
        return spaced_rows(text, source, audit)
    called = _SEPARATORS.get(separator, repr(separator))
    audit.note(f"Read {source} as {found} text, separated by {called}.")
    return _split(text, separator, source, audit)


def plain_rows(path: Path, source: str) -> RawRows:
    """The rows of a small file, such as a key, in which a space separates nothing."""
    _limits.check_bytes(path.stat().st_size, _limits.MAX_FILE_CELLS, source)
    text, separator = _separator(_decode(path, source, None)[0], titles=False)
    return _split(text, separator or "\t", source, Audit())


def _separator(text: str, titles: bool = True) -> tuple[str, str | None]:
    """The text without a line that declares its separator, and the separator if it has one."""
    if declared := re.match(r'"?sep=([^\n])"?\n', text, re.IGNORECASE):
        return text[declared.end() - 1 :], declared[1]
    regular = {candidate: _regular_rows(text, candidate) for candidate in _SEPARATORS}
    separator = max(regular, key=regular.__getitem__)
    # A title or a name may hold a comma in a file that is laid out with spaces.
    stray = titles and regular[separator] < _regular_rows(text, " ") / 4
    return text, separator if regular[separator] and not stray else None


def _split(text: str, separator: str, source: str, audit: Audit) -> RawRows:
    mark = re.escape(separator)
    if '" ' in text:
        # The strict parser, needed to catch an unclosed quote, rejects padding after a closed one.
        quoted = rf'(?<![^{mark}\n])( *"[^"]*(?:""[^"]*)*") *(?=[{mark}\n]|\Z)'
        text = re.sub(quoted, r"\1", text)

    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, lines, start = [], [], 1
    try:
        for row in reader:
            rows.append(row)
            lines.append(start)
            if reader.line_num > start and any(
                "\n" in cell and cell.count(separator) >= max(len(row) - 1, 2) for cell in row
            ):
                audit.doubt(
                    f"A quoted cell runs from line {start} to line {reader.line_num} and seems "
                    "to hold whole rows. If it does, remove the stray quotation marks."
                )
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {start} of {source} cannot be split into cells ({error}). "
            "Look there for a quotation mark that is not closed."
        ) from error
    if "'" in text:
        rows = [list(map(unprotected, row)) for row in rows]
    return RawRows(rows, lines)


def _regular_rows(text: str, separator: str) -> int:
    """How many of the first rows this separator splits into the same number of cells."""
    widths: Counter[int] = Counter()
    reader = csv.reader(io.StringIO(text[:500_000]), delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):  # reported, with its line, when the whole file is split
        widths.update(len(row) for row in islice(reader, 200) if len(row) > 1)
    return max(widths.values(), default=0)


def _decode(path: Path, source: str, encoding: str | None) -> tuple[str, str]:
    """The text, with plain line ends, and its encoding."""
    text, encoding = _decoded(path.read_bytes(), source, encoding)
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").replace("\x00", "")
    return text, encoding


def _decoded(content: bytes, source: str, encoding: str | None) -> tuple[str, str]:
    marked = encoding or _marked_encoding(content)
    if not marked and len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:2000])) > 4:
        raise DataError(
            f"{source} is a binary file in a format that is not known. Save the table as .csv "
            "or .xlsx."
        )
    try:
        return content.decode(marked or "UTF-8"), marked or "UTF-8"
    except LookupError:
        raise SpecificationError(
            Advice(
                Setting(encoding=encoding),
                " is not known. Use a name such as 'utf-8', 'cp1252' or 'gbk'.",
            )
        ) from None
    except UnicodeDecodeError as error:
        position = error.start
    # Windows-1252 accepts nearly any bytes, so it is believed only if they look Western:
    # no long run of accented letters, and no part of the file that is valid UTF-8.
    western = not re.search(rb"[\x80-\xff]{4}", content)
    if not marked and western and content.decode("utf-8", "ignore").isascii():
        with suppress(UnicodeDecodeError):
            return content.decode("cp1252"), "Windows-1252"
    line = len((content[:position] + b".").splitlines())
    raise DataError(
        Advice(
            f"{source} is not valid {marked or 'UTF-8 or Windows-1252'} text (line {line}, byte "
            f"0x{content[position]:02x}). Name its encoding, as in ",
            Setting(encoding="gbk"),
            " or ",
            Setting(encoding="cp1251"),
            ", or save it as UTF-8.",
        )
    )


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of Latin text is zero.
    even, odd = content[:2000:2], content[1:2000:2]
    for zeros, others, encoding in ((odd, even, "UTF-16-LE"), (even, odd, "UTF-16-BE")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None
