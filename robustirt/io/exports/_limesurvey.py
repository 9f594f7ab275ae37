"""LimeSurvey, headed by question codes, by their texts, or by both as "code. text"."""

import re
from collections.abc import Sequence

from .._cells import Audit
from ._sheet import Sheet, count_of

NAME = "LimeSurvey"
_DISTINCTIVE = "submitdate lastpage startlanguage datesubmitted"
_METADATA = (
    f"{_DISTINCTIVE} id responseid seed token accesscode startdate datestarted datestamp ipaddr "
    "datelastaction ipaddress refurl referrerurl interviewtime totaltime"
)
_SIDE_COLUMNS = r"^groupTime\d|^(Group|Question) time: |\[(?i:other|\w*comment)\]$"
_CODE_AND_TEXT = re.compile(r"([A-Za-z]\w*(?:\[\w+\])*)\. (.*)", re.DOTALL)


def matches(headings: Sequence[str]) -> bool:
    codes = [heading.partition(". ")[0] for heading in headings]
    return count_of(_DISTINCTIVE, codes) > 1 or "submitdate" in codes and "id" in codes


def tidy(sheet: Sheet, audit: Audit) -> None:
    with_codes = any(heading.startswith("submitdate. ") for heading in sheet.headings)
    with_texts = bool(sheet.find("datesubmitted responseid"))
    for column in sheet.columns:
        if with_codes and (both := _CODE_AND_TEXT.fullmatch(column.name)):
            column.name, column.wording = both.groups()
        elif with_texts:
            column.wording = column.name
        if row_of_array := re.fullmatch(r"(.+?) ?\[[^[]*\]", column.name, re.DOTALL):
            column.block = row_of_array[1]
    sheet.set_aside(_METADATA, _SIDE_COLUMNS)
    if sheet.find("interviewtime") or any(h.startswith("groupTime") for h in sheet.headings):
        sheet.set_aside(pattern=r"\wTime$")
    _order_answer_codes(sheet)
    sheet.identify("id responseid")
    for column in sheet.find("interviewtime totaltime"):
        sheet.offer_seconds(column, audit)


def _order_answer_codes(sheet: Sheet) -> None:
    """The rows of an array share answers that LimeSurvey codes A1, A2, ... or AO01, AO02, ..."""
    arrays: dict[str, set[str]] = {}
    for column in sheet.columns:
        if column.block:
            codes = (text for text in column.texts if re.fullmatch(r"(AO?|L)\d+", text))
            arrays.setdefault(column.block, set()).update(codes)
    for column in sheet.columns:
        column.levels = sorted(
            arrays.get(column.block, ()), key=lambda code: int(code.lstrip("AOL"))
        )
