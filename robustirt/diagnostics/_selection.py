"""Whether the items that a person answered tell of their ability, and why.

Scores are regressed on the items and on a few summaries of the person's set of answered items.
Only persons who answered the same item are compared, so no item model is needed, and the
evidence is there when the fit fails.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .._arrays import MISSING, Array, chunks
from ..engine._sample import thinned

_LEVEL = 0.005
_LEAST_SD = 0.1  # of the mean ability of an item's respondents, over items, in SDs
_MOST_SUMMARIES = 8
# A test that adapts steers everyone to a like share of right answers, so the answers of persons
# who got the same items correlate by no more than this.
_ADAPTIVE_CORRELATION = 0.015
# The same where each person has their own set of items, which the summaries tell only roughly.
_ADAPTIVE_CORRELATION_OWN_SETS = 0.06


@dataclass(frozen=True, eq=False)
class AnswerSelection:
    """How the persons who answered one item differ from those who answered another."""

    # A person's expected score on an item is ``levels[item] + answered @ loadings``.
    levels: Array  # (J,)
    loadings: Array  # (J,)
    gap: float = 0.0  # between the items with the ablest and the least able respondents, in SDs
    adaptive: bool = False  # earlier answers chose the items
    grouped: bool = False  # something else did, which goes with ability beyond the covariates


def selection(codes: Array, weight: Array, frequency: Array, covariates: Array) -> AnswerSelection:
    """Test whether the set of answered items predicts the scores, and if so, tell why."""
    table = _CentredScores(codes, weight)
    directions = _directions(table)
    summaries = table.masks @ directions
    found = _significant_effect(table, summaries, frequency)
    if found is None:
        return AnswerSelection(table.levels, np.zeros(codes.shape[1]))
    coefficients, gap = found
    shift = summaries @ coefficients
    adaptive = _looks_adaptive(table, summaries, shift) or _discontinued(table, codes)
    if covariates.size and not adaptive:
        rest = _significant_effect(table, summaries, frequency, covariates)
        gap = 0.0 if rest is None else rest[1]
    levels = table.levels - table.item_means(shift[:, None])[:, 0]
    return AnswerSelection(
        levels, directions @ coefficients, gap, adaptive, gap > 0 and not adaptive
    )


class _CentredScores:
    """The scores less each item's mean, and regressions on what is constant within a person."""

    def __init__(self, codes: Array, weight: Array) -> None:
        self.weight = weight
        answered = (codes != MISSING).view(np.int8)
        self.masks = answered.astype(float)
        self.lengths = self.masks @ np.ones(codes.shape[1])
        self.answers = np.maximum(weight @ self.masks, 1e-300)
        self.centred = (codes * answered).astype(float)
        self.levels = weight @ self.centred / self.answers
        for part in chunks(*codes.shape):  # each stays in the cache for both steps
            self.centred[part] -= self.levels
            self.centred[part] *= self.masks[part]

    def item_means(self, values: Array) -> Array:
        """(J, k) the means of (N, k) values over each item's respondents."""
        return ((values.T * self.weight) @ self.masks / self.answers).T

    def gram(self, values: Array, means: Array | None = None) -> Array:
        """(k, k) the values' cross-products within items. `means` are their `item_means`."""
        if means is None:
            means = self.item_means(values)
        return (values.T * (self.weight * self.lengths)) @ values - (means.T * self.answers) @ means

    def less(self, shift: Array) -> Array:
        """(N, J) the residuals once each person's scores are lowered by `shift`."""
        return self.centred - (shift[:, None] - self.item_means(shift[:, None]).T) * self.masks


