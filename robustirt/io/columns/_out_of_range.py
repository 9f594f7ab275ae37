"""Refuse the values in item columns that are not response codes, with a remedy that loses none."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._messages import Advice, Remedy, counted, listing
from ...data._labels import is_no_opinion
from ...exceptions import DataError
from .._cells import TextTable, Token, as_number, as_token, clipped, in_order, parse_number
from ._codes import DeclaredCodes
from ._doubtful import zero_is_rare
from ._items import Tallies, spelled, unbroken_run

_MISSING_NUMBER = re.compile(r"-\d+|9*[6-9]|(6{2,}|7{2,}|8{2,})")
_MISSING_MARK = re.compile(r"\W+|x")
_MOST_CODES = 12


def refuse_out_of_range(
    table: TextTable,
    tallies: Tallies,
    allowed: Mapping[str, set[Token]],
    coding: DeclaredCodes,
    keyed: bool,
) -> None:
    out_of_range = {n: set(t) - allowed[n] for n, t in tallies.items() if set(t) - allowed[n]}
    if not out_of_range:
        return
    cells = np.array([table.columns[name].holds(tokens) for name, tokens in out_of_range.items()])
    name = next(iter(out_of_range))
    column, row = table.columns[name], int(np.argmax(cells[0]))
    shown = listing(
        coding.categories.values() or spelled(table, tallies, in_order(allowed[name])), 12
    )
    rows = np.flatnonzero(cells.any(axis=0))
    in_row = {as_token(table.columns[each].at(row)) for each in out_of_range}
    fills_row = len(rows) <= 2 and cells[:, row].sum() > max(len(tallies) / 2, 2)
    if fills_row and (len(in_row) > 1 or len(table) < 3):
        raise DataError(
            Advice(
                f"{table.where(row).capitalize()} holds {column.at(row)!r} in column {name!r}, and "
                f"most of its other cells are not response codes ({shown}) either. If it is a "
                "second header or a row of totals, delete it. If its values mean 'no response', "
                "list them in ",
                Remedy(missing=...),
                "; if they are answer options, score them with ",
                Remedy(key=...),
                ".",
            )
        )
    pairs = zip(column.texts, column.tokens, strict=True)
    texts = clipped(text for text, token in pairs if token in out_of_range[name])
    cause = (
        f"Column {name!r} holds {listing(texts, 5)} in {counted(int(cells[0].sum()), 'cell')}, "
        f"first in {table.where(row)}, but the response codes are {shown}."
    )
    if len(out_of_range) > 1:
        cause += f" Columns with such values too: {listing(list(out_of_range)[1:])}."
    remedies = _remedies(table, tallies, out_of_range, allowed, keyed)
    if len(out_of_range) == len(tallies) and cells.mean() > 0.5 and not keyed:
        remedies = Advice(
            "If they are answer options, score them with ", Remedy(key=...), ". ", remedies
        )
    raise DataError(Advice(cause, " ", remedies))


def _remedies(
    table: TextTable,
    tallies: Tallies,
    out_of_range: dict[str, set[Token]],
    allowed: Mapping[str, set[Token]],
    keyed: bool,
) -> Advice:
    """One remedy for all the out-of-range codes, by what each looks like, then the others."""
    used = set().union(*(tallies[name].keys() & allowed[name] for name in tallies))
    not_items = [name for name in out_of_range if _is_not_an_item(tallies[name], allowed[name])]
    if len(not_items) > len(tallies) - 2:
        not_items = []
    names = [name for name in tallies if name not in not_items]
    codes = set().union(*(allowed[name] for name in names))
    counts: Counter[Token] = sum((tallies[name] for name in names), Counter())
    values = set().union(*(out_of_range.get(name, set()) for name in names))
    labelled = {
        as_token(code)
        for name in names
        for code, text in table.columns[name].value_labels.items()
        if is_no_opinion(text)
    }
    missing_codes = {
        v for v in values - used if v in labelled or _means_missing(v, codes, counts, keyed)
    }

    first: dict[str, Any] = {}
    if missing_codes:
        first["missing"] = spelled(table, names, in_order(missing_codes))
    if answers := values - missing_codes:
        every = in_order(codes | answers)
        is_sortable = keyed or all(as_number(token) is not None for token in every)
        if is_sortable and len(every) <= 2 * _MOST_CODES:
            first["categories"] = [_plain(token) for token in spelled(table, names, every)]
        else:
            first["categories"] = ...
    if not_items:
        first["exclude"] = not_items
    reasons = {
        "missing": "that means 'no response'",
        "categories": "it is a response"
        if first.get("categories") is not ...
        else "it is a response, and list all the codes in order",
        "exclude": "the column is not an item",
    }
    if len(first) > 1:
        reasons["missing"] = f"{listing(first.get('missing', ()))} means 'no response'"
        reasons["categories"] = f"{listing(in_order(answers))} is a response"
        reasons["exclude"] = f"{listing(not_items)} is not an item"
    others = {"missing": ..., "categories": ..., "exclude": [next(iter(out_of_range))]}
    parts: list[str | Remedy] = ["Correct the file, or pass ", Remedy(**first)]
    parts.append(" if " + " and ".join(reasons[option] for option in first))
    for option, value in others.items():
        if option not in first and len(first) == 1:
            parts += [", or ", Remedy(**{option: value}), f" if {reasons[option]}"]
    return Advice(*parts, ".")


def _plain(token: Token) -> Any:
    number = parse_number(token)
    return token if isinstance(token, int) or number is None else number


def _is_not_an_item(tally: Counter[Token], codes: set[Token]) -> bool:
    """Whether the column holds something else than responses, such as an age or a town."""
    outside = tally.keys() - codes
    if len(outside) > _MOST_CODES and not tally.keys() >= codes:
        return True
    looks_missing = all(
        _MISSING_NUMBER.fullmatch(str(token))
        or _MISSING_MARK.fullmatch(str(token))
        or is_no_opinion(token)
        for token in outside
    )
    return outside == tally.keys() and not looks_missing


def _means_missing(value: Token, codes: set[Token], counts: Counter[Token], keyed: bool) -> bool:
    """Whether an out-of-range code stands for no response, and so can go without a loss."""
    numbers = {code for code in codes if isinstance(code, int)}
    if isinstance(value, str):
        if as_number(value) is not None or value.startswith("="):
            return False
        if keyed:  # a letter just past the options is one more of them
            letters = [ord(code) for code in codes if isinstance(code, str) and len(code) == 1]
            return not (len(value) == 1 and letters and 0 < ord(value) - max(letters) <= 2)
        return numbers == codes or is_no_opinion(value) or not re.search(r"\w\w", value)
    if not numbers:
        return True
    if value == 0:
        return keyed or zero_is_rare(counts)
    if value < 0:
        # -2 to 2 is a scale, and so is -1 to 1 if the -1 is common.
        top = max((number for number in numbers if number in counts), default=0)
        mirrored = value >= -top and all(-k in counts for k in range(1, top + 1))
        return not (mirrored and (top != 1 or counts[-1] > counts.total() / 6))
    in_run = value in unbroken_run(numbers, counts)
    # Qualtrics numbers a choice as it is added, so a scale can run 1, 2, 3, 6, 7.
    is_common = value < 8 and counts[value] > counts.total() / 12
    return not in_run and not is_common and _MISSING_NUMBER.fullmatch(str(value)) is not None
