"""Answers written one after another in a single cell, such as 10110 or BDACC."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robustirt._messages import Advice, Remedy, listing
from robustirt.exceptions import DataError
from robustirt.files import _limits
from robustirt.files._cells import Audit, TextColumn, TextTable
from robustirt.files._naming import named_table

_NAME = re.compile(r"(item[ _]?)?(resp(onses?)?|answers?|pattern)([ _]?(string|vector))?", re.I)
_SAMPLE = 300


def answer_span(texts: Sequence[str], fewest: int = 5) -> tuple[int, set[str]] | None:
    """Where the answers start in these texts, and their symbols. None for any other texts.

    Answers draw on the same few symbols at every position. An ID or a word does not.
    """
    texts = [text for text in texts[:_SAMPLE] if text]
    width = Counter(map(len, texts)).most_common(1)[0][0] if texts else 0
    if width < fewest or len(set(texts)) < min(len(texts) / 2, 8) or len(set(texts)) < 2:
        return None
    positions = [Counter(text[j : j + 1] for text in texts) for j in range(width)]
    for counts in positions:
        for blank in ("", " ", "."):
            counts.pop(blank, None)
    spread = Counter(symbol for counts in positions for symbol in counts)
    symbols = {symbol for symbol, count in spread.items() if count > width / 2}
    foreign = [
        j
        for j, counts in enumerate(positions)
        if sum(counts[symbol] for symbol in symbols) < 0.7 * counts.total() and len(counts) > 3
    ]
    start = max(foreign, default=-1) + 1
    varied = sum(len(counts.keys() & symbols) > 1 for counts in positions[start:])
    plain = 2 <= len(symbols) <= 9 and sum(map(str.isalnum, symbols)) > 1
    if plain and width - start >= max(fewest, start / 2) and varied > 0.6 * (width - start):
        return start, symbols
    return None


def continues_strings(first: str, below: Sequence[str]) -> bool:
    """Whether the cell above a column of answer strings is one more of them, and not a name."""
    span = answer_span(below)
    if span is None or _NAME.fullmatch(first):
        return False
    answers = first[span[0] :].replace(".", "")
    return len(answers) > 2 and sum(symbol in span[1] for symbol in answers) > 0.7 * len(answers)


def split_strings(table: TextTable, wanted: Sequence[str], audit: Audit) -> TextTable:
    """The table with a column for each answer, if its responses are strings of answers.

    `wanted` are the names of the items that were asked for.
    """
    few_valued = sum(len(column.texts) <= 10 for column in table.columns.values())
    starts = {}
    for name, column in table.columns.items():
        asked = list(wanted) == [name]
        told = asked or bool(_NAME.fullmatch(name))
        width = max(map(len, column.texts))
        # Beside as many item columns, a string only repeats them.
        if column.role or width < 3 or not asked and width <= few_valued:
            continue
        if span := answer_span(column.texts, 3 if told else 5):
            starts[name] = span[0]
        elif (
            told
            and len(table) < 8
            and all(re.fullmatch(r"[\d.]*|[A-H.]*", t) for t in column.texts)
        ):
            starts[name] = 0  # too few rows to tell from their symbols
    if not starts or any(table.match(name) not in (None, *starts) for name in wanted):
        return table
    columns: list[TextColumn] = []
    count = 0
    for name, column in table.columns.items():
        if name not in starts:
            columns.append(column)
            continue
        start, width = starts[name], _width(table, column)
        _limits.check_size(len(table) * width, f"Column {name!r}")
        names = [f"item{count + j + 1}" for j in range(width - start)]
        count += len(names)
        audit.note(f"Column {name!r} holds a string of answers: {names[0]!r} to {names[-1]!r}.")
        if start:
            columns.append(column.respelled([text[:start] for text in column.texts]))
            audit.doubt(
                Advice(
                    f"The first {start} characters of {name!r}, as in {column.at(0)[:start]!r}, "
                    "were taken as a label and the rest as answers. If the label is longer, set "
                    "the first items aside with ",
                    Remedy(exclude=...),
                    ".",
                )
            )
        symbols = np.array(column.texts, f"U{width}").view("U1").reshape(-1, width)
        for j, item in enumerate(names, start=start):
            columns.append(
                replace(column.respelled(symbols[:, j].tolist()), name=item, role="item")
            )
    return named_table(columns, table.places, audit)


def _width(table: TextTable, column: TextColumn) -> int:
    widths = column.spread([len(text) for text in column.texts], int)
    width = int(np.bincount(widths[widths > 0]).argmax())
    if (odd := np.flatnonzero((widths != width) & (widths > 0))).size:
        raise DataError(
            f"Column {column.name!r} holds strings of {width} answers, but "
            f"{listing([column.at(odd[0])])} in {table.where(odd[0])} has {widths[odd[0]]}, so "
            "its answers cannot be placed. Write an omission as '.', and store the column as "
            "text if a spreadsheet has dropped its leading zeros."
        )
    return width
