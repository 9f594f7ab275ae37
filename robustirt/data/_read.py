"""Read responses from a user's file."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from robustirt.data._dataset import Dataset
from robustirt.data._read_cells import Audit, Table, counted, listing
from robustirt.data._read_formats import read_table
from robustirt.data._read_key import take_key
from robustirt.data._read_layout import refuse_labelled_rows
from robustirt.data._read_long import long_columns, widen
from robustirt.data._read_persons import covariates, named_id, person_index, unnamed_id
from robustirt.data._read_scoring import Coding, choose_items, score
from robustirt.exceptions import DataWarning, SpecificationError


def read_responses(
    path: str | os.PathLike[str],
    id_column: str | None = None,
    items: str | Iterable[str] | None = None,
    key: str | os.PathLike[str] | Mapping[str, Any] | Iterable[Any] | None = None,
    missing: Any = None,
    *,
    exclude: str | Iterable[str] | None = None,
    categories: Iterable[int | str] | None = None,
    omitted: Literal["missing", "wrong"] | None = None,
    long: Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Dataset:
    """Read responses from a CSV, TSV, Excel, SPSS or Stata file.

    Parameters
    ----------
    path : str or path-like
        A file with a header row and one row per person (but see `long`).
    id_column : str, optional
        The person ID, which becomes the index, as text. By default, a column of unique labels.
    items : str or list of str, optional
        The response columns, in the order wanted; ``*`` stands for any text, as in ``"q*"``.
        By default, the columns that hold the response codes.
    key : str, path-like, mapping or list, optional
        Scores raw options as 0/1. It is the label of a row in the file (``"KEY"``), a key file,
        a mapping from item to answer, or the answers in item order (a list, or ``"BDAC"``).
        Write two right answers as ``"A|B"``.
    missing : scalar or list, optional
        Codes in the items that mean "no response", such as ``[9, 99]``. Blank, ``NA``, ``N/A``,
        ``NaN`` and ``.`` always do; a number is never assumed to.
    exclude : str or list of str, optional
        Columns that are not items, such as a 0/1 covariate. They go to ``persons``.
    categories : list, optional
        Every response code or label, such as ``[1, 2, 3, 4, 5]``; with a key, every option.
        By default, the unbroken run of whole numbers that most columns share.
    omitted : {"missing", "wrong"}, optional
        What no response counts as. It must be stated if there is a key and a response is
        blank; otherwise it is "missing". A person with no response at all stays missing.
    long : (str, str, str), optional
        The person, item and response columns of a file with one row per response. Common names,
        such as ``id``, ``item`` and ``resp``, are recognised without it.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the first with a table.
    encoding : str, optional
        The encoding of a text or SPSS file. UTF-8, UTF-16 and Windows-1252 are recognised.

    Returns
    -------
    Dataset
        ``responses`` holds the codes as they are in the file, or 0/1 if there is a key.
        ``persons`` holds the other columns, and ``notes`` says what was done.

    Raises
    ------
    DataError
        If the file cannot be read without guessing, as when an item holds a stray value.
    SpecificationError
        If an option does not suit the file or another option.

    Warns
    -----
    DataWarning
        If a column or sheet was read in a way that needs a look.

    Examples
    --------
    >>> ds = read_responses("exam.xlsx", key="KEY", omitted="wrong")  # doctest: +SKIP
    >>> print(*ds.notes, sep="\\n")  # doctest: +SKIP
    """
    if not isinstance(path, str | os.PathLike):
        raise SpecificationError(
            f"read_responses takes a file's path, not a {type(path).__name__}. "
            "A DataFrame can be given to a model as it is."
        )
    coding = Coding.of(categories, missing, omitted)
    source, audit = Path(path).expanduser(), Audit()
    try:
        table = read_table(source, sheet, encoding, audit)
        parts = _interpret(table, id_column, items, key, exclude, long, coding, audit)
    finally:
        # Also before a refusal, which a doubt often explains.
        for doubt in audit.doubts:
            warnings.warn(doubt, DataWarning, stacklevel=2)
    return Dataset(*parts, f"Responses read from {source.name}.", tuple(audit.notes))


def _interpret(
    table: Table,
    id_column: str | None,
    items: Any,
    key: Any,
    exclude: Any,
    long: Sequence[str] | None,
    coding: Coding,
    audit: Audit,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The responses, persons and items in a table."""
    wide = None
    if (long := long_columns(table, id_column) if long is None else long) is not None:
        wide = widen(table, long, audit)
        if id_column is not None and table.find(id_column, "id_column") != wide.person:
            raise SpecificationError(
                f"id_column={id_column!r} is not the person column of long=. Leave it out."
            )
        table, id_column = wide.table, wide.person
    if key is not None:
        key, table = take_key(key, table, audit)
    refuse_labelled_rows(table, coding.categories)

    excluded = table.find_all(exclude, "exclude")
    listed = None if items is None else table.find_all(items, "items")
    if id_column is not None:
        id_column = table.find(id_column, "id_column")
        if id_column in (listed or ()):
            raise SpecificationError(f"{id_column!r} is both the id_column and in items. Drop one.")
    else:
        id_column = named_id(table, listed or (), audit)
    if listed is None and wide:
        listed = wide.items
    if listed is not None:
        listed = [name for name in listed if name not in excluded]
    free = [name for name in table.columns if name != id_column and name not in excluded]
    chosen = choose_items(table, free, listed, key, coding, audit)
    others = [name for name in table.columns if name not in chosen.names]
    if id_column is None:
        id_column = unnamed_id(table, [name for name in others if name not in excluded])

    index = person_index(table, id_column, audit)
    audit.note(
        f"Read {counted(len(table), 'person')} and {counted(len(chosen.names), 'item')}: "
        f"{listing(chosen.names, None)}."
    )
    responses = score(table, chosen, coding, index, audit)
    others = [name for name in others if name != id_column]
    if wide and (unused := [name for name in others if name in wide.items]):
        audit.note(f"Items left out as asked: {listing(unused, None)}.")
        others = [name for name in others if name not in unused]
    if others:
        audit.note(f"Not responses, and kept as person properties: {listing(others, None)}.")
    persons = covariates([table.columns[name] for name in others], index, audit)

    item_table = pd.DataFrame(index=pd.Index(chosen.names, name="item"))
    if wide:
        every = covariates(wide.item_columns, pd.Index(wide.items, name="item"), audit)
        item_table = every.reindex(item_table.index)
    if any(labels := [table.columns[name].label for name in chosen.names]):
        item_table["label"] = labels
    if chosen.key:
        item_table["key"] = ["|".join(answers) for answers in chosen.key.values()]
    return responses, persons, item_table
