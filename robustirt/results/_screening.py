"""The classic indices of careless answering, over one scale or several."""

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._arrays import Array
from .._threads import numerical
from ..data._answer_sheet import AnswerSheet
from ..diagnostics import _careless_indices as indices
from ._careless import careless
from ._context import Fitted
from ._fit_statistics import person_weights

_PURPOSE = "screening()"


def answer_sheet(scales: Sequence[Fitted], positions: Sequence[Array] | None = None) -> AnswerSheet:
    """`positions` says, by scale, where each of its items stands in the questionnaire."""
    prepared = [fitted.live(_PURPOSE).prepared for fitted in scales]
    keyed = [labels for fitted in scales for labels in fitted.spec.coding.labels]
    declared = [
        labels[::-1] if j in coding.turned else labels
        for coding in (fitted.spec.coding for fitted in scales)
        for j, labels in enumerate(coding.labels)
    ]
    categories = _as_asked(declared)
    flipped = np.array([a != b for a, b in zip(keyed, categories, strict=True)])
    codes = np.hstack([each.observations.codes for each in prepared])
    tops = np.array([len(labels) - 1 for labels in keyed])
    answers = np.where(codes < 0, np.nan, np.where(flipped, tops - codes, codes))

    order = np.arange(len(keyed)) if positions is None else np.argsort(np.concatenate(positions))
    names = [item for fitted in scales for item in fitted.spec.coding.items]
    scale = np.repeat(np.arange(len(scales)), [len(each.spec.coding.items) for each in scales])
    frequency = np.zeros(len(codes))
    for each in prepared:
        frequency[each.rows] = each.design.frequency
    return AnswerSheet(
        answers[:, order],
        [names[j] for j in order],
        scale[order],
        flipped[order],
        [categories[j] for j in order],
        frequency,
        prepared[0].observations.index,
    )


def _as_asked(declared: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Numbers rise. Words go in the order that most items have."""
    counts, asked = Counter(declared), []
    for labels in declared:
        other = labels[::-1]
        if labels and all(isinstance(label, Real) for label in labels):
            turned = labels[0] > labels[-1]
        else:
            turned = (counts[other], str(other)) > (counts[labels], str(labels))
        asked.append(other if turned else labels)
    return asked


def classic_indices(sheet: AnswerSheet) -> pd.DataFrame:
    answers, frequency = sheet.answers, sheet.frequency
    distance, count = indices.mahalanobis(answers, frequency)
    keyed = sheet.scored
    columns = {
        "n_answered": (~np.isnan(answers)).sum(axis=1),
        "longstring": indices.longstring(answers),
        "variability": indices.variability(answers),
        "mahalanobis": distance,
        "mahalanobis_pvalue": stats.chi2.sf(distance, np.maximum(count, 1)),
        "even_odd": indices.even_odd([keyed[:, sheet.scale == s] for s in np.unique(sheet.scale)]),
        "person_total": indices.person_total(answers, frequency),
    }
    table = pd.DataFrame(columns, sheet.index, dtype=float)
    table.iloc[frequency == 0] = np.nan
    return table


@numerical
def screening(fitted: Fitted) -> pd.DataFrame:
    table = classic_indices(answer_sheet([fitted]))
    table["weight"] = person_weights(fitted).to_numpy()
    if fitted.record.classes is not None:
        table["careless"] = careless(fitted).to_numpy()
    return table
