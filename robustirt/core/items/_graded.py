"""Samejima's graded response model: ``logit P(category k or higher)`` is step k's predictor."""

import numpy as np
from scipy.special import expit, log_expit

from .._layout import Layout
from .._types import Array
from ._base import Items


class GradedItems(Items):
    ratings = True

    @classmethod
    def start(cls, layout: Layout, counts: Array, shapes: Array) -> Array:
        below = layout.cumulate(counts[layout.step_row - 1])
        return np.log(layout.by_step(layout.over_categories(counts)) / below - 1)

    @classmethod
    def gaps(cls, layout: Layout, intercepts: Array) -> Array:
        return -layout.difference(intercepts)[layout.category > 1]

    def _bounds(self) -> tuple[Array, Array]:
        """(K, 1) the intercepts of the step into each category, and of the step out of it."""
        layout = self.layout
        entering, leaving = np.full(layout.n_rows, np.inf), np.full(layout.n_rows, -np.inf)
        entering[layout.step_row] = leaving[layout.step_row - 1] = self.intercepts
        return entering[:, None], leaving[:, None]

    def _trait(self, ability: Array) -> Array:
        return self.slopes[self.layout.row_item, None] * ability

    def log_probabilities(self, ability: Array) -> Array:
        # The difference of two logistic curves, as a product that cannot cancel.
        (entering, leaving), trait = self._bounds(), self._trait(ability)
        width = np.log(-np.expm1(leaving - entering))
        return log_expit(trait + entering) + log_expit(-trait - leaving) + width

    def derivatives(self, ability: Array) -> Array:
        layout = self.layout
        (entering, leaving), trait = self._bounds(), self._trait(ability)
        by_width = 1 / np.expm1(entering - leaving)
        by_entering = expit(-trait - entering) + by_width
        by_leaving = -expit(trait + leaving) - by_width
        result = np.zeros((layout.n_rows, layout.steps.max(), len(ability)))
        result[layout.step_row, layout.category - 1] = by_entering[layout.step_row]
        result[layout.step_row - 1, layout.category - 1] = by_leaving[layout.step_row - 1]
        return result

    def ability_scores(self, ability: Array) -> Array:
        (entering, leaving), trait = self._bounds(), self._trait(ability)
        along_trait = expit(-trait - entering) - expit(trait + leaving)
        return self.slopes[self.layout.row_item, None] * along_trait
