"""Read responses from a user's file."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from robustirt._messages import counted, listing, warn
from robustirt.data._dataset import Dataset
from robustirt.data._limits import check_cells
from robustirt.exceptions import DataError, DataWarning, SpecificationError
from robustirt.files._cells import ALL, Audit, TextTable
from robustirt.files._layout import refuse_labelled_rows
from robustirt.files._long import long_columns, widen
from robustirt.files.columns._key import take_key
from robustirt.files.columns._persons import covariates, named_id, person_index, unnamed_id
from robustirt.files.columns._scoring import DeclaredCodes, choose_items, score
from robustirt.files.formats._open import read_table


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
    coding, audit = DeclaredCodes.of(categories, missing, omitted), Audit()
    request = ReadRequest(coding, id_column, items, key, exclude, long, sheet, encoding)
    try:
        return read_dataset(Path(path), request, audit)
    finally:
        # Also before a refusal, which a doubt often explains.
        for doubt in audit.doubts:
            warn(doubt, DataWarning)


@dataclass(frozen=True)
class ReadRequest:
    """The options of `read_responses`, and two for callers who have not seen the header."""

    coding: DeclaredCodes
    id_column: str | None
    items: Any
    key: Any
    exclude: Any
    long: Sequence[str] | None
    sheet: str | int | None
    encoding: str | None
    calibrated: Sequence[str] = ()  # the items, of which the file may hold any in any order
    covariates: Sequence[str] = ()  # never items, if the file has them


def read_dataset(path: Path, request: ReadRequest, audit: Audit) -> Dataset:
    table = read_table(path.expanduser(), request.sheet, request.encoding, audit)
    parts = _interpret(table, request, audit)
    return Dataset(*parts, f"Responses read from {path.name}.", tuple(audit.notes))


def _interpret(
    table: TextTable, request: ReadRequest, audit: Audit
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The responses, persons and items in a table."""
    id_column, key, long, coding = request.id_column, request.key, request.long, request.coding
    wide = None
    if (long := long_columns(table, id_column) if long is None else long) is not None:
        wide = widen(table, long, audit)
        if id_column is not None and table.find(id_column, "id_column") != wide.person:
            raise SpecificationError(
                f"id_column={id_column!r} is not the person column of long=. Leave it out."
            )
        table, id_column = wide.table, wide.person
    if key is not None:
        key, table = take_key(key, table, request.calibrated, audit)
    refuse_labelled_rows(table, coding.categories)

    excluded = table.find_all(request.exclude, "exclude")
    excluded += filter(None, map(table.match, request.covariates))
    listed = _listed_items(table, request, isinstance(key, list), wide is not None)
    if id_column is not None:
        id_column = table.find(id_column, "id_column")
        if id_column in (listed or ()):
            raise SpecificationError(f"{id_column!r} is both the id_column and in items. Drop one.")
    else:
        id_column = named_id(table, listed or (), excluded, audit)
    if listed is None and wide:
        listed = wide.items
    if listed is not None:
        listed = [name for name in listed if name not in excluded]
    free = [name for name in table.columns if name != id_column and name not in excluded]
    chosen = choose_items(table, free, listed, key, coding, audit)
    check_cells(len(table), len(chosen.names))
    others = [name for name in table.columns if name not in chosen.names]
    if id_column is None:
        id_column = unnamed_id(table, [name for name in others if name not in excluded])

    index = person_index(table, id_column, audit)
    audit.note(
        f"Read {counted(len(table), 'person')} and {counted(len(chosen.names), 'item')}: "
        f"{listing(chosen.names, 200)}."
    )
    responses = score(table, chosen, coding, index, audit)
    others = [name for name in others if name != id_column]
    if wide and (unused := [name for name in others if name in wide.items]):
        audit.note(f"Items left out: {listing(unused, ALL)}.")
        others = [name for name in others if name not in unused]
    if others:
        audit.note(f"Not responses, and kept as person properties: {listing(others, ALL)}.")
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


def _listed_items(
    table: TextTable, request: ReadRequest, bare_key: bool, long: bool
) -> list[str] | None:
    """The items that were asked for. A key without names needs their order to be certain."""
    if request.items is not None:
        return table.find_all(request.items, "items")
    listed = list(dict.fromkeys(filter(None, map(table.match, request.calibrated))))
    if request.calibrated and not listed:
        raise DataError(
            f"None of the columns ({listing(table.columns)}) is a calibrated item "
            f"({listing(request.calibrated)}). Name the columns as they were in the calibration, "
            "or pass long= if each row is one response."
        )
    if bare_key and (long or listed != [name for name in table.columns if name in listed]):
        cause = "long data have no item order" if long else "the calibration has another order"
        raise SpecificationError(
            f"The key does not name its items, and {cause}. List the items in the key's order "
            "with items=, or give a key file with two columns (item, answer)."
        )
    return listed or None
