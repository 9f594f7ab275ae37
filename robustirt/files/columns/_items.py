"""Decide which columns are items and which codes they may hold.

The rule throughout: a column that may be a damaged item is refused, never made a covariate.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from robustirt._messages import counted, listing
from robustirt.data._limits import check_cells
from robustirt.exceptions import DataError
from robustirt.files._cells import ALL, Audit, TextTable, Token, clipped, in_order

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
    spread = Counter(
        token for tally in tallies.values() if len(tally) <= _MAX_CODES for token in tally
    )
    widest = max(spread.values(), default=0)
    common = {token for token, columns in spread.items() if columns > widest / 2}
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


def find_items(table: TextTable, tallies: Tallies, codes: set[Token], audit: Audit) -> list[str]:
    """The columns that are items, counting those whose stray values are yet to be refused."""
    fitting = [name for name, tally in tallies.items() if tally and set(tally) <= codes]
    check_cells(len(table), len(fitting))  # the search below is slow on a transposed file
    likely = [name for name, tally in tallies.items() if _resembles_item(tally, codes)]
    set_aside = [name for name in likely if _is_named_property(name, tallies[name], likely)]
    for name in likely:
        if name not in fitting and _is_sum(table, name, fitting):
            set_aside.append(name)
    core = [name for name in likely if name not in set_aside]
    if fits := [name for name in set_aside if name in fitting]:
        audit.note(
            f"Not taken as items because of their names, although their values fit: "
            f"{listing(fits, ALL)}. List the items with items= to include them."
        )

    order = {name: position for position, name in enumerate(tallies)}
    stems = _numbered_stems(core)
    numbered = sum(_stem(name) in stems for name in core) >= 0.7 * len(core)
    items, unsure, among = [], [], []
    for name, tally in tallies.items():
        # A value of its own in every row makes an ID, even under a name like V1.
        if name in set_aside or len(tally) == len(table) > _MAX_CODES:
            continue
        between = bool(core) and order[core[0]] < order[name] < order[core[-1]]
        share = _share(tally, codes)
        overlaps = share >= 0.2 and len(tally) <= _MAX_CODES
        plausible = not numbered or "#" in _stem(name) or codes <= tally.keys()
        could_be_item = plausible and not _is_named_property(name, tally, core)
        unanswered = 0 < len(tally) <= 3 and all(_NO_ANSWER.fullmatch(str(t)) for t in tally)
        if name in core or _stem(name) in stems or between and (overlaps or not tally):
            # Where items are numbered, an empty column with another kind of name is not one.
            if tally or not numbered or _stem(name) in stems:
                items.append(name)
        elif could_be_item and unanswered and core:
            items.append(name)
        elif could_be_item and overlaps:
            unsure.append(name)  # such as an essay scored 0-3 after items scored 0/1
        elif could_be_item and between and len(tally) <= _MAX_CODES:
            among.append(name)  # such as yes/no between items scored 0/1
    for names, sign in (
        (unsure, "some of their values are response codes"),
        (among, "they stand among the items"),
    ):
        if names and items:
            audit.doubt(
                f"Not taken as items, although {sign}: {listing(names, ALL)}. "
                "Confirm that with exclude=, or list the items with items=."
            )
    odd = [name for name in items if name in fitting and _stem(name) not in stems]
    if odd and numbered:
        audit.doubt(
            f"Taken as items, although named unlike the others: {listing(odd, ALL)}. "
            "If they describe persons, pass them in exclude=; otherwise list the items with items=."
        )
    return items


def refuse_forgotten_items(
    items: list[str], others: Tallies, codes: set[Token] | None, audit: Audit
) -> None:
    """Refuse a column that belongs with the keyed items but has no key."""
    stems = _numbered_stems(items)
    if forgotten := [name for name in others if _stem(name) in stems]:
        raise DataError(
            f"The key has no answer for {listing(forgotten)}. Add the answers, or set those "
            "columns aside with exclude=."
        )
    alike = [
        name
        for name, tally in others.items()
        if codes and _resembles_item(tally, codes) and not _PERSON_PROPERTY.fullmatch(name)
    ]
    if alike:
        audit.doubt(
            f"Not taken as items, because the key has no answer for them: {listing(alike, ALL)}. "
            "Add the answers, or confirm that with exclude=."
        )


def refuse_strays(table: TextTable, tallies: Tallies, codes: set[Token], shown: str) -> None:
    """Refuse any value in these item columns that is not one of the codes."""
    strays = {name: set(tally) - codes for name, tally in tallies.items() if set(tally) - codes}
    if not strays:
        return
    cells = np.array([table.columns[name].holds(tokens) for name, tokens in strays.items()])
    name = next(iter(strays))
    column, row = table.columns[name], int(np.argmax(cells[0]))
    rows = np.flatnonzero(cells.any(axis=0))
    if len(rows) <= 2 and cells[:, row].sum() > max(len(tallies) / 2, 2):
        raise DataError(
            f"{table.where(row).capitalize()} holds {column.at(row)!r} in column {name!r}, and "
            f"most of its other cells are not response codes ({shown}) either. If it is a second "
            "header or a row of totals, delete it. If its values mean 'no response', list them "
            "in missing=; if they are answer options, score them with key=."
        )
    pairs = zip(column.texts, column.tokens, strict=True)
    texts = clipped(text for text, token in pairs if token in strays[name])
    others = (
        f" Columns with such values too: {listing(list(strays)[1:])}."
        if strays.keys() - {name}
        else ""
    )
    example = column.tokens[column.codes[row]]
    if len(strays) == len(tallies) and cells.mean() > 0.5:
        others += " If they are answer options, score them with key=."
    raise DataError(
        f"Column {name!r} holds {listing(texts, 5)} in {counted(int(cells[0].sum()), 'cell')}, "
        f"first in {table.where(row)}, but the response codes are {shown}.{others} Correct the "
        f"file, or pass missing=[{example if isinstance(example, int) else column.at(row)!r}] if "
        f"that means 'no response', categories= with all the codes if it is a response, or "
        f"exclude=[{name!r}] if the column is not an item."
    )


def spelled(table: TextTable, names: Iterable[str], codes: Iterable[Token]) -> list[Token]:
    """Codes in order, with text as the file first spells it."""
    spelling: dict[Token, str] = {}
    for name in names:
        column = table.columns[name]
        for token, text in zip(column.tokens, column.texts, strict=True):
            spelling.setdefault(token, text)
    return [c if isinstance(c, int) else spelling.get(c, c) for c in in_order(codes)]


def _share(tally: Counter[Token], codes: set[Token]) -> float:
    return sum(tally[code] for code in codes) / max(tally.total(), 1)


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

    def telling(other: str) -> bool:
        return any(kind.fullmatch(other) for kind in (_PERSON_PROPERTY, _TOTAL, _WEIGHT))

    if not telling(name) or _WEIGHT.fullmatch(name) and 0 in tally:
        return False
    if name not in likely or name.casefold() in ("gender", "sex"):
        return True
    position = likely.index(name)
    return all(map(telling, likely[:position])) or all(map(telling, likely[position + 1 :]))


def _is_sum(table: TextTable, name: str, items: list[str]) -> bool:
    def numbers(name: str) -> np.ndarray:
        column = table.columns[name]
        return column.spread([t if isinstance(t, int) else 0 for t in column.tokens], float)

    # A sum is never below one of its terms, which rules out most columns at once.
    total = numbers(name)
    if len(items) < 2 or (total < numbers(items[0])).any():
        return False
    return bool(total.any() and (total == sum(map(numbers, items))).all())


def _stem(name: str) -> str:
    return re.sub(r"\d+", "#", name.casefold())


def _numbered_stems(names: Iterable[str]) -> set[str]:
    """The patterns, such as q#, among the names. Columns that had no name show none."""
    return {stem for stem in map(_stem, names) if "#" in stem and stem != "column_#"}
