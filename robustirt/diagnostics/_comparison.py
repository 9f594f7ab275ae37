"""The difference between a robust and a classical fit to the same persons."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..engine._divergences import Likelihood
from ..engine._equations import Equations
from ..engine._sandwich import Solution
from ._cohort import Cohort


def difference_variances(
    robust: Solution, classical: Solution, mapped: Callable[[Array], Array]
) -> Array:
    """(P,) variances of the `mapped` difference of two fits, from each person's influences."""
    design = robust.design
    if design.cluster is not None:
        gaps = robust.cluster_errors() - classical.cluster_errors()
        return (mapped(gaps) ** 2).sum(axis=0)
    total = np.zeros(len(robust.values))
    for rows, gaps in _influence_gaps(robust, classical):
        total += design.frequency[rows] @ mapped(gaps) ** 2
    return total / design.n_persons**2


def _influence_gaps(robust: Solution, classical: Solution) -> Iterator[tuple[Array, Array]]:
    if type(robust.equations) is type(classical.equations):  # they take the persons in one order
        pairs = zip(robust.influence(), classical.influence(), strict=True)
        return ((rows, first - second) for (rows, first), (_, second) in pairs)
    kept = np.empty((len(classical.design.weight), len(classical.values)))
    for rows, influence in classical.influence():
        kept[rows] = influence
    return ((rows, influence - kept[rows]) for rows, influence in robust.influence())


def hausman_test(
    robust: Equations, classical: Solution, cohort: Cohort, seed: int
) -> tuple[float, int]:
    """Hausman's test in its score form: a statistic, and its degrees of freedom.

    To first order, the difference between the fits is a linear image of the robust equations at
    the classical estimate, so those are tested against 0. Their covariance is taken under the
    model, by simulation. Taken from the sample, it is inflated by the very persons whom the test
    is after, and the test is both weak and too liberal.
    """
    x, design, sample = classical.x, classical.design, robust.sample
    size = len(x)
    n_draws = int(max(20_000, 10 * size, min(200 * size, 2e11 / size**2)))
    rng = np.random.default_rng(seed)

    def simulated(count: int) -> Iterator[Array]:
        rows = cohort.resample(count, rng)
        codes = cohort.subset(rows).redrawn(rng).codes
        drawn = replace(sample.subset(rows), codes=codes, weight=np.ones(count))
        return (psi for _, psi in _paired_psi(replace(robust, sample=drawn), classical))

    moments = np.zeros((2 * size, 2 * size))
    for psi in simulated(n_draws):
        moments += psi.T @ psi / n_draws

    # Estimating the parameters uses up the part of psi that the classical score explains.
    slopes = np.linalg.lstsq(moments[size:, size:], moments[size:, :size], rcond=None)[0]
    residual = np.vstack([np.eye(size), -slopes])
    scale = np.diag(moments)[:size] ** -0.5
    variances, axes = np.linalg.eigh(scale * (residual.T @ moments @ residual) * scale[:, None])
    kept = variances > 1e-8 * robust.divergence.tuning**2
    df = int(kept.sum())
    if not df:
        return np.nan, 0
    whitening = (residual * scale) @ axes[:, kept] / np.sqrt(variances[kept])
    # The inverse of a simulated covariance is too large. Fresh draws tell by how much.
    excess = sum(((psi @ whitening) ** 2).sum() for psi in simulated(n_draws // 2))
    whitening /= np.sqrt(excess / (n_draws // 2 * df))

    by_cluster, squares = np.zeros((max(design.n_clusters, 1), df)), 0.0
    for rows, psi in _paired_psi(robust, classical):
        parts = design.weight[rows, None] * psi @ whitening
        squares += design.frequency[rows] @ (parts**2).sum(axis=1)
        if design.cluster is None:
            by_cluster += design.frequency[rows] @ parts
        else:
            np.add.at(by_cluster, design.cluster[rows], design.frequency[rows, None] * parts)
    total = by_cluster.sum(axis=0)
    statistic = total @ total / (design.frequency @ design.weight**2)
    if design.cluster is not None:  # Rao and Scott's first-order correction
        shares = design.cluster_shares.weight
        between = ((by_cluster - np.outer(shares, total)) ** 2).sum() / (1 - shares @ shares)
        statistic /= max(between / squares, 1.0)
    return float(statistic), df


def _paired_psi(robust: Equations, classical: Solution) -> Iterator[tuple[Array, Array]]:
    """Rows with their robust and their classical psi, side by side, at the classical estimate."""
    x = classical.x
    robust = robust.adapted(x)
    plain = replace(robust, divergence=Likelihood())
    for (rows, first), (_, second) in zip(robust.by_person(x), plain.by_person(x), strict=True):
        yield rows, np.hstack([first, second])
