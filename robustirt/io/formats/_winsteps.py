"""Winsteps control files, which say where the answers stand in the lines of data."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..._messages import counted, listing
from ...exceptions import DataError
from .. import _limits
from .._cells import Audit, TextColumn, TextTable, named_table

# Keywords that move or rescore the answers, and keywords that leave some out or reweigh them.
_UNFOLLOWED = re.compile(
    r"FORMAT|MFORMS|RESCORE|IREFER|IVALUE.|KEY([2-9]\d*|1\d+|SCR|FROM)"
    r"|ALPHANUM|EDFILE|SPFILE|SEPARATOR|DELIMITER"
)
_UNAPPLIED = re.compile(r"[IP](DELETE|DFILE|SELECT|WEIGHT)|CUT(HI|LO)")
_END = re.compile(r"^[ \t]*&END\b.*", re.IGNORECASE | re.MULTILINE)
_END_OF_NAMES = re.compile(r"\s*END\s*(NAMES|LABELS)\b", re.IGNORECASE)


def is_control_file(text: str) -> bool:
    top = text[:100_000].upper()
    return all(
        re.search(rf"(?m)^(?:[ \t]*|.*\s){name}[ \t]*=[ \t]*\d", top) for name in ("NI", "ITEM1")
    )


def control_table(
    text: str, path: Path, read_text: Callable[[Path], str], audit: Audit
) -> TextTable:
    end = _END.search(text)
    head, tail = (text[: end.start()], text[end.end() :]) if end else (text, "")
    settings = _settings(head)
    if unfollowed := [name for name in settings if _UNFOLLOWED.fullmatch(name)]:
        raise DataError(
            f"The Winsteps control file {path.name} uses {listing(unfollowed)}, which is not "
            "followed here. Let Winsteps write the scored responses (RFILE=), and read those."
        )
    if unapplied := [name for name in settings if _UNAPPLIED.fullmatch(name)]:
        audit.doubt(f"The control file's {listing(unapplied)} was not applied: all data were read.")
    count, first = _number(settings, "NI", 1), _number(settings, "ITEM1", 1) - 1
    width = _number(settings, "XWIDE", 1)

    lines = list(enumerate(tail.split("\n"), start=head.count("\n") + 1))[1:]
    stop = next((k for k, (_, line) in enumerate(lines) if _END_OF_NAMES.match(line)), None)
    labels = [line.partition(";")[0].strip() for _, line in lines[: stop or 0]]
    labels = [label for label in labels if label]
    lines = lines[0 if stop is None else stop + 1 :]
    if "DATA" in settings:
        lines = list(enumerate(read_text(_data_file(settings["DATA"], path)).split("\n"), start=1))
    data = {n: line for n, line in lines if line.strip("\x1a \t") and not line.startswith(";")}
    if not data:
        raise DataError(f"The Winsteps control file {path.name} holds no data, and names no DATA=.")
    _limits.check_file_cells(len(data) * count, path.name)
    if first + count * width > max(map(len, data.values())) + count * width / 2:
        raise DataError(f"NI= and ITEM1= in {path.name} reach far past its lines. Correct them.")

    start = _number(settings, "NAME1", 1) - 1
    length = _number(settings, "NAMELEN", first - start if start < first else 30)
    columns = [_cut("person", data, start, length)]
    scores, key = _scores(settings, width), _pieces(settings.get("KEY1", ""), width)
    if key and len(key) != count:
        raise DataError(f"KEY1= in {path.name} has {len(key)} answers, but NI={count}. Correct it.")
    uncoded: Counter[str] = Counter()
    for j in range(count):
        column = _cut(
            labels[j] if j < len(labels) else f"item{j + 1}", data, first + j * width, width
        )
        pairs = zip(column.texts, column.counts, strict=True)
        uncoded.update({text: n for text, n in pairs if text and text not in scores})
        other = "0" if settings.get("MISSCORE") == "0" else ""
        texts = [scores.get(text, other) for text in column.texts]
        if key:
            texts = [str(int(t == key[j])) if t in scores else other for t in column.texts]
        column = column.respelled(texts)
        column.role, column.key = "item", key[j] if key else ""
        columns.append(column)
    if key:
        audit.note("The answers were scored 1 if they match KEY1= and 0 otherwise.")
    if uncoded:
        audit.note(
            f"Not in CODES=, and so {'wrong' if other else 'missing'}, as in Winsteps: "
            f"{counted(uncoded.total(), 'cell')} ({listing(uncoded)})."
        )
    return named_table(columns, np.array(list(data)), audit)


def _settings(head: str) -> dict[str, str]:
    settings = {}
    setting = re.compile(r""";.*|([\w@$-]+)[ \t]*=[ \t]*(?:"([^"]*)"|'([^']*)'|([^\s;]*))""")
    for line in head.split("\n"):
        for found in setting.finditer(line):
            name, value = (found[1] or "").upper(), found[2] or found[3] or found[4]
            name = re.sub(r"^NAME?LE.*", "NAMELEN", re.sub(r"^MISS(C|ING).*", "MISSCORE", name))
            if name and value:
                settings["KEY1" if name == "KEY" else name] = value
            if name == "TITLE":
                break
    return settings


def _number(settings: dict[str, str], name: str, default: int) -> int:
    value = settings.get(name, str(default))
    if not value.isdecimal() or int(value) < 1:
        raise DataError(f"{name}={value} in the control file must be a positive whole number.")
    return int(value)


def _scores(settings: dict[str, str], width: int) -> dict[str, str]:
    """What each valid code counts as."""
    codes = _pieces(settings.get("CODES", "01" if width == 1 else " 0 1"), width)
    scores = _pieces(settings.get("NEWSCORE", ""), width) or codes
    if len(scores) != len(codes):
        raise DataError("NEWSCORE= and CODES= in the control file differ in length. Correct them.")
    if "NEWSCORE" in settings:
        scores = [score if score.isdecimal() else "" for score in scores]
    return dict(zip(codes, scores, strict=True))


def _pieces(text: str, width: int) -> list[str]:
    return [text[k : k + width].strip() for k in range(0, len(text), width)]


def _cut(name: str, data: dict[int, str], start: int, width: int) -> TextColumn:
    return TextColumn.of(
        name, np.array([line[start : start + width] for line in data.values()], object)
    )


def _data_file(given: str, control: Path) -> Path:
    """The path is often that of another computer, so the file is sought beside the control file."""
    path = control.with_name(re.split(r"[/\\]", given)[-1] or "data")
    path = control.parent / given if (control.parent / given).is_file() else path
    if not path.is_file():
        raise DataError(
            f"The Winsteps control file {control.name} takes its data from {given!r}, which was "
            "not found. Put that file in the same folder."
        )
    _limits.check_file_cells(path.stat().st_size, path.name)
    return path
