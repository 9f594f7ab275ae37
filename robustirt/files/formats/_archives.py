"""Take one file out of a compressed file, within the limits."""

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

from robustirt._messages import Advice, Remedy, listing
from robustirt.exceptions import DataError
from robustirt.files import _limits

_OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
KINDS = ("zip", *_OPENERS)
R_SIGNATURES = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00\x00")
_TABLES = ".csv .tsv .dat .xlsx .xls .ods .sav .dta .parquet .rds .rda .rdata .json .jsonl"


@contextmanager
def unpacked(path: Path, kind: str, wanted: str | int | None) -> Iterator[tuple[Path, bool]]:
    """A temporary copy of the file within, and whether `wanted` was its name."""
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
    if start.startswith(R_SIGNATURES):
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
