"""One recogniser for each survey or exam platform.

Each module has a ``NAME``, ``matches(headings)``, and ``tidy(sheet, audit)``, which removes the
rows that are no person's and says what each column is. The general reader does the rest.
"""

from collections.abc import Sequence
from types import ModuleType

from . import (
    _canvas,
    _google_forms,
    _limesurvey,
    _microsoft_forms,
    _moodle,
    _qualtrics,
    _redcap,
    _surveymonkey,
    _zipgrade,
)
from ._sheet import Sheet

__all__ = ["Sheet", "recognise"]

_PLATFORMS = (
    _qualtrics,
    _surveymonkey,
    _microsoft_forms,
    _limesurvey,
    _redcap,
    _moodle,
    _canvas,
    _zipgrade,
    _google_forms,
)


def recognise(headings: Sequence[str], below: Sequence[str]) -> ModuleType | None:
    """The platform whose exports have these headings, over this first row."""
    if _qualtrics.is_oldest(headings, below):
        return _qualtrics
    return next((platform for platform in _PLATFORMS if platform.matches(headings)), None)
