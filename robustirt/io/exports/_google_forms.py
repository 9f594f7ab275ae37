"""Google Forms. A quiz follows each answer with "<question> [Score]" and "... [Feedback]".

A score reads "1.00 / 1", and "-- / 0" where the question earns no points.
"""

import re
from collections.abc import Sequence

from .._cells import Audit, TextColumn, parse_number
from ._sheet import Sheet

NAME = "Google Forms"
_TIMESTAMPS = (
    *("Timestamp", "Zeitstempel", "Horodateur", "Horodatage", "Marca temporal", "Tijdstempel"),
    *("Carimbo de data/hora", "Informazioni cronologiche"),
)
_SCORE = re.compile(r"(?:--|-?[\d.,]+) / ([\d.,]+)")


def matches(headings: Sequence[str]) -> bool:
    scored = sum(heading.endswith(" [Score]") for heading in headings) > 1
    return scored or len(headings) > 2 and headings[0] in _TIMESTAMPS


def tidy(sheet: Sheet, audit: Audit) -> None:
    sheet.set_aside("timestamp username emailaddress totalscore", r" \[Feedback\]$")
    by_name = {column.name: column for column in sheet.columns}
    for column in sheet.columns:
        bracketed = re.fullmatch(r"(.*) \[[^[]*\]", column.name, re.DOTALL)
        question = bracketed[1] if bracketed else column.name
        maximum = _maximum(column)
        column.wording = column.name
        if maximum is None:
            column.block = question if bracketed else ""
        elif maximum and bracketed:
            column.role, column.maximum, column.wording = "marks", maximum, question
            if question in by_name:
                by_name[question].role = "answer"
        else:
            column.role = "metadata"
    sheet.note_repeats("username emailaddress", audit)


def _maximum(column: TextColumn) -> float | None:
    scores = [_SCORE.fullmatch(text) for text in column.texts if text]
    maxima = {score[1] if score else None for score in scores}
    return parse_number(maxima.pop()) if len(maxima) == 1 else None
