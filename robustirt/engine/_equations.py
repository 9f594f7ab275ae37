"""The estimating function psi, its Jacobian V, its second moment K, and the MM surrogate.

All are means over persons, in the solver's parameters x. Any prior counts towards the mean psi, V
and the surrogate, but belongs to no person.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from .._arrays import Array
from .._threads import Result, in_order
from ._divergences import Divergence, Likelihood
from ._parameters import Parametrisation
from ._sample import Sample
from .integrals._general import complete_data_information
from .integrals._interface import BlockSums, Integrator

# The likelihood's surrogate (EM's) is the limit of the others' as this share goes to 0.
_LEAST_SHARE = 1e-4

Scatter = tuple[Array, Array]  # (P, P) a weighted sum of outer(psi, psi), and (N,) the weights w


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What one pass over the persons gives at a point x."""

    psi: Array  # (P,) the mean estimating function
    mean_weight: float  # of the person weights w
    effective_size: float  # sum(w)**2 / sum(w**2), each sum under the case weights
    jacobian: Array | None = None  # (P, P) V, the derivative of the mean psi in x
    scatter: Scatter | None = None  # with the sample's weights


@dataclass(frozen=True, eq=False)
class Equations:
    """The estimating equations ``mean psi(x) = 0`` of one divergence, on one sample."""

    sample: Sample
    parameters: Parametrisation
    divergence: Divergence
    integrator: Integrator
    # Whether V and K are formed in single precision, which halves their work. psi never is.
    single_precision: bool = False

    @property
    def place(self) -> slice:
        """Where this scale's parameters lie in x. They are all of it, unlike in a mixture."""
        return slice(None)

    @property
    def weighs_persons(self) -> bool:
        return self.divergence.tuning > 0

    def on(self, sample: Sample, x: Array) -> "Equations":
        """The same equations for other persons, with integrals that are accurate near x."""
        return replace(self, sample=sample).adapted(x)

    def adapted(self, x: Array) -> "Equations":
        """These equations, with integrals that are accurate near x."""
        natural = self.parameters.natural(x)
        integrator = self.integrator.adapted(natural, self.sample, self._power)
        return self if integrator is self.integrator else replace(self, integrator=integrator)

    def evaluate(self, x: Array, *, jacobian: bool = False, scatter: bool = False) -> Evaluation:
        """The mean psi at x, and on request V (`jacobian`) and the sum behind K (`scatter`).

        All three share one pass over the persons, and so its integrals and gradients.
        """
        person_weights = np.empty(len(self.sample.codes) if scatter else 0)

        def of_block(block_sums: BlockSums) -> dict[str, Any]:
            block, w = block_sums.block, block_sums.weighted.w
            sums = {
                "gradient": block_sums.gradient_sum(),
                "weight": block_sums.weighted.by_cell.sum(),
                "squares": (block.weight * w) @ w,
            }
            if jacobian or scatter:
                block_sums = self._for_matrices(block_sums)
            if jacobian:
                sums["hessian"] = block_sums.jacobian_sum()
            if scatter:
                sums["outer"], person_weights[block.rows] = block_sums.outer_sum(block.weight), w
            return sums

        sums, total = reduce(_added, self._over_blocks(x, of_block)), self.sample.total_weight
        factor = -1 / (self._power * total)
        psi = factor * self.parameters.gradient_in_x(sums["gradient"]) + self.prior_share(x)
        matrix, outer_and_weights = None, None
        if jacobian:
            matrix = self.with_prior(factor * self.parameters.matrix_in_x(sums["hessian"]), x)
        if scatter:
            outer_and_weights = self._outer_in_x(sums["outer"]), person_weights
        effective_size = sums["weight"] ** 2 / sums["squares"]
        return Evaluation(psi, sums["weight"] / total, effective_size, matrix, outer_and_weights)

    def second_moment(self, x: Array, weights: Array) -> Scatter:
        """The sum of ``weights * outer(psi, psi)``, and the person weights from the same pass."""
        w = np.empty(len(weights))

        def of_block(block_sums: BlockSums) -> Array:
            w[block_sums.block.rows] = block_sums.weighted.w
            return self._for_matrices(block_sums).outer_sum(weights[block_sums.block.rows])

        return self._outer_in_x(reduce(np.add, self._over_blocks(x, of_block))), w

    def by_person(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Positions of n persons in the sample and their (n, P) psi, a chunk at a time."""
        for block_sums in self._block_sums(x):
            for part, gradients in block_sums.person_gradients():
                psi = self.parameters.gradient_in_x(gradients) / -self._power
                yield block_sums.block.rows[part], psi

    def log_probabilities(self, x: Array) -> Array:
        """(N,) each person's log-likelihood."""
        result = np.empty(len(self.sample.codes))
        for block_sums in replace(self, divergence=Likelihood())._block_sums(x):
            result[block_sums.block.rows] = block_sums.first_term_log_values()
        return result

    def prior_share(self, x: Array) -> Array:
        """(P,) what the prior adds to the mean psi."""
        penalty = self.parameters.penalty
        return (
            np.zeros(len(x)) if penalty is None else penalty.gradient(x) / self.sample.total_weight
        )

    def prior_precision(self, x: Array) -> Array | None:
        """(P, P) the Hessian of minus the log prior, or None without a prior."""
        penalty = self.parameters.penalty
        return None if penalty is None else np.diag(penalty.curvature(x))

    def with_prior(self, matrix: Array, x: Array) -> Array:
        """A (P, P) mean Hessian, plus the prior's share of it."""
        precision = self.prior_precision(x)
        return matrix if precision is None else matrix + precision / self.sample.total_weight

    def rough_curvature(self, x: Array) -> Array:
        """(P, P) the complete-data information, a positive definite stand-in for V."""
        answered = self.sample.answered / self.sample.total_weight
        information = complete_data_information(self.parameters.natural(x), answered)
        curvature = self.with_prior(self.parameters.matrix_in_x(information), x)
        return curvature + 1e-10 * np.eye(len(x))

    def surrogate(self, frozen_x: Array) -> Callable[[Array], tuple[float, Array]]:
        """The MM surrogate, with posteriors frozen at `frozen_x`, as (value, gradient).

        Its value at `frozen_x` is 0, and its gradient there is psi. `gain` is the part from the
        term that holds the responses, and `rest` that from the other differentiated terms.
        """
        share = max(self.divergence.tuning / self._power, _LEAST_SHARE)
        terms = self.divergence.terms
        others = slice(1, sum(term.differentiated for term in terms))
        at_frozen = self.integrator.at(self.divergence, self.parameters.natural(frozen_x))
        frozen = []
        for sums in map(at_frozen.sums, self.sample.blocks):
            log_values = [integral.log_value for integral in sums.integrals]
            frozen.append((sums.block, sums.weighted, log_values))
        mass = sum(weighted.by_cell.sum() for _, weighted, _ in frozen)
        scale = 1 / (self._power * self.sample.total_weight)
        frozen_penalty = self._penalty(frozen_x)

        def value_and_gradient(x: Array) -> tuple[float, Array]:
            integrands = self.integrator.at(self.divergence, self.parameters.natural(x))
            gain, rest = 0.0, 0.0
            gain_gradient, rest_gradient = np.zeros((2, self.parameters.n_natural))
            for block, weighted, old in frozen:
                base = block.weight * weighted.w
                value, gradient = integrands.gain(at_frozen, block, base, old[0], share)
                gain += value
                gain_gradient += gradient
                integrals = integrands.integrals(block, others)
                for term, integral, before in zip(
                    terms[others], integrals, old[others], strict=True
                ):
                    change = integral.log_value - before
                    in_logs = term.weighted * weighted.by_cell
                    in_levels = term.plain * block.cell_weight
                    rest += in_logs @ change + in_levels @ np.expm1(change)
                    rest_gradient += integral.gradient_sum(in_logs + in_levels * np.exp(change))
            pooled, rate = self.divergence.pooled(gain / mass)
            gradient = self.parameters.gradient_in_x(rate * gain_gradient + rest_gradient)
            value = self._penalty(x) - frozen_penalty - scale * (mass * pooled / share + rest)
            return value, self.prior_share(x) - scale * gradient

        return value_and_gradient

    @property
    def _power(self) -> float:
        return 1 + self.divergence.tuning

    def _penalty(self, x: Array) -> float:
        penalty = self.parameters.penalty
        return 0.0 if penalty is None else penalty.value(x) / self.sample.total_weight

    def _outer_in_x(self, outer_sum: Array) -> Array:
        """From outer products of ``-(1 + tuning) psi`` in natural parameters, to psi's in x."""
        return self.parameters.matrix_in_x(outer_sum) / self._power**2

    def _for_matrices(self, block_sums: BlockSums) -> BlockSums:
        return block_sums.in_single_precision() if self.single_precision else block_sums

    def _block_sums(self, x: Array) -> Iterator[BlockSums]:
        integrands = self.integrator.at(self.divergence, self.parameters.natural(x))
        return map(integrands.sums, self.sample.blocks)

    def _over_blocks(self, x: Array, work: Callable[[BlockSums], Result]) -> Iterator[Result]:
        integrands = self.integrator.at(self.divergence, self.parameters.natural(x))
        return in_order(lambda block: work(integrands.sums(block)), self.sample.blocks)


def _added(total: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    for name, value in more.items():
        total[name] += value
    return total
