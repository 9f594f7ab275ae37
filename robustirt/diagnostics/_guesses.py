"""Answers that ignore their item, although the person is attentive."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core._layout import Layout
from ..core._types import MISSING, Array


@dataclass(frozen=True, eq=False)
class Guesses:
    layout: Layout
    rate: Callable[[Array], Array]  # the chance that an answer is a guess, at each ability
    chances: Array  # (K,) of each category, in a guess

    def blended(self, by_category: Array, ability: Array) -> Array:
        """(K, Q) the item model's probabilities, with the guesses."""
        rate = self.rate(ability)
        return (1 - rate) * by_category + rate * self.chances[:, None]

    def applied(self, codes: Array, ability: Array, rng: np.random.Generator) -> Array:
        """(N, J) simulated codes, of which some are now guesses."""
        guessed = (rng.random(codes.shape) < self.rate(ability)[:, None]) & (codes != MISSING)
        below = self.layout.cumulate(self.chances[self.layout.step_row - 1])
        passed = self.layout.by_step(rng.random(codes.shape).T) >= below[:, None]
        return np.where(guessed, self.layout.by_item(passed.astype(np.int8)).T, codes).astype(
            np.int8
        )
