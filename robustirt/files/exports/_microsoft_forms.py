"""Microsoft Forms. A quiz follows each answer with "Points - <question>" and "Feedback - ..."."""

from collections.abc import Sequence

from robustirt.files._cells import Audit
from robustirt.files.exports._sheet import Sheet, count_of

NAME = "Microsoft Forms"
_METADATA = (
    "id starttime completiontime email name totalpoints quizfeedback lastmodifiedtime "
    "gradepostedtime language"
)


def matches(headings: Sequence[str]) -> bool:
    timed = (
        count_of("starttime completiontime", headings) == 2 and count_of(_METADATA, headings) > 3
    )
    return timed or sum(heading.startswith("Points - ") for heading in headings) > 1


def tidy(sheet: Sheet, audit: Audit) -> None:
    sheet.set_aside(_METADATA, r"^(Feedback|Points) - ")
    by_name = {column.name: column for column in sheet.columns}
    for column in sheet.columns:
        question = column.name.removeprefix("Points - ")
        column.wording = question
        # A question that earns no points, such as the respondent's class, has none or only zeros.
        if question != column.name and set(column.tokens) - {"", 0}:
            column.role = "marks"
            if question in by_name:
                by_name[question].role = "answer"
    sheet.identify("id")
    sheet.note_repeats("email", audit)
    sheet.add_seconds_between("starttime completiontime", audit)
