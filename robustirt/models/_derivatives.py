"""The estimating equations in the reported parameters, as statsmodels' models offer them."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..engine._equations import Equations
from ..engine._sample import Sample
from ..engine.mixture._equations import ProfiledEquations
from ..engine.mixture._optimiser import Optimum, exact_optimum
from ..estimation._estimator import Estimator
from ..estimation._mixture import likelihood_estimator
from ..estimation._observations import Prepared
from ..estimation._options import TOL
from ..estimation.specification._specification import Specification
from ..exceptions import SpecificationError


@dataclass(frozen=True, eq=False)
class EquationsAt:
    """With integrals that are accurate at x. Both constructors take reported values in logits."""

    spec: Specification
    equations: Equations | ProfiledEquations
    x: Array
    maximises_likelihood: bool

    @classmethod
    def of_divergence(cls, estimator: Estimator, values: Array) -> "EquationsAt":
        x = estimator.parameters.from_reported(values)
        equations = estimator.equations().adapted(x)
        return cls(estimator.spec, equations, x, estimator.maximises_likelihood)

    @classmethod
    def of_mixture(cls, prepared: Prepared, chosen: Optimum, values: Array) -> "EquationsAt":
        """The classes' parameters are at their best for these values."""
        if not chosen.likelihood.mixture.classes:
            return cls.of_divergence(likelihood_estimator(prepared), values)
        x = prepared.parameters.from_reported(values)
        start, rest = np.append(x, chosen.x[len(x) :]), slice(len(x), None)
        best = exact_optimum(chosen.likelihood, start, maxiter=500, tol=TOL**1.5, free=rest)
        equations = ProfiledEquations(best.likelihood, best.x[rest], prepared.sample)
        return cls(prepared.spec, equations, x, maximises_likelihood=True)

    @property
    def sample(self) -> Sample:
        return self.equations.sample

    def log_likelihood(self) -> float:
        if not self.maximises_likelihood:
            raise SpecificationError(
                f"method={self.spec.method.key!r} has no likelihood. Build the model with "
                "method='mmle'."
            )
        return float(self.sample.weight @ self.equations.log_probabilities(self.x))

    def score_obs(self) -> Array:
        psi = np.empty((len(self.sample.codes), len(self.x)))
        for rows, values in self.equations.by_person(self.x):
            psi[rows] = values
        psi += self.equations.prior_share(self.x)
        return -(self.sample.weight[:, None] * psi) @ self._chain(self.x)

    def score(self) -> Array:
        return -self.sample.total_weight * self.equations.evaluate(self.x).psi @ self._chain(self.x)

    def hessian(self) -> Array:
        x, parameters = self.x, self.equations.parameters
        found, chain = self.equations.evaluate(x, jacobian=True), self._chain(x)
        jacobian = chain.T @ found.jacobian @ chain
        if not parameters.linear:  # the curve counts wherever psi is not 0
            for k, h in enumerate(1e-5 * chain.T):
                jacobian[:, k] += found.psi @ (self._chain(x + h) - self._chain(x - h)) / 2e-5
        return -self.sample.total_weight * jacobian

    def _chain(self, x: Array) -> Array:
        """The derivative of the solver's parameters in the reported ones."""
        return np.linalg.pinv(self.equations.parameters.derivative(x)) * self.spec.units
