"""Find the table among a file's rows: its header, and the rows and columns that hold data."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import islice

import numpy as np

from robustirt._messages import counted, listing
from robustirt.exceptions import DataError
from robustirt.files._cells import (
    BLANKS,
    Audit,
    TextColumn,
    TextTable,
    Token,
    as_text,
    as_token,
    clipped,
)

_SUMMARY = re.compile(r"(grand )?(totals?|sums?|means?|averages?):?", re.IGNORECASE)
_KEY = re.compile(r"(answer[ _]?)?key:?", re.IGNORECASE)


def find_table(rows: list[list[str]], lines: list[int], source: str, audit: Audit) -> TextTable:
    """The named columns under the header, without empty rows and columns."""
    filled = (i for i, row in enumerate(rows) if any(map(as_text, row)))
    positions = list(islice(filled, 100))
    top = [[as_text(cell) for cell in rows[i]] for i in positions]
    if not top:
        raise DataError(f"{source} is empty. Export it again.")
    if max(map(len, top)) < 2:
        raise DataError(
            f"{source} has a single column, starting with {listing(clipped(top[0]))}. "
            "Separate the columns with commas, semicolons or tabs."
        )
    found = _header_position(top)
    header, start = top[found], positions[found] + 1
    if found == len(top) - 1:
        raise DataError(f"{source} has no rows under its header. Export it with the responses.")
    _check_header(header, top[found + 1 :], lines[start - 1], audit)
    if found:
        skipped = (" ".join(filter(None, row)) for row in top[:found])
        shown = listing(clipped(skipped))
        audit.note(f"The header is row {lines[start - 1]}. Skipped above it: {shown}.")

    if _omits_row_names(header, top[found + 1 :]):
        header = ["", *header]
        audit.note("The header is one name short, so the first column was read as row names.")
    body = _rectangle(rows[start:], lines[start:], header)
    columns = [TextColumn.of(name, body[:, j]) for j, name in enumerate(header)]
    for number, column in enumerate(columns, start=1):
        if not column.name and column.texts != [""]:
            column.name = f"column_{number}"
            while column.name in header:
                column.name += "_"
            audit.note(f"Column {number} has no name and is called {column.name!r}.")
    table = TextTable({c.name: c for c in columns if c.name}, np.array(lines[start:]))

    used = np.zeros(len(table), dtype=bool)
    for column in table.columns.values():
        used |= column.spread([bool(text) for text in column.texts], bool)
    if used.all():
        return table
    if inner := int((~used[: np.flatnonzero(used)[-1]]).sum()):
        audit.note(f"Skipped {counted(inner, 'empty row')}.")
    return table.take(used)


def refuse_labelled_rows(table: TextTable, categories: Collection[Token]) -> None:
    """Refuse a row of totals or a key, whose values might pass for a person's."""
    for row in sorted({0, *range(max(len(table) - 3, 0), len(table))}):
        filled = [column for column in table.columns.values() if column.at(row)]
        for column in filled:
            text = column.at(row)
            # "Average" is also a rating, so only a cell that could be the row's label counts.
            is_label = column is filled[0] or len(column.texts) == len(table)
            if not is_label or column.counts[column.codes[row]] > 1 or as_token(text) in categories:
                continue
            if _KEY.fullmatch(text):
                raise DataError(
                    f"{table.where(row).capitalize()} is labelled {text!r}. If it is the answer "
                    f"key, pass key={text!r}; otherwise delete or rename it."
                )
            if _SUMMARY.fullmatch(text):
                raise DataError(
                    f"{table.where(row).capitalize()} is labelled {text!r} and looks like a row "
                    "of totals. Delete it, or rename it if it is a person."
                )


def _header_position(top: list[list[str]]) -> int:
    """The first row about as wide as the table, or a row of names just under such a row."""
    fill = [sum(map(bool, row)) for row in top]
    first = next(i for i, count in enumerate(fill) if count > max(fill) / 2)
    # Export details and a row of group names are wide too, but leave gaps or repeat themselves.
    for i in range(first, min(first + 10, len(top) - 1)):
        names = [cell for cell in top[i] if cell]
        complete = all(
            j < len(top[i]) and top[i][j] or j == 0
            for row in top[i + 1 :]
            for j, cell in enumerate(row)
            if cell
        )
        if i > first and _share_recurring(top[i], top[i + 1 :]) > 0:
            break
        if complete and len(set(names)) == len(names):
            if i == first or not any(_is_value(name) for name in names):
                return i
            break
    return first


def _is_value(text: str) -> bool:
    token = as_token(text)
    return isinstance(token, int) or token in BLANKS or len(text) == 1


def _share_recurring(row: list[str], below: list[list[str]]) -> float:
    """The share of a row's cells that turn up again in their own column, as names do not."""
    recurs = [
        any(j < len(other) and other[j] == cell for other in below)
        for j, cell in enumerate(row)
        if cell
    ]
    return sum(recurs) / len(recurs)


def _check_header(header: list[str], below: list[list[str]], line: int, audit: Audit) -> None:
    names = [name for name in header if name]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    # Items called 1, 2, 3 or A, B, C can equal their own responses.
    short = [name for name in names if _is_value(name)]
    numbered = len(short) > 2 and short == sorted(set(short), key=lambda name: (len(name), name))
    # Names also recur where two files were joined; that row is reported with its values.
    joined = not short and header in below
    if not joined and _share_recurring(header, below) > 0.5:
        if not numbered:
            raise DataError(
                f"Row {line} holds {listing(names, 5)}, which look like responses and not like "
                "column names. Add a header row that names each column."
            )
        if len(short) < 6:  # so few responses can be in rising order by chance
            audit.doubt(
                f"Row {line} ({listing(names)}) was taken as the header, but could be a person's "
                "responses. Give the columns names such as q1, q2, q3."
            )
    if repeated:
        raise DataError(
            f"The header (row {line}) has duplicate column names: {listing(repeated, 20)}. "
            "Give every column a name of its own."
        )


def _omits_row_names(header: list[str], below: list[list[str]]) -> bool:
    """Whether this is R's write.table layout, with no header cell over the row names."""
    return (
        all(len(row) == len(header) + 1 for row in below)
        and any(row[-1] for row in below)
        and len({row[0] for row in below}) == len(below)
    )


def _rectangle(rows: list[list[str]], lines: list[int], header: list[str]) -> np.ndarray:
    width = len(header)
    named = max(j for j, name in enumerate(header) if name) + 1
    for i, row in enumerate(rows):
        if len(row) == width:
            continue
        cells = [as_text(cell) for cell in row]
        # Which cell was lost or added cannot be known, and the rest would land on wrong items.
        if any(cells[width:]) or len(cells) < named and any(cells):
            shown = listing(clipped(cells), 4)
            raise DataError(
                f"Row {lines[i]} has {counted(len(cells), 'cell')} ({shown}), but the "
                f"header has {width}. Mend or delete that row; a value that contains the "
                "separator needs quotation marks."
            )
        rows[i] = (cells + [""] * width)[:width]
    return np.array(rows, dtype=object)
