"""Item fit against samples that are drawn from the fitted model.

The samples are not fitted again. Estimated parameters suit their own sample a little better than
the true ones do, so the p-values err on the high side.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ..core._types import MISSING, Array
from ._abilities import AbilityMethod, abilities, finite
from ._cohort import Cohort
from ._guesses import Guesses
from ._residuals import item_mean_squares
from ._score_fit import ScoreTables

_MOST_CELLS, _FEWEST_PERSONS = 60_000, 500  # of one simulated sample
_FEWEST_VALUES = 10
_FAMILY_LEVEL = 0.01


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """By item, of a statistic on a scale where it is nearly normal."""

    mean: Array
    spread: Array  # of a new value about `mean`, which has its own error
    df: int

    @classmethod
    def of(cls, draws: Array, variance_ratio: float = 1.0) -> "NullDistribution":
        """`variance_ratio` is the observed statistic's variance over a draw's."""
        known = np.ma.masked_invalid(draws)
        count = known.count(axis=0)
        sd = np.where(count >= len(draws) / 2, known.std(axis=0, ddof=1).filled(np.nan), np.nan)
        spread = sd * np.sqrt(variance_ratio + 1 / np.maximum(count, 1))
        mean = known.mean(axis=0).filled(np.nan)
        return cls(mean, np.where(spread > 0, spread, np.nan), len(draws) - 1)

    def pvalues(self, observed: Array) -> Array:
        return stats.t.sf((observed - self.mean) / self.spread, self.df)

    @property
    def cutoff(self) -> Array:
        """What any item passes by chance in at most one sample in a hundred."""
        return self.mean + self.spread * stats.t.isf(_FAMILY_LEVEL / len(self.mean), self.df)


def simulated_item_fit(
    cohort: Cohort,
    observed: dict[str, Array],
    method: AbilityMethod,
    guesses: Guesses | None,
    n_draws: int,
    seed: int,
) -> dict[str, Array]:
    """Columns for the table of item fit.

    `observed` has infit and outfit, and may have s_x2 with its cells.
    """
    rng, n_persons = np.random.default_rng(seed), cohort.weight.sum()
    most = max(_MOST_CELLS // cohort.layout.n_items, _FEWEST_PERSONS)
    size = int(np.clip(round(n_persons), 2, most))
    simulated = _simulated(cohort, n_draws * size, guesses, rng)
    ability = abilities(simulated, method)[0]
    samples = [slice(start, start + size) for start in range(0, n_draws * size, size)]
    squares = [item_mean_squares(simulated.subset(rows), finite(ability[rows])) for rows in samples]

    columns = {}
    for name in ("infit", "outfit"):
        values = np.array([getattr(each, name) for each in squares])
        # A few lucky answers give an outfit a long tail, which its reciprocal lacks.
        null = NullDistribution.of(-1 / values, size / n_persons)
        columns[f"{name}_expected"] = np.ma.masked_invalid(values).mean(axis=0).filled(np.nan)
        with np.errstate(divide="ignore"):
            columns[f"{name}_cutoff"] = 1 / np.maximum(-null.cutoff, 0)
        columns[f"{name}_pvalue"] = null.pvalues(-1 / observed[name])
    if "cells" in observed:
        # Normalised, S-X2 has nearly one distribution for all items, so a few samples serve.
        tables, count = ScoreTables(cohort, guesses), -(-2 * n_draws // cohort.layout.n_items)
        found = [_normalised(*tables.s_x2(simulated.subset(rows))) for rows in samples[:count]]
        pooled = np.concatenate(found)
        pooled = pooled[np.isfinite(pooled), None]
        if len(pooled) >= _FEWEST_VALUES:
            statistic = _normalised(observed["s_x2"], observed["cells"])
            columns["s_x2_pvalue"] = NullDistribution.of(pooled).pvalues(statistic)
    return columns


def _simulated(
    cohort: Cohort, size: int, guesses: Guesses | None, rng: np.random.Generator
) -> Cohort:
    rows = cohort.resample(size, rng)
    persons = cohort.subset(rows)
    if guesses is not None:  # which would bias the posteriors
        return persons.redrawn(rng, guesses)
    # Posteriors keep any link between ability and which items were asked.
    mean, sd = abilities(cohort, "eap")
    codes = cohort.items.draw(rng.normal(mean[rows], sd[rows]), rng)
    codes[persons.codes == MISSING] = MISSING
    return replace(persons, codes=codes, weight=np.ones(size))


def _normalised(statistic: Array, cells: Array) -> Array:
    """Wilson and Hilferty's transform, since the samples' cells are pooled differently."""
    variance = 2 / (9 * cells)
    return (np.cbrt(statistic / cells) - 1 + variance) / np.sqrt(variance)
