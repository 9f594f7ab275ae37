"""Turn a table with one row per response into one with one row per person."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robustirt._messages import listing
from robustirt.data._limits import check_cells
from robustirt.exceptions import DataError, SpecificationError
from robustirt.files._cells import ALL, Audit, TextColumn, TextTable, check_size, code_type
from robustirt.files.columns._persons import ID_NAME

# Stands where a person has no row for an item. No real cell starts with a control character.
NOT_GIVEN = "\x01not given"
_ITEM_NAMES = ("item", "item_id", "itemid", "question")
_RESPONSE_NAMES = ("response", "resp", "answer", "score", "correct")


@dataclass
class Widened:
    """The wide table, and the columns that turned out to describe the items."""

    table: TextTable
    person: str
    items: list[str]
    item_columns: list[TextColumn]


def long_columns(table: TextTable, id_column: str | None) -> list[str] | None:
    """The person, item and response columns, where the header leaves no doubt."""
    names = list(table.columns)
    persons = [n for n in names if ID_NAME.search(n) and n.casefold() not in _ITEM_NAMES]
    roles = [
        persons if id_column is None else [table.find(id_column, "id_column")],
        [name for name in names if name.casefold() in _ITEM_NAMES],
        [name for name in names if name.casefold() in _RESPONSE_NAMES],
    ]
    if all(len(role) == 1 for role in roles) and len(table.columns[roles[0][0]].texts) < len(table):
        return [role[0] for role in roles]
    return None


def widen(table: TextTable, long: Sequence[str], audit: Audit) -> Widened:
    """One row per person and one column per item, both in order of first appearance."""
    names = [] if isinstance(long, str) else [table.find(name, "long") for name in long]
    if len(names) != 3 or len(set(names)) != 3:
        raise SpecificationError(
            f"long={long!r} must name three different columns: the person, the item and the "
            "response, as in long=('id', 'item', 'resp')."
        )
    person, item, response = (table.columns[name] for name in names)
    item = item.labelled()
    _check_pairs(table, person, item)
    audit.note(
        f"Read as long data, with persons in {person.name!r}, items in {item.name!r} and "
        f"responses in {response.name!r}."
    )

    first_of_person = np.unique(person.codes, return_index=True)[1]
    columns = {person.name: person.take(first_of_person)}
    item_columns, varying = [], []
    for name, column in table.columns.items():
        if name in names:
            continue
        if (by_person := _one_value_each(column, person)) is not None:
            columns[name] = by_person
        elif (by_item := _one_value_each(column, item)) is not None:
            item_columns.append(by_item)
        else:
            varying.append(name)
    if item_columns:
        audit.note(f"Kept as item properties: {listing((c.name for c in item_columns), ALL)}.")
    if varying:
        audit.note(f"Left out, as they vary within persons and items: {listing(varying, ALL)}.")

    item_names = item.texts
    if clashes := [name for name in item_names if name in columns]:
        raise DataError(f"{listing(clashes)} names both an item and a column. Rename one of them.")
    texts = [*response.texts, NOT_GIVEN]
    grid = np.full((len(item_names), len(person.texts)), len(texts) - 1, code_type(len(texts)))
    grid[item.codes, person.codes] = response.codes
    for name, codes in zip(item_names, grid, strict=True):
        whole = TextColumn(name, codes, texts, response.value_labels)
        columns[name] = whole.take(np.arange(len(codes)))
    places = np.array([repr(text) for text in person.texts])
    return Widened(TextTable(columns, places, "person"), person.name, item_names, item_columns)


def _check_pairs(table: TextTable, person: TextColumn, item: TextColumn) -> None:
    for column in (person, item):
        if "" in column.texts:
            row = int(np.argmax(column.codes == column.texts.index("")))
            raise DataError(
                f"Column {column.name!r} is blank in {table.where(row)}. Every row of long data "
                "needs a person and an item: fill it in or delete the row."
            )
    n_persons, n_items = len(person.texts), len(item.texts)
    check_cells(n_persons, n_items)
    check_size(n_persons * n_items, f"The table of {n_persons:,} persons by {n_items:,} items")
    pairs = person.codes.astype(np.int64) * n_items + item.codes
    _, first, counts = np.unique(pairs, return_index=True, return_counts=True)
    if repeated := [(person.at(row), item.at(row)) for row in first[counts > 1]]:
        raise DataError(
            f"Duplicate person-item pairs: {listing(repeated)}. Keep one row for each pair."
        )


def _one_value_each(column: TextColumn, owner: TextColumn) -> TextColumn | None:
    """The column with one row per owner, if no owner has two values. Blanks do not count."""
    filled = column.spread([bool(text) for text in column.texts], bool)
    codes = np.zeros(len(owner.texts), dtype=np.int32)
    codes[owner.codes] = column.codes
    codes[owner.codes[filled]] = column.codes[filled]
    if (codes[owner.codes] != column.codes)[filled].any():
        return None
    return replace(column, codes=codes).take(np.arange(len(codes)))
