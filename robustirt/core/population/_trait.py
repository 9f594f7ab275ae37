"""One normal trait, which may follow covariates and groups, and a table integrated over it."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ..._lazy import cached_property
from .._natural import memberships, relative_sds
from .._types import Array
from ..integrals._answers import Answers
from ..integrals._moments import add_columns, normalise, scaled_rows, single_shares, weighted_gram
from ..integrals._quadrature import Grid
from ..integrals._table import Table


@dataclass(frozen=True, eq=False)
class NormalTrait:
    """Some persons' priors, with the mean ``covariates @ regression`` and their group's SD."""

    grid: Grid
    covariates: Array  # (n, C)
    regression: Array  # (C,)
    group_log_sds: Array  # the log SDs of the groups that the last covariates mark
    positions: Array  # of the regression and then the spreads, in the parameter vector

    @cached_property
    def sds(self) -> Array:
        """(n, 1)"""
        return relative_sds(self.covariates, self.group_log_sds)[:, None]

    @cached_property
    def residuals(self) -> Array:
        """(n, Q) each node less each person's mean, in their SD."""
        residuals = self.grid.nodes - (self.covariates @ self.regression)[:, None]
        return residuals / self.sds if self.group_log_sds.size else residuals

    @property
    def log_weights(self) -> Array:
        """Broadcasts to (n, Q)."""
        if not self.regression.size:
            return self.grid.log_weights
        logs = self.grid.log_weights + (self.grid.nodes**2 - self.residuals**2) / 2
        return logs - np.log(self.sds) if self.group_log_sds.size else logs

    @cached_property
    def scores(self) -> list[tuple[Array, Array]]:
        """The log prior's gradient, for the regression and then for any spreads.

        Each is a factor for every node, (n, Q), times some columns of the covariates.
        """
        if not self.group_log_sds.size:
            return [(self.residuals, self.covariates)]
        members = memberships(self.covariates, len(self.group_log_sds))
        return [(self.residuals, self.covariates / self.sds), (self.residuals**2 - 1, members)]

    def curvatures(self, means: list[Array]) -> list[list[Array | float]]:
        """The factors of the log prior's Hessian, from the posterior means of those of `scores`."""
        if not self.group_log_sds.size:
            return [[-1.0]]
        return [[-1.0, -2 * means[0]], [-2 * means[0], -2 * (means[1] + 1)]]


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

    def in_single_precision(self) -> "TraitIntegral":
        if self.table.needs_double_precision:
            return self
        twin = copy(self)
        twin.posterior = single_shares(self.posterior)
        return twin

    @cached_property
    def _mean_factors(self) -> list[Array]:
        return [np.einsum("nq,nq->n", self.posterior, factor) for factor, _ in self.trait.scores]

    @property
    def _trait_gradients(self) -> Array:
        pairs = zip(self._mean_factors, self.trait.scores, strict=True)
        return np.hstack([mean[:, None] * columns for mean, (_, columns) in pairs])

    @cached_property
    def _table_gradients(self) -> Array:
        return self.table.gradients(self.answers, self.posterior)

    @cached_property
    def gradients(self) -> Array:
        if np.array_equal(self.table.positions, np.arange(self.size)):
            return self._table_gradients
        result = np.zeros((len(self.answers), self.size), self.posterior.dtype)
        add_columns(result, self.table.positions, self._table_gradients)
        if self.trait.positions.size:
            result[:, self.trait.positions] = self._trait_gradients
        return result

    def gradient_sum(self, weights: Array) -> Array:
        result = np.zeros(self.size)
        mass = self.posterior * weights[:, None]
        result[self.table.positions] = self.table.gradient_sum(self.answers, mass)
        if self.trait.positions.size:
            result[self.trait.positions] = weights @ self._trait_gradients
        return result

    def hessian_sum(self, weights: Array) -> Array:
        table, trait = self.table, self.trait
        result = np.zeros((self.size,) * 2)
        own = table.curvature_sum(self.answers, scaled_rows(self.posterior, weights))
        own -= weighted_gram(self._table_gradients, weights)
        result[np.ix_(table.positions, table.positions)] = own
        if trait.positions.size:
            of_trait, cross = self._trait_hessian(weights)
            result[np.ix_(trait.positions, trait.positions)] = of_trait
            result[np.ix_(trait.positions, table.positions)] = cross
            result[np.ix_(table.positions, trait.positions)] = cross.T
        return result

    def _trait_hessian(self, weights: Array) -> tuple[Array, Array]:
        """Its rows for the trait's parameters: with themselves, and with the table's."""
        pairs = zip(self.trait.scores, self._mean_factors, strict=True)
        centred = [(factor - mean[:, None], columns) for (factor, columns), mean in pairs]
        curvatures = self.trait.curvatures(self._mean_factors)
        own, cross = [], []
        for (factor, columns), second_derivatives in zip(centred, curvatures, strict=True):
            mass, weighted = self.posterior * factor, columns.T * weights
            row = [
                (weighted * (np.einsum("nq,nq->n", mass, other) + second_derivative))
                @ other_columns
                for (other, other_columns), second_derivative in zip(
                    centred, second_derivatives, strict=True
                )
            ]
            own.append(np.hstack(row))
            cross.append(weighted @ self.table.gradients(self.answers, mass))
        return np.vstack(own), np.vstack(cross)
