"""One normal trait, whose mean may follow covariates, and a table integrated over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from ..integrals._answers import Answers
from ..integrals._moments import normalise, weighted_gram
from ..integrals._quadrature import Grid
from ..integrals._table import Table


@dataclass(frozen=True, eq=False)
class NormalTrait:
    """Some persons' priors, ``N(covariates @ regression, 1)``, on a grid."""

    grid: Grid
    covariates: Array  # (n, C)
    regression: Array  # (C,)
    positions: Array  # (C,) of the regression in the parameter vector

    @cached_property
    def residuals(self) -> Array:
        """(n, Q) each node less each person's mean."""
        return self.grid.nodes - (self.covariates @ self.regression)[:, None]

    @property
    def log_weights(self) -> Array:
        """Broadcasts to (n, Q)."""
        if not self.regression.size:
            return self.grid.log_weights
        return self.grid.log_weights + (self.grid.nodes**2 - self.residuals**2) / 2


class TraitIntegral:
    """An `Integral` for any table.

    The gradient of a log integral is the posterior mean of the log integrand's gradient. Its
    Hessian is the posterior mean of the Hessian, plus the posterior covariance of the gradient.
    """

    def __init__(
        self,
        table: Table,
        answers: Answers,
        trait: NormalTrait,
        size: int,
        log_values: Array | None = None,  # in place of the table's own
    ) -> None:
        self.table, self.answers, self.trait, self.size = table, answers, trait, size
        logs = table.log_values(answers) if log_values is None else log_values
        logs += trait.log_weights
        self.log_value, self.posterior = normalise(logs)

    @cached_property
    def _mean_residual(self) -> Array:
        return np.einsum("nq,nq->n", self.posterior, self.trait.residuals)

    @cached_property
    def _table_gradients(self) -> Array:
        return self.table.gradients(self.answers, self.posterior)

    @cached_property
    def gradients(self) -> Array:
        result = np.zeros((len(self.answers), self.size))
        result[:, self.table.positions] = self._table_gradients
        if self.trait.positions.size:
            result[:, self.trait.positions] = self._mean_residual[:, None] * self.trait.covariates
        return result

    def gradient_sum(self, weights: Array) -> Array:
        result = np.zeros(self.size)
        mass = self.posterior * weights[:, None]
        result[self.table.positions] = self.table.gradient_sum(self.answers, mass)
        if self.trait.positions.size:
            result[self.trait.positions] = (weights * self._mean_residual) @ self.trait.covariates
        return result

    def hessian_sum(self, weights: Array) -> Array:
        table, trait = self.table, self.trait
        result = np.zeros((self.size,) * 2)
        own = table.curvature_sum(self.answers, self.posterior * weights[:, None])
        own -= weighted_gram(self._table_gradients, weights)
        result[np.ix_(table.positions, table.positions)] = own
        if trait.positions.size:
            centred = trait.residuals - self._mean_residual[:, None]
            variance = np.einsum("nq,nq->n", self.posterior, centred**2)
            weighted = trait.covariates.T * weights
            regression = (weighted * (variance - 1)) @ trait.covariates
            cross = weighted @ table.gradients(self.answers, self.posterior * centred)
            result[np.ix_(trait.positions, trait.positions)] = regression
            result[np.ix_(trait.positions, table.positions)] = cross
            result[np.ix_(table.positions, trait.positions)] = cross.T
        return result