def _directions(table: _CentredScores) -> Array:
    """(J, k) the count of answers, and the main ways in which the sets of answered items vary."""
    n_persons, n_items = table.masks.shape
    count = min(_MOST_SUMMARIES, n_items, max(n_persons // 20, 2))
    rows = thinned(n_persons, max(400, 10 * n_items))  # any directions make a valid test
    masks, weight = table.masks[rows], table.weight[rows]
    shares = table.answers / table.weight.sum()
    directions = np.random.default_rng(0).standard_normal((n_items, count))
    for _ in range(2):
        along = (masks @ directions - shares @ directions).T * weight  # of the centred masks
        directions = (along @ masks - np.outer(along.sum(axis=1), shares)).T
    return np.column_stack([np.full(n_items, n_items**-0.5), np.linalg.qr(directions)[0]])


def _whitening(gram: Array, floor: float) -> Array:
    """Combinations with a cross-product of 1, without those that hardly vary."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > floor
    return vectors[:, kept] / np.sqrt(values[kept])


def _significant_effect(
    table: _CentredScores, summaries: Array, frequency: Array, covariates: Array | None = None
) -> tuple[Array, float] | None:
    """The summaries' coefficients and the gap that they imply, if significant and sizeable."""
    weight, residuals, floor = table.weight, table.centred, 1e-7 * table.answers.sum()
    explained = np.zeros(len(weight))
    if covariates is not None:
        known = covariates @ _whitening(table.gram(covariates), floor)
        count = known.shape[1]
        summaries = summaries - known @ table.gram(np.hstack([known, summaries]))[:count, count:]
        explained = known @ (known.T @ (weight * residuals.sum(axis=1)))
        residuals = table.less(explained)
    means = table.item_means(summaries)
    basis = _whitening(table.gram(summaries, means), floor)
    if not basis.size:
        return None
    summaries, means = summaries @ basis, means @ basis
    by_person = (residuals @ np.ones(len(means)))[:, None] * summaries - residuals @ means
    coefficients = weight @ by_person
    noise = (by_person.T * (weight**2 / frequency)) @ by_person
    standardised = coefficients @ _whitening(noise, 1e-12 * np.trace(noise))
    if not chdtrc(len(coefficients), standardised @ standardised) < _LEVEL:
        return None

    shift = explained + summaries @ coefficients
    within = max(_covariance(table.less(shift), table.lengths, weight), 0.0)
    abilities = means @ coefficients / np.sqrt(within + _variance(shift, weight))
    if _variance(abilities, table.answers) < _LEAST_SD**2:
        return None
    well_known = table.answers >= np.median(table.answers) / 4
    return basis @ coefficients, float(np.ptp(abilities[well_known]))


def _variance(values: Array, weight: Array) -> float:
    return float(np.average((values - np.average(values, weights=weight)) ** 2, weights=weight))


def _covariance(residuals: Array, lengths: Array, weight: Array) -> float:
    """The mean product of two residuals of one person."""
    products = residuals.sum(axis=1) ** 2 - (residuals**2).sum(axis=1)
    return float(weight @ products / max(weight @ (lengths * (lengths - 1)), 1e-300))


def _looks_adaptive(table: _CentredScores, summaries: Array, shift: Array) -> bool:
    """Items chosen by earlier answers leave those answers less alike than ability makes them."""
    residuals, weight = table.less(shift), table.weight

    def correlation(items: Array) -> float:
        own, lengths = residuals[:, items], table.masks[:, items].sum(axis=1)
        variance = weight @ (own**2).sum(axis=1) / (weight @ lengths)
        return _covariance(own, lengths, weight) / max(variance, 1e-300)

    most = (
        _ADAPTIVE_CORRELATION if _in_booklets(table, summaries) else _ADAPTIVE_CORRELATION_OWN_SETS
    )
    if correlation(table.answers > 0) < most:
        return True
    # In a multistage test this holds only of the first stage, whose score tells the route.
    first = table.answers > 0.85 * weight.sum()
    if first.sum() < 2 or first.all():
        return False
    before, after = (
        _variance(scores[:, first].sum(axis=1), weight) for scores in (table.centred, residuals)
    )
    return after < 0.6 * before and correlation(first) < 0.45 * correlation(~first)


def _in_booklets(table: _CentredScores, summaries: Array) -> bool:
    """Whether the summaries account for most of the variation in who answered what."""
    total = table.weight.sum()
    centred = summaries - table.weight @ summaries / total
    basis = centred @ _whitening((centred.T * table.weight) @ centred, 1e-7 * total)
    explained = (((basis.T * table.weight) @ table.masks) ** 2).sum()
    return bool(explained > 0.6 * table.answers @ (1 - table.answers / total))


def _discontinued(table: _CentredScores, codes: Array) -> bool:
    """Whether all who stopped early did so on a failure, as under a rule for discontinuing."""
    n_items = codes.shape[1]
    last = n_items - 1 - table.masks[:, ::-1].argmax(axis=1)
    stopped = np.flatnonzero(last < n_items - 1)
    weight = table.weight[stopped]
    expected = weight @ table.levels[last[stopped]]
    observed = weight @ codes[stopped, last[stopped]]
    return bool(expected > 10 * table.weight.mean() and observed < 0.02 * expected)
