"""Plausible values: imputations of ability, each under its own draw of the parameters."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Advice, Option, Phrase
from .._threads import numerical
from ..core._calibrated import Calibrated
from ..diagnostics._plausible import posterior_draw
from ..exceptions import IdentificationError, SpecificationError
from ._context import Fitted
from ._scales import line_of
from ._scoring import cohort_of, observations_of

_MOST_REJECTED = 1000


@numerical
def plausible_values(
    fitted: Fitted, draws: int, seed: Any, responses: Any, groups: Any, scale: Any
) -> pd.DataFrame:
    if isinstance(draws, bool) or not (isinstance(draws, Integral) and draws > 0):
        raise SpecificationError(
            Advice(
                Phrase("draws", "--plausible-values"),
                f" must be a positive whole number, not {draws!r}.",
            )
        )
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise SpecificationError(
            Advice(Option("seed"), f" must be a whole number from 0, not {seed!r}.")
        ) from error
    slope, intercept = line_of(fitted, scale)
    fitted.warn_if_unconverged()
    observations = observations_of(fitted, responses, groups, True, "plausible_values()")
    values = np.full((len(observations.index), draws), np.nan)
    for column, calibrated in zip(values.T, _calibrations(fitted, rng), strict=False):
        rows, cohort = cohort_of(fitted.spec, calibrated, observations, prior=True)
        if len(rows):
            column[rows] = intercept + slope * posterior_draw(cohort, rng) / fitted.spec.unit
    return pd.DataFrame(values, observations.index, [f"pv{k + 1}" for k in range(draws)])


def _calibrations(fitted: Fitted, rng: np.random.Generator) -> Iterator[Calibrated]:
    """Without end. They are drawn as intercepts and slopes, which are nearest to normal."""
    spec, record, estimate = fitted.spec, fitted.record, fitted.population
    while np.isnan(record.covariance).any():  # published parameters count as exact
        yield estimate
    parameters = spec.parameters
    x = parameters.from_reported(record.params * spec.units)
    to_x = np.linalg.pinv(parameters.derivative(x)) * spec.units
    variances, axes = np.linalg.eigh(to_x @ record.covariance @ to_x.T)
    # Unlike the axes, the symmetric root does not turn on rounding, so a seed repeats its draws.
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    while True:
        proposals = (x + root @ rng.standard_normal(len(x)) for _ in range(_MOST_REJECTED))
        valid = (each for each in proposals if (each[parameters.blocks.sd] > 0).all())
        drawn = next(filter(parameters.admissible, valid), None)
        if drawn is None:
            raise IdentificationError(
                "The thresholds are too uncertain to draw from. Merge the rare categories."
            )
        calibrated = parameters.calibrated(parameters.values(drawn))
        yield calibrated if record.latent is None else replace(estimate, items=calibrated.items)
