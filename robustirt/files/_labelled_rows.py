"""Rows that are no person's: maximum points, question numbers, totals and keys."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from robustirt._messages import Advice, Remedy
from robustirt.exceptions import DataError
from robustirt.files._cells import Audit, TextTable, Token, as_number, as_token

_SUMMARY = re.compile(
    r"((grand|overall|class|group|item) )?(totals?|sums?|means?|averages?):?|(%|percent) correct",
    re.IGNORECASE,
)
_KEY = re.compile(r"(answer[ _]?)?key:?|(correct|right)[ _]answers?:?", re.IGNORECASE)
_UNIT = r"(points?|pts|marks?|scores?)"
_MAXIMUM = re.compile(
    rf"({_UNIT}[ _](possible|available|max)|(possible|available|full)[ _]{_UNIT}|out of"
    rf"|max(imum|\.)?[ _]?(possible[ _])?{_UNIT}|maximum( possible)?):?",
    re.IGNORECASE,
)


def without_labelled_rows(
    table: TextTable, categories: Collection[Token], audit: Audit
) -> TextTable:
    """Skip the rows that plainly are no person's, and refuse those that might pass for one."""
    skipped, maxima = [], {}
    if len(table) > 2 and _numbers_the_columns(table):
        audit.note(f"Skipped {table.where(0)}, which only numbers the questions.")
        skipped.append(0)
    for row in sorted({*range(min(len(table), 3)), *range(max(len(table) - 3, 0), len(table))}):
        filled = [column for column in table.columns.values() if column.at(row)]
        for column in filled:
            text, place = column.at(row), table.where(row)
            # "Average" is also a rating, so only a cell that could be the row's label counts.
            is_label = column is filled[0] or len(column.texts) == len(table)
            if not is_label or column.counts[column.codes[row]] > 1 or as_token(text) in categories:
                continue
            if _KEY.fullmatch(text):
                labelled = f"{place.capitalize()} is labelled {text!r}. If it is the answer key, "
                raise DataError(
                    Advice(labelled, "pass ", Remedy(key=text), "; otherwise delete or rename it.")
                )
            if _SUMMARY.fullmatch(text) and (row == 0 or row >= len(table) - 3):
                raise DataError(
                    f"{place.capitalize()} is labelled {text!r} and looks like a row of totals. "
                    "Delete it, or rename it if it is a person."
                )
            # "Max" alone is also a name.
            if (_MAXIMUM.fullmatch(text) or text in ("MAX", "max")) and len(table) > 1:
                audit.note(f"Skipped {place}, {text!r}, which holds the maximum points.")
                skipped.append(row)
                maxima = {other.name: as_number(as_token(other.at(row))) for other in filled}
                break
    if not skipped:
        return table
    table = table.take(~np.isin(np.arange(len(table)), skipped))
    for name, maximum in maxima.items():
        table.columns[name] = replace(table.columns[name], maximum=maximum)
    return table


def _numbers_the_columns(table: TextTable) -> bool:
    """Whether the first row counts 1, 2, 3, ... where no person could have answered so."""
    columns = list(table.columns.values())
    filled = [column for column in columns if column.at(0)]
    numbers = [as_token(column.at(0).lstrip("Qq#")) for column in filled]
    if len(numbers) < 3 or numbers != list(range(1, len(numbers) + 1)):
        return False
    has_no_id = any(not c.at(0) and len(c.texts) == len(table) > 5 for c in columns)
    unheard_of = sum(column.counts[column.codes[0]] == 1 for column in filled)
    return has_no_id or len(table) > 20 and len(filled) > 5 and unheard_of > 1
