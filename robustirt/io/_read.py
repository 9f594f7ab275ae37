"""Read a user's file in steps: the grid, the platform, the shape, and then the columns."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from .._messages import Advice, Option, Remedy, Setting, counted, listing, message_of, warn
from ..data._dataset import Dataset
from ..data._limits import check_cells
from ..data._matching import as_list, chosen_names
from ..exceptions import DataError, DataWarning, SpecificationError
from ._cells import ALL, Audit, RawRows, TextTable, as_text, named_table
from ._labelled_rows import without_labelled_rows
from ._layout import find_sheet
from ._long import Widened, explaining_columns, long_advice, long_columns, widen, with_occasions
from ._strings import split_strings
from ._transposed import doubt_if_items_in_rows, transposed
from .columns import _persons
from .columns._choice import ItemColumns, choose_items
from .columns._codes import DeclaredCodes
from .columns._doubtful import doubt_background_items, doubt_versions
from .columns._key import take_key
from .columns._scoring import chosen_options, meanings, score
from .exports import Sheet, recognise
from .formats._open import read_grid


def read_responses(
    path: str | os.PathLike[str],
    id_column: str | None = None,
    items: str | Iterable[str] | None = None,
    key: str | os.PathLike[str] | Mapping[str, Any] | Iterable[Any] | None = None,
    missing: Any = None,
    *,
    exclude: str | Iterable[str] | None = None,
    categories: Iterable[Any] | None = None,
    omitted: Literal["missing", "wrong"] | None = None,
    long: Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    transpose: bool = False,
    occasion: str | Sequence[str] | None = None,
) -> Dataset:
    """Read responses from a file, as a spreadsheet, a statistics program or a platform wrote it.

    It reads delimited and fixed-width text, Excel and OpenDocument workbooks, SPSS, Stata, R,
    Parquet and JSON data and Winsteps control files, also when compressed. The exports of common
    survey and exam platforms are recognised.

    Parameters
    ----------
    path : str or path-like
        A file with one row per person (but see `long` and `transpose`).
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
        Labels go from lowest to highest; a list of lists gives several sets of them. By default,
        the unbroken run of whole numbers that most columns share, or ordinary rating labels.
    omitted : {"missing", "wrong"}, optional
        What no response counts as. It must be stated if there is a key and a response is
        blank; otherwise it is "missing". A person with no response at all stays missing.
    long : (str, str, str), optional
        The person, item and response columns of a file with one row per response. Common names,
        such as ``id``, ``item`` and ``resp``, are recognised without it.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the first with a table.
        It also chooses a file in a zip archive, or a table in an R workspace.
    encoding : str, optional
        The encoding of a text or SPSS file. UTF-8, UTF-16 and Windows-1252 are recognised.
    header : bool, optional
        Whether a text file or a sheet has a row of column names. By default it is detected, and
        the file is refused if that is in doubt.
    transpose : bool, default False
        Whether the rows are items and the columns persons. `id_column` then names the items.
    occasion : str or list of str, optional
        The column, such as a wave or a rater, that tells a person's repeated rows apart. Each
        person and occasion becomes a row, with an ID such as ``"P001/2"``.

    Returns
    -------
    Dataset
        ``responses`` holds the codes as they are in the file, or 0/1 if there is a key.
        Marks become scores from 0, and labels whose order was recognised become ordered
        categoricals. ``persons`` holds the other columns, ``items`` any ``wording``, and
        ``notes`` says what was done. With a key, ``options`` holds what the persons chose.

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
    request = ReadRequest(
        coding, id_column, items, key, exclude, long, sheet, encoding, header, transpose, occasion
    )
    try:
        return read_file(Path(path), request, audit).dataset
    finally:
        # Also before a refusal, which a doubt often explains.
        for doubt in audit.doubts:
            warn(doubt, DataWarning)


@dataclass(frozen=True)
class ReadRequest:
    """The options of `read_responses`, and one for callers who have not seen the header."""

    coding: DeclaredCodes
    id_column: str | None
    items: Any
    key: Any
    exclude: Any
    long: Sequence[str] | None
    sheet: str | int | None
    encoding: str | None
    header: bool | None
    transpose: bool | None
    occasion: Any
    covariates: Sequence[str] = ()  # never items, if the file has them


@dataclass(frozen=True)
class Reading:
    """The data, and what the command line needs to know of how they were read."""

    dataset: Dataset
    categories: dict[str, list[Any]]  # from lowest to highest, where declared or recognised
    marks: dict[str, list[float]]  # what each score stands for, where the file gives no maximum
    blocks: dict[str, str]  # the question of which an item is one row
    file_order: Sequence[str] = ()  # of the items, however they were listed


