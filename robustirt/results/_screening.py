"""The classic indices of careless answering, over one scale or several."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._arrays import Array
from .._threads import numerical
from ..diagnostics import _careless_indices as indices
from ..estimation._fit import Fit, ScaleFit
from ._careless import careless, careless_of_all
from ._fit_statistics import person_weights

_PURPOSE = "screening()"


@dataclass(frozen=True, eq=False)
class AnswerSheet:
    """Every row's answers as they were given, before any item was reversed."""

    answers: Array  # (rows, items) each answer's place among its item's categories, or NaN
    items: list[Any]  # in the order asked
    scale: Array  # of each item
    reversed: Array  # whether each item is keyed against the order of its categories
    categories: list[tuple[Any, ...]]  # of each item, in that order
    frequency: Array  # 0 for a row that is in no fit
    index: pd.Index

    @property
    def scored(self) -> Array:
        """The answers once the reversed items are turned."""
        tops = np.array([len(labels) - 1 for labels in self.categories])
        return np.where(self.reversed, tops - self.answers, self.answers)

    @property
    def right_wrong(self) -> bool:
        return max(map(len, self.categories)) <= 2 and not self.reversed.any()


def answer_sheet(
    scales: Sequence[ScaleFit], positions: Sequence[Array] | None = None
) -> AnswerSheet:
    """`positions` says, by scale, where each of its items stands in the questionnaire."""
    prepared = [fitted.with_responses(_PURPOSE).prepared for fitted in scales]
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
def screening(fitted: ScaleFit) -> pd.DataFrame:
    table = classic_indices(answer_sheet([fitted]))
    table["weight"] = person_weights(fitted).to_numpy()
    if fitted.is_mixture:
        table["careless"] = careless(fitted).to_numpy()
    return table


def screening_of_all(fit: Fit) -> pd.DataFrame:
    """Over a questionnaire's scales, with any checks and times."""
    data = fit.data(_PURPOSE)
    table, outside = classic_indices(answer_sheet(fit.scales, data.positions)), data.outside
    if outside is not None and outside.check_names:
        table["failed_checks"] = pd.DataFrame(outside.failures).sum(axis=1, min_count=1).to_numpy()
    if outside is not None and outside.seconds is not None:
        table["seconds"] = outside.seconds
    weights = [person_weights(scale).to_numpy() for scale in fit.scales]
    table["weight"] = pd.DataFrame(np.column_stack(weights)).mean(axis=1).to_numpy()
    if fit.classes is not None:
        table["careless"] = careless_of_all(fit).to_numpy()
    return table
