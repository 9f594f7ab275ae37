"""What the cautions need to know of the responses and of their fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core._sample import Sample, thinned
from ..core._sandwich import Design
from ..core._types import MISSING, Array
from ..diagnostics._cohort import Cohort
from ..diagnostics._selection import Selection, selection

FEW_PERSONS = 30
# A few thousand persons show whatever is large enough to warn of, at a cost that does not grow.
_ENOUGH_PERSONS = 3000
_MOST_CELLS = 5_000_000


@dataclass(frozen=True, eq=False)
class Responses:
    """The persons and items that enter a fit."""

    names: pd.Index
    labels: list[tuple[Any, ...]]  # by item, the answers as the user coded them
    scores: list[tuple[int, ...]]  # by item, the score of each label
    estimated: Array  # (J,) whether the item has parameters that rest on its answers alone
    sample: Sample
    design: Design
    conditional: bool  # the method conditions ability away
    can_condition: bool  # the model has such a method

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
    def selection(self) -> Selection | None:
        """None if so little is missing that it cannot matter."""
        if self.share_answered.min() > 0.9:
            return None
        rows, weight = self.representatives(_ENOUGH_PERSONS / self.share_answered.mean())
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

    def representatives(self, wanted: float = _ENOUGH_PERSONS) -> tuple[Array, Array]:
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
    # The same model by marginal likelihood, on these rows with these weights. None if it fails.
    refit: Callable[[Array, Array], Cohort | None]
