"""Columns of rating labels: their order, and whether the data bear it out."""

from collections import Counter
from collections.abc import Iterable
from itertools import permutations
from typing import Any

import numpy as np

from ..._messages import Advice, Remedy, listing
from ...data._labels import in_rating_order, is_no_opinion, rating_scales
from .._cells import Audit, TextTable, Token, as_number, as_token
from ._codes import DeclaredCodes, Scales, by_scale
from ._items import Tallies, spelled


def rated_columns(table: TextTable, tallies: Tallies, coding: DeclaredCodes) -> Scales:
    """The columns whose labels are ordered by the file, or by their ordinary meaning."""
    stated, used = {}, {}
    for name, tally in tallies.items():
        levels = [as_token(level) for level in table.columns[name].levels]
        if any(as_number(level) is None for level in levels):
            stated[name] = [t for t in levels if t not in coding.absent and not is_no_opinion(t)]
        elif len(tally) <= 20 and any(isinstance(token, str) for token in tally):
            used[name] = [t for t in tally if not is_no_opinion(t) and t not in (-99, -9, 99)]
    scales = {name: s for name, s in (stated | rating_scales(used)).items() if len(s) > 1}
    # One question on a scale of its own, or a few of yes and no, describe the person.
    sizes = Counter(map(tuple, scales.values()))
    most = max(sizes.values(), default=0)
    return {
        name: scale
        for name, scale in scales.items()
        if sizes[tuple(scale)] == most or sizes[tuple(scale)] > 1 and scale != ["no", "yes"]
    }


def closest_scales(tallies: Tallies, scales: Iterable[list[Token]]) -> Scales:
    """For each column, the shortest scale that holds the most of its values."""
    distinct = sorted(map(list, dict.fromkeys(map(tuple, scales))), key=len)
    return {
        name: max(distinct, key=lambda scale: len(tally.keys() & scale))
        for name, tally in tallies.items()
    }


def declared_scales(tallies: Tallies, coding: DeclaredCodes) -> Scales:
    """Several lists of categories are one list, in parts, if an item draws on two of them."""
    scales = closest_scales(tallies, coding.sets)
    if any(
        len(scales[name]) < 2 or (tally.keys() & coding.categories) - set(scales[name])
        for name, tally in tallies.items()
    ):
        return dict.fromkeys(tallies, list(coding.categories))
    return scales


def doubt_orders(table: TextTable, scales: Scales, coding: DeclaredCodes, audit: Audit) -> None:
    for scale, names in by_scale(scales).items():
        if all(as_number(token) is not None for token in scale):
            continue
        labels = dict(zip(scale, spelled(table, names, scale), strict=True)) | coding.categories
        spelling = [labels[token] for token in scale]
        if outside := [c for c in (spelling[0], spelling[-1]) if is_no_opinion(c)]:
            kept = [label for label in spelling if label not in outside]
            audit.doubt(
                Advice(
                    f"{listing(outside)} counts as an end of the scale. If it is no rating, pass ",
                    Remedy(missing=outside, categories=kept),
                    ".",
                )
            )
            continue
        order, cause = in_rating_order(scale), "their usual meaning"
        if order is None:
            order, cause = order_in_data(table, names, list(scale), must_be_clear=True), "the data"
        if tuple(order) not in (scale, scale[::-1]):
            audit.doubt(
                Advice(
                    f"The order of the categories ({listing(spelling, 12)}) is contradicted by "
                    f"{cause}. List them from lowest to highest, as in ",
                    Remedy(categories=[labels[token] for token in order]),
                    ".",
                )
            )


def doubt_other_ratings(
    table: TextTable, others: Scales, used: list[list[Any]], audit: Audit
) -> None:
    """Point out the columns that were left out because they have another set of labels."""
    sets = {s: names for s, names in by_scale(others).items() if len(s) > 2 and len(names) > 1}
    if names := [name for each in sets.values() for name in each]:
        labels = [spelled(table, each, scale) for scale, each in sets.items()]
        audit.doubt(
            Advice(
                f"Not taken as items, because they hold other rating labels: {listing(names, 20)}. "
                "To fit them too, give each set of labels: ",
                Remedy(categories=[*used, *labels]),
                ". Otherwise confirm that with ",
                Remedy(exclude=...),
                ".",
            )
        )


def order_in_data(
    table: TextTable, names: list[str], labels: list[Token], must_be_clear: bool = False
) -> list[Token]:
    """The order of the labels under which each item best agrees with another, up to its reverse.

    If it `must_be_clear`, the given order stands unless another is better by far more than chance.
    """
    size = len(labels)
    if not 2 < size <= 7 or len(names) < 2:
        return labels
    rows = slice(None, None, len(table) // 3_000 + 1)
    columns = [table.columns[name] for name in names[:30]]
    chosen = np.array([[c.holds({label})[rows] for label in labels] for c in columns], float)
    answered = chosen.sum(axis=1, keepdims=True)
    shares = chosen.sum(axis=2, keepdims=True) / np.maximum(answered.sum(axis=2, keepdims=True), 1)
    centred = (chosen - shares * answered).reshape(len(columns) * size, -1)
    products = (centred @ centred.T).reshape(len(columns), size, len(columns), size)

    ranks = np.array([p for p in permutations(range(size)) if p[0] < p[-1]], float)
    covariances = np.einsum("pa,jakb,pb->pjk", ranks, products, ranks, optimize=True)
    variances = np.maximum(np.einsum("pjj->pj", covariances), 1e-9)
    squares = covariances**2 / (variances[:, :, None] * variances[:, None, :])
    agreement = (squares * (1 - np.eye(len(columns)))).max(axis=2).mean(axis=1)
    if must_be_clear and agreement.max() < 1.5 * agreement[0] + 6 / centred.shape[1]:
        return labels
    return [labels[k] for k in np.argsort(ranks[agreement.argmax()])]


def check_value_labels(
    table: TextTable, tallies: Tallies, coding: DeclaredCodes, audit: Audit
) -> None:
    """Show what the file calls the codes, and stop a "Don't know" from ending the scale."""
    meanings: dict[str, list[str]] = {}
    outside: dict[Token, str] = {}
    valid: set[Token] = set()
    for name, tally in tallies.items():
        labels = {as_token(code): text for code, text in table.columns[name].value_labels.items()}
        if labels:
            shown = ", ".join(f"{code} = {text!r}" for code, text in labels.items())
            meanings.setdefault(shown, []).append(name)
        unrated = {code for code, text in labels.items() if is_no_opinion(text)}
        rated = [t for t in tally.keys() | labels.keys() if t not in unrated and isinstance(t, int)]
        valid |= tally.keys() - unrated
        for code in unrated & tally.keys():
            if rated and isinstance(code, int) and not min(rated) < code < max(rated):
                outside[code] = labels[code]
    for shown, names in list(meanings.items())[:5]:
        audit.note(f"The file labels the codes of {listing(names, 3)}: {shown}.")
    if outside:
        # Where another item uses the code for a rating, only the label tells the two apart.
        missing = [text if code in valid else code for code, text in outside.items()]
        kept = [label for token, label in coding.categories.items() if token not in missing]
        said = ", ".join(f"{code} = {text!r}" for code, text in outside.items())
        advice = Advice(
            f"The file labels {said}, which would count as an end of the scale "
            f"({next(iter(meanings))}). Pass ",
            Remedy(missing=missing, categories=kept) if kept else Remedy(missing=missing),
            " to read it as no response, or list it in ",
            Remedy(categories=...),
            " if it is a rating.",
        )
        (audit.doubt if coding.categories else audit.object)(advice)
