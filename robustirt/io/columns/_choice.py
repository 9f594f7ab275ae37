"""Settle which columns are items, and which codes each may hold, under the user's options."""

from collections import Counter
from dataclasses import dataclass

from ..._messages import Advice, Remedy, listing
from ...data._labels import is_no_opinion
from ...exceptions import DataError, SpecificationError
from .._cells import Audit, TextTable, Token, as_token, in_order
from . import _doubtful, _marks, _ratings
from ._codes import DeclaredCodes, Scales, by_scale
from ._items import (
    Tallies,
    doubt_left_out,
    find_items,
    is_total,
    named_alike,
    refuse_forgotten_items,
    shared_codes,
    spelled,
    unbroken_run,
)
from ._key import Key, columns_answered, match_key, options
from ._out_of_range import refuse_out_of_range

_NONE_LEFT = Advice(
    "No items are left. Check ", Remedy(items=...), " and ", Remedy(exclude=...), "."
)


@dataclass(frozen=True)
class ItemColumns:
    """The item columns, the codes found in them, and their accepted answers if keyed."""

    names: list[str]
    codes: set[Token]
    key: dict[str, list[str]] | None
    scales: Scales  # for the items whose order of categories was declared or recognised
    marks: dict[str, list[float]]  # for the items whose marks were turned into scores


def choose_items(
    table: TextTable,
    free: list[str],
    listed: list[str] | None,
    key: Key | None,
    coding: DeclaredCodes,
    audit: Audit,
) -> ItemColumns:
    """The items: those listed, those the file or the key names, or those in the response codes."""
    for name in listed or free:
        _apply_value_labels(table, name, coding)
    if listed == []:
        raise SpecificationError(_NONE_LEFT)
    if key is None:
        chosen = _unkeyed_items(table, free, listed, coding, audit)
    else:
        chosen = _keyed_items(table, free, listed, key, coding, audit)
    if not chosen.codes:
        raise DataError(
            Advice(
                f"The items {listing(chosen.names)} hold no responses. Check ",
                Remedy(items=...),
                " and ",
                Remedy(missing=...),
                ".",
            )
        )
    return chosen


def _apply_value_labels(table: TextTable, name: str, coding: DeclaredCodes) -> None:
    """In SPSS and Stata files, the user may mean the value labels of numeric codes."""
    column = table.columns[name]
    labels = set(map(as_token, column.value_labels.values()))
    if labels & coding.categories.keys() and not set(column.tokens) & coding.categories.keys():
        table.columns[name] = column.labelled()
    elif labels & coding.missing:
        gaps = {k: v for k, v in column.value_labels.items() if as_token(v) in coding.missing}
        table.columns[name] = column.respelled([gaps.get(text, text) for text in column.texts])


def _tallies(table: TextTable, names: list[str], coding: DeclaredCodes) -> Tallies:
    absent = coding.absent
    return {name: table.columns[name].tally(absent) for name in names}


def _keyed_items(
    table: TextTable,
    free: list[str],
    listed: list[str] | None,
    key: Key,
    coding: DeclaredCodes,
    audit: Audit,
) -> ItemColumns:
    tallies = _tallies(table, listed or free, coding)
    names = listed or _columns_for_key(table, tallies, key, coding, audit)
    tallies = {name: tallies[name] for name in names}
    answers = match_key(key, names)
    for name, entry in answers.items():
        for answer in entry:
            token = as_token(answer)
            if token in coding.missing or coding.categories and token not in coding.categories:
                raise SpecificationError(
                    Advice(
                        f"The key's answer {answer!r} for {name!r} is not one of the options. "
                        "Correct the key, or ",
                        Remedy(missing=...),
                        " or ",
                        Remedy(categories=...),
                        ".",
                    )
                )
    if codes := set(coding.categories) or options(key, tallies.values()):
        refuse_out_of_range(table, tallies, dict.fromkeys(names, codes), coding, keyed=True)
    else:
        _doubtful.doubt_wording_row(table, names, audit)
        _doubtful.doubt_unused_answers(tallies, answers, audit)
        _dashes_as_omissions(table, answers, coding, audit)
    _doubtful.doubt_key_row(table, answers, audit)
    return ItemColumns(names, _codes_used(tallies), answers, {}, {})


def _columns_for_key(
    table: TextTable, tallies: Tallies, key: Key, coding: DeclaredCodes, audit: Audit
) -> list[str]:
    """The items, where the user gave a key and did not list them."""
    if isinstance(key, dict):
        names = [name for name in tallies if name in key]
        if not names:
            raise SpecificationError(_NONE_LEFT)
        codes = set(coding.categories) or options(key, (tallies[name] for name in names))
        unkeyed = {name: tally for name, tally in tallies.items() if name not in key}
        refuse_forgotten_items(names, unkeyed, codes, audit)
        return names
    if names := [name for name in tallies if table.columns[name].role in ("answer", "item")]:
        return names
    # An ID or a total has every number in it, and would close the gap before a 9.
    codes = set(coding.categories) or options(key, (t for t in tallies.values() if len(t) <= 10))
    if codes is None and (names := columns_answered(key, tallies)):
        return names
    return _detect_items(table, tallies, codes or shared_codes(tallies), coding, audit)


