"""Each person's D traits, given their answers to all the scales."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array
from ..integrals._moments import normalise
from ._propagation import Cavities, Coupling, settled

_SETTLED = 1e-4
_METROPOLIS_STEPS = 40
_KEPT_OF_LAST = 0.6  # the correlation of a proposal with the draw before it


class JointPosterior:
    """Of standard normal traits with the (D, D) `correlation`, by expectation propagation.

    For each scale, `log_likelihoods` is (n, Q) up to a constant for each person, and 0 for one who
    skipped it. Its `nodes` (Q,) are evenly spaced, by no more than `narrowest_posteriors` gives.
    `means` and `sds` are (n, D).
    """

    def __init__(
        self, log_likelihoods: Sequence[Array], nodes: Sequence[Array], correlation: Array
    ) -> None:
        self._logs, self._nodes, self._correlation = log_likelihoods, nodes, correlation
        everyone = np.arange(len(log_likelihoods[0]))

        def sweep(persons: Array, cavities: Cavities) -> Cavities:
            return self._coupled(persons, cavities).cavities(np.ones((1, len(persons))))

        start = Cavities.standard(len(nodes), len(everyone))
        cavities = settled(start, sweep(everyone, start), sweep, _SETTLED)
        self._coupling = self._coupled(everyone, cavities)
        means, variances = self._moments(everyone, cavities)
        self.means, self.sds = means.T, np.sqrt(variances.T)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """(count, n, D) independent of each other.

        Each sets out from the normal approximation. Metropolis steps that leave that normal
        unchanged then give it the posterior's own skew, as at a scale's floor.
        """
        centre = self._coupling.centre[:, 0].T
        root = np.linalg.cholesky(self._coupling.covariance[:, :, 0].transpose(2, 0, 1))

        def noise() -> Array:
            return (root @ rng.standard_normal((*centre.shape, count))).transpose(2, 0, 1)

        found = centre + noise()
        excess = self._log_excess(found)
        for _ in range(_METROPOLIS_STEPS):
            proposed = centre + _KEPT_OF_LAST * (found - centre)
            proposed += np.sqrt(1 - _KEPT_OF_LAST**2) * noise()
            other = self._log_excess(proposed)
            taken = -rng.standard_exponential(excess.shape) < other - excess
            found[taken], excess[taken] = proposed[taken], other[taken]
        return found

    def _moments(self, persons: Array, cavities: Cavities) -> tuple[Array, Array]:
        """(D, n) the mean and the variance of each scale's likelihood times its cavity."""
        means, variances = np.empty((2, len(self._nodes), len(persons)))
        for trait, (logs, nodes) in enumerate(zip(self._logs, self._nodes, strict=True)):
            shares = normalise(logs[persons] + cavities.log_density(trait, nodes).T)[1]
            means[trait] = shares @ nodes
            variances[trait] = (shares * (nodes - means[trait, :, None]) ** 2).sum(axis=1)
        return means, variances

    def _coupled(self, persons: Array, cavities: Cavities) -> Coupling:
        means, variances = self._moments(persons, cavities)
        return Coupling(self._correlation, means[:, None], variances[:, None], cavities)

    def _log_excess(self, traits: Array) -> Array:
        """(count, n) the log of the posterior over its normal approximation, at (count, n, D).

        That ratio is nearly flat, so a line between two nodes is close to it.
        """
        total, persons = np.zeros(traits.shape[:2]), np.arange(traits.shape[1])
        for trait, (logs, nodes) in enumerate(zip(self._logs, self._nodes, strict=True)):
            shift, precision = self._coupling.shift[trait], self._coupling.precision[trait]
            place = (traits[:, :, trait] - nodes[0]) / (nodes[1] - nodes[0])
            below = np.clip(place.astype(int), 0, len(nodes) - 2)
            for node, share in ((below, below + 1 - place), (below + 1, place - below)):
                normal = (shift - precision * nodes[node] / 2) * nodes[node]
                total += share * (logs[persons, node] - normal)
        return total
