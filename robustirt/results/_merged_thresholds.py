"""The thresholds between merged categories, from a fit that has kept the categories apart."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from .._arrays import Array
from ..engine._layout import Layout
from ..estimation._fit import ScaleFit
from ._merging import Merging
from ._tables import linear_image


def merged_thresholds(fit: ScaleFit, merging: Merging) -> tuple[Layout, Array, Array]:
    """The fitted items' steps and their derivative, with fewer for an item that is merged."""
    spec, params = fit.spec, fit.record.params
    steps, derivative = linear_image(spec, fit.record)
    slopes, by_slope = np.ones(len(spec.fitted)), np.zeros((len(spec.fitted), len(params)))
    if spec.slopes is not None:
        slopes, by_slope = spec.slopes.values(params), spec.slopes.derivative(len(params))
    values, rows, counts = [], [], []
    for place, j in enumerate(spec.fitted.tolist()):
        own = spec.layout.item == place
        cuts = np.flatnonzero(np.diff(merging.into[j, _categories(fit, j)]))
        counts.append(len(cuts))
        if not (spec.model.items.score_is_sufficient and merging.merged_labels(j)):
            values += list(steps[own][cuts])
            rows += list(derivative[own][cuts])
            continue
        for cut in cuts.tolist():
            value, shares = _thurstone(steps[own], spec.options.D * slopes[place], cut)
            values.append(value)
            tilt = (shares @ steps[own] - value) / slopes[place]
            rows.append(shares @ derivative[own] + tilt * by_slope[place])
    return Layout(np.array(counts)), np.array(values), np.array(rows)


def closes_a_gap(fit: ScaleFit, merging: Merging, j: int) -> bool:
    """Whether an empty middle category was skipped, which changes an adjacent-category model."""
    scores = np.array(merging.spec.scoring[j])[_categories(fit, j)]
    return fit.spec.model.items.score_is_sufficient and bool((np.diff(scores) > 1).any())


def _categories(fit: ScaleFit, j: int) -> list[int]:
    """The category that each of an item's scores stands for."""
    labels = fit.spec.coding.labels[j]
    return [labels.index(label) for label in fit.spec.scored_labels(j, fit.record.counts)]


def _thurstone(steps: Array, slope: float, cut: int) -> tuple[float, Array]:
    """The ability at which half score above `cut`, and its derivative in the adjacent steps."""

    def sides(ability: float) -> list[Array]:
        return np.split(np.append(0, slope * (ability - steps).cumsum()), [cut + 1])

    def log_odds(ability: float) -> float:
        below, above = sides(ability)
        return float(logsumexp(above) - logsumexp(below))

    reach = len(steps) / abs(slope)
    ability = brentq(log_odds, steps.min() - reach, steps.max() + reach)
    below, above = sides(ability)
    shares = np.append(softmax(below), -softmax(above)).cumsum()[:-1]
    return ability, shares / shares.sum()
