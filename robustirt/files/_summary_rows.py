"""Rows under the persons that sum them up, such as totals and means."""

import re

import numpy as np

from robustirt._messages import listing
from robustirt.files._cells import Audit, TextColumn, TextTable, as_number, as_token

SUMMARY = re.compile(
    r"((grand|overall|class|group|item) )?(totals?|sums?|means?|medians?|averages?):?"
    r"|(%|percent|proportion|number) correct",
    re.IGNORECASE,
)
# Some of these are also names, so they count only beside a row that adds up.
_STATISTIC = re.compile(
    r"(avg|mode|sd|st(d|andard)?\.? ?dev(iation)?\.?|var(iance)?|min(imum)?|max(imum)?|n|count"
    r"|range|difficulty|facility|discrimination|p([ -]values?)?):?",
    re.IGNORECASE,
)
_MOST_ROWS, _MOST_TEXTS, _MOST_COLUMNS = 10, 40, 50


def without_summaries(table: TextTable, audit: Audit) -> TextTable:
    """Skip the last rows if arithmetic shows that they sum up the others."""
    few_valued = (c for c in table.columns.values() if len(c.texts) <= _MOST_TEXTS)
    columns = [c for c in few_valued if _is_numeric(c)][:_MOST_COLUMNS]
    first = len(table)
    while first > max(len(table) - _MOST_ROWS, 5) and (
        _label(table, first - 1) or _is_unheard_of(columns, first - 1)
    ):
        first -= 1
    # The first of them may yet be a person, who is called Max or gave rare answers.
    starts = [first, first + 1]
    if first < len(table) and _may_be_person(table, columns, first):
        starts.reverse()
    for start in starts:
        rows = range(start, len(table))
        if any(_adds_up(table, columns, start, row) for row in rows):
            labels = listing(_label(table, row) or table.where(row) for row in rows)
            audit.note(f"Skipped the last rows, which sum up the others: {labels}.")
            return table.take(np.arange(start))
    return table


def _is_numeric(column: TextColumn) -> bool:
    return sum(_number(text) is not None for text in column.texts) > len(column.texts) / 2


def _number(text: str) -> float | None:
    return as_number(as_token(text.removesuffix("%")))


def _label(table: TextTable, row: int) -> str:
    for column in table.columns.values():
        if text := column.at(row):
            is_label = SUMMARY.fullmatch(text) or _STATISTIC.fullmatch(text)
            return text if is_label and column.counts[column.codes[row]] == 1 else ""
    return ""


def _is_unheard_of(columns: list[TextColumn], row: int) -> bool:
    rare = [c.counts[c.codes[row]] == 1 for c in columns if c.at(row)]
    return len(rare) > 2 and sum(rare) >= 0.8 * len(rare)


def _may_be_person(table: TextTable, columns: list[TextColumn], row: int) -> bool:
    return not SUMMARY.fullmatch(_label(table, row)) and not _is_unheard_of(columns, row)


def _adds_up(table: TextTable, columns: list[TextColumn], persons: int, row: int) -> bool:
    """Whether most of the row's numbers are one statistic of the first so many rows."""
    # A person can give the middle answer throughout, so a median needs its label.
    is_labelled = SUMMARY.fullmatch(_label(table, row)) is not None
    agreements = []
    for column in columns:
        values = column.spread([_number(text) for text in column.texts], float)
        given = values[:persons][~np.isnan(values[:persons])]
        if given.size and not np.isnan(values[row]):
            decimals = len(re.split("[.,]", column.at(row).removesuffix("%") + ".")[1])
            middle = np.median(given) if is_labelled else np.nan
            statistics = np.array([given.sum(), given.mean(), 100 * given.mean(), middle])
            agreements.append(np.abs(statistics - values[row]) <= 0.51 * 0.1 ** min(decimals, 6))
    is_apart = is_labelled or _is_unheard_of(columns, row)
    return is_apart and len(agreements) > 2 and np.mean(agreements, axis=0).max() >= 0.8
