"""Tell a file's format, unpack it if it is compressed, and hand it to that format's reader."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..._messages import Advice, Remedy, listing
from ...exceptions import DataError, RobustIRTError, SpecificationError
from .. import _limits
from .._cells import Audit, RawRows, TextTable, as_text
from . import _typed
from ._text import plain_rows, text_grid
from ._workbooks import sheet_rows

_WORKBOOKS = ("Excel", "Excel (.xls)", "OpenDocument")
_R_SIGNATURES = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00\x00")
# Content comes before the suffix: exports are often misnamed.
_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "Excel (.xls)",
    b"PK\x03\x04": "zip",
    b"\x1f\x8b": "gzip",
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ": "xz",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"<stata_dta>": "Stata",
    b"PAR1": "Parquet",
    **dict.fromkeys(_R_SIGNATURES, "R"),
}
_SUFFIXES = {
    **{".xlsx": "Excel", ".xlsm": "Excel", ".sav": "SPSS", ".zsav": "SPSS", ".dta": "Stata"},
    **{".parquet": "Parquet", ".rds": "R", ".rda": "R", ".rdata": "R", ".bz2": "bzip2"},
}
# What a zip file is, by a member that only this kind has.
_ZIPPED = {"xl/workbook.xml": "Excel", "content.xml": "OpenDocument"}
_UNREAD_ZIPPED = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "xdata.json": "a jamovi file",
    "internal.sqlite": "a JASP file",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers file",
}
_UNREAD = {
    b"%PDF": "a PDF document",
    b"{\\rtf": "an RTF document",
    b"ARROW1": "a Feather file",
    b"SQLite format": "an SQLite database",
    b"\x89HDF": "an HDF5 file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"MATLAB ": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"HEADER RECORD***": "a SAS transport file",
    bytes(12) + b"\xc2\xea\x81\x60": "a SAS data set",
}
_UNREAD_SUFFIXES = {".omv": "a jamovi file", ".jasp": "a JASP file", ".por": "a portable SPSS file"}
_OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_COMPRESSED = ("zip", *_OPENERS)
_TABLES = ".csv .tsv .dat .xlsx .xls .ods .sav .dta .parquet .rds .rda .rdata .json .jsonl"


def read_grid(
    path: Path, sheet: str | int | None, encoding: str | None, audit: Audit
) -> RawRows | TextTable:
    """The rows of a file, or its table if the format names the columns."""
    kind = _format(path)
    if kind not in _COMPRESSED:
        return _grid(path, kind, sheet, encoding, audit)
    with _refusing_damage(path.name, kind), _unpacked(path, kind, sheet) as (inner, named):
        if inner.name != path.name:
            audit.note(f"Unpacked {inner.name} from {path.name}.")
        return _grid(inner, _format(inner), None if named else sheet, encoding, audit)


def read_rows(path: Path, sheet: str | None = None) -> RawRows:
    """The rows, as text, of a small text file or of a workbook's sheet, such as a key."""
    kind = _format(path)
    if kind == "text":
        raw = plain_rows(path)
    elif kind in _WORKBOOKS:
        with _refusing_damage(path.name, kind):
            raw = sheet_rows(path, kind, sheet, Audit())
    else:
        raise DataError(f"{path.name} holds {kind} data. Save this table as .csv or .xlsx.")
    return RawRows([list(map(as_text, row)) for row in raw.rows], raw.lines)


def _grid(
    path: Path, kind: str, sheet: str | int | None, encoding: str | None, audit: Audit
) -> RawRows | TextTable:
    if kind in _COMPRESSED:
        raise DataError(f"{path.name} is an archive within an archive. Unpack it first.")
    if sheet is not None and kind not in (*_WORKBOOKS, "R"):
        raise SpecificationError(
            Advice(f"{path.name} is not an Excel workbook. Leave out ", Remedy(sheet=...), ".")
        )
    if kind == "text":
        return text_grid(path, encoding, audit)
    with _refusing_damage(path.name, kind):
        if kind in _WORKBOOKS:
            return sheet_rows(path, kind, sheet, audit)
        audit.note(f"Read {path.name} as {kind} data.")
        if kind == "SPSS":
            return _typed.spss_table(path, encoding, audit)
        if kind == "R":
            return _typed.r_table(path, sheet, encoding, audit)
        return _typed.stata_table(path) if kind == "Stata" else _typed.parquet_table(path)


