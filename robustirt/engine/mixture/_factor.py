"""Several traits that correlate through one general factor.

Trait s is ``loading * general + sqrt(1 - loading**2) * noise``. Given the general factor the
scales are independent, so two nested grids integrate any number of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..._threads import cached_property
from .._prior import Prior
from ..integrals._answers import Answers
from ..integrals._moments import add_columns, normalise, over_peak, weighted_gram
from ..integrals._quadrature import Grid, Resolution
from ..integrals._table import Table

# A loading is the tanh of its parameter. Fewer than three correlated scales do not determine them.
LOADING_PRIOR = Prior.normal(0.0, 1.0)
_NEGLIGIBLE = 1e-10
_LAST_TERM = 1e-6  # of K's trace. Each term is a small fraction of the one before.


def nested_resolutions(
    alone: Sequence[Resolution], parameters: Array
) -> tuple[list[Resolution], Resolution]:
    """What each trait's grid needs, and the general factor's."""
    shared = np.tanh(parameters) ** 2
    precisions = np.array([resolution.spacing**-2 for resolution in alone])
    spacings = (precisions + shared / (1 - shared)) ** -0.5
    general = (1 + (shared / (1 - shared + 1 / precisions)).sum()) ** -0.5
    inner = [replace(each, spacing=value) for each, value in zip(alone, spacings, strict=True)]
    return inner, Resolution(-5.5, 5.5, min(general, 0.8))


@dataclass(frozen=True, eq=False)
class Transition:
    """(Q, H) a trait's distribution on its grid, given each node of the general factor."""

    grid: Grid
    general_nodes: Array
    parameter: float

    @cached_property
    def _noise(self) -> tuple[Array, Array]:
        """(H, Q) the standard normal noise that leads from node to node, and its derivative."""
        trait, general = self.grid.nodes, self.general_nodes[:, None]
        cosh, sinh = np.cosh(self.parameter), np.sinh(self.parameter)
        return cosh * trait - sinh * general, sinh * trait - cosh * general

    @cached_property
    def chances(self) -> Array:
        return normalise(self.grid.log_widths - self._noise[0] ** 2 / 2)[1].T

    @cached_property
    def change(self) -> Array:
        """The derivative in the parameter."""
        noise, rate = self._noise
        return self._centred((-noise * rate).T)

    @property
    def second_derivative(self) -> Array:
        """The second derivative."""
        noise, rate = self._noise
        return self._centred((self.change / self.chances) ** 2 - (noise**2 + rate**2).T)

    def _centred(self, values: Array) -> Array:
        """The chances, times the values less their mean."""
        return self.chances * (values - (self.chances * values).sum(axis=0))


def _product(by_person: Array, matrix: Array) -> Array:
    """Stored node by node, as the likelihoods are."""
    return (matrix.T @ by_person.T).T


class _ScaleGivenGeneral:
    """One scale's likelihood, and its part of the joint posterior."""

    ratio: Array  # (n, H) the general factor's posterior over `given`

    def __init__(self, table: Table, answers: Answers, transition: Transition, place: int) -> None:
        self.table, self.answers, self.transition = table, answers, transition
        self.positions = np.append(table.positions, place)
        self.log_peak, self.likelihood = over_peak(table.log_values(answers))
        self.given = _product(self.likelihood, transition.chances)  # (n, H)

    def _mass(self, ratio: Array, transition: Array) -> Array:
        mass = _product(ratio, transition.T)
        mass *= self.likelihood
        return mass

    @cached_property
    def posterior(self) -> Array:
        return self._mass(self.ratio, self.transition.chances)

    @cached_property
    def given_change(self) -> Array:
        return _product(self.likelihood, self.transition.change)

    @cached_property
    def by_loading(self) -> Array:
        return np.einsum("nh,nh->n", self.ratio, self.given_change)

    @cached_property
    def gradients(self) -> Array:
        of_table = self.table.gradients(self.answers, self.posterior)
        return np.column_stack([of_table, self.by_loading])

    def gradient_sum(self, weights: Array) -> Array:
        ratio = self.ratio * weights[:, None]
        mass = self._mass(ratio, self.transition.chances)
        by_loading = ((self.likelihood.T @ ratio) * self.transition.change).sum()
        return np.append(self.table.gradient_sum(self.answers, mass), by_loading)

    def curvature_sum(self, weights: Array) -> Array:
        """The probability's second derivative in this scale's parameters, over the probability."""
        first = self._mass(self.ratio, self.transition.change)
        second = self._mass(self.ratio, self.transition.second_derivative)
        result = np.empty((len(self.positions),) * 2)
        result[:-1, :-1] = self.table.curvature_sum(self.answers, self.posterior * weights[:, None])
        mixed = self.table.gradient_sum(self.answers, first * weights[:, None])
        result[-1, :-1] = result[:-1, -1] = mixed
        result[-1, -1] = weights @ second.sum(axis=1)
        return result

    def gradients_times(self, by_general: Array) -> Array:
        """The posterior mean of the gradient times an (n, H) function of the general factor."""
        ratio = self.ratio * by_general
        mass = self._mass(ratio, self.transition.chances)
        by_loading = np.einsum("nh,nh->n", ratio, self.given_change)
        return np.column_stack([self.table.gradients(self.answers, mass), by_loading])


