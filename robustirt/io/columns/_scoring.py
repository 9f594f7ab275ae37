"""Make the responses out of the item columns, and say how."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import Advice, Remedy, Setting, counted, listing
from ...data._dataset import OMITTED
from ...exceptions import SpecificationError
from .._cells import NOT_GIVEN, Audit, TextTable, Token, as_token, in_order
from ._choice import ItemColumns
from ._codes import DeclaredCodes, by_scale
from ._items import spelled


def meanings(table: TextTable, items: ItemColumns, coding: DeclaredCodes) -> dict[Token, Any]:
    """What stands in the responses for each code: as declared, or as the file first spells it."""
    codes = in_order(items.codes.union(*items.scales.values()))
    return dict(zip(codes, spelled(table, items.names, codes), strict=True)) | coding.categories


def chosen_options(
    table: TextTable, items: ItemColumns, coding: DeclaredCodes, index: pd.Index
) -> pd.DataFrame | None:
    """What a key scores, as categoricals. An omission is missing, however it is scored."""
    if not items.key:
        return None
    meaning, absent, options = meanings(table, items, coding), coding.absent, {}
    for name in items.names:
        column = table.columns[name]
        tokens = in_order({token for token in column.tokens if token not in absent})
        places = {token: place for place, token in enumerate(tokens)}
        codes = column.by_row([places.get(token, -1) for token in column.tokens], np.int32)
        labels = pd.Index([meaning.get(token, token) for token in tokens], dtype=object)
        options[name] = pd.Categorical.from_codes(codes, labels)
    return pd.DataFrame(options, index)


def score(
    table: TextTable, items: ItemColumns, coding: DeclaredCodes, index: pd.Index, audit: Audit
) -> pd.DataFrame:
    """The responses: integers, floats if any is missing, or labels."""
    columns = [table.columns[name] for name in items.names]
    meaning = meanings(table, items, coding)
    as_numbers = bool(items.key) or all(isinstance(token, int) for token in meaning)
    absent = coding.absent
    answered = np.zeros(len(table), dtype=bool)
    gaps: Counter[str] = Counter()
    for column in columns:
        answered |= ~column.holds(absent)
        for text, token, count in zip(column.texts, column.tokens, column.counts, strict=True):
            if token in absent and token != NOT_GIVEN:
                gaps[text] += count
    _check_omitted(table, items, coding, answered, meaning)

    data = np.empty((len(columns), len(table)), float if as_numbers else object)
    for column, cells in zip(columns, data, strict=True):
        values: list[Any]
        if items.key:
            right = set(map(as_token, items.key[column.name]))
            values = [np.nan if token in absent else token in right for token in column.tokens]
        else:
            values = [
                np.nan if token in absent else token if as_numbers else meaning[token]
                for token in column.tokens
            ]
        cells[:] = column.by_row(values, data.dtype)
        if coding.omitted == "wrong":
            cells[column.holds(absent - {NOT_GIVEN}) & answered] = 0
    responses = pd.DataFrame(data.T, index, items.names, copy=False)
    if as_numbers and not np.isnan(data.sum()):
        responses = responses.astype(np.int64)
    if coding.omitted is not None:
        responses.attrs[OMITTED] = coding.omitted

    shown = [meaning[token] for token in in_order(items.codes)]
    if items.key:
        audit.note(f"The options {listing(shown, 20)} were scored 1 if keyed and 0 otherwise.")
    elif (
        as_numbers
        and len(coding.sets) < 2
        and all(s == in_order(s) for s in coding.sets)
        or not items.scales
    ):
        audit.note(f"The responses are coded {listing(shown, 20)}.")
    elif not coding.calibrated:
        groups = by_scale(items.scales)
        for scale, names in groups.items():
            whose = f" to {listing(names, 4)}" if len(groups) > 1 else ""
            order = listing((meaning[token] for token in scale), 20)
            audit.note(f"The responses{whose} are coded, from lowest to highest: {order}.")
    if any(text.casefold() in ("true", "false") for column in columns for text in column.texts):
        audit.note("TRUE was read as 1 and FALSE as 0.")
    if gaps:
        kinds = ", ".join(f"{n:,} {repr(text) if text else 'blank'}" for text, n in gaps.items())
        verb = "Scored as wrong" if coding.omitted == "wrong" else "Read as missing"
        audit.note(f"{verb}: {counted(gaps.total(), 'cell')} with no response ({kinds}).")
    if silent := int((~answered).sum()):
        audit.note(f"Kept as wholly missing: {counted(silent, 'person')} with no response at all.")
    return responses


def _check_omitted(
    table: TextTable,
    items: ItemColumns,
    coding: DeclaredCodes,
    answered: np.ndarray,
    meaning: dict[Token, Any],
) -> None:
    if items.key and coding.omitted is None:
        for name in items.names:
            blank = table.columns[name].holds(coding.blanks - coding.missing) & answered
            if blank.any():
                raise SpecificationError(
                    Advice(
                        f"Column {name!r} has no answer in {table.where(int(np.argmax(blank)))}. "
                        "Say how omissions count: ",
                        Remedy(omitted="wrong"),
                        " or ",
                        Remedy(omitted="missing"),
                        ".",
                    )
                )
    scored = all(isinstance(t, int) for t in meaning) and (0 in meaning or set(meaning) == {1})
    if coding.omitted == "wrong" and not items.key and not scored:
        raise SpecificationError(
            Advice(
                Setting(omitted="wrong"),
                " scores an omission 0, but the responses are coded "
                f"{listing(meaning.values())}. Pass ",
                Remedy(key=...),
                " to score them, or use ",
                Remedy(omitted="missing"),
                ".",
            )
        )
