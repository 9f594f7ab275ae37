"""Qualtrics: the names, a row of question texts, and in most text exports a row of import IDs.

The oldest layout calls its first ten columns V1 to V10, and names them in the second row.
"""

import re
from collections.abc import Sequence

from ..._messages import counted
from .._cells import Audit, TextColumn, Token
from ._sheet import Sheet, count_of, plain

NAME = "Qualtrics"
_DISTINCTIVE = (
    "responseid responseset recordeddate durationinseconds distributionchannel userlanguage "
    "recipientlastname recipientfirstname recipientemail externalreference externaldatareference "
    "locationlatitude locationlongitude locationaccuracy"
)
_COMMON = "startdate enddate status ipaddress progress finished"
# Timers, display orders, free text, browser facts and quality flags.
_SIDE_COLUMNS = (
    r"_(First.?Click|Last.?Click|Page.?Submit|Click.?Count|TEXT|DO|NPS_GROUP)($|_)|^DO-"
    r"|^Q_[A-Z][A-Za-z]{2}|_(Browser|Version|Operating.?System|Resolution)$"
)
_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']\s*:\s*["']([^"']*)""")
_OLDEST = [f"V{j}" for j in range(1, 11)]
_NOT_REAL: set[Token] = {1, 2, 8, 9, 17, "survey preview", "survey test", "spam"}


def matches(headings: Sequence[str]) -> bool:
    distinctive, common = count_of(_DISTINCTIVE, headings), count_of(_COMMON, headings)
    if count_of("submitdate datesubmitted collectorid", headings):
        return False
    return distinctive > 0 and distinctive + common > 2 or common > 4


def is_oldest(headings: Sequence[str], below: Sequence[str]) -> bool:
    return list(headings[:10]) == _OLDEST and count_of(_DISTINCTIVE, below) > 0


def tidy(sheet: Sheet, audit: Audit) -> None:
    rows = [sheet.row(0), sheet.row(1)]
    ids = next((i for i, row in enumerate(rows) if any(map(_IMPORT_ID.match, row))), None)
    if is_oldest(sheet.headings, rows[0]):
        for column, name in zip(sheet.columns[:10], rows[0], strict=False):
            column.name, column.role = name, "metadata"
    sheet.set_aside(f"{_DISTINCTIVE} {_COMMON}", _SIDE_COLUMNS)
    if any(re.match(r"SC0($|_)", heading) for heading in sheet.headings):
        sheet.set_aside(pattern=r"^SC\d+")  # scores count from 0, and a scale's items from 1
    skipped = [] if ids is None else [ids]
    if ids == 1 or ids is None and _has_texts(sheet):
        skipped.append(0)
        for column in sheet.columns:
            column.wording = column.at(0)
            if re.match(r"Timing ?-|Browser Meta Info", column.wording):
                column.role = "metadata"
        audit.note(f"Row {sheet.places[0]} holds the questions' wording, and is not a person.")
    if ids is not None:
        _set_aside_embedded_data(sheet.columns, rows[ids])
    sheet.drop(skipped)
    for column in sheet.columns:
        if row_of_matrix := re.fullmatch(r"(.+)_\d+", column.name):
            column.block = row_of_matrix[1]
    sheet.identify("responseid")
    _note_doubtful_rows(sheet, audit)
    if durations := sheet.find("durationinseconds qtotalduration"):
        sheet.offer_seconds(durations[0], audit)
    else:
        sheet.add_seconds_between("startdate enddate", audit)


def _has_texts(sheet: Sheet) -> bool:
    """Whether the first row holds words where every person has a date, a number or an ID."""
    known = "startdate enddate recordeddate progress durationinseconds responseid"
    cells = [column.at(0) for column in sheet.find(known)]
    return any(cells) and not any(re.search(r"\d|^R_", cell) for cell in cells)


def _set_aside_embedded_data(columns: list[TextColumn], row: list[str]) -> None:
    ids = [found[1] if (found := _IMPORT_ID.match(cell)) else None for cell in row]
    if any("QID" in (each or "") for each in ids):
        for column, each in zip(columns, ids, strict=True):
            if each and (not re.search(r"Q(ID)?\d", each) or "_DO" in each):
                column.role = "metadata"


def _note_doubtful_rows(sheet: Sheet, audit: Audit) -> None:
    for column in sheet.find("status finished"):
        is_status = plain(column.name) == "status"
        if count := int(column.holds(_NOT_REAL if is_status else {0}).sum()):
            what = "a preview, a test or spam" if is_status else "unfinished"
            audit.note(
                f"Kept, although {column.name!r} marks them {what}: {counted(count, 'row')}."
            )
