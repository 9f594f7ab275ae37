"""The estimating function psi, its Jacobian V, its second moment K, and the MM surrogate.

All are means over persons, in the solver's parameters x.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ._divergences import Divergence
from ._integrals import Integral, Integrator, Kernel
from ._items import Natural
from ._marginal import complete_data_information
from ._parameters import Parametrisation
from ._sample import Block, Sample
from ._types import Array

# The likelihood's surrogate (EM's) is the limit of the others' as this share goes to 0.
_LEAST_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Evaluation:
    psi: Array
    mean_weight: float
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
        gradient, weight = np.zeros(size), 0.0
        hessian = np.zeros((size, size)) if jacobian else None
        for state in self._states(x):
            gradient += state.gradient_sum()
            weight += state.weighted.by_cell.sum()
            if hessian is not None:
                hessian += state.jacobian_sum()
        factor = -1 / (self._power * self.sample.total_weight)
        return Evaluation(
            factor * self.parameters.pull(gradient),
            weight / self.sample.total_weight,
            None if hessian is None else factor * self.parameters.pull_matrix(hessian),
        )

    def second_moment(self, x: Array, weights: Array) -> Array:
        """The sum of ``weights * outer(psi, psi)`` over persons."""
        total = np.zeros((self.parameters.n_natural,) * 2)
        for state in self._states(x):
            total += state.outer_sum(weights[state.block.rows])
        return self.parameters.pull_matrix(total) / self._power**2

    def by_person(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Rows of the sample with their psi, a chunk at a time."""
        for state in self._states(x):
            for part, gradients in state.person_gradients():
                yield state.block.rows[part], self.parameters.pull(gradients) / -self._power

    def person_weights(self, x: Array) -> Array:
        weights = np.empty(len(self.sample.codes))
        for state in self._states(x):
            weights[state.block.rows] = state.weighted.w
        return weights

    def log_probabilities(self, x: Array) -> Array:
        """Each person's log-likelihood."""
        result = np.empty(len(self.sample.codes))
        for state in replace(self, divergence=replace(self.divergence, tuning=0.0))._states(x):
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
                moved = _tilted(block, base, tilt, blended.log_value - old[0])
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

    def _states(self, x: Array) -> Iterator["_BlockState"]:
        natural = self.parameters.natural(x)
        kernels = self._kernels(natural)
        for block in self.sample.blocks:
            cells = block.cells()
            integrals = [kernel.integrate(cells) for kernel in kernels]
            yield _BlockState(block, self.divergence, natural, integrals)


@dataclass(frozen=True, eq=False)
class _Weighted:
    """Person weights w, and sums of w times the case weights."""

    w: Array
    by_cell: Array
    margins: Array


def _tilted(block: Block, case_weight: Array, tilt: Array, log_by_cell: Array) -> _Weighted:
    """The weights ``w = exp(indicators @ tilt + log_by_cell[cell])``, in one pass."""
    w = log_by_cell[block.cell]
    margins = np.zeros(len(tilt))
    for part, chosen in block.parts():
        w[part] = np.exp(chosen @ tilt + w[part])
        margins += (case_weight[part] * w[part]) @ chosen
    return _Weighted(w, block.cell_sums(case_weight * w), margins)


class _BlockState:
    """One block at one point. Its sums are of ``-(1 + tuning) psi``, in natural parameters."""

    def __init__(
        self, block: Block, divergence: Divergence, natural: Natural, integrals: list[Integral]
    ) -> None:
        self.block, self.natural, self.integrals = block, natural, integrals
        self.terms = divergence.terms
        self.power = self.terms[0].integrand.power
        self.weight_power = sum(term.in_weight * term.integrand.power for term in self.terms)
        self.robust = divergence.tuning > 0

    @cached_property
    def weighted(self) -> _Weighted:
        block = self.block
        if not self.robust:
            return _Weighted(np.ones(len(block.rows)), block.cell_weight, block.margins)
        log_by_cell = np.array([term.in_weight for term in self.terms]) @ [
            integral.log_value for integral in self.integrals
        ]
        tilt = self.weight_power * self.natural.intercepts
        return _tilted(block, block.weight, tilt, log_by_cell)

    def _shares(self) -> Iterator[tuple[Integral, Array]]:
        for term, integral in zip(self.terms, self.integrals, strict=True):
            if term.differentiated:
                weighted = term.weighted * self.weighted.by_cell
                yield integral, weighted + term.plain * self.block.cell_weight

    def _combined(self, factors: list[float]) -> Array:
        """(G, n) a linear combination of the integrals' gradients."""
        result = np.zeros((len(self.block.cell_weight), self.natural.size))
        for factor, integral in zip(factors, self.integrals, strict=True):
            if factor:
                result += factor * integral.gradients()
        return result

    def _per_person(self, part: slice, chosen: Array, power: float, by_cell: Array) -> Array:
        result = by_cell[self.block.cell[part]]
        result[:, : chosen.shape[1]] += power * chosen
        return result

    def gradient_sum(self) -> Array:
        total = np.zeros(self.natural.size)
        total[: self.natural.layout.n_steps] = self.power * self.weighted.margins
        for integral, shares in self._shares():
            total += integral.gradient_sum(shares)
        return total

    def jacobian_sum(self) -> Array:
        total = np.zeros((self.natural.size,) * 2)
        for integral, shares in self._shares():
            total += integral.hessian_sum(shares)
        if self.robust:  # w moves with the parameters too, which makes V asymmetric
            left = self._combined([term.weighted for term in self.terms])
            right = self._combined([term.in_weight for term in self.terms])
            weights = self.block.weight * self.weighted.w
            for part, chosen in self.block.parts():
                scaled = self._per_person(part, chosen, self.power, left) * weights[part, None]
                total += scaled.T @ self._per_person(part, chosen, self.weight_power, right)
        return total

    def outer_sum(self, weights: Array) -> Array:
        total = np.zeros((self.natural.size,) * 2)
        for part, gradients in self.person_gradients():
            gradients *= np.sqrt(weights[part, None])
            total += gradients.T @ gradients
        return total

    def person_gradients(self) -> Iterator[tuple[slice, Array]]:
        weighted = self._combined([term.weighted for term in self.terms])
        plain = self._combined([term.plain for term in self.terms])
        for part, chosen in self.block.parts():
            result = self._per_person(part, chosen, self.power, weighted)
            result *= self.weighted.w[part, None]
            result += plain[self.block.cell[part]]
            yield part, result
