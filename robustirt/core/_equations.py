"""The estimating function psi, its Jacobian V, its second moment K, and the MM surrogate.

All are means over persons, in the solver's parameters x.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ._block_sums import BlockSums, tilted
from ._divergences import Divergence, Likelihood
from ._integrals import Integrator, Kernel
from ._items import Natural
from ._marginal import complete_data_information
from ._parameters import Parametrisation
from ._sample import Sample
from ._types import Array

# The likelihood's surrogate (EM's) is the limit of the others' as this share goes to 0.
_LEAST_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Evaluation:
    psi: Array
    mean_weight: float
    effective_size: float
    jacobian: Array | None = None


@dataclass(frozen=True, eq=False)
class Equations:
    sample: Sample
    parameters: Parametrisation
    divergence: Divergence
    integrator: Integrator

    def adapted(self, x: Array) -> "Equations":
        """These equations, with integrals that are accurate near x."""
        natural = self.parameters.natural(x)
        integrator = self.integrator.adapted(natural, self.sample, self._power)
        return self if integrator is self.integrator else replace(self, integrator=integrator)

    def evaluate(self, x: Array, *, jacobian: bool = False) -> Evaluation:
        size = self.parameters.n_natural
        gradient, weight, squares = np.zeros(size), 0.0, 0.0
        hessian = np.zeros((size, size)) if jacobian else None
        for state in self._states(x):
            gradient += state.gradient_sum()
            weight += state.weighted.by_cell.sum()
            squares += (state.block.weight * state.weighted.w) @ state.weighted.w
            if hessian is not None:
                hessian += state.jacobian_sum()
        factor = -1 / (self._power * self.sample.total_weight)
        return Evaluation(
            factor * self.parameters.pull(gradient),
            weight / self.sample.total_weight,
            weight**2 / squares,
            None if hessian is None else factor * self.parameters.pull_matrix(hessian),
        )

    def second_moment(self, x: Array, weights: Array) -> tuple[Array, Array]:
        """The sum of ``weights * outer(psi, psi)``, and the person weights from the same pass."""
        total, w = np.zeros((self.parameters.n_natural,) * 2), np.empty(len(weights))
        for state in self._states(x):
            total += state.outer_sum(weights[state.block.rows])
            w[state.block.rows] = state.weighted.w
        return self.parameters.pull_matrix(total) / self._power**2, w

    def by_person(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Rows of the sample with their psi, a chunk at a time."""
        for state in self._states(x):
            for part, gradients in state.person_gradients():
                yield state.block.rows[part], self.parameters.pull(gradients) / -self._power

    def log_probabilities(self, x: Array) -> Array:
        """Each person's log-likelihood."""
        result = np.empty(len(self.sample.codes))
        for state in replace(self, divergence=Likelihood())._states(x):
            block = state.block
            for part, chosen in block.parts():
                by_cell = state.integrals[0].log_value[block.cell[part]]
                result[block.rows[part]] = chosen @ state.natural.intercepts + by_cell
        return result

    def rough_curvature(self, x: Array) -> Array:
        """A positive definite stand-in for the surrogate's Hessian."""
        information = complete_data_information(self.parameters.natural(x), self.sample)
        return self.parameters.pull_matrix(information) + 1e-10 * np.eye(len(x))

    def surrogate(self, frozen_x: Array) -> Callable[[Array], tuple[float, Array]]:
        """The MM surrogate, with posteriors frozen at `frozen_x`, as (value, gradient).

        Its value at `frozen_x` is 0, and its gradient there is psi.
        """
        share = max(self.divergence.tuning / self._power, _LEAST_SHARE)
        lead, *others = (term for term in self.divergence.terms if term.differentiated)
        frozen_natural = self.parameters.natural(frozen_x)
        frozen_kernel = self._kernels(frozen_natural)[0]
        frozen = [
            (state.block, state.weighted, [integral.log_value for integral in state.integrals])
            for state in self._states(frozen_x)
        ]
        mass = sum(weighted.by_cell.sum() for _, weighted, _ in frozen)
        scale = 1 / (self._power * self.sample.total_weight)

        def value_and_gradient(x: Array) -> tuple[float, Array]:
            natural = self.parameters.natural(x)
            kernels = self._kernels(natural)
            tilt = share * lead.integrand.power * (natural.intercepts - frozen_natural.intercepts)
            gain, rest = 0.0, 0.0
            gain_gradient, rest_gradient = np.zeros((2, natural.size))
            for block, weighted, old in frozen:
                cells = block.cells()
                blended = kernels[0].blend(cells, frozen_kernel, share)
                base = block.weight * weighted.w
                moved = tilted(block, base, tilt, blended.log_value - old[0])
                gain += base @ (moved.w - 1)
                gain_gradient += blended.gradient_sum(moved.by_cell)
                gain_gradient[: len(tilt)] += lead.integrand.power * moved.margins
                for term, kernel, old_value in zip(others, kernels[1:], old[1:], strict=False):
                    integral = kernel.integrate(cells)
                    change = integral.log_value - old_value
                    in_logs = term.weighted * weighted.by_cell
                    in_levels = term.plain * block.cell_weight
                    rest += in_logs @ change + in_levels @ np.expm1(change)
                    rest_gradient += integral.gradient_sum(in_logs + in_levels * np.exp(change))
            pooled, rate = self.divergence.pooled(gain / mass)
            gradient = self.parameters.pull(rate * gain_gradient + rest_gradient)
            return -scale * (mass * pooled / share + rest), -scale * gradient

        return value_and_gradient

    @property
    def _power(self) -> float:
        return 1 + self.divergence.tuning

    def _kernels(self, natural: Natural) -> list[Kernel]:
        return self.integrator.kernels([term.integrand for term in self.divergence.terms], natural)

    def _states(self, x: Array) -> Iterator[BlockSums]:
        natural = self.parameters.natural(x)
        kernels = self._kernels(natural)
        for block in self.sample.blocks:
            cells = block.cells()
            integrals = [kernel.integrate(cells) for kernel in kernels]
            yield BlockSums(block, self.divergence, natural, integrals)
