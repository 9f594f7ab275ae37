"""SurveyMonkey: a row of questions, each over its first column, and a row of their parts.

An expanded export gives every choice a column of its own, which is filled only where it was chosen.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..._messages import counted
from .._cells import Audit, TextColumn
from ._sheet import Sheet, count_of

NAME = "SurveyMonkey"
_METADATA = (
    "respondentid collectorid startdate enddate datecreated datemodified ipaddress emailaddress "
    "firstname lastname customdata customdata1 custom1 collectornm"
)
_NO_PART = ("", "Response", "Open-Ended Response")


def matches(headings: Sequence[str]) -> bool:
    return count_of("respondentid collectorid", headings) == 2 or (
        count_of("respondentid collectorid", headings) == 1 and count_of(_METADATA, headings) > 4
    )


def tidy(sheet: Sheet, audit: Audit) -> None:
    sheet.set_aside(_METADATA)
    if not any(column.at(0) for column in sheet.columns if column.role):
        audit.note(f"Row {sheet.places[0]} names the questions' parts, and is not a person.")
        parts = sheet.row(0)
        sheet.drop([0])
        _name_by_parts(sheet, parts)
        _join_choices(sheet, audit)
    sheet.identify("respondentid")
    sheet.add_seconds_between("startdate enddate datecreated datemodified", audit)


def _name_by_parts(sheet: Sheet, parts: list[str]) -> None:
    question = ""
    for column, part in zip(sheet.columns, parts, strict=True):
        # pandas calls a blank heading "Unnamed: 12" when it saves the file again.
        if column.name and not column.name.startswith("Unnamed: "):
            question = column.name
        if part not in _NO_PART:
            column.name, column.block, column.wording = part, question, f"{question} - {part}"
        elif not column.role:
            column.wording = column.name
        if part.startswith("Other (please"):
            column.role = "metadata"


def _join_choices(sheet: Sheet, audit: Audit) -> None:
    """Make one column of those that hold the choices of one question, or of one matrix row."""
    prefixes = Counter((c.block, c.name.rpartition(" - ")[0]) for c in sheet.columns)

    def owner(column: TextColumn) -> tuple[str, str] | None:
        is_choice = column.block and not column.role and len(set(column.texts) - {""}) <= 1
        row = column.name.rpartition(" - ")[0]
        if prefixes[column.block, row] == 1:  # the dash is the choice's own, as in "1 - Never"
            row = re.sub(r"(^| - )\d+$", "", row)
        return (column.block, row) if is_choice else None

    columns, joined = [], 0
    for key, group in groupby(sheet.columns, owner):
        choices = list(group)
        chosen = np.array([choice.filled() for choice in choices])
        if key is None or len(choices) < 2 or chosen.sum(axis=0).max() != 1:
            columns += choices
            continue
        question, row = key
        values = [max(choice.texts) for choice in choices]
        picks = np.where(chosen.any(axis=0), chosen.argmax(axis=0), len(choices))
        column = TextColumn.of(row or question, np.array([*values, ""], object)[picks])
        wording = f"{question} - {row}" if row else question
        columns.append(replace(column, block=question if row else "", wording=wording))
        joined += 1
    sheet.columns = columns
    if joined:
        audit.note(f"Joined the columns of choices into {counted(joined, 'question')}.")
