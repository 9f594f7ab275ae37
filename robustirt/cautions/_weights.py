"""Robust weights that leave the fit to a few persons."""

import numpy as np

from .._arrays import Array
from .._messages import Topic
from ..estimation._observations import FEW_PERSONS, Prepared
from . import _remedies
from ._topics import caution

# Unequal weights alone are no fault: a high tuning gives them on clean data. But there they have a
# mean of 1, so a far lower one shows a fit that has moved away from most of its persons.
_LEAST_MEAN_WEIGHT = 0.8
_LEAST_EFFECTIVE_SHARE = 0.5


def weight_cautions(prepared: Prepared, tuning: float, weights: Array) -> list[str]:
    if not tuning:
        return []
    size, before = prepared.design.effective_size(weights), prepared.design.effective_size(1.0)
    remedy = _remedies.for_concentrated_weights(tuning)
    if size < min(FEW_PERSONS, before / 4):
        finding = (
            f"The weights leave an effective sample of {size:.0f} persons, too few to trust the "
            "estimates or their standard errors."
        )
        return [caution(Topic.WEIGHTS, finding, remedy)]
    case_weight = prepared.sample.weight
    mean = weights @ case_weight / prepared.sample.total_weight
    if size >= _LEAST_EFFECTIVE_SHARE * before or mean >= _LEAST_MEAN_WEIGHT:
        return []
    order = np.argsort(-weights)
    held = (weights * case_weight)[order].cumsum()
    share = case_weight[order][: np.searchsorted(held, held[-1] / 2) + 1].sum() / case_weight.sum()
    finding = (
        f"The most consistent {share:.0%} of the persons hold half of the weight, and the mean "
        f"weight is {mean:.2f} where the model expects 1. The estimates describe those persons "
        "rather than the sample."
    )
    return [caution(Topic.WEIGHTS, finding, remedy)]
