"""What every method offers, and all that one fit yields."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._arrays import Array
from .._messages import Advice, Setting
from ..cautions._evidence import Responses
from ..diagnostics._cohort import Cohort, Guesses
from ..engine._design import Design
from ..engine._equations import Equations, Evaluation
from ..engine._natural import Calibrated
from ..engine._parameters import Parametrisation
from ..engine._sample import Sample
from ..engine._sandwich import Fit
from ..exceptions import SpecificationError
from ._observations import Prepared
from ._options import FitOptions
from ._record import Record


class LocalEquations(Protocol):
    """The estimating equations in the item parameters, for a model's loglike, score and hessian."""

    @property
    def parameters(self) -> Parametrisation: ...

    @property
    def sample(self) -> Sample: ...

    def evaluate(self, x: Array, *, jacobian: bool = False) -> Evaluation: ...

    def by_person(self, x: Array) -> Iterator[tuple[Array, Array]]: ...

    def prior_share(self, x: Array) -> Array: ...

    def log_probabilities(self, x: Array) -> Array: ...


class Estimator(ABC):
    """A method applied to one model's persons. It keeps whatever preliminary fits it needs."""

    def __init__(self, prepared: Prepared) -> None:
        self.prepared, self.spec = prepared, prepared.spec

    @cached_property
    def parameters(self) -> Parametrisation:
        """The solver's, in which any covariates are standardised."""
        if self.spec.person_design is None:
            return self.spec.parameters
        return self.spec.parametrisation(self.prepared.covariates)

    @property
    @abstractmethod
    def maximises_likelihood(self) -> bool: ...

    @property
    def has_likelihood(self) -> bool:
        """Sampling weights leave only a pseudo-likelihood."""
        return self.maximises_likelihood and not self.prepared.design.weighted

    @abstractmethod
    def estimate(self, options: FitOptions) -> "Estimate": ...

    @abstractmethod
    def estimate_from(self, options: FitOptions, record: Record) -> "Estimate":
        """The estimate that left this record, without fitting again."""

    @abstractmethod
    def equations_at(self, values: Array) -> tuple[LocalEquations, Array]:
        """Accurate at these reported values in logits, and their x."""

    def person_weights(self, fit: Fit) -> Array:
        return fit.person_weights

    def pattern_weights(self, scores: Array) -> Array:
        """The weights, fixed before the fit, that persons with these scores would have had."""
        return np.ones(len(scores))

    def described(self, fit: Fit) -> Array | float:
        """How far the item model is meant to describe each person."""
        return 1.0

    def described_responses(self, fit: Fit) -> Responses:
        """The responses, with each person counted that far."""
        return self.prepared.responses

    def tuning_path(self) -> dict[str, Any]:
        raise SpecificationError(
            Advice(Setting(method=self.spec.method.key), " has no tuning. Fit 'dpd' for a path.")
        )

    def equations_to_test(self) -> Equations | None:
        """The robust equations, if they have a mean of 0 at the classical fit of clean data."""
        return None


class Estimate:
    """`fit` is called when the fit is first needed, since an unpickled one takes work."""

    def __init__(
        self, estimator: Estimator, options: FitOptions, record: Record, fit: Callable[[], Fit]
    ) -> None:
        self.estimator, self.options, self.record, self._fit = estimator, options, record, fit
        self.prepared, self.spec = estimator.prepared, estimator.spec

    @cached_property
    def fit(self) -> Fit:
        return self._fit()

    @cached_property
    def design(self) -> Design:
        """How the persons were sampled."""
        return replace(self.prepared.design, cluster=self.options.cluster)

    def guesses(self, cohort: Cohort) -> Guesses | None:
        """Those that the method expects even of the persons whom the item model describes."""
        return None

    def cohort(self, calibrated: Calibrated) -> Cohort:
        """The persons whom the item model describes."""
        cohort = self.prepared.cohort(calibrated)
        return replace(cohort, weight=cohort.weight * self.estimator.described(self.fit))
