"""Decide which columns are items and which codes they may hold.

The rule throughout: a column that may be a damaged item is refused, never made a covariate.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from types import EllipsisType

import numpy as np
import pandas as pd

from ..._messages import Advice, Remedy, listing
from ...data._limits import check_cells
from ...exceptions import DataError
from .._cells import ALL, Audit, TextTable, Token, as_token
from ._marks import has_part_marks

Tallies = Mapping[str, Counter[Token]]

_MAX_CODES = 20
_PERSON_PROPERTY = re.compile(
    r"gender|sex|female|male|group|school|class|grade|cluster|country|booklet|form|wave|cohort"
    r"|condition|treatment",
    re.IGNORECASE,
)
_WEIGHT = re.compile(r"(\w+[ _.])?(weights?|wt|freq|frequency|count)", re.IGNORECASE)
_TOTAL = re.compile(r"((total|sum|raw|mean)[ _.]?)?(total|sum|score)", re.IGNORECASE)
_MISSING_CODE = re.compile(r"-\d+|9*[6-9]|77+|88+|\D.*")
_NO_ANSWER = re.compile(r"-\d+|9*[7-9]|77+|88+|\W+|x|m|missing|omit(ted)?")


def shared_codes(tallies: Tallies) -> set[Token]:
    """The codes of the scale that most of these columns use."""
    columns_with = Counter(
        token for tally in tallies.values() if len(tally) <= _MAX_CODES for token in tally
    )
    widest = max(columns_with.values(), default=0)
    common = {token for token, columns in columns_with.items() if columns > widest / 2}
    numbers = [token for token in common if isinstance(token, int) and token >= 0]
    # A lone number beside words is a missing code; a word beside numbers is one too.
    if not numbers or min(numbers) > 1 and len(numbers) < len(common) / 2:
        return {token for token in common if isinstance(token, str)} or {0, 1}
    scale = unbroken_run({min(numbers)}, numbers)
    return {0, 1} if scale <= {0, 1} else set(scale)


def unbroken_run(start: Iterable[int], seen: Collection[Token], floor: int = 0) -> set[int]:
    """The range of `start`, extended through `seen` up to the first gap on each side."""
    low, high = min(start), max(start)
    while low > floor and low - 1 in seen:
        low -= 1
    while high + 1 in seen:
        high += 1
    return set(range(low, high + 1))


def find_items(
    table: TextTable, tallies: Tallies, codes: set[Token], partial_credit: bool, audit: Audit
) -> list[str]:
    """The columns that are items, counting those whose out-of-range codes are yet to be refused."""
    fitting = [name for name, tally in tallies.items() if tally and set(tally) <= codes]
    check_cells(len(table), len(fitting))  # the search below is slow on a transposed file
    likely = [name for name, tally in tallies.items() if _resembles_item(tally, codes)]
    set_aside = [name for name in likely if _is_named_property(name, tallies[name], likely)]
    set_aside += [name for name in likely if name not in fitting and _is_sum(table, name, fitting)]
    core = [name for name in likely if name not in set_aside]
    if fits := [name for name in set_aside if name in fitting]:
        audit.note(
            Advice(
                "Not taken as items because of their names, although their values fit: "
                f"{listing(fits, ALL)}. List the items with ",
                Remedy(items=...),
                " to include them.",
            )
        )

    # A value of its own in every row makes an ID, even under a name like V1.
    candidates = {
        name: tally
        for name, tally in tallies.items()
        if name not in set_aside and not len(tally) == len(table) > _MAX_CODES
    }
    if any(column.role == "metadata" for column in table.columns.values()):
        items, unsure, among = _sort_questions(table, candidates, core, codes)
    else:
        items, unsure, among = _sort_columns(candidates, core, codes)
    if partial_credit:
        essays = [name for name in unsure if core and _is_scored(table, name, tallies[name], core)]
        taken = {*items, *essays}
        items = [name for name in candidates if name in taken]
        unsure = [name for name in unsure if name not in essays]
    if items and unsure:
        why = f"although some of their values are response codes: {listing(unsure, ALL)}"
        doubt_left_out(why, ..., audit)
    if items and among:
        doubt_left_out(f"although they stand among the items: {listing(among, ALL)}", ..., audit)
    stems = _numbered_stems(core)
    odd = [name for name in items if name in fitting and name_stem(name) not in stems]
    if odd and _are_numbered(core):
        audit.doubt(
            Advice(
                f"Taken as items, although named unlike the others: {listing(odd, ALL)}. "
                "If they describe persons, pass ",
                Remedy(exclude=odd),
                "; otherwise list the items with ",
                Remedy(items=...),
                ".",
            )
        )
    return items


def doubt_left_out(why: str, exclude: list[str] | EllipsisType, audit: Audit) -> None:
    audit.doubt(
        Advice(
            f"Not taken as items, {why}. Confirm that with ",
            Remedy(exclude=exclude),
            ", or list the items with ",
            Remedy(items=...),
            ".",
        )
    )


def _sort_columns(
    tallies: Tallies, core: list[str], codes: set[Token]
) -> tuple[list[str], list[str], list[str]]:
    """The items, the columns partly in their codes, and the other columns that stand among them."""
    order = {name: position for position, name in enumerate(tallies)}
    plain = [order[name] for name in core if name in order]
    stems, numbered = _numbered_stems(core), _are_numbered(core)
    items, unsure, among = [], [], []
    for name, tally in tallies.items():
        between = bool(plain) and plain[0] < order[name] < plain[-1]
        overlaps = _overlaps(tally, codes)
        plausible = not numbered or "#" in name_stem(name) or codes <= tally.keys()
        could_be_item = plausible and not _is_named_property(name, tally, core)
        if name in core or name_stem(name) in stems or between and (overlaps or not tally):
            # Where items are numbered, an empty column with another kind of name is not one.
            if tally or not numbered or name_stem(name) in stems:
                items.append(name)
        elif could_be_item and _is_unanswered(tally) and core:
            items.append(name)
        elif could_be_item and overlaps:
            unsure.append(name)  # such as an essay scored 0-3 after items scored 0/1
        elif could_be_item and between and len(tally) <= _MAX_CODES:
            among.append(name)  # such as yes/no between items scored 0/1
    return items, unsure, among


def _sort_questions(
    table: TextTable, tallies: Tallies, core: list[str], codes: set[Token]
) -> tuple[list[str], list[str], list[str]]:
    """The same for a survey, which numbers the age as it does a rating."""
    blocks = {table.columns[name].block for name in core} - {""}
    items, unsure, among = [], [], []
    for name, tally in tallies.items():
        block, overlaps = table.columns[name].block, _overlaps(tally, codes)
        if _is_tick_box(tally, codes, len(table)):
            continue
        in_known_grid = block in blocks and (overlaps or _is_unanswered(tally) or not tally)
        in_longer_grid = bool(block) and overlaps and _extends(tally, codes)
        answers = (
            n
            for t, n in tally.items()
            if isinstance(t, int) and t not in codes and not _NO_ANSWER.fullmatch(str(t))
        )
        has_other_options = not block and sum(answers) > max(2, tally.total() / 20)
        if has_other_options and name in core and (blocks or not _is_related(table, name, core)):
            unsure.append(name)  # such as the level of education, coded 1 to 7
        elif name in core or in_known_grid or in_longer_grid:
            items.append(name)
        elif overlaps:
            unsure.append(name)
        elif block and 2 < len(tally) <= 11 and all(isinstance(t, int) for t in tally):
            among.append(name)  # such as ratings whose choices are numbered 11 to 15
    return items, unsure, among


def named_alike(names: list[str]) -> list[str]:
    """The names with a number, where most have one. Otherwise all of them."""
    stems = _numbered_stems(names)
    return [name for name in names if name_stem(name) in stems] if _are_numbered(names) else names


def refuse_forgotten_items(
    items: list[str], others: Tallies, codes: set[Token] | None, audit: Audit
) -> None:
    """Refuse a column that belongs with the keyed items but has no key."""
    stems = _numbered_stems(items)
    if forgotten := [name for name in others if name_stem(name) in stems]:
        raise DataError(
            Advice(
                f"The key has no answer for {listing(forgotten)}. Add the answers, or set those "
                "columns aside with ",
                Remedy(exclude=forgotten),
                ".",
            )
        )
    alike = [
        name
        for name, tally in others.items()
        if codes and _resembles_item(tally, codes) and not _PERSON_PROPERTY.fullmatch(name)
    ]
    if alike:
        audit.doubt(
            Advice(
                "Not taken as items, because the key has no answer for them: "
                f"{listing(alike, ALL)}. Add the answers, or confirm that with ",
                Remedy(exclude=...),
                ".",
            )
        )


def spelled(table: TextTable, names: Iterable[str], codes: Iterable[Token]) -> list[Token]:
    """The codes, with text as the file first spells it."""
    spelling: dict[Token, str] = {}
    for name in names:
        column = table.columns[name]
        for token, text in zip(column.tokens, column.texts, strict=True):
            spelling.setdefault(token, text)
        for level in column.levels:
            spelling.setdefault(as_token(level), level)
    return [c if isinstance(c, int) else spelling.get(c, c) for c in codes]


def _share(tally: Counter[Token], codes: set[Token]) -> float:
    return sum(tally[code] for code in codes) / max(tally.total(), 1)


def _overlaps(tally: Counter[Token], codes: set[Token]) -> bool:
    return _share(tally, codes) >= 0.2 and len(tally) <= _MAX_CODES


def _is_unanswered(tally: Counter[Token]) -> bool:
    return 0 < len(tally) <= 3 and all(_NO_ANSWER.fullmatch(str(token)) for token in tally)


def _are_numbered(names: list[str]) -> bool:
    stems = _numbered_stems(names)
    return sum(name_stem(name) in stems for name in names) >= 0.7 * len(names)


def _resembles_item(tally: Counter[Token], codes: set[Token]) -> bool:
    """Whether the column holds codes and, at most, what could be typos or missing codes."""
    inside, outside = tally.keys() & codes, tally.keys() - codes
    if not inside:
        return False
    few = len(outside) <= 3
    return (
        _share(tally, codes) >= 0.8
        or (few and all(_MISSING_CODE.fullmatch(str(token)) for token in outside))
        or (len(inside) > 1 and len(outside) <= 2 and _share(tally, codes) >= 0.5)
    )


def _is_named_property(name: str, tally: Counter[Token], likely: list[str]) -> bool:
    """Whether a column outside the run of items has a name that items do not have."""
    if not _has_property_name(name) or _WEIGHT.fullmatch(name) and 0 in tally:
        return False
    if name not in likely or name.casefold() in ("gender", "sex"):
        return True
    position = likely.index(name)
    before, after = likely[:position], likely[position + 1 :]
    return all(map(_has_property_name, before)) or all(map(_has_property_name, after))


def _has_property_name(name: str) -> bool:
    return any(kind.fullmatch(name) for kind in (_PERSON_PROPERTY, _TOTAL, _WEIGHT))


def _is_tick_box(tally: Counter[Token], codes: set[Token], persons: int) -> bool:
    """A box among ratings is either ticked or blank, and so is a consent."""
    return len(tally) == 1 and len(codes) > 2 and tally.keys() <= {0, 1} and persons >= 20


def _extends(tally: Counter[Token], codes: set[Token]) -> bool:
    numbers = [code for code in codes if isinstance(code, int)]
    return bool(numbers) and tally.keys() <= unbroken_run(numbers, tally, floor=min(numbers))


def _is_related(table: TextTable, name: str, items: list[str]) -> bool:
    """Whether the column correlates clearly with one of the first items."""
    own = pd.Series(_numbers(table, name))
    others = pd.DataFrame({item: _numbers(table, item) for item in items[:30] if item != name})
    return bool((others.loc[:, others.std() > 0].corrwith(own).abs() > 0.3).any())


def _is_scored(table: TextTable, name: str, tally: Counter[Token], items: list[str]) -> bool:
    """Whether the column counts up from 0 and rises with the items, as an essay's score does."""
    scores, total = _numbers(table, name), sum(_numbers(table, item) for item in items)
    rises = np.cov(scores, total)[0, 1] > 0.15 * np.std(scores) * np.std(total)
    is_count = tally.keys() <= unbroken_run([0], tally) or has_part_marks(tally)
    return bool(is_count and 0 in tally and len(tally) <= 11 and rises)


def is_total(table: TextTable, name: str, columns: list[str]) -> bool:
    if _TOTAL.fullmatch(name) or re.search(r"(?i)\b(total|percent|final|current)\b|%", name):
        return True
    others = [other for other in columns if other != name]
    maxima = [table.columns[other].maximum or 0 for other in others]
    return table.columns[name].maximum == sum(maxima) and _is_sum(table, name, others)


def _numbers(table: TextTable, name: str) -> np.ndarray:
    return np.nan_to_num(table.columns[name].numbers())


def _is_sum(table: TextTable, name: str, items: list[str]) -> bool:
    # A sum is never below one of its terms, which rules out most columns at once.
    total = _numbers(table, name)
    if len(items) < 2 or (total < _numbers(table, items[0])).any():
        return False
    return bool(total.any() and (total == sum(_numbers(table, item) for item in items)).all())


def name_stem(name: str) -> str:
    """The name with # for each of its numbers."""
    return re.sub(r"\d+", "#", name.casefold())


def _numbered_stems(names: Iterable[str]) -> set[str]:
    """The patterns, such as q#, among the names. Columns that had no name show none."""
    return {stem for stem in map(name_stem, names) if "#" in stem and stem != "column_#"}
