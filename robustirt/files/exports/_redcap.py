"""REDCap: the record's ID first, and each instrument ended by its "<name>_complete" status."""

from collections.abc import Sequence

from robustirt.files._cells import Audit
from robustirt.files.exports._sheet import Sheet, count_of, plain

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
