"""Doubtful columns and codes: they fit among the responses, but may be something else."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..._messages import Advice, Remedy, counted, listing
from .._cells import Audit, TextColumn, TextTable, Token, as_number, as_token
from ._codes import Scales
from ._items import Tallies, name_stem, named_alike

_BACKGROUND = re.compile(
    r"\b(age|sex|gender|year|grade|class|group|school|site|ward|edu(cation)?|degree|income|race"
    r"|ethnicity|country|region|language|hand(edness)?|marital|married|siblings|children|semester"
    r"|consent|condition|cohort|employment|occupation|how (old|many|long))\b"
)
_PLAINLY_BACKGROUND = re.compile(r"(what is |what s |please \w+ )?(your )?(age|gender|sex)")
_SUMMARY = re.compile(r"\b(mean|avg|average|total|sum|composite|pass|passed)\b")
_VERSION = re.compile(r"(key|test|exam)[ _]?(version|form)|version|form", re.IGNORECASE)
_BOX = re.compile(r"all that apply|___\d+$", re.IGNORECASE)
_AFFIXES = (re.compile(r"(.*\d)[ _.-][a-zA-Z]{2,}"), re.compile(r"[a-zA-Z]{2,}[ _.-](.*\d)"))
_FEWEST_PERSONS, _MOST_ROWS, _MOST_ITEMS = 20, 3_000, 400


class ItemEvidence:
    """The items as numbers, on enough rows to see how each goes with the rest."""

    def __init__(self, table: TextTable, tallies: Tallies, scales: Scales) -> None:
        self.names = [name for name, tally in tallies.items() if len(tally) > 1]
        if len(table) < _FEWEST_PERSONS or not 3 < len(self.names) <= _MOST_ITEMS:
            self.names = []
        self.columns = [table.columns[name] for name in self.names]
        self.levels = np.array([len(tallies[name]) for name in self.names])
        step = len(table) // _MOST_ROWS + 1
        rows = []
        for column in self.columns:
            ranks = {token: k for k, token in enumerate(scales.get(column.name, ()))}
            values = [
                ranks.get(token, as_number(token)) if token in tallies[column.name] else None
                for token in column.tokens
            ]
            rows.append(np.array(values, float)[column.codes[::step]])
        self.values = np.array(rows)

    def covariates(self) -> dict[str, str]:
        """The columns that look like facts about the persons, each with the signs of that."""
        if not self.names:
            return {}
        closest = self._closest_correlations()
        usual, typical = np.median(closest), int(np.median(self.levels))
        found = {}
        for name, column, levels, own in zip(
            self.names, self.columns, self.levels, closest, strict=True
        ):
            signs = []
            if _BACKGROUND.search(_words(f"{name} {column.wording}")) and not column.block:
                signs.append("its name")
            if typical > 3 and levels <= 0.6 * typical:
                signs.append(f"only {levels} of the codes")
            if own < 0.6 * usual:
                signs.append("little correlation with the rest")
            lone_flag = levels == 2 and typical > 3 and (self.levels == 2).sum() < 3
            # Alone, a low correlation counts only where chance and weak items cannot explain it.
            unrelated = own < usual / 4 and usual > 0.3 and typical > 2
            is_plain = signs and _PLAINLY_BACKGROUND.fullmatch(_words(column.wording))
            if len(signs) > 1 or unrelated or is_plain or lone_flag and self._is_balanced(name):
                found[name] = " and ".join(signs)
        return found

    def summaries(self) -> dict[str, str]:
        """The columns that are the mean or the sum of others, or are named like one."""
        called = [
            name for name in self.names if _SUMMARY.search(_words(name)) and len(name.split()) < 4
        ]
        found = dict.fromkeys(called if len(called) < len(self.names) / 3 else (), "its name")
        stems = [column.block or name_stem(column.name) for column in self.columns]
        groups = [np.ones(len(stems), bool)]
        groups += [
            np.array(stems) == s for s, n in Counter(stems).most_common(20) if 2 < n < len(stems)
        ]
        given, values = ~np.isnan(self.values), np.nan_to_num(self.values)
        for group in groups if self.names else ():
            total, count = values[group].sum(axis=0), given[group].sum(axis=0)
            for j in np.flatnonzero(self.levels > 2):
                others = count - given[j] * group[j]
                rows = given[j] & (others > 2)
                rest = (total - values[j] * group[j])[rows]
                gaps = values[j, rows] - rest / others[rows]
                is_rounded = np.abs(gaps) <= 0.5 + 1e-9
                is_cut = (gaps <= 1e-9) & (gaps > -1)
                varies = rows.sum() >= _FEWEST_PERSONS and values[j, rows].std() > 0.4
                if varies and (is_rounded.all() or is_cut.all()):
                    found[self.names[j]] = "it equals the rounded mean of other items"
                elif varies and (values[j, rows] == rest).all():
                    found[self.names[j]] = "it equals the sum of other items"
        return found

    def rankings(self) -> dict[str, str]:
        """The rows of a question in which nobody gives one value twice."""
        blocks = np.array([column.block for column in self.columns])
        found: dict[str, str] = {}
        for block in filter(None, dict.fromkeys(blocks)):
            values = self.values[blocks == block]
            ordered = np.sort(values[:, ~np.isnan(values).any(axis=0)], axis=0)
            is_enough = len(ordered) > 2 and ordered.shape[1] >= _FEWEST_PERSONS
            if is_enough and np.diff(ordered, axis=0).all():
                found |= {self.names[j]: "no ties" for j in np.flatnonzero(blocks == block)}
        return found

    def reversed_copies(self) -> dict[str, str]:
        """The columns that are an earlier one turned round, as when both codings were kept."""
        found, seen = {}, dict[bytes, str]()
        for name, values, levels in zip(self.names, self.values, self.levels, strict=True):
            given = values[~np.isnan(values)]
            if levels > 2 and given.size >= _FEWEST_PERSONS:
                turned = np.nan_to_num(given.max() - values, nan=-1).tobytes()
                if turned in seen:
                    found[name] = f"it is {seen[turned]!r} reversed"
                seen[np.nan_to_num(values - given.min(), nan=-1).tobytes()] = name
        return found

    def _is_balanced(self, name: str) -> bool:
        """Whether a column of two codes varies, unlike a rating that nearly all give alike."""
        values = self.values[self.names.index(name)]
        return bool(np.nanstd(values) > 0.3)

    def _closest_correlations(self) -> np.ndarray:
        given = ~np.isnan(self.values)
        means = np.nansum(self.values, axis=1) / np.maximum(given.sum(axis=1), 1)
        centred = np.nan_to_num(self.values - means[:, None])
        squares = centred**2 @ given.T
        correlations = centred @ centred.T / np.sqrt(np.maximum(squares * squares.T, 1e-12))
        correlations[given.astype(float) @ given.T < _FEWEST_PERSONS / 2] = 0
        np.fill_diagonal(correlations, 0)
        return np.abs(correlations).max(axis=1)


def tick_boxes(table: TextTable, tallies: Tallies) -> dict[str, str]:
    """The columns of a question such as "Tick all that apply", beside items that vary."""
    columns = [table.columns[name] for name in tallies if table.columns[name].role != "marks"]
    worded = [c.name for c in columns if _BOX.search(c.name) or _BOX.search(c.wording)]
    found = dict.fromkeys(worded if len(worded) < len(tallies) / 2 else (), "its heading")
    single = [c for c in columns if len(tallies[c.name]) == 1 and 0 not in tallies[c.name]]
    varied = [name for name, tally in tallies.items() if len(tally) > 1]
    if not single or len(varied) < 2:
        return found
    answered = np.zeros(len(table), bool)
    for name in varied:
        answered |= table.columns[name].holds(tallies[name])
    usual = np.median([tallies[name].total() for name in varied])
    # Where gaps are common, as in booklets, an easy item is also right or blank.
    if usual >= max(_FEWEST_PERSONS, 0.8 * answered.sum()):
        for column in single:
            if tallies[column.name].total() < 0.9 * usual and not column.filled()[answered].all():
                found[column.name] = "one value or blank"
    return found


def named_after_items(names: list[str]) -> dict[str, str]:
    """The columns that add a word to other items' names, as q1_flag does to q1."""
    known, found = set(names), {}
    for name in names:
        for affix in _AFFIXES:
            if (parts := affix.fullmatch(name)) and parts[1] in known:
                found[name] = f"named after {parts[1]!r}"
    return found if len(found) > 2 else {}


