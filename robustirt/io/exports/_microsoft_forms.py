"""Microsoft Forms. A quiz follows each answer with "Points - <question>" and "Feedback - ..."."""

import re
from collections import Counter
from collections.abc import Sequence

from .._cells import Audit
from ._sheet import Sheet, count_of

NAME = "Microsoft Forms"
_METADATA = (
    "id starttime completiontime email name totalpoints quizfeedback lastmodifiedtime "
    "gradepostedtime language"
)


def matches(headings: Sequence[str]) -> bool:
    timed = (
        count_of("starttime completiontime", headings) == 2 and count_of(_METADATA, headings) > 3
    )
    return (
        timed or sum(h.startswith("Points - ") for h in headings) > 1 or bool(_prefixes(headings))
    )


def tidy(sheet: Sheet, audit: Audit) -> None:
    points, feedback = _prefixes(sheet.headings) or ("Points - ", "Feedback - ")
    sheet.set_aside(_METADATA, f"^({re.escape(points)}|{re.escape(feedback)})")
    by_name = {column.name: column for column in sheet.columns}
    for column in sheet.columns:
        question = column.name.removeprefix(points)
        column.wording = question
        # A question that earns no points, such as the respondent's class, has none or only zeros.
        if question != column.name and set(column.tokens) - {"", 0}:
            column.role = "marks"
            if question in by_name:
                by_name[question].role = "answer"
    sheet.identify("id")
    sheet.note_repeats("email", audit)
    sheet.add_seconds_between("starttime completiontime", audit)


def _prefixes(headings: Sequence[str]) -> tuple[str, ...]:
    """What stands for "Points - " and "Feedback - " in the form's language, if it is a quiz."""
    pairs = Counter(
        tuple(heading.removesuffix(question) for heading in headings[j + 1 : j + 3])
        for j, question in enumerate(headings[:-2])
        if question and headings[j + 1].endswith(question)
    )
    for pair, count in pairs.most_common(1):
        if count > 1 and all(re.fullmatch(r".+ [-–] ", prefix) for prefix in pair):
            return pair
    return ()