def _format(path: Path) -> str:
    try:
        with path.open("rb") as file:
            start = file.read(512)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if not start:
        raise DataError(f"{path.name} is empty. Export it again.")
    suffix = path.suffix.lower()
    unread = [what for signature, what in _UNREAD.items() if start.startswith(signature)]
    kinds = [kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)]
    if start[257:262] == b"ustar":
        unread.append("a tar archive")
    if kinds == ["zip"]:
        with _refusing_damage(path.name, "zip"), zipfile.ZipFile(path) as archive:
            members = set(archive.namelist())
        unread = [what for member, what in _UNREAD_ZIPPED.items() if member in members]
        kinds = [kind for member, kind in _ZIPPED.items() if member in members] or kinds
    if unread or suffix in _UNREAD_SUFFIXES:
        raise DataError(
            f"{path.name} is {unread[0] if unread else _UNREAD_SUFFIXES[suffix]}, a format that "
            "is not read. Save the table as .csv or .xlsx."
        )
    return kinds[0] if kinds else _SUFFIXES.get(suffix, "text")


@contextmanager
def _refusing_damage(source: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (RobustIRTError, MemoryError):
        raise
    except Exception as error:  # the parsers fail on damaged files in ways that share no base
        raise DataError(
            f"{source} cannot be read as {kind} data ({error}). It is damaged, protected by a "
            "password or in another format: save it again, or export it as CSV."
        ) from error


@contextmanager
def _unpacked(path: Path, kind: str, wanted: str | int | None) -> Iterator[tuple[Path, bool]]:
    """A temporary copy of the file within, and whether `wanted` was its name.

    It takes one file out of a compressed file, within the limits on size.
    """
    with ExitStack() as stack:
        reopen: Callable[[], IO[bytes]]
        if kind == "zip":
            archive = stack.enter_context(zipfile.ZipFile(path))
            member = _member(archive, path.name, wanted)
            name, named = PurePosixPath(member.filename).name, member.filename == wanted
            reopen = partial(archive.open, member)
        else:
            packed = path.suffix.lower() in (".gz", ".gzip", ".bz2", ".xz")
            name, named = path.stem if packed else path.name, False
            reopen = partial(_OPENERS[kind], path)
        # A first pass only measures, so that a file past the limit takes no space.
        with reopen() as file:
            _measure(file, path.name)
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / Path(name).name
        with reopen() as file, copy.open("wb") as target:
            shutil.copyfileobj(file, target)
        yield copy, named


def _measure(file: IO[bytes], source: str) -> None:
    start = file.read(2**12)
    file.seek(0)
    is_json = start.lstrip(b"\xef\xbb\xbf \r\n").startswith((b"{", b"["))
    is_binary = start.startswith((b"PK", b"PAR1")) or b"\x00\x00\x00" in start
    if start.startswith(_R_SIGNATURES):
        limit = _limits.MAX_R_BYTES
    else:
        limit = _limits.MAX_JSON_BYTES if is_json else _limits.MAX_UNPACKED_BYTES
    if not is_json and not is_binary:
        _limits.check_stream(file, source, limit)
    while file.read(2**22):
        _limits.check_bytes(file.tell(), limit, source)


def _member(archive: zipfile.ZipFile, source: str, wanted: str | int | None) -> zipfile.ZipInfo:
    files = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    named = [member for member in files if member.filename == wanted]
    tables = [m for m in files if PurePosixPath(m.filename).suffix.lower() in _TABLES.split()]
    found = sorted(named or tables or files, key=lambda member: -member.file_size)
    if not found:
        raise DataError(f"{source} is empty. Export it again.")
    if len(found) > 1:
        names = [member.filename for member in found]
        raise DataError(
            Advice(
                f"{source} holds several files ({listing(names)}). Choose one, as with ",
                Remedy(sheet=names[0]),
                " for the largest.",
            )
        )
    _limits.check_bytes(found[0].file_size, _limits.MAX_UNPACKED_BYTES, source)
    return found[0]