def _dashes_as_omissions(
    table: TextTable, answers: dict[str, list[str]], coding: DeclaredCodes, audit: Audit
) -> None:
    """Among answers in words, a dash is no wrong answer but a platform's mark for none."""
    dashed = [
        n for n, right in answers.items() if "-" in table.columns[n].texts and "-" not in right
    ]
    if not dashed or "-" in coding.missing:
        return
    if coding.omitted is None:
        cause = f"A dash was scored as wrong in {listing(dashed)}. If it means 'no response', pass "
        audit.doubt(Advice(cause, Remedy(missing=["-"]), "."))
        return
    for name in dashed:
        column = table.columns[name]
        table.columns[name] = column.respelled(["" if t == "-" else t for t in column.texts])


def _unkeyed_items(
    table: TextTable,
    free: list[str],
    listed: list[str] | None,
    coding: DeclaredCodes,
    audit: Audit,
) -> ItemColumns:
    known = listed or _named_by_the_file(table, free, coding, audit)
    marked = [n for n in known if table.columns[n].role == "marks" or table.columns[n].maximum]
    marks = _marks.score_marks(table, marked, coding, audit)
    tallies = _tallies(table, known or free, coding)
    rated = _ratings.rated_columns(table, tallies, coding)
    is_rated = not coding.categories and _items_are_rated(tallies, rated)
    if coding.categories:
        codes = set(coding.categories)
    elif is_rated:
        codes = {token for scale in rated.values() for token in scale}
    else:
        codes = shared_codes(tallies)
    is_numeric = all(isinstance(code, int) for code in codes)
    if not (coding.categories or is_rated or is_numeric):
        if listed is None:
            raise DataError(_unordered_labels(table, tallies, codes))
        return ItemColumns(listed, _codes_used(tallies), None, {}, marks)  # any label will do

    names = known or _detect_items(table, tallies, codes, coding, audit)
    others = {name: scale for name, scale in rated.items() if name not in names}
    tallies = {name: tallies[name] for name in names}
    # A column named unlike the numbered items must have just their codes.
    trusted = names if known or coding.polytomous else named_alike(names)
    scales: Scales = {}
    if coding.categories:
        scales = _ratings.declared_scales(tallies, coding)
    elif is_rated:
        scales = _ratings.closest_scales(tallies, rated.values())
        scales |= {name: rated[name] for name in names if name in rated}
    elif 0 in codes and (halves := [n for n in trusted if _marks.has_part_marks(tallies[n])]):
        audit.doubt(f"Read as items with part marks, and not as slips: {listing(halves, 20)}.")
        marks |= _marks.score_marks(table, halves, coding, audit)
        tallies = _tallies(table, names, coding)
    allowed = {name: set(scale) for name, scale in scales.items()}
    if not scales:
        unmarked = {name: tally for name, tally in tallies.items() if name not in marks}
        allowed = _allowed_numbers(unmarked, codes, None if known else trusted, coding, audit)
        allowed |= {name: set(range(len(steps))) for name, steps in marks.items()}
    refuse_out_of_range(table, tallies, allowed, coding, keyed=False)

    if not coding.calibrated:
        _ratings.check_value_labels(table, tallies, coding, audit)
        if coding.categories or is_rated:
            _ratings.doubt_orders(table, scales, coding, audit)
        elif not marks:
            _doubtful.doubt_rare_zero(tallies, audit)
        if others and not is_numeric or len(others) > len(names):
            used = [spelled(table, names, scale) for scale in by_scale(scales)]
            _ratings.doubt_other_ratings(table, others, used or [in_order(codes)], audit)
        names = _without_background(table, tallies, scales, bool(known), audit)
    scales = {name: scales[name] for name in names if name in scales}
    used_codes = {token for name in names for token in tallies[name]}
    return ItemColumns(names, used_codes, None, scales, marks)


def _named_by_the_file(
    table: TextTable, free: list[str], coding: DeclaredCodes, audit: Audit
) -> list[str]:
    """The columns that the layout shows to be items, or that have their maximum points."""
    columns = [table.columns[name] for name in free]
    if any(isinstance(t, str) and t[:1].isalpha() for t in coding.categories):
        return [column.name for column in columns if column.role == "item"]
    if exported := [column.name for column in columns if column.role in ("item", "marks")]:
        return exported
    marked = [column.name for column in columns if column.maximum]
    items = [name for name in marked if not is_total(table, name, marked)]
    _doubtful.doubt_missing_maxima(columns, items, audit)
    return items


def _items_are_rated(tallies: Tallies, rated: Scales) -> bool:
    """Whether the rated columns are the items, and not the columns in the commonest codes."""
    codes = shared_codes(tallies)
    coded = [n for n, t in tallies.items() if n not in rated and len(t) > 1 and set(t) <= codes]
    if all(isinstance(code, int) for code in codes) and len(coded) > 1:
        return False
    return len(rated) > max(len(coded), 1) or len(rated) == len(tallies)


