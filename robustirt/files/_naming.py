"""Give every column a name of its own."""

from collections import Counter

import numpy as np

from robustirt._messages import listing
from robustirt.files._cells import Audit, TextColumn, TextTable


def named_table(columns: list[TextColumn], places: np.ndarray, audit: Audit) -> TextTable:
    """The columns by name, without those that have neither a name nor a value."""
    taken = {column.name for column in columns}
    seen: Counter[str] = Counter()
    table, repeats = {}, []
    for number, column in enumerate(columns, start=1):
        given = column.name
        if not given and not any(column.texts):
            continue
        seen[given] += 1
        if not given or seen[given] > 1:
            column.name = f"{given} ({seen[given]})" if given else f"column_{number}"
            while column.name in taken:
                column.name += "_"
            taken.add(column.name)
            if given and column.role != "metadata":
                repeats.append(column.name)
            elif not given:
                audit.note(f"Column {number} has no name and is called {column.name!r}.")
        table[column.name] = column
    if repeats:
        audit.note(f"Repeated column names were numbered: {listing(repeats, 20)}.")
    return TextTable(table, places)
