"""Whether more persons give a fixed pattern, such as all wrong, than the model allows.

A fit stretches its latent distribution until such rows look expected. So the distribution is
estimated again, in a model where each pattern also has a share of persons who give it whatever
their ability. Their rows then have no say in it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import MISSING, Array, chunks
from ._cohort import Cohort

# An excess matters from this many persons, share of the sample, and share of the pattern's rows.
_FEWEST_ROWS = 3
_LEAST_SHARE = 0.02
_LEAST_SURPLUS = 1 / 3
# Twice the log likelihood ratio that shows an excess. One of over a quarter of the sample would
# ruin the fit and leaves few rows to judge by, so a one-sided 5% test is enough for it.
_CLEAR_EVIDENCE = 12.0
_SOME_EVIDENCE = 2.7
_RUINOUS_SHARE = 0.25
_BEYOND_DOUBT = 60.0
_NODES = np.linspace(-6.0, 6.0, 41)
_MOMENTS = np.column_stack([np.ones(len(_NODES)), _NODES, _NODES**2])


@dataclass(frozen=True)
class Inflation:
    pattern: int  # its position among the patterns asked about
    genuine: float  # the share of its rows that the model accounts for


def matches(codes: Array, patterns: Array) -> Array:
    """(N, patterns) who gave each pattern on all the items that they answered."""
    found = np.empty((len(codes), len(patterns)), dtype=bool)
    for part in chunks(len(codes), codes.shape[1] // 8):
        by_item = np.ascontiguousarray(codes[part].T)  # reducing many short rows is slow
        answered = by_item != MISSING
        for k, pattern in enumerate(patterns):
            found[part, k] = ~((by_item != pattern[:, None]) & answered).any(axis=0)
    return found


def frequent(matched: Array, weight: Array) -> Array:
    """Which patterns have enough rows for an excess to matter."""
    return weight @ matched >= _least(weight)


def inflations(
    cohort: Cohort, matched: Array, refit: Callable[[Array], Cohort | None], trusted: bool
) -> list[Inflation]:
    """The patterns whose excess is both far beyond chance and large enough to matter.

    The cohort's weights count persons. `refit` gives the likelihood's fit under other weights,
    which frees the items from these rows too. It is spared if the items are `trusted` to show an
    excess, and leave no doubt either way.
    """
    weight = cohort.weight
    if not trusted:
        cohort = refit(weight) or cohort
    model = _InflatedModel(cohort, weight, matched)
    # The quick test is blind to an excess so large that it has shaped the fit.
    few = (weight @ matched).max() < _RUINOUS_SHARE * weight.sum()
    if few and model.score_statistic() < _SOME_EVIDENCE / 2:
        return []
    best = model.maximum()
    if not model.sizeable(best).any():
        return []
    evidence = 2 * (best.value - model.plain().value)
    if evidence < _SOME_EVIDENCE:
        return []
    # With equal slopes, no row can change a slope.
    equal_slopes = cohort.layout.binary and np.ptp(cohort.items.slopes) == 0
    if trusted and equal_slopes and matched.shape[1] == 1 and evidence > _BEYOND_DOUBT:
        return [Inflation(0, float(model.genuine(best)[0]))]
    for _ in range(3):
        before = model.genuine(best)
        if (refitted := refit(weight * best.genuine)) is None:
            break
        model = _InflatedModel(refitted, weight, matched)
        best = model.maximum()
        if np.abs(model.genuine(best) - before).max() < 0.1:
            break
    ruinous = model.excess(best) > _RUINOUS_SHARE * weight.sum()
    needed = np.where(ruinous, _SOME_EVIDENCE, _CLEAR_EVIDENCE)
    return [
        Inflation(k, float(model.genuine(best)[k]))
        for k in np.flatnonzero(model.sizeable(best)).tolist()
        if 2 * (best.value - model.maximum(without=k).value) > needed[k]
    ]


def _least(weight: Array) -> float:
    return max(_FEWEST_ROWS, _LEAST_SHARE * float(weight.sum())) - 0.1


@dataclass(frozen=True, eq=False)
class _State:
    x: Array  # the prior's linear and quadratic tilt, then each pattern's odds against the model
    value: float  # the log-likelihood, up to a constant
    scores: Array  # (N, len(x))
    genuine: Array  # (N,) the chance that a row follows the model


class _InflatedModel:
    """``P(row) = (P_model(row) + odds @ matched[row]) / (1 + sum(odds))``, with fixed items.

    The prior is multiplied by ``exp(x[0] * z + x[1] * z**2)``, which frees its mean and SD.
    """

    def __init__(self, cohort: Cohort, weight: Array, matched: Array) -> None:
        self.weight, self.matched = weight, matched
        ability = cohort.means.mean() + cohort.total_sd * _NODES
        log_prior = (cohort.subset(slice(1)) if cohort.one_prior else cohort).log_priors(ability)
        log_joint = cohort.log_likelihoods(ability) + log_prior
        peak = log_joint.max(axis=1, keepdims=True)
        self.prior = np.exp(np.maximum(log_prior, -200))
        self.joint = np.exp(np.maximum(log_joint - peak, -200))
        self.certain = matched * np.exp(np.minimum(-peak, 200))  # on the scale of `joint`

    def genuine(self, state: _State) -> Array:
        """The share of each pattern's rows that follow the model."""
        return (self.weight * state.genuine) @ self.matched / (self.weight @ self.matched)

    def excess(self, state: _State) -> Array:
        """The number of each pattern's rows that do not follow the model."""
        return (self.weight * (1 - state.genuine)) @ self.matched

    def sizeable(self, state: _State) -> Array:
        least = np.maximum(_least(self.weight), _LEAST_SURPLUS * self.weight @ self.matched)
        return self.excess(state) >= least

    def score_statistic(self) -> float:
        """Roughly twice what the log-likelihood can gain on the fit as it stands."""
        inflated = np.ones(self.matched.shape[1], dtype=bool)
        return self._step(self._at(np.zeros(2 + len(inflated))), inflated)[1]

    def plain(self) -> _State:
        """The maximum if every row follows the model."""
        return self._maximise(np.zeros(self.matched.shape[1], dtype=bool))

    def maximum(self, without: int | None = None) -> _State:
        return self._maximise(np.arange(self.matched.shape[1]) != without)

    def _step(self, state: _State, inflated: Array) -> tuple[Array, float]:
        """A scoring step, with the outer product for the information, and its score statistic."""
        gradient = self.weight @ state.scores
        free = np.concatenate([[True, True], inflated & ((state.x > 0) | (gradient > 0))[2:]])
        scores = state.scores[:, free]
        information = (scores.T * self.weight) @ scores
        information += np.diag(1e-9 * information.diagonal() + 1e-12)
        step = np.zeros(len(free))
        step[free] = np.linalg.solve(information, gradient[free])
        return step, float(gradient @ step)

    def _maximise(self, inflated: Array) -> _State:
        """The maximum with odds of 0 or more for these patterns, and of 0 for the others."""
        shares = self.weight @ self.matched / self.weight.sum()
        state = self._at(np.concatenate([np.zeros(2), inflated * shares / 2]))
        for _ in range(30):
            step, gain = self._step(state, inflated)
            if gain < 0.05:
                break
            step /= max(1.0, np.abs(step).max())
            for _ in range(8):
                x = state.x + step
                x[2:] = np.maximum(x[2:], 0)
                if (there := self._at(x)).value > state.value:
                    break
                step /= 2
            else:
                break
            state = there
        return state

    def _at(self, x: Array) -> _State:
        log_tilt, odds = _MOMENTS[:, 1:] @ x[:2], x[2:]
        tilted = _MOMENTS * np.exp(np.maximum(log_tilt - log_tilt.max(), -200))[:, None]
        posterior, prior = self.joint @ tilted, self.prior @ tilted
        by_model = posterior[:, 0] / prior[:, 0]
        chance = by_model + self.certain @ odds
        genuine = by_model / chance
        by_tilt = posterior[:, 1:] / posterior[:, :1] - prior[:, 1:] / prior[:, :1]
        by_odds = np.minimum(self.certain / chance[:, None], 1e100) - 1 / (1 + odds.sum())
        value = self.weight @ np.log(chance / (1 + odds.sum()))
        return _State(x, float(value), np.hstack([genuine[:, None] * by_tilt, by_odds]), genuine)
