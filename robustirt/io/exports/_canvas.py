"""Canvas's student analysis, which follows each question's answers with its points.

Classic Quizzes head the points with their maximum, and New Quizzes with "EarnedPoints".
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from .._cells import Audit, parse_number
from ._sheet import Sheet

NAME = "Canvas"
_QUESTION = re.compile(r"\d+: ?(.*)", re.DOTALL)
# pandas numbers the repeats, as 1.0.1 and EarnedPoints.1, when it saves the file again.
_POINTS = re.compile(r"(\d+(?:[.,]\d+)?)(?:\.\d+)?|EarnedPoints(?:\.\d+)?|")


def matches(headings: Sequence[str]) -> bool:
    return sum(after != "" and _is_pair(name, after) for name, after in pairwise(headings)) > 1


def tidy(sheet: Sheet, audit: Audit) -> None:
    for answers, points in pairwise(sheet.columns):
        if answers.role or not _is_pair(answers.name, points.name):
            continue
        question = answers.name
        numbered, heading = _QUESTION.fullmatch(question), _POINTS.fullmatch(points.name)
        points.maximum = parse_number(heading[1] if heading else None)
        counts = points.maximum != 0 and any(points.texts)
        answers.role, points.role = ("answer", "marks") if counts else ("metadata", "metadata")
        answers.wording = points.wording = numbered[1] if numbered else question
        answers.name, points.name = f"{question} [answer]", question
    audit.note("Each column of points is named after the question before it.")
    sheet.set_aside_the_rest()
    sheet.identify("sisid id")


def _is_pair(name: str, after: str) -> bool:
    if after.startswith("EarnedPoints"):
        return True
    return bool(_QUESTION.fullmatch(name) and _POINTS.fullmatch(after))
