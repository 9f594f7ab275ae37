"""Turn a table with a row for each item into one with a row for each person."""

import re

import numpy as np

from robustirt._messages import Advice, Remedy, listing
from robustirt.data._limits import check_cells
from robustirt.exceptions import DataError
from robustirt.files._cells import ALL, BLANKS, Audit, TextColumn, TextTable, Token
from robustirt.files._long import Widened
from robustirt.files._naming import named_table
from robustirt.files.columns._items import shared_codes

_ITEM_NAME = re.compile(
    r"(items?|questions?|tasks?|problems?|q)[ _.-]?(id|no|nr|number|name|code|label)?", re.I
)
_NUMBERED_ITEM = re.compile(r"(item|question|task|problem|q)[ _.-]?\d+", re.I)
_ITEM_FACT = re.compile(r"(answer[ _]?)?key|max\w*|total|sum|mean|difficulty|scale|reversed?", re.I)


def transposed(table: TextTable, id_column: str | None, audit: Audit) -> Widened:
    """`id_column` names the items. Columns in other codes than the rest describe the items."""
    check_cells(len(table.columns), len(table))
    called = [name for name in table.columns if _ITEM_NAME.fullmatch(name)]
    label = table.find(id_column, "id_column") if id_column else [*called, *table.columns][0]
    names = table.columns[label]
    tallies = {n: column.tally(BLANKS) for n, column in table.columns.items() if n != label}
    codes: set[Token] = shared_codes(tallies)
    if id_column is None and set(names.tokens) - BLANKS <= codes:
        tallies = {label: names.tally(BLANKS), **tallies}
        items = [f"item{i + 1}" for i in range(len(table))]
    elif "" in names.texts or len(names.texts) < len(table):
        raise DataError(
            Advice(
                f"Column {label!r} does not give each item a name of its own. Mend it, or choose "
                "the column of item names with ",
                Remedy(id_column=...),
                ".",
            )
        )
    else:
        items = names.spread(names.texts).tolist()
    facts = [
        name
        for name, tally in tallies.items()
        if _ITEM_FACT.fullmatch(name) or tally and not tally.keys() & codes
    ]
    persons = [table.columns[name] for name in tallies if name not in facts]
    if not persons:
        raise DataError(f"No column beside {label!r} holds a person's responses. Check the file.")
    audit.note("Read with the items in rows and the persons in columns.")
    if facts:
        audit.note(f"Kept as item properties: {listing(facts, ALL)}.")

    texts = list(dict.fromkeys(text for person in persons for text in person.texts))
    place = {text: code for code, text in enumerate(texts)}
    grid = np.array([p.spread([place[text] for text in p.texts], np.int32) for p in persons])
    rows = np.arange(len(persons))
    columns = [TextColumn(item, grid[:, i], texts).take(rows) for i, item in enumerate(items)]
    who = TextColumn.of("person", np.array([person.name for person in persons], object))
    wide = named_table([who, *columns], np.array([repr(text) for text in who.texts]), audit)
    wide.unit = "person"
    return Widened(wide, who.name, [c.name for c in columns], [table.columns[n] for n in facts])


def doubt_if_items_in_rows(table: TextTable, id_column: str | None, audit: Audit) -> None:
    if id_column is None:
        return
    is_wide = len(table.columns) > len(table)
    names_items = is_wide and all(map(_NUMBERED_ITEM.fullmatch, table.columns[id_column].texts))
    if _ITEM_NAME.fullmatch(id_column) or names_items:
        sign = "holds names like those of" if names_items else "is named like a column of"
        audit.doubt(
            Advice(
                f"Column {id_column!r} was taken as the person ID, but {sign} items. If "
                "each row is an item, pass ",
                Remedy(transpose=True),
                ".",
            )
        )
