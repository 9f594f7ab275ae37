"""The seam between the estimating equations and the way a pattern's probability is computed."""

from typing import Protocol

import numpy as np

from ._divergences import Integrand
from ._items import Natural
from ._sample import Cells, Sample
from ._types import Array


class Integral(Protocol):
    """One integrand, integrated for each of G cells.

    A person's log integral is ``power * (indicators @ intercepts) + log_value[cell]``. The first
    part is the caller's. Derivatives are of `log_value`, in the n natural parameters.
    """

    log_value: Array  # (G,)

    @property
    def gradients(self) -> Array:
        """(G, n)"""

    def gradient_sum(self, weights: Array) -> Array:
        """(n,) the weighted sum of the gradients, without forming them."""

    def hessian_sum(self, weights: Array) -> Array:
        """(n, n) the weighted sum of the Hessians. The weights have one sign."""


class Kernel(Protocol):
    """An integrand's item tables at given parameters, shared by all blocks."""

    def integrate(self, cells: Cells) -> Integral: ...

    def blend(self, cells: Cells, frozen: "Kernel", share: float) -> Integral:
        """The integral of ``self**share * frozen**(1 - share)``, for the MM surrogate.

        Only `log_value` and `gradient_sum` hold, the latter divided by `share`.
        """


class Integrator(Protocol):
    def kernels(self, integrands: list[Integrand], natural: Natural) -> list[Kernel]: ...

    def adapted(self, natural: Natural, sample: Sample, power: float) -> "Integrator":
        """An integrator that is accurate at these parameters: this one, if it is."""


def weighted_gram(rows: Array, weights: Array) -> Array:
    """``rows.T @ diag(weights) @ rows`` for weights of one sign, in half a full product's work."""
    scaled = rows * np.sqrt(np.abs(weights))[:, None]
    return np.sign(weights.sum()) * (scaled.T @ scaled)


def pair_moment(masks: Array, weights: Array, table: Array) -> Array:
    """``sum over b, q of weights[q, b] * masks[b, j] * masks[b, k] * table[j, q] * table[k, q]``.

    The work grows with the square of the answered or of the missing items, whichever are fewer.
    """
    answered = masks > 0
    if answered.mean() <= 0.5:
        return _marked_pair_moment(answered, weights, table)
    moment = (table * weights.sum(axis=1)) @ table.T
    if not answered.all():
        one_missing = (table * (weights @ (1 - masks)).T) @ table.T
        moment += _marked_pair_moment(~answered, weights, table) - one_missing - one_missing.T
    return moment


def _marked_pair_moment(marked: Array, weights: Array, table: Array) -> Array:
    size, n_nodes = table.shape
    moment = np.zeros(size * size, dtype=table.dtype)
    counts = marked.sum(axis=1)
    weights = np.ascontiguousarray(weights.T)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        batch = max(1, 2**17 // (count * max(count, n_nodes)))
        for start in range(0, len(alike), batch):
            booklets = alike[start : start + batch]
            columns = (np.flatnonzero(marked[booklets]) % size).reshape(-1, count)
            rows = table[columns]
            products = (rows * weights[booklets, None]) @ rows.transpose(0, 2, 1)
            places = columns[:, :, None] * size + columns[:, None, :]
            np.add.at(moment, places.ravel(), products.ravel())
    return moment.reshape(size, size)
