"""Moodle's quiz reports, in any language: "Q. 1 /2.00" holds the marks out of 2 for question 1.

The grades report ends with rows of averages. The responses report has "Response 1" instead.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._messages import listing
from .._cells import Audit, TextColumn, parse_number
from ._sheet import Sheet, count_of

NAME = "Moodle"
_MARKS = re.compile(r"[^\W\d]{1,3}\.? ?\d+\w? ?/ ?(\d+(?:[.,]\d+)?)")
_RESPONSE = re.compile(r"Response (\d+)")
_UNITS = {"day": 86_400, "hour": 3_600, "min": 60, "sec": 1}


def matches(headings: Sequence[str]) -> bool:
    if sum(bool(_MARKS.fullmatch(h) and re.search("[.,]", h)) for h in headings) > 1:
        return True
    return "Response 1" in headings and count_of("state status startedon started", headings) > 1


def tidy(sheet: Sheet, audit: Audit) -> None:
    _drop_averages(sheet, audit)
    by_name = {column.name: column for column in sheet.columns}
    for column in sheet.columns:
        if marks := _MARKS.fullmatch(column.name):
            column.maximum = parse_number(marks[1])
            column.role = "marks" if column.maximum else "metadata"
        elif response := _RESPONSE.fullmatch(column.name):
            column.role = "answer"
            if asked := by_name.get(f"Question {response[1]}"):
                column.wording = asked.texts[int(np.argmax(asked.counts))]
    if not any(column.role == "marks" for column in sheet.columns):
        _mark_responses(sheet, audit)
    sheet.set_aside_the_rest()
    sheet.identify("emailaddress idnumber username")
    if not any(column.role == "id" for column in sheet.columns):
        for column in [c for c in sheet.columns if all("@" in text for text in c.texts)][:1]:
            column.role = "id"
    for column in sheet.find("timetaken duration")[:1]:
        seconds = column.by_row([_seconds(text) for text in column.texts], float)
        sheet.add_seconds(seconds, repr(column.name), audit)


def _mark_responses(sheet: Sheet, audit: Audit) -> None:
    """Each row has its own right answers, which also suits questions that are drawn at random."""
    by_name = {column.name: column for column in sheet.columns}
    marked = []
    for name, chosen in by_name.items():
        if (number := _RESPONSE.fullmatch(name)) and (
            right := by_name.get(f"Right answer {number[1]}")
        ):
            is_right = chosen.by_row(chosen.tokens) == right.by_row(right.tokens)
            cells = np.where(chosen.holds({"", "-"}), "-", np.where(is_right, "1", "0"))
            if set(right.texts) - {"", "-"}:  # an essay has none
                column = TextColumn.of(f"{name} [right]", cells.astype(object))
                marked.append(replace(column, role="marks", maximum=1, wording=chosen.wording))
    if marked:
        sheet.columns += marked
        audit.doubt(
            "Unless a key is given, a response counts as right only if its text is that of 'Right "
            "answer'. For part marks, or answers that may differ from it, export the grades report."
        )


def _drop_averages(sheet: Sheet, audit: Audit) -> None:
    """Such a row has a label, and nothing where every attempt has a name, a state and a time.

    The label stands among the last names, and is lost when those are deleted.
    """
    described = [
        column
        for column in sheet.columns
        if "/" not in column.name and not _RESPONSE.fullmatch(column.name)
        if column.filled().mean() > 0.5
    ]
    rows = {}
    for row in range(len(sheet.places) - 1, max(len(sheet.places) - 3, 0), -1):
        labels = [column.at(row) for column in described if column.at(row)]
        is_labelled = len(labels) == 1 and (len(described) > 2 or labels[0].endswith(" average"))
        if not is_labelled and (labels or len(described) < 2):
            break
        rows[row] = labels[0] if labels else f"row {sheet.places[row]}"
    if rows:
        audit.note(f"Skipped the averages: {listing(rows.values())}.")
        sheet.drop(rows)


def _seconds(text: str) -> float:
    parts = re.findall(rf"(\d+) ({'|'.join(_UNITS)})", text)
    whole = len(parts) == len(re.findall(r"\d+", text)) > 0
    return sum(int(count) * _UNITS[unit] for count, unit in parts) if whole else np.nan
