"""ZipGrade. The full format has Stu1, PriKey1, Points1 and Mark1; the standard one only Q1."""

import re
from collections.abc import Sequence

from .._cells import Audit, as_number
from ._sheet import Sheet, count_of

NAME = "ZipGrade"
_DISTINCTIVE = (
    "quizname quizclass zipgradeid keyversion earnedpoints possiblepoints percentcorrect "
    "numcorrect numquestions quizcreated dataexported"
)
_POINTS = re.compile(r"Points ?(\d+)|#(\d+) Points Earned")
_ANSWER = re.compile(r"Stu ?\d+|#\d+ Student Response")


def matches(headings: Sequence[str]) -> bool:
    return (
        "PriKey1" in headings
        or count_of("quizname", headings) > 0
        and count_of(_DISTINCTIVE, headings) > 2
    )


def tidy(sheet: Sheet, audit: Audit) -> None:
    keys = {column.name: any(column.texts) for column in sheet.columns}
    for column in sheet.columns:
        if points := _POINTS.fullmatch(column.name):
            # An answer sheet has room for more questions than the quiz has.
            column.role = "marks" if keys.get(f"PriKey{points[1]}", True) else "metadata"
        elif _ANSWER.fullmatch(column.name):
            column.role = "answer"
        elif re.fullmatch(r"Q ?\d+", column.name):
            scored = all(token == "" or as_number(token) is not None for token in column.tokens)
            column.role = "marks" if scored else "answer"
    if any(column.role for column in sheet.columns):
        sheet.set_aside_the_rest()
    sheet.set_aside(_DISTINCTIVE)
    sheet.identify("studentid zipgradeid externalid customid")
