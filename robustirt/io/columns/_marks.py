"""Marks of any weight, and part marks, as scores that count 0, 1, 2, ..."""

from collections import Counter
from collections.abc import Iterable

from ..._messages import Advice, Remedy, counted, listing
from ...data._limits import MAX_CATEGORIES
from ...exceptions import DataError
from .._cells import (
    NOT_GIVEN,
    Audit,
    TextColumn,
    TextTable,
    Token,
    as_number,
    parse_number,
)
from ._codes import DeclaredCodes, by_scale

_ROUNDING = 0.0051  # platforms show a third as 0.33


def score_marks(
    table: TextTable, names: Iterable[str], coding: DeclaredCodes, audit: Audit
) -> dict[str, list[float]]:
    """Recode these columns of marks in the table. Returns the marks that each score stands for."""
    columns = [_without_words(table.columns[name], coding, audit) for name in names]
    table.columns.update({column.name: column for column in columns})
    known = coding.absent | coding.categories.keys()
    if coding.categories and not coding.calibrated and all(set(c.tokens) <= known for c in columns):
        return {}  # the user has said what each mark counts as
    calibrated = {name.casefold(): list(labels) for name, labels in coding.calibrated.items()}
    scales, penalised = {}, []
    for column in columns:
        marks = [None if t in coding.absent else _mark(t) for t in column.tokens]
        if any(mark is not None and mark < 0 for mark in marks) and column.role == "marks":
            penalised.append(column.name)
            marks = [mark and max(mark, 0) for mark in marks]
        given = {mark for mark in marks if mark is not None}
        maximum = column.maximum or max(given, default=0) or 1
        labels = calibrated.get(column.name.casefold())
        if labels is not None and not (column.maximum and set(labels) == set(range(len(labels)))):
            scores = marks  # the calibration holds the marks themselves
        else:
            counts = range(1, MAX_CATEGORIES) if labels is None else [len(labels) - 1]
            steps = next((k for k in counts if _on_grid(given, maximum, k)), None)
            if steps is None:
                raise DataError(_uneven(column, given, maximum))
            scores = [mark and round(mark * steps / maximum) for mark in marks]
            shown = {round(mark * steps / maximum): mark for mark in given}
            scales[column.name] = [shown.get(k, k * maximum / steps) for k in range(steps + 1)]
        texts = [t if s is None else s for t, s in zip(column.texts, scores, strict=True)]
        table.columns[column.name] = column.respelled(texts)
    if penalised:
        audit.doubt(f"Negative marks were scored as wrong, like 0, in {listing(penalised)}.")
    for shared, alike in by_scale(scales).items():
        if shared != tuple(range(len(shared))):
            audit.note(
                f"The marks {', '.join(f'{mark:.3g}' for mark in shared)} were scored "
                f"{listing(range(len(shared)), MAX_CATEGORIES)} in {listing(alike)}."
            )
    return scales


def has_part_marks(tally: Counter[Token]) -> bool:
    """Whether a column holds halves or quarters too often, and too evenly, to be slips."""
    marks = {as_number(token) for token in tally}
    numbers = {mark for mark in marks if mark is not None and mark >= 0}
    if numbers != marks or sum(n for t, n in tally.items() if isinstance(t, str)) < 2:
        return False
    top = max(numbers)
    counts = (round(top * parts) for parts in (2, 4) if (top * parts).is_integer())
    return any(k < 2 * len(numbers) and _on_grid(numbers, top, k) for k in counts)


def _mark(token: Token) -> float | None:
    return parse_number(str(token).partition(" / ")[0])


def _without_words(column: TextColumn, coding: DeclaredCodes, audit: Audit) -> TextColumn:
    """A platform writes a dash for no answer, and words for an answer that is not yet marked."""
    if column.role != "marks":
        return column
    texts, unmarked = [], 0
    for text, token, count in zip(column.texts, column.tokens, column.counts, strict=True):
        if not text and column.maximum:
            text = NOT_GIVEN  # a question drawn at random, which this person did not get
        elif text == "-":
            text = ""
        elif token not in coding.absent and token not in coding.categories and _mark(token) is None:
            text, unmarked = NOT_GIVEN, unmarked + count
        texts.append(text)
    if unmarked:
        audit.doubt(
            f"Read as missing: {counted(unmarked, 'answer')} to {column.name!r} with no marks yet. "
            "Mark them, and export again."
        )
    return column.respelled(texts)


def _on_grid(marks: Iterable[float], maximum: float, steps: int) -> bool:
    step = maximum / steps
    return all(
        0 <= mark <= maximum + _ROUNDING and abs(mark - round(mark / step) * step) <= _ROUNDING
        for mark in marks
    )


def _uneven(column: TextColumn, marks: set[float], maximum: float) -> Advice:
    outside = sorted(int(m) for m in marks if m.is_integer() and (m < 0 or m > max(2 * maximum, 6)))
    choices = [Advice(Remedy(exclude=[column.name]), " to leave the item out")]
    if outside:
        choices.insert(0, Advice(Remedy(missing=outside), " if that means 'no response', or "))
    return Advice(
        f"Column {column.name!r} holds the marks {listing(sorted(marks), 12)}, which are not the "
        f"item's equal steps from 0 to {maximum:g}. Round them in the file, or pass ",
        *choices,
        ".",
    )
