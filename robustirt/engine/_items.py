"""What every item model is: its parameters, and its curves at given abilities."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy.special import logit

from .._arrays import Array, chunks
from .._threads import cached_property
from ._layout import Layout
from ._prior import Prior

_DIFFERENCE_STEP = 1e-4
Own = TypeVar("Own", bound="Items")
CategorySets = Sequence[frozenset[Any]]
_LARGEST_LOGIT = 50.0  # stands for a probability of 0 or 1


class Curves(ABC):
    """What items do at Q abilities: their scores' moments, and what an answer says of ability.

    Arrays are (J, Q) unless stated. `answers` are codes: one response pattern for each ability.
    """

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
    def warm_j(self) -> Array:
        """Warm's J: the sum of ``P' P'' / P`` over the categories."""

    @abstractmethod
    def score(self, answers: Array) -> Array:
        """The derivative in ability of each answer's log probability."""

    @abstractmethod
    def log_probability_moments(self, answers: Array) -> tuple[Array, Array, Array]:
        """The parts of lz, from each answer's log probability.

        They are its distance from its expectation, its variance, and its covariance with `score`.
        """

    def warm_terms(self, masks: Array, information: Array) -> tuple[Array, Array]:
        """(Q,) Warm's correction ``J / (2 I)`` to the score equation, and the WLE's precision."""
        return (masks * self.warm_j).sum(axis=0) / (2 * information), information