def read_file(path: Path, request: ReadRequest, audit: Audit) -> Reading:
    table = _read_table(path.expanduser(), request, audit)
    id_column = request.id_column
    if wide := _widened(table, request, audit):
        table, id_column = wide.table, wide.person
    else:
        wanted = [
            as_text(name)
            for name in chosen_names(request.items, "items") or request.coding.calibrated
        ]
        whole, table = table, split_strings(table, wanted, audit)
        if table is not whole and all(map(whole.match, wanted)):
            request = replace(request, items=None)  # it named the strings
    key = request.key
    if key is not None:
        key, table = take_key(key, table, request.coding.calibrated, audit)
    table = without_labelled_rows(table, request.coding.categories, audit)

    absent = {column.name for column in wide.item_columns} if wide and request.transpose else set()
    excluded = table.find_all(
        [n for n in chosen_names(request.exclude, "exclude") if n not in absent], "exclude"
    )
    excluded += filter(None, map(table.match, request.covariates))
    listed = _listed_items(
        table, request, isinstance(key, list), bool(wide) and not request.transpose
    )
    table, id_column, set_apart = _find_id(table, id_column, request, listed or (), excluded, audit)
    excluded += set_apart
    if listed is None and wide:
        listed = wide.items
    if listed is not None:
        listed = [name for name in listed if name not in excluded]
    keyed = key if isinstance(key, dict) else ()
    free = [
        name
        for name, column in table.columns.items()
        if name != id_column and name not in excluded
        if column.role not in ("id", "metadata") or name in keyed
    ]
    may_be_long = not wide and id_column is None and listed is None
    try:
        chosen = choose_items(table, free, listed, key, request.coding, audit)
    except DataError as refusal:
        if may_be_long and (advice := long_advice(table)):
            raise DataError(Advice(advice, " Otherwise: ", message_of(refusal))) from None
        raise
    if may_be_long and len(chosen.names) < 4 and (advice := long_advice(table)):
        audit.doubt(advice)
    check_cells(len(table), len(chosen.names))
    if wide and request.items is None and not request.coding.calibrated:
        doubt_background_items(chosen.names, audit)
    others = [name for name in table.columns if name not in chosen.names and name not in excluded]
    if id_column is None and not any(column.role == "id" for column in table.columns.values()):
        id_column = _persons.unnamed_id(table, others)
    doubt_if_items_in_rows(table, id_column, audit)
    if key is not None or any(table.columns[name].role == "marks" for name in chosen.names):
        doubt_versions(table, others, audit)
    return _assemble(path, table, wide, id_column, chosen, request, audit)


def _read_table(path: Path, request: ReadRequest, audit: Audit) -> TextTable:
    if not (request.header is None or isinstance(request.header, bool)):
        raise SpecificationError(
            Advice(
                Option("header"),
                f" must be True or False, not {request.header!r}. The header's row is found "
                "under any title.",
            )
        )
    grid = read_grid(path, request.sheet, request.encoding, audit)
    if isinstance(grid, RawRows):
        sheet = find_sheet(grid, request.header, path.name, audit)
    elif len(grid):
        sheet = Sheet(list(grid.columns.values()), grid.places)
    else:
        raise DataError(f"{path.name} has no rows of data. Export it again with the responses.")
    if platform := recognise(sheet.headings, sheet.row(0)):
        audit.note(f"Recognised as an export from {platform.NAME}.")
        platform.tidy(sheet, audit)
    return named_table(sheet.columns, sheet.places, audit)


def _widened(table: TextTable, request: ReadRequest, audit: Audit) -> Widened | None:
    """The table reshaped to a row for each person. None if it has that shape already."""
    id_column, long = request.id_column, request.long
    if request.transpose:
        if long is not None or request.occasion is not None:
            raise SpecificationError(
                Advice(
                    "Items in rows go with neither ",
                    Remedy(long=...),
                    " nor ",
                    Remedy(occasion=...),
                    ". Drop one.",
                )
            )
        return transposed(table, id_column, request.key, audit)
    if long is None and (long := long_columns(table, id_column)) is None:
        return None
    roles = as_list(long)
    if len(roles) == 3:
        person = table.find(roles[0], "long")
        if id_column is not None and table.find(id_column, "id_column") != person:
            raise SpecificationError(
                Advice(
                    Setting(id_column=id_column),
                    " is not the person column of ",
                    Remedy(long=...),
                    ". Leave it out.",
                )
            )
        if occasions := table.find_all(request.occasion, "occasion"):
            table, roles[0] = with_occasions(table, person, occasions, audit)
            long = roles
    return widen(table, long, audit)


def _find_id(
    table: TextTable,
    id_column: str | None,
    request: ReadRequest,
    listed: Sequence[str],
    excluded: list[str],
    audit: Audit,
) -> tuple[TextTable, str | None, list[str]]:
    """The table, its ID column if one is named so, and the columns that went into that ID."""
    occasions = table.find_all(request.occasion, "occasion")
    if id_column is not None:
        name: str | None = table.find(id_column, "id_column")
        if name in listed:
            raise SpecificationError(
                Advice(f"{name!r} is both the ", Option("id_column"), " and in items. Drop one.")
            )
    else:
        name = _persons.named_id(table, [*listed, *occasions], excluded)
    if occasions and not (name or "").endswith("/".join(["", *occasions])):
        called = (n for n in table.columns if _persons.ID_NAME.search(n) and n not in occasions)
        if (person := name or next(called, None)) is None:
            raise SpecificationError(
                Advice(
                    "No column is named like a person ID. Name it with ", Remedy(id_column=...), "."
                )
            )
        table, name = with_occasions(table, person, occasions, audit)
        return table, name, [person, *occasions]
    if name and id_column is None and (problem := _persons.id_problem(table, table.columns[name])):
        _doubt_id(table, name, problem, listed, audit)
        name = None
    return table, name, []


