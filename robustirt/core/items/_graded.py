"""Samejima's graded response model: ``logit P(category k or higher)`` is step k's predictor."""

import numpy as np
from scipy.special import expit

from .._layout import Layout
from .._types import Array
from ._base import Items


class GradedItems(Items):
    ratings = True

    @classmethod
    def start(cls, layout: Layout, counts: Array, asymptotes: Array) -> Array:
        below = layout.cumulate(counts[layout.step_row - 1])
        return np.log(layout.by_step(layout.over_categories(counts)) / below - 1)

    @classmethod
    def gaps(cls, layout: Layout, intercepts: Array) -> Array:
        return intercepts[layout.later - 1] - intercepts[layout.later]

    # A category's probability is a product that cannot cancel: the chance of taking the step into
    # it, that of failing the step out of it, and ``1 - exp(-gap)`` for the gap between the two.

    def log_probabilities(self, ability: Array) -> Array:
        layout, predictors = self.layout, self.predictors(ability)
        shared = np.log1p(np.exp(-np.abs(predictors)))
        taken = np.minimum(predictors, 0) - shared
        taken[layout.later - 1] += np.log(-np.expm1(-self.gaps(layout, self.intercepts)))[:, None]
        result = layout.rows_from(np.zeros(1), taken)
        result[layout.step_row - 1] -= np.maximum(predictors, 0) + shared
        return result

    def derivatives(self, ability: Array) -> Array:
        layout = self.layout
        chance = (1 + np.tanh(self.predictors(ability) / 2)) / 2  # several times faster than expit
        by_entering, by_leaving = 1 - chance, -chance
        by_gap = 1 / np.expm1(self.gaps(layout, self.intercepts))[:, None]
        by_entering[layout.later - 1] += by_gap
        by_leaving[layout.later] -= by_gap
        result = np.zeros((layout.n_rows, layout.padded_steps.shape[1], len(ability)))
        result[layout.step_row, layout.category - 1] = by_entering
        result[layout.step_row - 1, layout.category - 1] = by_leaving
        return result

    def ability_scores(self, ability: Array) -> Array:
        layout, predictors = self.layout, self.predictors(ability)
        along_trait = layout.rows_from(np.zeros(1), expit(-predictors))
        along_trait[layout.step_row - 1] -= expit(predictors)
        return self.slopes[layout.row_item, None] * along_trait
