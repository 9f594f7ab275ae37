"""Persons who were measured more than once: by wave, rater or attempt."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from robustirt._messages import listing
from robustirt.exceptions import DataError, SpecificationError
from robustirt.files._cells import Audit, TextColumn, TextTable

_OCCASION = re.compile(
    r"wave|occasion|rater|judge|session|attempt|visit|event|instance|time_?point"
    r"|round|phase|trial|run",
    re.IGNORECASE,
)


def with_occasions(
    table: TextTable, person: str, occasions: Sequence[str], audit: Audit
) -> tuple[TextTable, str]:
    """The table with a new first column that names each person on each occasion, and its name."""
    if person in occasions:
        raise SpecificationError(f"{person!r} is both the person and the occasion. Drop one.")
    parts = [table.columns[name] for name in (person, *occasions)]
    for column in parts:
        if "" in column.texts:
            row = int(np.argmin(column.filled()))
            raise DataError(f"Column {column.name!r} is blank in {table.where(row)}. Fill it in.")
    codes = _combined([column.codes for column in parts])
    firsts = np.unique(codes, return_index=True)[1]
    labels = ["/".join(column.at(row) for column in parts) for row in firsts]
    name = "/".join(column.name for column in parts)
    joint = TextColumn(name, codes, labels).respelled(labels)
    audit.note(
        f"Each {person!r} counts as a person of their own in each {listing(occasions)}. Their rows "
        f"are not independent, so cluster the standard errors by {person!r}."
    )
    return TextTable({name: joint, **table.columns}, table.places, table.unit), name


def explaining_columns(
    table: TextTable, keys: Sequence[str], skip: Collection[str], by_name: bool = False
) -> list[str]:
    """The column, or the two, that tell apart the rows on which the `keys` repeat.

    Where any item might do that by chance, they must be recognised `by_name`.
    """
    known = _combined([table.columns[name].codes for name in keys])
    most = int(np.bincount(known).max())
    candidates = [
        column
        for name, column in table.columns.items()
        if name not in (*keys, *skip) and "" not in column.texts and len(column.texts) > 1
        if _OCCASION.search(name) or not by_name
        # A time or a serial number also tells the rows apart, and explains nothing.
        if len(column.texts) <= (len(table) / 2 if _OCCASION.search(name) else most)
    ]
    candidates.sort(key=lambda column: (not _OCCASION.search(column.name), len(column.texts)))
    for chosen in (*([column] for column in candidates), candidates[:2]):
        if chosen and _combined([known, *(c.codes for c in chosen)]).max() + 1 == len(table):
            return [column.name for column in chosen]
    return []


def _combined(codes: list[np.ndarray]) -> np.ndarray:
    """A code for each combination, in order of first appearance."""
    combined = np.zeros(len(codes[0]), dtype=np.int64)
    for part in codes:
        combined = pd.factorize(combined * (int(part.max()) + 1) + part)[0]
    return combined