def doubt_background_items(names: list[str], audit: Audit) -> None:
    """When a table is made long or turned round, a column such as gender often goes along."""
    numbered = set(named_alike(names))
    odd = [name for name in names if name not in numbered and _BACKGROUND.search(_words(name))]
    doubt_columns(dict.fromkeys(odd, "its name"), "facts about the persons", audit)


def doubt_columns(signs: dict[str, str], what: str, audit: Audit) -> None:
    if signs:
        named = "; ".join(f"{name!r} ({why})" for name, why in signs.items())
        audit.doubt(
            Advice(
                f"Taken as items, although they may be {what}: {named}. If so, pass ",
                Remedy(exclude=list(signs)),
                ".",
            )
        )


def zero_is_rare(counts: Counter[Token]) -> bool:
    """Whether 0 is far rarer than the fall from 2 to 1 would make it."""
    if not counts[0] or not counts[2] or not counts[3]:
        return False
    fall = max(counts[2] / max(counts[1], 1), 1)
    return counts[0] < 0.03 * counts.total() and counts[1] / counts[0] > 5 * fall


def doubt_rare_zero(tallies: Tallies, audit: Audit) -> None:
    counts: Counter[Token] = sum(tallies.values(), Counter())
    if zero_is_rare(counts):
        audit.doubt(
            Advice(
                f"The code 0 is in only {counted(counts[0], 'cell')}, against {counts[1]:,} for 1. "
                "If it means 'no response', pass ",
                Remedy(missing=[0]),
                "; if it is a rating, confirm that with ",
                Remedy(categories=...),
                ".",
            )
        )


