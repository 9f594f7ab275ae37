"""Decode a text file and split it into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

from robustirt.exceptions import DataError, SpecificationError
from robustirt.files._cells import MAX_FILE_CELLS, Audit, check_size

# On a tie the comma loses, because it also turns up in numbers and in text.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas"}
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}


def text_rows(path: Path, encoding: str | None, audit: Audit) -> tuple[list[list[str]], list[int]]:
    """The file's records, and the line that each starts on."""
    _check_length(path)
    text, encoding = _decode(path, encoding)
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").replace("\x00", "")
    if declared := re.match(r'"?sep=([^\n])"?\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _regular_rows(text, candidate))
    called = _SEPARATORS.get(separator, repr(separator))
    audit.note(f"Read {path.name} as {encoding} text, separated by {called}.")
    if '"' in text:
        # The strict parser, needed to catch an unclosed quote, rejects padding after a closed one.
        text = re.sub(f'" +(?=[{re.escape(separator)}\n]|\\Z)', '"', text)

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
            f"Line {start} of {path.name} cannot be split into cells ({error}). "
            "Look there for a quotation mark that is not closed."
        ) from error
    return rows, lines


def _check_length(path: Path) -> None:
    """Count the cells of a large file without holding it in memory."""
    if path.stat().st_size <= MAX_FILE_CELLS:
        return
    counts: Counter[str] = Counter()
    with path.open("rb") as file:
        while chunk := file.read(2**22):
            counts.update({mark: chunk.count(mark.encode()) for mark in (*_SEPARATORS, "\n")})
            check_size(max(counts[mark] for mark in _SEPARATORS) + counts["\n"], path.name)


def _regular_rows(text: str, separator: str) -> int:
    """How many of the first rows this separator splits into the same number of cells."""
    widths: Counter[int] = Counter()
    reader = csv.reader(io.StringIO(text[:500_000]), delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):  # reported, with its line, when the whole file is split
        widths.update(len(row) for row in islice(reader, 200) if len(row) > 1)
    return max(widths.values(), default=0)


def _decode(path: Path, encoding: str | None) -> tuple[str, str]:
    content = path.read_bytes()
    marked = encoding or _marked_encoding(content)
    try:
        return content.decode(marked or "UTF-8"), marked or "UTF-8"
    except LookupError:
        raise SpecificationError(
            f"encoding={encoding!r} is not known. Use a name such as 'utf-8', 'cp1252' or 'gbk'."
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
        f"{path.name} is not valid {marked or 'UTF-8 or Windows-1252'} text (line {line}, byte "
        f"0x{content[position]:02x}). Name its encoding, as in encoding='gbk' or "
        "encoding='cp1251', or save it as UTF-8."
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
