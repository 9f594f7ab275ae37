"""JSON lines, or a JSON list, with one record for each person or response."""

import json
import re
from typing import Any

import pandas as pd

from robustirt.exceptions import DataError
from robustirt.files import _limits
from robustirt.files._cells import TextTable
from robustirt.files.formats._typed import frame_table


def is_json(text: str) -> bool:
    return re.match(r'\s*(\{\s*"|\[\s*[\[{])', text) is not None


def json_table(text: str, source: str) -> TextTable:
    _limits.check_bytes(len(text), _limits.MAX_JSON_BYTES, source)
    records = _values(text, source)
    if len(records) == 1 and isinstance(records[0], list):
        records = records[0]
    if all(isinstance(record, list) for record in records):
        if len(set(map(len, records))) > 1:
            raise DataError(f"The rows of {source} differ in length. Give a gap as null.")
        return frame_table(pd.DataFrame(records, dtype=object).rename(columns=_item_name))
    rows = [_flat(record) if isinstance(record, dict) else None for record in records]
    if None in rows:
        raise DataError(
            f"{source} is JSON, but not a table of responses. Give one record for each person, "
            'such as {"id": "a", "responses": {"q1": 1, "q2": 0}}, or for each response.'
        )
    _limits.check_size(len(rows) * len({name for row in rows for name in row or ()}), source)
    return frame_table(pd.DataFrame(rows, dtype=object))


def _values(text: str, source: str) -> list[Any]:
    decoder, space = json.JSONDecoder(), re.compile(r"\s*")
    text, values, position = text.rstrip(), [], 0
    try:
        while position < len(text):
            gap = space.match(text, position)
            value, position = decoder.raw_decode(text, gap.end() if gap else position)
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{source} is not valid JSON ({error}). Export it again.") from None
    return values


def _flat(record: dict[str, Any]) -> dict[str, Any] | None:
    """The record with its inner responses as fields of its own. None if it lies deeper."""
    flat = {name: value for name, value in record.items() if not isinstance(value, dict | list)}
    for name, value in record.items():
        if isinstance(value, list):
            value = {f"{name}{j + 1}": entry for j, entry in enumerate(value)}
        if isinstance(value, dict):
            if any(isinstance(entry, dict | list) for entry in value.values()):
                return None
            flat |= {f"{name}.{key}" if key in flat else key: v for key, v in value.items()}
    return flat


def _item_name(position: int) -> str:
    return f"item{position + 1}"
