"""The largest files that are read, checked before their memory is taken."""

from collections import Counter
from typing import IO

from ..exceptions import DataError

# Reading takes about 30 bytes a cell, far more than a model does, and 100 for a workbook.
MAX_FILE_CELLS = 200_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
# These two formats do not say how many cells they hold until they are parsed.
MAX_R_BYTES = 800_000_000
MAX_JSON_BYTES = 500_000_000
_WAY_OUT = "Calibrate on a random sample of persons, then score the rest in batches."


def check_file_cells(cells: int, source: str) -> None:
    if cells > MAX_FILE_CELLS:
        raise DataError(
            f"{source} has more than {MAX_FILE_CELLS:,} cells, the limit for a file. {_WAY_OUT}"
        )


def check_sheet(cells: int, sheet: str, corner: str) -> None:
    if cells > MAX_SHEET_CELLS:
        raise DataError(
            f"The sheet {sheet!r} spans more than {MAX_SHEET_CELLS:,} cells, the limit for a "
            f"workbook. It reaches to {corner}: delete any stray entry far from the table. "
            "Save a table of that size as .csv."
        )


def check_bytes(size: int, limit: int, source: str) -> None:
    if size > limit:
        raise DataError(
            f"{source} holds more than {limit:,} bytes, the limit for such a file. {_WAY_OUT}"
        )


def check_stream(file: IO[bytes], source: str, most_bytes: int | None = None) -> None:
    """Count the cells of a large text without holding it in memory."""
    counts: Counter[bytes] = Counter()
    while chunk := file.read(2**22):
        counts.update({mark: chunk.count(mark) for mark in (b",", b";", b"\t", b"|", b"\n", b"\r")})
        rows = max(counts[b"\n"], counts[b"\r"])
        cells = max(counts[mark] for mark in (b",", b";", b"\t", b"|")) + rows
        if cells < 2 * rows or not cells:
            # Laid out with spaces, or with nothing between the answers.
            counts[b"unseparated"] += len(chunk) - chunk.count(b" ")
        check_file_cells(max(cells, counts[b"unseparated"]), source)
        if most_bytes is not None:
            check_bytes(file.tell(), most_bytes, source)