def doubt_missing_maxima(columns: list[TextColumn], items: list[str], audit: Audit) -> None:
    """A gap in the row of maximum points would otherwise lose an item."""
    stems = {stem for stem in map(name_stem, items) if "#" in stem}
    if lacking := [c.name for c in columns if c.maximum is None and name_stem(c.name) in stems]:
        audit.doubt(
            Advice(
                f"Not taken as items, as they have no maximum points: {listing(lacking)}. Fill "
                "those in, or confirm that with ",
                Remedy(exclude=lacking),
                ".",
            )
        )


def doubt_versions(table: TextTable, others: list[str], audit: Audit) -> None:
    """Versions of a test put other questions, or other keys, at the same positions."""
    for name in filter(_VERSION.fullmatch, others):
        if len(versions := [text for text in table.columns[name].texts if text]) > 1:
            audit.doubt(
                f"Column {name!r} varies ({listing(versions)}), and the versions were pooled by "
                "question number. That is right only if each number is the same question in all "
                "of them. Otherwise put the questions in one order, or fit each version alone."
            )


def doubt_key_row(table: TextTable, key: Mapping[str, list[str]], audit: Audit) -> None:
    """A scanner puts the key's own sheet first, with an ID of zeros or none."""
    perfect = np.ones(len(table), bool)
    for name, answers in key.items():
        perfect &= table.columns[name].holds(set(map(as_token, answers)))
    if not perfect[0] or len(table) < _FEWEST_PERSONS:
        return
    labels = [c.at(0) for c in table.columns.values() if len(c.texts) > len(table) / 2]
    if perfect.sum() == 1 or all(re.fullmatch(r"0{2,}|9{3,}|", label) for label in labels):
        audit.doubt(
            f"{table.where(0).capitalize()} was scored as a person, but equals the key. If it is "
            "the key's own sheet, delete it."
        )


def doubt_unused_answers(tallies: Tallies, key: Mapping[str, list[str]], audit: Audit) -> None:
    """Where any answer is allowed, a key that is spelt otherwise makes everyone wrong."""
    unused = [
        name
        for name, answers in key.items()
        if tallies[name].total() >= _FEWEST_PERSONS
        if tallies[name].keys().isdisjoint(map(as_token, answers))
    ]
    if unused:
        audit.doubt(
            f"Nobody gave the key's answer to {listing(unused)}, such as {key[unused[0]][0]!r}, so "
            "everyone was scored wrong. Check that the key spells it as the file does."
        )


def doubt_wording_row(table: TextTable, names: list[str], audit: Audit) -> None:
    """Where any answer is allowed, a second header would be scored as a person who got none."""
    columns = [table.columns[name] for name in names]
    alone = [
        c.at(0) for c in columns if c.at(0) and c.is_unique_at(0) and len(c.texts) < len(table) / 2
    ]
    if len(alone) == len(columns) > 2:
        audit.doubt(
            f"{table.where(0).capitalize()} was scored as a person, but nobody else gave any of "
            f"its answers ({listing(alone, 3)}). If it is a second header, delete it."
        )


def _words(text: str) -> str:
    """The words in a name such as Q02SEX or meanScore, in lower case and with spaces between."""
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)).casefold()
