"""Settle the items and their codes under the user's options, and make the responses."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustirt._messages import counted, listing
from robustirt.exceptions import DataError, SpecificationError
from robustirt.files._cells import BLANKS, Audit, TextTable, Token, as_list, as_token, in_order
from robustirt.files._long import NOT_GIVEN
from robustirt.files.columns._items import (
    Tallies,
    find_items,
    refuse_forgotten_items,
    refuse_strays,
    shared_codes,
    spelled,
    unbroken_run,
)
from robustirt.files.columns._key import Key, match_key, options


@dataclass(frozen=True)
class DeclaredCodes:
    """What the user said about the codes. `categories` maps each to its declared spelling."""

    categories: dict[Token, Any]
    missing: frozenset[Token]
    omitted: str | None

    @classmethod
    def of(cls, categories: Any, missing: Any, omitted: str | None) -> "DeclaredCodes":
        if omitted not in (None, "missing", "wrong"):
            raise SpecificationError(f"omitted={omitted!r} must be 'missing' or 'wrong'.")
        given = as_list(categories)
        declared = {as_token(category): category for category in given}
        if categories is not None and (len(declared) < max(len(given), 2) or "" in declared):
            raise SpecificationError(
                f"categories={categories!r} must list two or more different codes, none blank, "
                "as in categories=[1, 2, 3, 4, 5]."
            )
        codes = frozenset(map(as_token, as_list(missing)))
        if both := codes & declared.keys():
            raise SpecificationError(
                f"{listing(in_order(both))} is in both categories and missing. Drop it from one."
            )
        return cls(declared, codes, omitted)

    @property
    def blanks(self) -> frozenset[Token]:
        return BLANKS - self.categories.keys()

    @property
    def absent(self) -> frozenset[Token]:
        return self.blanks | self.missing | {NOT_GIVEN}


@dataclass(frozen=True)
class ItemColumns:
    """The item columns, the codes found in them, and their accepted answers if keyed."""

    names: list[str]
    codes: set[Token]
    key: dict[str, list[str]] | None


def choose_items(
    table: TextTable,
    free: list[str],
    listed: list[str] | None,
    key: Key | None,
    coding: DeclaredCodes,
    audit: Audit,
) -> ItemColumns:
    """The items: those listed, those the key names, or those that hold the response codes."""
    if listed is None and isinstance(key, dict):
        names: list[str] | None = [name for name in free if name in key]
    else:
        names = listed
    if names == []:
        raise SpecificationError("No items are left. Check items= and exclude=.")
    for name in listed or free:
        column = table.columns[name]
        # In SPSS and Stata files, declared labels may be the value labels of numeric codes.
        labels = set(map(as_token, column.value_labels.values()))
        if labels & coding.categories.keys() and not set(column.tokens) & coding.categories.keys():
            table.columns[name] = column.labelled()
    tallies = {name: table.columns[name].tally(coding.absent) for name in listed or free}
    in_play = {name: tallies[name] for name in names or free}

    codes: set[Token] | None
    if coding.categories:
        codes = set(coding.categories)
    elif key is not None:
        # An ID or a total has every number in it, and would close the gap before a 9.
        codes = options(key, (t for t in in_play.values() if names or len(t) <= 10))
    else:
        codes = _inferred_codes(table, in_play, listed is not None)
    if names is None:
        names = _found_items(table, tallies, codes or shared_codes(tallies), audit)
        if key is not None and not coding.categories:
            codes = options(key, (tallies[name] for name in names))
    elif listed is None:
        unkeyed = {name: tallies[name] for name in free if name not in names}
        refuse_forgotten_items(names, unkeyed, codes, audit)

    answers = None if key is None else match_key(key, names)
    for name, entry in (answers or {}).items():
        for answer in entry:
            token = as_token(answer)
            if token in coding.missing or coding.categories and token not in coding.categories:
                raise SpecificationError(
                    f"The key's answer {answer!r} for {name!r} is not one of the options. "
                    "Correct the key, or missing= or categories=."
                )
    if codes is not None:
        shown = coding.categories.values() or spelled(table, names, codes)
        refuse_strays(table, {name: tallies[name] for name in names}, codes, listing(shown, 12))
    found = {token for name in names for token in tallies[name]}
    if not found:
        raise DataError(f"The items {listing(names)} hold no responses. Check items= and missing=.")
    return ItemColumns(names, found, answers)


def _inferred_codes(table: TextTable, tallies: Tallies, all_items: bool) -> set[Token] | None:
    """The response codes where none are declared; None if any label will do."""
    codes = shared_codes(tallies)
    if numbers := {code for code in codes if isinstance(code, int)}:
        if not all_items:
            return codes
        # Columns known to be items may differ in their number of categories.
        return set(unbroken_run(numbers, {token for tally in tallies.values() for token in tally}))
    if all_items:
        return None
    names = [name for name, tally in tallies.items() if tally.keys() & codes]
    raise DataError(
        f"No columns of scored responses were found. {listing(names, 4)} hold "
        f"{listing(spelled(table, names, codes))}. Pass key= to score options as right or wrong, "
        "categories= with a rating scale's labels from lowest to highest, or items=."
    )


def _found_items(table: TextTable, tallies: Tallies, codes: set[Token], audit: Audit) -> list[str]:
    names = find_items(table, tallies, codes, audit)
    if len(names) < 2:
        raise DataError(
            f"Fewer than two of the columns {listing(table.columns)} hold the response codes "
            f"{listing(spelled(table, tallies, codes), 12)}. Name the items with items= and the "
            "codes with categories=, or pass long=(person, item, response) if each row is one "
            "response."
        )
    return names


def score(
    table: TextTable, items: ItemColumns, coding: DeclaredCodes, index: pd.Index, audit: Audit
) -> pd.DataFrame:
    """The responses: integers, floats if any is missing, or labels."""
    columns = [table.columns[name] for name in items.names]
    shown = spelled(table, items.names, items.codes)
    meaning = dict(zip(in_order(items.codes), shown, strict=True)) | coding.categories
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
        cells[:] = column.spread(values, data.dtype)
        if coding.omitted == "wrong":
            cells[column.holds(absent - {NOT_GIVEN}) & answered] = 0
    responses = pd.DataFrame(data.T, index, items.names, copy=False)
    if as_numbers and not np.isnan(data.sum()):
        responses = responses.astype(np.int64)

    if items.key:
        audit.note(f"The options {listing(shown, 20)} were scored 1 if keyed and 0 otherwise.")
    else:
        audit.note(f"The responses are coded {listing(shown, 20)}.")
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
                    f"Column {name!r} has no answer in {table.where(int(np.argmax(blank)))}. Say "
                    "how omissions count: omitted='wrong' or omitted='missing'."
                )
    scored = all(isinstance(t, int) for t in meaning) and (0 in meaning or set(meaning) == {1})
    if coding.omitted == "wrong" and not items.key and not scored:
        raise SpecificationError(
            f"omitted='wrong' scores an omission 0, but the responses are coded "
            f"{listing(meaning.values())}. Pass key= to score them, or use omitted='missing'."
        )
