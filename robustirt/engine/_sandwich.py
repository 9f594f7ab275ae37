"""A root of the estimating equations, with its influence function and covariance."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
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
class Fit:
    """Everything here is in the reported parameters, in logits."""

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

    def cluster_sums(self) -> Array:
        """(clusters, P) each cluster's share of the estimation error."""
        return (
            cluster_totals(self.design, self.influence(), len(self.own_x)) / self.design.n_persons
        )

    def unbiased_cluster_sums(self) -> Array:
        """As `cluster_sums`, with a factor for each cluster in place of the one for equal ones."""
        count = self.design.n_clusters
        factors = self.design.cluster_shares.inflation * (count - 1) / count
        return self.cluster_sums() * np.sqrt(factors)[:, None]

    def sandwich(self) -> Array:
        if self.design.cluster is None:
            return self.reported_covariance(self.solver_covariance())
        sums = self.cluster_sums()
        covariance = sums.T @ sums
        if (precision := self.equations.prior_precision(self.x)) is not None:
            covariance += self.bread @ precision @ self.bread.T / self.design.n_persons**2
        return covariance

    def solver_covariance(self) -> Array:
        """The sandwich V^-1 K V^-T / n of `own_x`, for independent persons."""
        meat, _ = self.near or self._scatter
        # A prior counts as data do. Without it, what the prior holds in place would look certain.
        if (precision := self.equations.prior_precision(self.x)) is not None:
            meat = meat + precision
        return self._inverse @ meat @ self._inverse.T / self.design.n_persons**2

    @cached_property
    def _scatter(self) -> Scatter:
        design = self.design
        return self.equations.second_moment(self.x, design.frequency * design.weight**2)

    def inverse_information(self) -> Array:
        """The observed-information covariance. Only a likelihood has one."""
        own = self._inverse[:, self.equations.place]
        return self.reported_covariance(own / self.design.n_persons)

    def reported_covariance(self, of_own_x: Array) -> Array:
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


def cluster_totals(
    design: Design, terms: Iterable[tuple[Array, Array]], n_parameters: int
) -> Array:
    """(clusters, P) whose cross-product is the cluster-robust covariance of the terms' total.

    `terms` are rows with their (rows, P) values for one person, times any sampling weight. The
    totals carry the small-sample factor of statsmodels and Stata, ``G / (G - 1) * (n - 1) /
    (n - n_parameters)`` for G clusters of n persons in all.
    """
    assert design.cluster is not None
    n, clusters, totals = design.n_persons, design.n_clusters, None
    for rows, values in terms:
        if totals is None:
            totals = np.zeros((clusters, values.shape[1]))
        np.add.at(totals, design.cluster[rows], design.frequency[rows, None] * values)
    factor = clusters / (clusters - 1) * ((n - 1) / (n - n_parameters) if n > n_parameters else 1)
    return totals * np.sqrt(factor)
