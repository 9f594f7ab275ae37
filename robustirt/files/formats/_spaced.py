"""Text whose cells are separated by spaces, or stand at fixed positions."""

import csv
import re
from collections import Counter

from robustirt._messages import listing
from robustirt.exceptions import DataError
from robustirt.files import _limits
from robustirt.files._cells import Audit, RawRows, clipped
from robustirt.files._strings import answer_span, continues_strings


def spaced_rows(text: str, source: str, audit: Audit) -> RawRows:
    _limits.check_size(len(text) - text.count(" "), source)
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
