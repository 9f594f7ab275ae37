"""The largest calibration files that are opened, checked before their memory is taken."""

import os
from pathlib import Path
from typing import Any

from ...data._limits import MAX_CATEGORIES, MAX_PARAMETERS
from ...estimation.specification._groups import MOST_GROUPS
from ...exceptions import CalibrationFileError

# The covariance of 6,000 parameters is 18 million numbers, in 430 MB.
MAX_FILE_BYTES = 1_000_000_000
# Once parsed, a few bytes of JSON take 30 to 200 bytes. These marks count them beforehand.
MAX_MARKS = {
    "values": (b",", 100_000_000),
    "lists and objects": (b"[{", 1_000_000),
    "quotation marks": (b'"', 10_000_000),
}


def read_within_limits(path: str | os.PathLike[str]) -> bytearray:
    file, content, counts = Path(path).expanduser(), bytearray(), dict.fromkeys(MAX_MARKS, 0)
    _check(path, file.stat().st_size, MAX_FILE_BYTES, "bytes")
    with file.open("rb") as stream:
        while chunk := stream.read(2**22):
            content += chunk
            _check(path, len(content), MAX_FILE_BYTES, "bytes")  # a pipe states no size
            for what, (marks, limit) in MAX_MARKS.items():
                counts[what] += sum(map(chunk.count, marks))
                _check(path, counts[what], limit, what)
    return content


def check_writable(path: str | os.PathLike[str], text: str) -> None:
    """Never write what could not be opened."""
    _check(path, len(text), MAX_FILE_BYTES, "bytes")
    for what, (marks, limit) in MAX_MARKS.items():
        _check(path, sum(map(text.count, marks.decode())), limit, what)


def _check(path: str | os.PathLike[str], count: int, limit: int, what: str) -> None:
    if count > limit:
        raise CalibrationFileError(
            f"{path} is past a calibration file's limit of {limit:,} {what}. Check that it is a "
            "file of to_json. Store a model this large with save(), or calibrate it in parts."
        )


def check_sizes(state: dict[str, Any]) -> None:
    """Raises ValueError where a few stored numbers would ask for large arrays."""
    items, design = state["items"], state["model"]["item_design"]
    if len(items) > MAX_PARAMETERS:
        raise ValueError(f"it is past the limit of {MAX_PARAMETERS:,} items")
    groups = state["model"]["groups"]
    if groups and not 2 <= len(groups["labels"]) <= MOST_GROUPS:
        raise ValueError(f"it does not have 2 to {MOST_GROUPS} groups")
    for item in items:
        count, scores = len(item["categories"]), item["scores"]
        if count > MAX_CATEGORIES:
            raise ValueError(f"an item is past the limit of {MAX_CATEGORIES} categories")
        if scores is not None and (len(scores) != count or not set(scores) <= set(range(count))):
            raise ValueError("an item's scores do not match its categories")
    if design and [len(row) for row in design["matrix"]] != [len(design["names"])] * len(items):
        raise ValueError("the item properties do not match the items")
    fit = state.get("fit")
    if fit and [len(row) for row in fit["covariance"]] != list(range(1, len(fit["names"]) + 1)):
        raise ValueError("the covariance does not match the parameters")
