"""Birnbaum's three-parameter model: ``P(right) = c + (1 - c) * logistic(predictor)``."""

import numpy as np
from scipy.special import expit, log_expit

from .._layout import Layout
from .._prior import Prior
from .._types import Array
from ._base import Asymptote, Items

# The median is 0.20, and 95% of the prior lies from 0.08 to 0.40.
GUESSING = Asymptote("guessing", "c", Prior.normal(-1.4, 0.5))


class ThreeParameterItems(Items):
    asymptote_parameters = (GUESSING,)

    @classmethod
    def start(cls, layout: Layout, counts: Array, asymptotes: Array) -> Array:
        wrong, right = counts[::2], counts[1::2]
        lucky = wrong * np.exp(asymptotes[0])
        return np.log(np.maximum(right - lucky, right / 4) / (wrong + lucky))

    def _logs(self, ability: Array) -> tuple[Array, Array, Array]:
        """(J, Q) the log chances of a wrong answer, of a right one, and of knowing it."""
        predictors, guessing = self.predictors(ability), self.asymptotes[0][:, None]
        known = log_expit(-guessing) + log_expit(predictors)
        return known - predictors, np.logaddexp(log_expit(guessing), known), known

    def log_probabilities(self, ability: Array) -> Array:
        wrong, right, _ = self._logs(ability)
        return self.layout.rows_from(wrong, right)

    def derivatives(self, ability: Array) -> Array:
        predictors, guessing = self.predictors(ability), self.asymptotes[0][:, None]
        wrong, right, known = self._logs(ability)
        result = np.empty((self.layout.n_rows, 2, len(ability)))
        result[::2, 0] = -expit(predictors)
        result[::2, 1] = -expit(guessing)
        result[1::2, 0] = np.exp(known - right) * expit(-predictors)
        result[1::2, 1] = np.exp(log_expit(guessing) + wrong - right)
        return result