class TabledCurves(Curves):
    """Curves of any model, from its (K, Q) log probabilities and their derivative in ability."""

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

    def log_probability_moments(self, answers: Array) -> tuple[Array, Array, Array]:
        centred = self._logs - self._expected(self._logs)[self.layout.row_item]
        covariance = self._expected(centred * self._scores)
        return self._chosen(centred, answers), self._expected(centred**2), covariance

    @property
    def warm_j(self) -> Array:
        above, below = (
            self._scores_at(self._ability + h) for h in (_DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        )
        second_derivative = (above - below) / (2 * _DIFFERENCE_STEP) + self._scores**2  # P'' / P
        return self._expected(self._scores * second_derivative)


@dataclass(frozen=True)
class Asymptote:
    """A probability that each item has besides its steps and slope. The engine has its logit."""

    name: str
    symbol: str
    prior: Prior  # on the logit; its middle is the start

    @property
    def start(self) -> float:
        return (self.prior.low + self.prior.high) / 2


def asymptote_logits(probabilities: Array) -> Array:
    return np.clip(logit(probabilities), -_LARGEST_LOGIT, _LARGEST_LOGIT)


@dataclass(frozen=True, eq=False)
class Items(ABC):
    """Items of one model with known parameters, in logits.

    Each step has the predictor ``rate * slope * ability + intercept``. A model says how the
    predictors, and any asymptotes, make the categories' probabilities.
    """

    layout: Layout
    intercepts: Array  # (S,)
    slopes: Array  # (J,)
    asymptotes: Array  # (E, J) as logits

    ratings: ClassVar[bool] = False  # whether an item may have more than two categories
    free_slopes: ClassVar[bool] = True  # otherwise the common slope is the latent SD
    shared_thresholds: ClassVar[bool] = False  # among items with the same categories
    asymptote_parameters: ClassVar[tuple[Asymptote, ...]] = ()
    # Whether a pattern's slope-weighted sum score holds all that it says of ability.
    score_is_sufficient: ClassVar[bool] = False

    @abstractmethod
    def log_probabilities(self, ability: Array) -> Array:
        """(K, Q) the log probability of every category of every item, at Q abilities."""

    @abstractmethod
    def derivatives(self, ability: Array) -> Array:
        """(K, M + E, Q) of each log probability, in its item's predictors and asymptote logits."""

    # The parameters.

    @classmethod
    def rates(cls, layout: Layout) -> Array:
        """(S,) the multiple of ``slope * ability`` in each step's predictor."""
        return np.ones(layout.n_steps)

    @classmethod
    def to_intercepts(cls, layout: Layout, easiness: Array) -> Array:
        """Intercepts from the steps' easiness, ``-slope * difficulty``: linear, along axis 0."""
        return easiness

    @classmethod
    def to_easiness(cls, layout: Layout, intercepts: Array) -> Array:
        """The inverse of `to_intercepts`."""
        return intercepts

    @classmethod
    def coefficients(
        cls, names: list[str], layout: Layout, categories: CategorySets
    ) -> tuple[list[str], Array, Array | None]:
        """The difficulty parameters' names, the item of each or -1, and any design of the steps."""
        if not cls.ratings:
            return [f"b[{name}]" for name in names], layout.item, None
        steps = zip(layout.item, layout.category, strict=True)
        return [f"b[{names[item]},{step}]" for item, step in steps], layout.item, None

    @classmethod
    def start(cls, layout: Layout, counts: Array, asymptotes: Array) -> Array:
        """(S,) each step's log odds in the population, from (K,) positive counts."""
        return np.log(counts[layout.step_row] / counts[layout.step_row - 1])

    @classmethod
    def start_slope(cls, layout: Layout) -> float:
        return 1.4

    @classmethod
    def gaps(cls, layout: Layout, intercepts: Array) -> Array:
        """The gaps between thresholds that must stay in order (axis 0). Most models have none."""
        return intercepts[:0]

    @property
    def step_difficulties(self) -> Array:
        """(S,) the difficulty of each step, ``-easiness / slope``."""
        return -self.to_easiness(self.layout, self.intercepts) / self.layout.by_step(self.slopes)

    @property
    def locations(self) -> Array:
        """(J,) the mean of each item's step difficulties."""
        return self.layout.by_item(self.step_difficulties) / self.layout.steps

    @property
    def disordered(self) -> Array:
        """(S,) steps that are easier than the one before them."""
        easiness = self.to_easiness(self.layout, self.intercepts)
        return (self.layout.difference(easiness) > 0) & (self.layout.category > 1)

    def standardised(self: Own, mean: float, sd: float) -> Own:
        """The same items as functions of ``(ability - mean) / sd``."""
        intercepts = self.predictors(np.array([mean]))[:, 0]
        return replace(self, intercepts=intercepts, slopes=self.slopes * sd)

    # The items at given abilities.

    def predictors(self, ability: Array) -> Array:
        """(S, Q) each step's ``rate * slope * ability + intercept``."""
        rate = self.rates(self.layout) * self.layout.by_step(self.slopes)
        return rate[:, None] * ability + self.intercepts[:, None]

    def along_trait(self, derivatives: Array) -> Array:
        """(K, Q) each log probability's derivative in ``slope * ability``, from `derivatives`."""
        layout = self.layout
        rates = np.append(self.rates(layout), 0.0)[layout.padded_steps][layout.row_item]
        return np.einsum("kmq,km->kq", derivatives[:, : rates.shape[1]], rates)

    def ability_scores(self, ability: Array) -> Array:
        """(K, Q) the derivative of each log probability in ability."""
        return self.along_trait(self.derivatives(ability)) * self.slopes[self.layout.row_item, None]

    def curves(self, ability: Array) -> Curves:
        logs = self.log_probabilities(ability)
        return TabledCurves(self.layout, ability, logs, self.ability_scores)

    def draw(self, ability: Array, rng: np.random.Generator) -> Array:
        """(N, J) simulated response codes."""
        codes = np.empty((len(ability), self.layout.n_items), dtype=np.int8)
        for rows in chunks(len(ability), self.layout.n_steps):
            reached = self.layout.cumulate(self.curves(ability[rows]).probability)
            uniform = rng.random(codes[rows].shape).T
            # Categories 1, 2, ... share out the unit interval in turn, and 0 takes the rest.
            passed = self.layout.by_item((self.layout.by_step(uniform) >= reached).astype(int))
            codes[rows] = ((passed + 1) % (self.layout.steps[:, None] + 1)).T
        return codes