def _doubt_id(
    table: TextTable, name: str, problem: str, listed: Sequence[str], audit: Audit
) -> None:
    cause = f"Column {name!r} was not taken as the person ID: {problem}. "
    if "repeats" in problem and (occasions := explaining_columns(table, [name], listed, True)):
        audit.doubt(
            Advice(
                f"{cause}Those rows differ in {listing(occasions)}, and each counts as a person. "
                "Keep one for each, or confirm that with ",
                Remedy(occasion=occasions if len(occasions) > 1 else occasions[0]),
                ".",
            )
        )
    elif table.columns[name].role == "id":
        audit.doubt(
            f"{cause}Each of these repeated attempts counts as a person. Keep one for each."
        )
    else:
        audit.doubt(
            Advice(cause, "Mend it, or pass ", Remedy(long=...), " if each row is one response.")
        )


def _listed_items(
    table: TextTable, request: ReadRequest, bare_key: bool, long: bool
) -> list[str] | None:
    """The items that were asked for. A key without names needs their order to be certain."""
    if request.items is not None:
        return table.find_all(request.items, "items")
    calibrated = request.coding.calibrated  # of which the file may hold any, in any order
    listed = list(dict.fromkeys(filter(None, map(table.match, calibrated))))
    if calibrated and not listed:
        raise DataError(
            Advice(
                f"None of the columns ({listing(table.columns)}) is a calibrated item "
                f"({listing(calibrated)}). Name the columns as they were in the calibration, or "
                "pass ",
                Remedy(long=...),
                " if each row is one response.",
            )
        )
    if bare_key and (long or listed != [name for name in table.columns if name in listed]):
        cause = "long data have no item order" if long else "the calibration has another order"
        raise SpecificationError(
            Advice(
                f"The key does not name its items, and {cause}. List the items in the key's "
                "order with ",
                Remedy(items=...),
                ", or give a key file with two columns (item, answer).",
            )
        )
    return listed or None


def _assemble(
    path: Path,
    table: TextTable,
    wide: Widened | None,
    id_column: str | None,
    chosen: ItemColumns,
    request: ReadRequest,
    audit: Audit,
) -> Reading:
    index = _persons.person_index(table, id_column, audit)
    audit.note(
        f"Read {counted(len(table), 'person')} and {counted(len(chosen.names), 'item')}: "
        f"{listing(chosen.names, 200)}."
    )
    coding, columns = request.coding, [table.columns[name] for name in chosen.names]
    responses = score(table, chosen, coding, index, audit)
    meaning = meanings(table, chosen, coding)
    categories = {name: [meaning[t] for t in scale] for name, scale in chosen.scales.items()}
    # Labels in columns that the user listed are returned as they are; the model orders them.
    recognised = not coding.categories and (
        request.items is None and not wide or any(c.levels for c in columns)
    )
    if categories and (recognised or len(coding.sets) > 1):
        responses = responses.astype(
            {name: pd.CategoricalDtype(labels, ordered=True) for name, labels in categories.items()}
        )

    others = [name for name in table.columns if name != id_column and name not in responses]
    if wide and (unused := [name for name in others if name in wide.items]):
        audit.note(f"Items left out: {listing(unused, ALL)}.")
        others = [name for name in others if name not in unused]
    if others:
        audit.note(f"Not responses, and kept as person properties: {listing(others, ALL)}.")
    persons = _persons.covariates([table.columns[name] for name in others], index, audit)

    items = pd.DataFrame(index=pd.Index(chosen.names, name="item"))
    if wide:
        every = _persons.covariates(wide.item_columns, pd.Index(wide.items, name="item"), audit)
        items = every.reindex(items.index)
    facts = {
        "label": [column.label for column in columns],
        "key": ["|".join(a) for a in chosen.key.values()]
        if chosen.key
        else [c.key for c in columns],
        "wording": [" ".join(column.wording.split()) for column in columns],
    }
    items = items.assign(**{name: values for name, values in facts.items() if any(values)})
    notes, options = tuple(audit.notes), chosen_options(table, chosen, coding, index)
    return Reading(
        Dataset(responses, persons, items, f"Responses read from {path.name}.", notes, options),
        categories,
        {n: marks for n, marks in chosen.marks.items() if not table.columns[n].maximum},
        {column.name: column.block for column in columns if column.block},
        [name for name in table.columns if name in responses],
    )
