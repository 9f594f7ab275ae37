"""A root of the estimating equations, with its influence function and covariance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ._equations import Equations
from ._parameters import Calibrated
from ._sample import Sample
from ._types import Array


@dataclass(frozen=True, eq=False)
class ClusterShares:
    """What few or unequal clusters do to a variance (Bell and McCaffrey, 2002).

    An estimate is taken to behave as a weighted mean of independent persons does.
    """

    weight: Array  # (clusters,) each one's share of the estimate
    variance: Array  # (clusters,) and of its variance

    @cached_property
    def inflation(self) -> Array:
        """The estimate leans towards each cluster. This factor restores its residual's variance."""
        left = self.variance * (1 - 2 * self.weight) + self.weight**2
        return self.variance / np.maximum(left, 1e-300)

    @cached_property
    def df(self) -> float:
        """Satterthwaite's degrees of freedom. Equal clusters have their number less 1."""
        if self.weight.max() > 0.999:
            return 0.0
        # Off its diagonal, the covariance of the inflated residuals is left @ right.T.
        scale = np.sqrt(self.inflation)[:, None]
        left = scale * np.column_stack([self.weight, self.variance])
        right = scale * np.column_stack([self.weight - self.variance, -self.weight])
        between = ((left.T @ left) * (right.T @ right)).sum() - ((left * right).sum(1) ** 2).sum()
        return float(1 / (self.variance @ self.variance + between))


@dataclass(frozen=True, eq=False)
class Design:
    """How the persons were sampled, and so which statistics hold.

    A row stands for `frequency` persons of equal `weight`.
    """

    frequency: Array  # (N,)
    weight: Array  # (N,) with a mean of 1 over persons
    cluster: Array | None = None  # (N,) codes from 0

    @cached_property
    def n_persons(self) -> float:
        return float(self.frequency.sum())

    @property
    def weighted(self) -> bool:
        return bool(np.ptp(self.weight) > 1e-12)

    @property
    def n_clusters(self) -> int:
        return 0 if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def simple_random(self) -> bool:
        """Whether a statistic that counts persons has its textbook distribution.

        Where it does not, a p-value or z-value that is not built on the sandwich must be NaN.
        """
        return self.cluster is None and not self.weighted

    def subset(self, rows: Array) -> "Design":
        frequency, weight, cluster = self.frequency[rows], self.weight[rows], self.cluster
        if cluster is not None:
            cluster = np.unique(cluster[rows], return_inverse=True)[1]
        return Design(frequency, weight / np.average(weight, weights=frequency), cluster)

    def resampled(self, rng: np.random.Generator) -> Array:
        """(N,) the frequencies of a bootstrap sample: of clusters if there are any."""
        if self.cluster is None:
            return rng.multinomial(int(self.n_persons), self.frequency / self.n_persons)
        count = self.n_clusters
        drawn = np.bincount(rng.integers(count, size=count), minlength=count)
        return self.frequency * drawn[self.cluster]

    @cached_property
    def cluster_shares(self) -> "ClusterShares":
        assert self.cluster is not None
        weight = np.bincount(self.cluster, self.frequency * self.weight)
        squares = np.bincount(self.cluster, self.frequency * self.weight**2)
        return ClusterShares(weight / weight.sum(), squares / squares.sum())

    def effective_size(self, person_weights: Array | float) -> float:
        """Kish's effective sample size of these weights times the sampling weights."""
        weights = self.weight * person_weights
        return float((self.frequency @ weights) ** 2 / (self.frequency @ weights**2))


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything here is in the reported parameters, in logits."""

    equations: Equations
    x: Array
    jacobian: Array
    design: Design

    @cached_property
    def values(self) -> Array:
        return self.equations.parameters.values(self.x)

    @property
    def calibrated(self) -> Calibrated:
        return self.equations.parameters.calibrated(self.values)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.jacobian)

    @cached_property
    def bread(self) -> Array:
        """Turns psi into influence. It is -V^-1, and V is not symmetric."""
        return -self.equations.parameters.derivative(self.x) @ self._inverse

    def influence(self, sample: Sample | None = None) -> Iterator[tuple[Array, Array]]:
        """Rows with their influence, a chunk at a time: of the fitted persons or of new ones."""
        equations = self.equations
        if sample is not None:
            equations = replace(equations, sample=sample).adapted(self.x)
        for rows, psi in equations.by_person(self.x):
            if sample is None:
                psi *= self.design.weight[rows, None]
            yield rows, psi @ self.bread.T

    def cluster_sums(self) -> Array:
        """(clusters, P) each cluster's share of the estimation error."""
        design = self.design
        assert design.cluster is not None
        sums = np.zeros((design.n_clusters, len(self.values)))
        for rows, influence in self.influence():
            np.add.at(sums, design.cluster[rows], design.frequency[rows, None] * influence)
        return sums * np.sqrt(cluster_correction(design, len(self.x))) / design.n_persons

    def unbiased_cluster_sums(self) -> Array:
        """As `cluster_sums`, with a factor for each cluster in place of the one for equal ones."""
        count = self.design.n_clusters
        factors = self.design.cluster_shares.inflation * (count - 1) / count
        return self.cluster_sums() * np.sqrt(factors)[:, None]

    def sandwich(self) -> Array:
        if self.design.cluster is None:
            return self.reported_covariance(self.solver_covariance())
        sums = self.cluster_sums()
        return sums.T @ sums

    def solver_covariance(self) -> Array:
        """The sandwich V^-1 K V^-T / n of x, for independent persons."""
        meat = self._meat_and_weights[0]
        return self._inverse @ meat @ self._inverse.T / self.design.n_persons**2

    @cached_property
    def _meat_and_weights(self) -> tuple[Array, Array]:
        design = self.design
        return self.equations.second_moment(self.x, design.frequency * design.weight**2)

    def inverse_information(self) -> Array:
        """The observed-information covariance. Only a likelihood has one."""
        return self.reported_covariance(self._inverse / self.design.n_persons)

    def reported_covariance(self, of_x: Array) -> Array:
        derivative = self.equations.parameters.derivative(self.x)
        covariance = derivative @ of_x @ derivative.T
        return (covariance + covariance.T) / 2

    @property
    def person_weights(self) -> Array:
        if not self.equations.divergence.tuning:
            return np.ones(len(self.design.weight))
        return self._meat_and_weights[1]

    def effective_size(self) -> float:
        return self.design.effective_size(self.person_weights)

    def log_likelihood(self) -> float:
        return float(self.equations.sample.weight @ self.equations.log_probabilities(self.x))


def cluster_correction(design: Design, n_parameters: int) -> float:
    """The small-sample factor of statsmodels and Stata."""
    n, clusters = design.n_persons, design.n_clusters
    return clusters / (clusters - 1) * ((n - 1) / (n - n_parameters) if n > n_parameters else 1)