def _orthonormal_polynomials(nodes: Array, posterior: Array) -> Iterator[Array]:
    """(n, H) each person's own, under their posterior, from degree 1 up."""
    found = [np.ones_like(posterior)]
    for _ in nodes[1:]:
        values = nodes * found[-1]
        for earlier in found:
            values -= np.einsum("nh,nh,nh->n", posterior, values, earlier)[:, None] * earlier
        squares = np.einsum("nh,nh,nh->n", posterior, values, values)
        # A posterior that rests on k nodes has only k of them.
        values *= ((squares > _NEGLIGIBLE) / np.sqrt(squares + _NEGLIGIBLE**2))[:, None]
        found.append(values)
        yield values


class FactorIntegral:
    """An `Integral` over all the traits. `places` are the loadings' in the parameter vector."""

    def __init__(
        self,
        tables: Sequence[Table],
        answers: Sequence[Answers],
        transitions: Sequence[Transition],
        places: Array,
        general: Grid,
        size: int,
    ) -> None:
        self.size, self.general = size, general
        parts = zip(tables, answers, transitions, places, strict=True)
        self.scales = [_ScaleGivenGeneral(*each) for each in parts]
        logs = general.log_weights + sum(np.log(scale.given) for scale in self.scales)
        self.log_value, self.posterior = normalise(logs)
        for scale in self.scales:
            self.log_value += scale.log_peak
            scale.ratio = self.posterior / scale.given

    def in_single_precision(self) -> "FactorIntegral":
        return self

    @cached_property
    def gradients(self) -> Array:
        result = np.zeros((len(self.log_value), self.size))
        for scale in self.scales:
            add_columns(result, scale.positions, scale.gradients)
        return result

    def gradient_sum(self, weights: Array) -> Array:
        result = np.zeros(self.size)
        for scale in self.scales:
            result[scale.positions] += scale.gradient_sum(weights)
        return result

    def hessian_sum(self, weights: Array) -> Array:
        positions = np.concatenate([scale.positions for scale in self.scales])
        within = [weighted_gram(scale.gradients, weights) for scale in self.scales]
        hessian = self._covariance(weights, _LAST_TERM * sum(map(np.trace, within)))
        start = 0
        for scale, squares in zip(self.scales, within, strict=True):
            own = slice(start, start + len(scale.positions))  # that covariance is between scales
            hessian[own, own], start = scale.curvature_sum(weights) - squares, own.stop
        result = np.zeros((self.size,) * 2)
        np.add.at(result, np.ix_(positions, positions), hessian)  # scales share class parameters
        return result

    def _covariance(self, weights: Array, negligible: float) -> Array:
        """Of the gradients given the general factor, over its posterior.

        They are nearly linear in it, so a few polynomials do the work of all its nodes.
        """
        terms = []
        for polynomial in _orthonormal_polynomials(self.general.nodes, self.posterior):
            parts = [scale.gradients_times(polynomial) for scale in self.scales]
            terms.append(weighted_gram(np.hstack(parts), weights))
            if np.trace(terms[-1]) <= negligible:
                break
        return np.sum(terms, axis=0)
