"""Persons' responses together with a calibrated model: what the diagnostics work on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core._layout import Layout
from ..core._natural import Natural
from ..core._sample import Sample
from ..core._types import MISSING, Array, chunks
from ..core.integrals._quadrature import resolution
from ..core.items._base import Items
from ..core.items._curves import Curves
from ._guesses import Guesses


@dataclass(frozen=True, eq=False)
class Cohort:
    """Each row has at least one answer. Abilities are in logits, or in SDs with free slopes."""

    items: Items
    codes: Array  # (N, J)
    weight: Array  # (N,)
    means: Array  # (N,) prior means
    sd: float

    @property
    def layout(self) -> Layout:
        return self.items.layout

    def subset(self, rows: Array | slice) -> "Cohort":
        return replace(
            self, codes=self.codes[rows], weight=self.weight[rows], means=self.means[rows]
        )

    def standardised(self) -> tuple[Sample, Natural, float]:
        """The engine's view, in which ability is ``centre + sd * z``, and that centre."""
        centre = float(self.means.mean())
        items = self.items.standardised(centre, self.sd)
        covariates = np.empty((len(self.means), 0))
        if np.ptp(self.means) > 0:
            covariates = ((self.means - centre) / self.sd)[:, None]
        regression = np.ones(covariates.shape[1])
        by_sum_score = items.sum_score_is_sufficient
        sample = Sample(self.layout, self.codes, self.weight, covariates, by_sum_score)
        return sample, Natural.of(items, regression, common_slope=by_sum_score), centre

    def population(self) -> tuple[Array, Array]:
        """Abilities and their probabilities, for integrals over these persons' priors."""
        centre = float(self.means.mean())
        shifts, which = np.unique((self.means - centre) / self.sd, return_inverse=True)
        items = self.items.standardised(centre, self.sd)
        span = (shifts[0], shifts[-1])
        nodes = resolution(items, self.layout.n_items, means=span).grid().nodes
        shares = np.bincount(which, self.weight)
        density = np.zeros(len(nodes))
        for part in chunks(len(shifts), len(nodes)):
            density += shares[part] @ np.exp(-((nodes - shifts[part, None]) ** 2) / 2)
        return centre + self.sd * nodes, density / density.sum()

    def at(self, ability: Array) -> Iterator[tuple[slice, Array, Array, Curves]]:
        """Chunks of persons: rows, (J, n) answers, (J, n) masks, and curves at their abilities."""
        for rows in chunks(len(self.codes), self.layout.n_steps):
            codes = self.codes[rows].T
            answers, masks = (
                np.maximum(codes, 0, order="C"),
                np.not_equal(codes, MISSING, order="C"),
            )
            yield rows, answers, masks, self.items.curves(ability[rows])

    def resample(self, size: int, rng: np.random.Generator) -> Array:
        """Rows drawn in proportion to their weights."""
        return rng.choice(len(self.codes), size, p=self.weight / self.weight.sum())

    def redrawn(self, rng: np.random.Generator, guesses: Guesses | None = None) -> "Cohort":
        """Persons who follow the model, with these persons' priors and missing responses."""
        ability = self.means + self.sd * rng.standard_normal(len(self.means))
        codes = self.items.draw(ability, rng)
        if guesses is not None:
            codes = guesses.applied(codes, ability, rng)
        codes[self.codes == MISSING] = MISSING
        return replace(self, codes=codes, weight=np.ones(len(codes)))
