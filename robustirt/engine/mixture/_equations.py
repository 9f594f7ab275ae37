"""A solved mixture, and its estimating equations as one of its scales sees them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import MISSING, Array
from ..._threads import cached_property
from .._design import Design
from .._equations import Evaluation
from .._parameters import Parametrisation
from .._sample import Sample
from .._sandwich import Fit, cluster_totals
from ._likelihood import MixtureLikelihood, SurveySample


@dataclass(frozen=True, eq=False)
class SolvedMixture:
    likelihood: MixtureLikelihood
    x: Array
    hessian: Array
    design: Design

    @cached_property
    def class_probabilities(self) -> Array:
        return self.likelihood.class_probabilities(self.x)

    @cached_property
    def meat(self) -> Array:
        design = self.design
        return self.likelihood.second_moment(self.x, design.frequency * design.weight**2)

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.pinv(self.hessian, hermitian=True)

    def covariance(self) -> Array:
        """The sandwich of all of x."""
        design = self.design
        if design.cluster is None:
            meat = self.meat
        else:
            psi = self.likelihood.by_person(self.x)
            terms = ((rows, design.weight[rows, None] * values) for rows, values in psi)
            # Each further scale brings its own answers, so its parameters use up no persons.
            largest = max(scale.size for scale in self.likelihood.mixture.scales)
            totals = cluster_totals(design, terms, largest)
            meat = totals.T @ totals
        meat = meat + self.likelihood.mixture.penalty.hessian(self.x)
        return self.inverse @ meat @ self.inverse / design.n_persons**2

    def fit_of(self, scale: int, sample: Sample, members: Array, design: Design) -> Fit:
        """`members` are the places, among all the persons, of those in the scale's `sample`."""
        equations = ScaleEquations(self, self.likelihood, scale, sample, members)
        # A Fit takes means over its own persons.
        share = self.likelihood.sample.weight[members].sum() / self.likelihood.sample.total_weight
        return Fit(equations, self.x, self.hessian / share, design)


@dataclass(frozen=True, eq=False)
class ScaleEquations:
    solved: SolvedMixture
    likelihood: MixtureLikelihood  # of the fitted persons, or of others
    scale: int
    sample: Sample
    members: Array

    @property
    def parameters(self) -> Parametrisation:
        return self.likelihood.mixture.scales[self.scale]

    @property
    def place(self) -> slice:
        return self.likelihood.mixture.scale_places[self.scale]

    @property
    def weighs_persons(self) -> bool:
        return True

    def on(self, sample: Sample, x: Array) -> "ScaleEquations":
        """For persons who answered this scale alone, and of whom there is no other evidence."""
        mixture, count = self.likelihood.mixture, len(sample.codes)
        codes = [
            np.full((count, scale.layout.n_items), MISSING, np.int8) for scale in mixture.scales
        ]
        codes[self.scale] = sample.codes
        if mixture.evidence is not None:
            mixture = replace(mixture, evidence=mixture.evidence.unknown(count))
        others = SurveySample(mixture.survey, tuple(codes), sample.weight, sample.covariates)
        likelihood = replace(self.likelihood, mixture=mixture, sample=others).adapted(x)
        return replace(self, likelihood=likelihood, sample=sample, members=np.arange(count))

    def by_person(self, x: Array) -> Iterator[tuple[Array, Array]]:
        own_row = np.full(len(self.likelihood.sample.weight), -1)
        own_row[self.members] = np.arange(len(self.members))
        for rows, psi in self.likelihood.by_person(x):
            inside = own_row[rows] >= 0
            yield own_row[rows][inside], psi[inside]

    def second_moment(self, x: Array, weights: Array) -> tuple[Array, Array]:
        """At the optimum. All the scales share it, and a person's weight is their attentiveness."""
        rescaled = self.sample.total_weight / self.likelihood.sample.weight[self.members].sum()
        return rescaled**2 * self.solved.meat, self.solved.class_probabilities[self.members, 0]

    def prior_precision(self, x: Array) -> Array:
        return self.likelihood.mixture.penalty.hessian(x)

    def log_probabilities(self, x: Array) -> Array:
        return self.likelihood.log_probabilities(x)[self.members]


@dataclass(frozen=True, eq=False)
class ProfiledEquations:
    """In a single scale's parameters, at one point where the others are at their best for it."""

    likelihood: MixtureLikelihood
    extra: Array
    sample: Sample

    @property
    def parameters(self) -> Parametrisation:
        return self.likelihood.mixture.scales[0]

    def evaluate(self, x: Array, *, jacobian: bool = False) -> Evaluation:
        whole, own, rest = np.append(x, self.extra), slice(len(x)), slice(len(x), None)
        matrix = None
        if jacobian:
            full = self.likelihood.hessian(whole)
            following = np.linalg.solve(full[rest, rest], full[rest, own])
            matrix = full[own, own] - full[own, rest] @ following
        psi = self.likelihood.objective(whole)[1][own]
        return Evaluation(psi, 1.0, self.sample.total_weight, matrix)

    def by_person(self, x: Array) -> Iterator[tuple[Array, Array]]:
        for rows, psi in self.likelihood.by_person(np.append(x, self.extra)):
            yield rows, psi[:, : len(x)]

    def prior_share(self, x: Array) -> Array:
        gradient = self.likelihood.mixture.penalty.gradient(np.append(x, self.extra))
        return gradient[: len(x)] / self.sample.total_weight

    def log_probabilities(self, x: Array) -> Array:
        return self.likelihood.log_probabilities(np.append(x, self.extra))
