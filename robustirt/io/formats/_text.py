"""Decode a text file and split it into cells: at a separator, at spaces or at fixed positions."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ..._messages import Advice, Setting, listing
from ...exceptions import DataError, SpecificationError
from .. import _limits
from .._cells import Audit, RawRows, TextTable, clipped
from .._strings import answer_span, continues_strings
from .._write import unprotected
from ._json import is_json, json_table
from ._winsteps import control_table, is_control_file

# On a tie the comma loses, because it also turns up in numbers and in text.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas"}
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}


def text_grid(path: Path, encoding: str | None, audit: Audit) -> RawRows | TextTable:
    """The cells of a text file, however it lays them out."""
    source = path.name
    if path.stat().st_size > _limits.MAX_FILE_CELLS:
        with path.open("rb") as file:
            _limits.check_stream(file, source)
    text, found = _read_text(path, encoding)
    if is_control_file(text):
        audit.note(f"Read {source} as a Winsteps control file.")
        return control_table(text, path, lambda data: _read_text(data, encoding)[0], audit)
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
        return _spaced_rows(text, source, audit)
    called = _SEPARATORS.get(separator, repr(separator))
    audit.note(f"Read {source} as {found} text, separated by {called}.")
    return _split(text, separator, source, audit)


def plain_rows(path: Path) -> RawRows:
    """The rows of a small file, such as a key, in which a space separates nothing."""
    _limits.check_bytes(path.stat().st_size, _limits.MAX_FILE_CELLS, path.name)
    text, separator = _separator(_read_text(path, None)[0], titles=False)
    return _split(text, separator or "\t", path.name, Audit())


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


def _read_text(path: Path, encoding: str | None) -> tuple[str, str]:
    """The text, with plain line ends, and its encoding."""
    text, encoding = _decode(path.read_bytes(), path.name, encoding)
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").replace("\x00", "")
    return text, encoding


def _decode(content: bytes, source: str, encoding: str | None) -> tuple[str, str]:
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


def _spaced_rows(text: str, source: str, audit: Audit) -> RawRows:
    """The rows of a text whose cells are separated by spaces, or stand at fixed positions."""
    _limits.check_file_cells(len(text) - text.count(" "), source)
    numbered = {n: line.rstrip() for n, line in enumerate(text.split("\n"), 1) if line.strip()}
    lines = list(numbered.values())
    if rows := _fixed_rows(lines):
        audit.note("The answers stand at fixed positions, where a space is no response.")
        return RawRows(rows, list(numbered))
    try:
        rows = [next(csv.reader([line], delimiter=" ", skipinitialspace=True)) for line in lines]
    except csv.Error:
        rows = [line.split() for line in lines]
    if len(lines) > 2 and Counter(map(len, rows)).most_common(1)[0][1] < len(rows) / 2:
        raise DataError(
            f"{source} has a single column, starting with {listing(clipped(lines[:1]))}. "
            "Separate the columns with commas, semicolons or tabs."
        )
    return RawRows(rows, list(numbered))


def _fixed_rows(lines: list[str]) -> list[list[str]] | None:
    """Lines cut where all of them have a space, if a piece is then a string of answers."""
    body = lines[1:]  # the first may be a header or a title
    if not body or not _string_spans(body[:300], _spans(body[:300])):
        return None
    spans = _spans(body)
    strings = _string_spans(body[:300], spans)
    is_data = any(
        continues_strings(_cell(lines[0], span), [_cell(line, span) for line in body[:300]])
        for span in strings
    )
    if is_data:
        spans = _spans(lines)
    strings = [s for s in spans if any(s.start < o.stop and o.start < s.stop for o in strings)]
    # Where the answers merely follow labels of any length, no position is the same in all lines.
    shifting = any(sum(" " in line[s].strip() for line in body) > len(body) / 2 for s in strings)
    if shifting and len({len(line.split()) for line in body}) == 1:
        return None
    rows = [[_cell(line, s) if s in strings else line[s] for s in spans] for line in lines]
    if not is_data:
        names = lines[0].split()
        rows[0] = names if len(names) == len(spans) else [lines[0]]  # a header, or a title
    return rows


def _string_spans(lines: list[str], spans: list[slice]) -> list[slice]:
    return [span for span in spans if answer_span([_cell(line, span) for line in lines])]


def _spans(lines: list[str]) -> list[slice]:
    used = bytearray(b" " * max(map(len, lines)))
    for line in lines:
        for word in re.finditer(r"[^ ]+", line):
            used[word.start() : word.end()] = b"x" * len(word[0])
    return [slice(*run.span()) for run in re.finditer(rb"x+", used)]


def _cell(line: str, span: slice) -> str:
    """A string of answers, with its omissions marked so that no trimming can move the others."""
    return line[span].ljust(span.stop - span.start).replace(" ", ".")
