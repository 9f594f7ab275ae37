"""A root of the estimating equations, with its influence function and covariance."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from .._arrays import Array
from .._threads import cached_property
from ._design import Design
from ._equations import Scatter
from ._natural import Calibrated
from ._parameters import Parametrisation
from ._sample import Sample


class EstimatingEquations(Protocol):
    """What inference needs of a method. One item model's parameters lie at `place` in x."""

    @property
    def parameters(self) -> Parametrisation: ...

    @property
    def place(self) -> slice: ...

    @property
    def sample(self) -> Sample: ...

    @property
    def weighs_persons(self) -> bool: ...

    def on(self, sample: Sample, x: Array) -> "EstimatingEquations":
        """The same equations for other persons."""

    def by_person(self, x: Array) -> Iterator[tuple[Array, Array]]: ...

    def second_moment(self, x: Array, weights: Array) -> Scatter: ...

    def prior_precision(self, x: Array) -> Array | None: ...

    def log_probabilities(self, x: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Solution:
    """One scale's root x, with the Jacobian V there. It reports its parameters in logits."""

    equations: EstimatingEquations
    x: Array
    jacobian: Array
    design: Design
    near: Scatter | None = None  # taken with V, and so as near to x. Not for sampling weights.

    @property
    def own_x(self) -> Array:
        return self.x[self.equations.place]

    @cached_property
    def values(self) -> Array:
        return self.equations.parameters.values(self.own_x)

    @property
    def calibrated(self) -> Calibrated:
        return self.equations.parameters.calibrated(self.values)

    @cached_property
    def _inverse(self) -> Array:
        """The rows of V^-1 that belong to the own parameters."""
        own = np.eye(len(self.x))[self.equations.place]
        return np.linalg.solve(self.jacobian.T, own.T).T

    @cached_property
    def bread(self) -> Array:
        """Turns psi into influence. It is -V^-1, and V is not symmetric."""
        return -self.equations.parameters.derivative(self.own_x) @ self._inverse

    def influence(self, sample: Sample | None = None) -> Iterator[tuple[Array, Array]]:
        """Rows with their influence, a chunk at a time: of the fitted persons or of new ones."""
        equations = self.equations
        if sample is not None:
            equations = equations.on(sample, self.x)
        for rows, psi in equations.by_person(self.x):
            if sample is None:
                psi *= self.design.weight[rows, None]
            yield rows, psi @ self.bread.T

    def cluster_errors(self) -> Array:
        """(clusters, P) each cluster's share of the estimation error, corrected for its size."""
        design, count = self.design, self.design.n_clusters
        totals = _cluster_totals(design, self.influence(), len(self.own_x)) / design.n_persons
        # Each cluster's own factor takes the place of the one for equal clusters.
        return totals * np.sqrt(design.cluster_shares.inflation * (count - 1) / count)[:, None]

    def solver_covariance(self) -> Array:
        """The sandwich covariance of `own_x`."""
        equations, is_clustered = self.equations, self.design.cluster is not None
        return sandwich(
            self._inverse,
            equations.by_person(self.x),
            self.design,
            n_parameters=len(self.own_x),
            prior_precision=equations.prior_precision(self.x),
            meat=None if is_clustered else (self.near or self._scatter)[0],
        )

    @cached_property
    def _scatter(self) -> Scatter:
        design = self.design
        return self.equations.second_moment(self.x, design.frequency * design.weight**2)

    def robust_covariance(self) -> Array:
        return self.reported_covariance(self.solver_covariance())

    def inverse_information(self) -> Array:
        """The observed-information covariance. Only a likelihood has one."""
        own = self._inverse[:, self.equations.place]
        return self.reported_covariance(own / self.design.n_persons)

    def reported_covariance(self, of_own_x: Array) -> Array:
        """(P, P) by the delta method."""
        derivative = self.equations.parameters.derivative(self.own_x)
        diagonal = derivative.diagonal()
        if np.array_equal(derivative, np.diag(diagonal)):  # spares two large products
            covariance = of_own_x * np.outer(diagonal, diagonal)
        else:
            covariance = derivative @ of_own_x @ derivative.T
        return (covariance + covariance.T) / 2

    @property
    def person_weights(self) -> Array:
        if not self.equations.weighs_persons:
            return np.ones(len(self.design.weight))
        return self._scatter[1]

    @property
    def near_weights(self) -> Array:
        """Near enough to `person_weights` for a summary of them, and perhaps at hand."""
        return self.person_weights if self.near is None else self.near[1]

    def effective_size(self) -> float:
        return self.design.effective_size(self.near_weights)

    def log_likelihood(self) -> float:
        return float(self.equations.sample.weight @ self.equations.log_probabilities(self.x))


def sandwich(
    bread: Array,
    psi: Iterable[tuple[Array, Array]],
    design: Design,
    *,
    n_parameters: int,
    prior_precision: Array | None = None,
    meat: Array | None = None,
) -> Array:
    """The covariance of estimates that solve ``sum of w * psi = 0``: ``B (K + R) B' / n**2``.

    K is the sum of ``w**2 * psi psi'`` over the persons, or of the like over the clusters' totals.
    R is a prior's precision: it counts as data do, or what the prior holds would look certain.
    Equations of several stages can be stacked in psi, with the stacked V behind the bread.

    Parameters
    ----------
    bread : (Q, P)
        The rows of V^-1 for the estimates that are wanted.
    psi : iterable of (rows, (rows, P))
        One person's terms for each row, a chunk at a time.
    n_parameters : int
        For the clusters' small-sample factor.
    meat : (P, P), optional
        K for independent persons, if it is at hand. `psi` is then not read.
    """
    weighted = ((rows, design.weight[rows, None] * terms) for rows, terms in psi)
    if design.cluster is not None:
        totals = _cluster_totals(design, weighted, n_parameters)
        meat = totals.T @ totals
    elif meat is None:
        meat = reduce(
            np.add, ((terms.T * design.frequency[rows]) @ terms for rows, terms in weighted)
        )
    if prior_precision is not None:
        meat = meat + prior_precision
    return bread @ meat @ bread.T / design.n_persons**2


def _cluster_totals(
    design: Design, terms: Iterable[tuple[Array, Array]], n_parameters: int
) -> Array:
    """(clusters, P) the terms' sums, times the root of statsmodels' and Stata's factor.

    For G clusters of n persons in all, that is ``G / (G - 1) * (n - 1) / (n - n_parameters)``.
    """
    assert design.cluster is not None
    n, clusters, totals = design.n_persons, design.n_clusters, None
    for rows, values in terms:
        if totals is None:
            totals = np.zeros((clusters, values.shape[1]))
        np.add.at(totals, design.cluster[rows], design.frequency[rows, None] * values)
    factor = clusters / (clusters - 1) * ((n - 1) / (n - n_parameters) if n > n_parameters else 1)
    return totals * np.sqrt(factor)
