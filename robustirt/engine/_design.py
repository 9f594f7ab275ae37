"""How the persons were sampled, and so which statistics hold."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._threads import cached_property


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
    """A row stands for `frequency` persons of equal sampling `weight`."""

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
