"""A questionnaire's traits, each estimated from the answers to all the scales."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, chunks
from .._threads import small_products
from ..engine._natural import Calibrated
from ..engine.integrals._answers import Answers
from ..engine.integrals._quadrature import resolution
from ..engine.mixture._correlated import correlation_matrix
from ..engine.mixture._joint_posterior import JointPosterior
from ..engine.mixture._propagation import narrowest_posteriors
from ..estimation._fit import Fit
from ..estimation._observations import Observations
from ..estimation.specification._specification import has_answer
from ..exceptions import IdentificationError
from ._plausible import checked_entropy, drawn_calibrations, random_stream

_LEAST_EIGENVALUE = 0.01
_PERSONS_AT_ONCE = 2000


def joint_abilities(fit: Fit, persons: Sequence[Observations]) -> Array:
    """(rows, scales, 2) each posterior mean and SD. NaN for a row without any answer."""
    fit.warn_if_unconverged()
    populations = [scale.population for scale in fit.scales]
    found = np.full((len(persons[0].codes), len(populations), 2), np.nan)
    for rows, posterior in _posteriors(fit, persons, populations, fit.overall.fisher_z):
        found[rows, :, 0] = _in_reported_unit(fit, populations, posterior.means)
        found[rows, :, 1] = posterior.sds * _reported_sds(fit, populations)
    return found


def joint_plausible_values(
    fit: Fit, persons: Sequence[Observations], draws: int, seed: Any
) -> pd.DataFrame:
    """Each draw has its own item parameters and correlations, from their sampling distributions."""
    index, record = persons[0].index, fit.overall
    entropy = checked_entropy(draws, seed, len(index), len(fit.specs))
    fit.warn_if_unconverged()
    # Persons who are scored by one calibration share its error, and nothing else.
    calibration = [each.counts.round().tobytes() for each in fit.records]
    of_parameters = random_stream(entropy, *calibration)
    rng = random_stream(entropy, *calibration, *(each.codes.tobytes() for each in persons))
    calibrations = [drawn_calibrations(scale, of_parameters) for scale in fit.scales]
    values = np.full((len(index), len(fit.specs), draws), np.nan)
    for draw in range(draws):
        populations = [next(each) for each in calibrations]
        fisher_z = of_parameters.normal(record.fisher_z, np.nan_to_num(record.fisher_z_se))
        for rows, posterior in _posteriors(fit, persons, populations, fisher_z):
            values[rows, :, draw] = _in_reported_unit(fit, populations, posterior.draws(1, rng)[0])
    names = [f"{scale}_pv{draw + 1}" for scale in record.names for draw in range(draws)]
    return pd.DataFrame(values.reshape(len(index), -1), index, names)


def _posteriors(
    fit: Fit, persons: Sequence[Observations], populations: list[Calibrated], fisher_z: Array
) -> Iterator[tuple[Array, JointPosterior]]:
    """Of the standardised traits, for the rows that have an answer, a chunk at a time."""
    correlation = _positive_definite_correlations(fisher_z)
    items = [each.items.standardised(each.latent_mean, each.latent_sd) for each in populations]
    alone = [resolution(each, each.layout.n_items) for each in items]
    spacings = narrowest_posteriors(correlation, np.array([each.spacing for each in alone]))
    nodes = [
        replace(each, spacing=spacing).grid().nodes
        for each, spacing in zip(alone, spacings, strict=True)
    ]
    logs = [each.log_probabilities(grid) for each, grid in zip(items, nodes, strict=True)]
    scores = [spec.scores(each.codes) for spec, each in zip(fit.specs, persons, strict=True)]
    answering = np.flatnonzero(np.any([has_answer(each) for each in scores], axis=0))
    with small_products(max(spec.layout.n_steps for spec in fit.specs)):
        for part in chunks(len(answering), sum(map(len, nodes)), _PERSONS_AT_ONCE):
            rows = answering[part]
            likelihoods = [
                Answers(each.layout, codes[rows]).sums(table)
                for each, codes, table in zip(items, scores, logs, strict=True)
            ]
            yield rows, JointPosterior(likelihoods, nodes, correlation)


def _positive_definite_correlations(fisher_z: Array) -> Array:
    """Correlations that were estimated pair by pair need not be positive definite as they are."""
    if np.isnan(fisher_z).any():
        raise IdentificationError(
            "Joint scores need the correlation of every two traits, and too few persons answered "
            "some pair of scales. Score each scale from its own items instead."
        )
    strengths, axes = np.linalg.eigh(correlation_matrix(np.tanh(fisher_z)))
    matrix = (axes * np.maximum(strengths, _LEAST_EIGENVALUE)) @ axes.T
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def _reported_sds(fit: Fit, populations: list[Calibrated]) -> Array:
    return np.array([each.latent_sd for each in populations]) / fit.specs[0].unit


def _in_reported_unit(fit: Fit, populations: list[Calibrated], traits: Array) -> Array:
    means = np.array([each.latent_mean for each in populations]) / fit.specs[0].unit
    return means + traits * _reported_sds(fit, populations)
