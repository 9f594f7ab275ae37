"""Observed scores in groups of similar ability, to set against an item's curves.

Grouping by an ability estimate that includes the item makes every item of a short test look too
steep. So persons are grouped by what their other answers predict for the item, and a group
stands at the ability where the curve equals its mean prediction. If the model holds, the points
then lie on the curve at any test length.
"""

import numpy as np
from scipy.special import softmax

from ..._arrays import Array
from .._fit_view import FitView

_NODES = 121
_CELLS = 2_000_000  # in one chunk
_MOST_GROUPS, _GROUP_SIZE = 10, 40


def category_probabilities(fit: FitView, theta: Array) -> Array:
    """(categories, abilities, fitted items), with 0 for a category that an item lacks."""
    sizes = fit.spec.layout.steps + 1
    item = np.repeat(np.arange(len(sizes)), sizes)
    category = np.arange(sizes.sum()) - (sizes.cumsum() - sizes)[item]
    result = np.zeros((sizes.max(), len(theta), len(sizes)))
    result[category, :, item] = fit.results.predict(theta, which="prob").to_numpy().T
    return result


def mean_scores(fit: FitView, probabilities: Array) -> Array:
    """(abilities, fitted items) in the user's codes."""
    return np.einsum("kj,kqj->qj", fit.codes, probabilities)


def observed_means(fit: FitView, items: Array) -> list[tuple[Array, Array]]:
    """For each of these fitted items, the groups' abilities and mean scores."""
    if not (fit.fit.whole.has_responses and np.isfinite(fit.results.latent_sd)):
        return [(np.empty(0), np.empty(0))] * len(items)
    means, sd = fit.priors[0], fit.priors[1].max()
    scores, frequency = fit.prepared.sample.codes, fit.prepared.design.frequency
    theta = np.linspace(means.min() - 5 * sd, means.max() + 5 * sd, _NODES)
    probabilities = category_probabilities(fit, theta)
    curves = mean_scores(fit, probabilities)[:, items]
    predicted = _from_other_answers(fit, theta, np.maximum(probabilities, 1e-100), items, curves)
    points, weight = [], fit.fit.attentive.sample.weight
    for j, curve, prediction in zip(items, curves.T, predicted, strict=True):
        answered = scores[:, j] >= 0
        size = frequency[answered].sum()
        codes = fit.codes[scores[answered, j], j]
        expected, observed = _grouped(prediction[answered], codes, weight[answered], size)
        order = np.argsort(curve)  # a negative slope gives a falling curve
        points.append((np.interp(expected, curve[order], theta[order]), observed))
    return points


def _from_other_answers(
    fit: FitView, theta: Array, probabilities: Array, items: Array, curves: Array
) -> Array:
    """(items, persons) the expected score, given the person's answers to the other items."""
    codes, (means, sds), logs = fit.prepared.sample.codes, fit.priors, np.log(probabilities)
    result = np.zeros((len(codes), len(items)), dtype=np.float32)
    size = max(_CELLS // max(codes.shape[1], _NODES), 1)
    for start in range(0, len(result), size):
        rows = slice(start, start + size)
        scores = codes[rows]
        residuals = (theta - means[rows, None]) / sds[rows, None]
        log_density = -0.5 * residuals**2
        for category, log in enumerate(logs):
            log_density += (scores == category).astype(float) @ log.T
        posterior = softmax(log_density, axis=1)
        for category, chance in enumerate(probabilities[:, :, items]):
            # Dividing by an answer's probability takes it out of the posterior.
            without = (posterior @ (curves / chance)) / (posterior @ (1 / chance))
            result[rows] += without * (scores[:, items] == category)
    return result.T


def _grouped(prediction: Array, score: Array, weight: Array, size: float) -> tuple[Array, Array]:
    """Mean prediction and mean score, in groups of about equal size that keep ties together."""
    tie = np.unique(prediction.round(5), return_inverse=True)[1]
    shares = np.bincount(tie, weight) / max(weight.sum(), 1e-300)
    count = np.clip(size // _GROUP_SIZE, 2, _MOST_GROUPS)
    group = ((shares.cumsum() - shares / 2) * count).astype(int)[tie]
    totals, predictions, scores = (np.bincount(group, weight * v) for v in (1, prediction, score))
    used = totals > 0
    return predictions[used] / totals[used], scores[used] / totals[used]
