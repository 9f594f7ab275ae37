"""Scales' items as a person who ignores their content meets them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from ..engine.mixture._survey import RawItems, Survey
from ._observations import Prepared

CategorySet = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class LabelledSurvey:
    survey: Survey
    category_sets: list[CategorySet]


def survey_of(scales: Sequence[Prepared], positions: Sequence[Array]) -> LabelledSurvey:
    """`positions` says, by scale, where each of its items stands in the questionnaire."""
    fitted = [
        [prepared.spec.coding.labels[j] for j in prepared.spec.fitted.tolist()]
        for prepared in scales
    ]
    # Items that have the same categories in another order are keyed the other way.
    orders = Counter(labels for of_scale in fitted for labels in of_scale)
    usual: dict[frozenset[Any], CategorySet] = {}
    for labels, _ in orders.most_common():
        usual.setdefault(frozenset(labels), labels)
    has_reversed = len(usual) < len(orders)
    sets = list(usual.values())
    starts = dict(zip(usual, np.cumsum([0, *map(len, sets)]).tolist(), strict=False))
    if not has_reversed and all(len(labels) == 2 for labels in sets):  # all wrong or right
        sets, starts = sets[:1], dict.fromkeys(usual, 0)

    asked = [place[each.spec.fitted] for each, place in zip(scales, positions, strict=True)]
    ranked = np.sort(np.concatenate(asked))
    items = []
    for prepared, places in zip(scales, asked, strict=True):
        spec, raw = prepared.spec, []
        counts = prepared.counts() if spec.merged else None
        for j in spec.fitted.tolist():
            key = spec.coding.scale(j)
            raw += [
                starts[key] + usual[key].index(label) for label in spec.scored_labels(j, counts)
            ]
        items.append(RawItems(spec.layout, np.array(raw), np.searchsorted(ranked, places)))
    sizes = np.array([len(labels) for labels in sets])
    return LabelledSurvey(Survey(tuple(items), sizes, len(ranked), has_reversed), sets)
