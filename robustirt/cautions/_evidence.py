"""What the cautions need to know of the responses and of their fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import MISSING, Array
from ..diagnostics._cohort import Cohort
from ..diagnostics._selection import AnswerSelection, selection
from ..engine._design import Design
from ..engine._sample import Sample, thinned

FEW_PERSONS = 30
# A few thousand persons show whatever is large enough to warn of, at a cost that does not grow.
_ENOUGH_PERSONS = 2000
_ENOUGH_ANSWERS = 500  # to an item
_MOST_CELLS = 5_000_000

# The same model by marginal likelihood, on some rows with other weights. None if that fails.
Refit = Callable[[Array, Array], Cohort | None]


@dataclass(frozen=True, eq=False)
class Responses:
    """The persons and items that enter a fit."""

    names: list[Any]
    labels: list[tuple[Any, ...]]  # by item, the answers as the user coded them
    scores: list[tuple[int, ...]]  # by item, the score of each label
    reversed: Array  # (J,) whether reverse= names the item
    estimated: Array  # (J,) whether the item has parameters that rest on its answers alone
    sample: Sample
    design: Design
    conditional: bool  # the method conditions ability away
    models_classes: bool  # the method is a mixture
    can_condition: bool  # the model has such a method
    has_groups: bool  # each with its own ability distribution

    def named(self, items: Array) -> list[Any]:
        """The names of the items that a (J,) mask marks."""
        return [self.names[j] for j in np.flatnonzero(items).tolist()]

    @cached_property
    def answers(self) -> Array:
        """(J,) how many persons answered each item."""
        if self.design.weighted:
            answered = self.sample.codes != MISSING
            return np.einsum("i,ij->j", self.design.frequency, answered)
        return self.sample.answered

    @cached_property
    def share_answered(self) -> Array:
        return self.sample.answered / self.sample.total_weight

    @cached_property
    def selection(self) -> AnswerSelection | None:
        """None if so little is missing that it cannot matter."""
        if self.share_answered.min() > 0.9:
            return None
        rows, weight = self.usual_representatives
        if (wanted := _ENOUGH_ANSWERS / self.share_answered.mean()) > _ENOUGH_PERSONS:
            rows, weight = self.representatives(wanted)
        frequency = self.design.frequency[rows]
        if len(rows) < len(self.sample.codes):  # a row drawn twice is not two persons
            frequency = np.minimum(frequency, weight / weight.min())
        return selection(self.sample.codes[rows], weight, frequency, self.sample.covariates[rows])

    @property
    def adaptive(self) -> bool:
        return self.selection is not None and self.selection.adaptive

    @property
    def grouped(self) -> bool:
        return self.selection is not None and self.selection.grouped

    @cached_property
    def usual_representatives(self) -> tuple[Array, Array]:
        return self.representatives(_ENOUGH_PERSONS)

    def representatives(self, wanted: float) -> tuple[Array, Array]:
        """At most `wanted` rows, with weights that sum to the number of persons they are worth."""
        weight = self.sample.weight
        wanted = int(min(wanted, max(_MOST_CELLS / len(self.names), _ENOUGH_PERSONS)))
        worth = self.design.effective_size(1.0)
        if len(weight) <= wanted:
            return np.arange(len(weight)), weight * (worth / self.sample.total_weight)
        # In proportion to the weights, so that no heavy row is passed over.
        fine = 1000 * wanted
        places = (np.asarray(thinned(fine, wanted)) + 0.5) * (self.sample.total_weight / fine)
        rows, counts = np.unique(np.searchsorted(weight.cumsum(), places), return_counts=True)
        return rows, counts * min(worth / wanted, 1.0)


@dataclass(frozen=True, eq=False)
class Estimates:
    """A converged fit."""

    cohort: Cohort
    tuning: float
    full_likelihood: bool  # the method is a marginal likelihood, which adaptive tests leave valid
    refit: Refit
