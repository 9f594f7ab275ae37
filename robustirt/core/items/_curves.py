"""What items do at given abilities: their scores' moments, and what an answer says of ability."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..._lazy import cached_property
from .._layout import Layout
from .._types import Array

_DIFFERENCE_STEP = 1e-4


class Curves(ABC):
    """Arrays are items by abilities. `answers` are (J, Q) codes: a pattern for each ability."""

    layout: Layout
    log_total: Array  # (J, Q) minus the log probability of category 0
    probability: Array  # (S, Q) of the other categories

    @cached_property
    def mean(self) -> Array:
        """The expected item score."""
        if self.layout.binary:
            return self.probability
        return self.layout.by_item(self.layout.category[:, None] * self.probability)

    @cached_property
    def variance(self) -> Array:
        if self.layout.binary:
            return self.probability * np.exp(-self.log_total)
        return self.central_moment(2)

    def central_moment(self, order: int) -> Array:
        """A central moment of the item score."""
        deviation = self.layout.category[:, None] - self.layout.by_step(self.mean)
        upper, lowest = self.probability, np.exp(-self.log_total)
        for _ in range(order):  # several times faster than a power
            upper, lowest = upper * deviation, lowest * -self.mean
        return self.layout.by_item(upper) + lowest

    @property
    def by_category(self) -> Array:
        """(K, Q) the probability of every category."""
        return self.layout.rows_from(np.exp(-self.log_total), self.probability)

    @property
    @abstractmethod
    def information(self) -> Array:
        """Fisher's information about ability."""

    @property
    @abstractmethod
    def skew(self) -> Array:
        """Warm's J: the sum of ``P' P'' / P`` over the categories."""

    @abstractmethod
    def score(self, answers: Array) -> Array:
        """The derivative in ability of each answer's log probability."""

    @abstractmethod
    def surprise(self, answers: Array) -> tuple[Array, Array, Array]:
        """Each answer's log probability less its mean; its variance; its covariance with score."""

    def warm_terms(self, masks: Array, information: Array) -> tuple[Array, Array]:
        """(Q,) what Warm's weight adds to the score equation, and the estimate's precision."""
        return (masks * self.skew).sum(axis=0) / (2 * information), information


class TabledCurves(Curves):
    """For any model, from its log probabilities and their derivative in ability."""

    def __init__(
        self, layout: Layout, ability: Array, logs: Array, scores_at: Callable[[Array], Array]
    ) -> None:
        self.layout, self._ability, self._logs, self._scores_at = layout, ability, logs, scores_at
        self._chances = np.exp(logs)
        self.log_total = -logs[layout.first_row]
        self.probability = self._chances[layout.step_row]

    @cached_property
    def _scores(self) -> Array:
        return self._scores_at(self._ability)

    def _expected(self, by_row: Array) -> Array:
        return self.layout.over_categories(self._chances * by_row)

    def _chosen(self, by_row: Array, answers: Array) -> Array:
        return np.take_along_axis(by_row, self.layout.first_row[:, None] + answers, axis=0)

    @cached_property
    def information(self) -> Array:
        return self._expected(self._scores**2)

    def score(self, answers: Array) -> Array:
        return self._chosen(self._scores, answers)

    def surprise(self, answers: Array) -> tuple[Array, Array, Array]:
        centred = self._logs - self._expected(self._logs)[self.layout.row_item]
        covariance = self._expected(centred * self._scores)
        return self._chosen(centred, answers), self._expected(centred**2), covariance

    @property
    def skew(self) -> Array:
        above, below = (
            self._scores_at(self._ability + h) for h in (_DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        )
        second_derivative = (above - below) / (2 * _DIFFERENCE_STEP) + self._scores**2  # P'' / P
        return self._expected(self._scores * second_derivative)
