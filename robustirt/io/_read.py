"""Read responses from a user's file."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from .._messages import warn
from ..data._dataset import Dataset
from ..exceptions import DataWarning, SpecificationError
from ._cells import Audit
from ._reading import ReadRequest, read_file
from .columns._codes import DeclaredCodes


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
