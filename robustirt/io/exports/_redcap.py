"""REDCap: the record's ID first, and each instrument ended by its "<name>_complete" status."""

import re
from collections.abc import Sequence

from ..._messages import Advice, Remedy, listing
from .._cells import Audit
from ._sheet import Sheet, count_of, plain

NAME = "REDCap"
_LABELLED = (
    "eventname repeatinstrument repeatinstance dataaccessgroup surveyidentifier surveytimestamp"
)


def matches(headings: Sequence[str]) -> bool:
    if any(heading.startswith("redcap_") for heading in headings) or "Complete?" in headings:
        return True
    ends_an_instrument = any(heading.endswith("_complete") for heading in headings[-1:])
    if count_of("recordid", headings[:1]):
        return any(heading.endswith("_complete") for heading in headings)
    return (
        ends_an_instrument
        and plain(headings[0]).endswith("id")
        and not headings[1].endswith("_complete")
    )


def tidy(sheet: Sheet, audit: Audit) -> None:
    sheet.set_aside(_LABELLED, r"^redcap_|_(complete|timestamp)$|^Complete\?$|^Survey Timestamp$")
    if "Complete?" in sheet.headings:
        for column in sheet.columns:
            column.wording = column.name
    if plain(sheet.headings[0]).endswith(("id", "record")):
        sheet.identify(plain(sheet.headings[0]))
    _set_aside_checkboxes(sheet, audit)


def _set_aside_checkboxes(sheet: Sheet, audit: Audit) -> None:
    """Each box is a 0/1 column, as race___1. Without other numbered fields, they are the items."""
    fields = [c for c in sheet.columns if not c.role]
    boxes = [c for c in fields if "___" in c.name]
    numbered = [c for c in fields if "___" not in c.name and re.search(r"\d", c.name)]
    if boxes and len(numbered) > 2:
        for column in boxes:
            column.role = "metadata"
        names = listing(column.name for column in boxes)
        cause = f"Not taken as items, as they are checkboxes: {names}. To fit them, list them in "
        audit.note(Advice(cause, Remedy(items=...), "."))
