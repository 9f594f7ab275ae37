"""The estimating equations in the reported parameters, as statsmodels' models offer them."""

import numpy as np

from .._arrays import Array
from ..estimation._estimator import Estimator
from ..exceptions import SpecificationError


class EquationsAt:
    def __init__(self, estimator: Estimator, params: Array) -> None:
        self.estimator, self.spec = estimator, estimator.spec
        self.equations, self.x = estimator.equations_at(params * self.spec.units)
        self.sample = self.equations.sample

    def log_likelihood(self) -> float:
        if not self.estimator.maximises_likelihood:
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