def _allowed_numbers(
    tallies: Tallies,
    codes: set[Token],
    trusted: list[str] | None,
    coding: DeclaredCodes,
    audit: Audit,
) -> dict[str, set[Token]]:
    """Items may differ in their number of categories, where no slip could explain that.

    Only the `trusted` columns may. None means that all the columns are known to be items.
    """
    numbers = {code for code in codes if isinstance(code, int)}
    seen = _codes_used(tallies)
    if trusted is None:
        return dict.fromkeys(tallies, set(unbroken_run(numbers, seen)))
    # Few choose the lowest rating of an easy scale. Only a 0 may mean something else.
    shared = {code for code in unbroken_run(numbers, seen, floor=1) if code <= max(numbers)}
    allowed: dict[str, set[Token]] = dict.fromkeys(tallies, set(shared))
    longer = []
    for name in filter(tallies.__contains__, trusted):
        tally = tallies[name]
        beyond = unbroken_run(shared, tally, floor=min(shared)) - shared
        count = sum(tally[code] for code in beyond)
        if count >= max(3, tally.total() / 20) and (
            len(beyond) > 1 or coding.polytomous and numbers == {0, 1}
        ):
            allowed[name] = {*shared, *beyond}
            longer.append(name)
    if longer:
        say = audit.note if coding.polytomous and numbers == {0, 1} else audit.doubt
        say(
            Advice(
                f"Taken as items with more categories than the others: {listing(longer, 20)}. If "
                "they are not, pass them in ",
                Remedy(exclude=...),
                ".",
            )
        )
    return allowed


def _without_background(
    table: TextTable, tallies: Tallies, scales: Scales, all_items: bool, audit: Audit
) -> list[str]:
    """The items, less those that are plainly a survey's background questions."""
    evidence = _doubtful.ItemEvidence(table, tallies, scales)
    _doubtful.doubt_columns(evidence.summaries(), "a mean or a total", audit)
    _doubtful.doubt_columns(evidence.reversed_copies(), "copies", audit)
    _doubtful.doubt_columns(evidence.rankings(), "a ranking", audit)
    _doubtful.doubt_columns(_doubtful.tick_boxes(table, tallies), "tick boxes", audit)
    if all_items:
        return list(tallies)
    _doubtful.doubt_columns(
        _doubtful.named_after_items(list(tallies)), "facts about the answers", audit
    )
    covariates = evidence.covariates()
    in_blocks = sum(bool(table.columns[name].block) for name in tallies) > len(tallies) / 2
    apart = {n: why for n, why in covariates.items() if in_blocks and not table.columns[n].block}
    if apart:
        named = "; ".join(f"{name!r} ({why})" for name, why in apart.items())
        doubt_left_out(f"as they stand outside the grids of questions: {named}", list(apart), audit)
    kept = {name: why for name, why in covariates.items() if name not in apart}
    _doubtful.doubt_columns(kept, "facts about the persons", audit)
    return [name for name in tallies if name not in apart]


def _codes_used(tallies: Tallies) -> set[Token]:
    return {token for tally in tallies.values() for token in tally}


def _detect_items(
    table: TextTable, tallies: Tallies, codes: set[Token], coding: DeclaredCodes, audit: Audit
) -> list[str]:
    names = find_items(table, tallies, codes, coding.polytomous and not coding.categories, audit)
    if len(names) < 2:
        raise DataError(
            Advice(
                f"Fewer than two of the columns {listing(tallies)} hold the response codes "
                f"{listing(spelled(table, tallies, in_order(codes)), 12)}. Name the items with ",
                Remedy(items=...),
                " and the codes with ",
                Remedy(categories=...),
                ", score raw answers with ",
                Remedy(key=...),
                ", or name the person, item and response columns with ",
                Remedy(long=...),
                " if each row is one response.",
            )
        )
    return names


def _unordered_labels(table: TextTable, tallies: Tallies, codes: set[Token]) -> Advice:
    names = [name for name, tally in tallies.items() if tally.keys() & codes]
    cause = (
        f"No columns of scored responses were found. {listing(names, 4)} hold "
        f"{listing(spelled(table, names, in_order(codes)), 12)}. "
    )
    by_key = Advice(Remedy(key=...), " to score options as right or wrong")
    columns_with = Counter(token for name in names for token in tallies[name])
    labels = in_order(token for token in columns_with if token in codes or columns_with[token] > 1)
    gaps = [label for label in labels if is_no_opinion(label)]
    labels = [label for label in labels if label not in gaps]
    if len(names) < 3 or not 2 < len(labels) <= 7 or all(len(str(t)) == 1 for t in labels):
        by_order = " with a rating scale's labels from lowest to highest, or "
        return Advice(
            cause, "Pass ", by_key, ", ", Remedy(categories=...), by_order, Remedy(items=...), "."
        )
    remedy = {"categories": spelled(table, names, _ratings.order_in_data(table, names, labels))}
    if gaps:
        remedy["missing"] = spelled(table, names, gaps)
    return Advice(
        cause,
        "If they are ratings, list them from lowest to highest. The data suggest ",
        Remedy(**remedy),
        ", or its reverse: check it. Otherwise pass ",
        by_key,
        ".",
    )
