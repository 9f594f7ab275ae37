"""From prepared data to a checked root."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._messages import listing
from ..cautions import _review
from ..cautions._evidence import Estimates
from ..core import _tuning
from ..core._divergences import Likelihood
from ..core._equations import Equations
from ..core._parameters import Calibrated
from ..core._sandwich import Design, Fit
from ..core._solver import STEEPEST_SLOPE, Root, solve
from ..core._start import find_root, first_guess
from ..core._tuning import PATH_MAXITER, PATH_TOL, Path, Point
from ..core._types import Array
from ..core.integrals._choice import marginal_integrator
from ..core.integrals._conditional import ConditionalIntegrator
from ..core.integrals._interface import Integrator
from ..diagnostics._cohort import Cohort
from ..diagnostics._residuals import PersonFitWeights
from ..diagnostics._screening import Excess, at_end, extreme_excesses
from ..exceptions import IdentificationError
from ._families import METHODS, Method
from ._observations import Prepared

TOL = 1e-7


@dataclass(frozen=True)
class Controls:
    maxiter: int = 500
    tol: float = TOL
    accelerate: bool = True


class Estimator:
    """The estimating equations of one model, with whatever they need from preliminary fits."""

    def __init__(self, prepared: Prepared) -> None:
        self.prepared, self.spec = prepared, prepared.spec

    @cached_property
    def classical(self) -> Equations:
        """The likelihood equations."""
        spec, prepared = self.spec, self.prepared
        integrator: Integrator = ConditionalIntegrator()
        if not spec.method.conditional:
            integrator = marginal_integrator(spec.family.items, spec.options.nodes)
        parameters = spec.parameters
        if spec.person_design is not None:
            parameters = spec.parametrisation(prepared.observations.covariates[prepared.rows])
        return Equations(prepared.sample, parameters, Likelihood(), integrator)

    def length_rule(self, method: Method) -> float:
        if method.length_rule is None:
            return 0.0
        sample = self.prepared.sample
        answered = sample.answered / sample.total_weight
        n_steps = answered @ sample.layout.steps / answered.sum()
        share = 0.9 if self.spec.family.free_slopes else 1.0  # slopes lose efficiency sooner
        return round(float(share * method.length_rule(answered.sum(), n_steps)), 12)

    @cached_property
    def path(self) -> Path:
        rule, design = self.length_rule(self.spec.method), self.prepared.design
        tunings = [round(min(multiple * rule, 1.0), 4) for multiple in _tuning.CANDIDATES]
        equations = self._equations(rule)
        points = _tuning.trace(equations, tunings, first_guess(equations)[0], design)
        if not points:
            self.solve(self._equations(tunings[0]), None, Controls())  # refuses, with the cause
            raise IdentificationError("No fit on the tuning path converged. Give tuning a value.")
        return _tuning.rank(points, self._pilot(points), equations.parameters)

    def _pilot(self, points: list[Point]) -> Array:
        """A very robust fit whose weights do not drift with ability, as those of dpd do."""
        method = self.spec.method if self.spec.method.conditional else METHODS["normalized"]
        tuning = _tuning.PILOT * self.length_rule(method)
        equations = replace(self.classical, divergence=method.divergence(tuning))
        # A divergence amplifies zero and perfect scores, so a pilot must not see an excess.
        for excess in self._excesses(points[0].x):
            sample = equations.sample
            equations = replace(equations, sample=sample.subset(~at_end(sample, excess.highest)))
        near = points[min(3, len(points) - 1)]
        root = solve(
            equations, near.x, maxiter=PATH_MAXITER, tol=PATH_TOL, rough=True, guide=near.jacobian
        )
        usable = root.outcome == "converged" and not equations.parameters.collapsed(root.x)
        return root.x if usable else near.x

    def _excesses(self, x: Array) -> list[Excess]:
        if self.spec.method.conditional:
            return []
        return extreme_excesses(self.classical, x, self.prepared.design.frequency)

    @cached_property
    def tuning(self) -> float:
        asked = self.spec.options.tuning
        if asked == "auto":
            return self.path.chosen.tuning
        return self.length_rule(self.spec.method) if asked is None else asked

    @cached_property
    def fit_weights(self) -> PersonFitWeights | None:
        if not self.spec.method.person_fit_weights:
            return None
        root = self.solve(self.classical, None, Controls())
        if root.outcome != "converged":
            raise IdentificationError(
                "The likelihood fit that gives the weights did not converge. Fit method='mmle' "
                "to see why."
            )
        parameters = self.classical.parameters
        return PersonFitWeights.of(self.cohort(parameters.calibrated(parameters.values(root.x))))

    @cached_property
    def given_weights(self) -> Array | None:
        """Person weights that are fixed before the fit."""
        return None if self.fit_weights is None else self.fit_weights.own

    @cached_property
    def design(self) -> Design:
        design = self.prepared.design
        if self.given_weights is None:
            return design
        return replace(design, weight=design.weight * self.given_weights)

    def _equations(self, tuning: float) -> Equations:
        return replace(self.classical, divergence=self.spec.method.divergence(tuning))

    def equations(self, tuning: float | None = None) -> Equations:
        equations = self._equations(self.tuning if tuning is None else tuning)
        if self.given_weights is None:
            return equations
        weight = self.design.frequency * self.design.weight
        return replace(equations, sample=replace(equations.sample, weight=weight))

    def cohort(self, calibrated: Calibrated) -> Cohort:
        prepared = self.prepared
        means = calibrated.means(prepared.observations.covariates[prepared.rows])
        sample = prepared.sample
        return Cohort(calibrated.items, sample.codes, sample.weight, means, calibrated.latent_sd)

    def root(self, start: Array | None, controls: Controls) -> Root:
        if start is None and controls.accelerate and self.spec.options.tuning == "auto":
            return self.solve(
                self.equations(), self.path.chosen.x, controls, self.path.chosen.jacobian
            )
        return self.solve(self.equations(), start, controls)

    def solve(
        self,
        equations: Equations,
        start: Array | None,
        controls: Controls,
        guide: Array | None = None,
    ) -> Root:
        """A root, or a refusal if the data drive a parameter to its boundary."""
        root = find_root(
            equations,
            start,
            maxiter=controls.maxiter,
            tol=controls.tol,
            accelerate=controls.accelerate,
            guide=guide,
        )
        if root.outcome == "concentrated":
            raise self._refusal(
                equations,
                f"At tuning {equations.divergence.tuning:.3g}, all the weight went to one or two "
                "persons: there are too few persons for so long a test. Lower the tuning, or use "
                "tuning='auto'.",
            )
        if root.outcome == "runaway":
            raise self._refusal(equations, *self._runaway(equations, root.x))
        if equations.parameters.collapsed(root.x):
            raise self._refusal(equations, _NO_SPREAD)
        return root

    def _full_likelihood(self, tuning: float) -> bool:
        method = self.spec.method
        return not (tuning or method.conditional or method.person_fit_weights)

    def _refusal(
        self, equations: Equations, symptom: str, culprits: Array | None = None
    ) -> IdentificationError:
        full = self._full_likelihood(equations.divergence.tuning)
        return IdentificationError(
            _review.refusal(
                self.prepared.responses, symptom, full, culprits, self._rough_likelihood_fit
            )
        )

    def _runaway(self, equations: Equations, x: Array) -> tuple[str, Array | None]:
        """What grew without bound, and the items to blame if there are any."""
        spec, natural = self.spec, equations.parameters.natural(x)
        names, slopes = spec.item_index[spec.fitted], np.abs(natural.slopes)
        gentler = "lower the tuning, " if equations.divergence.tuning else ""
        if spec.family.free_slopes and slopes.max() > STEEPEST_SLOPE:
            steep = slopes > 0.9 * STEEPEST_SLOPE
            return (
                f"Runaway slope: that of item {listing(names[steep])} "
                f"passed {STEEPEST_SLOPE:g} logits per SD and has no usable estimate. Remove the "
                f"item if it repeats another, {gentler}or use a model with equal slopes."
            ), steep
        if equations.parameters.free_sd and slopes.max() > 0.3 * STEEPEST_SLOPE:
            return (
                "The latent SD grows without bound: the patterns are perfect Guttman data, or "
                f"nearly so. Remove repeated items, {gentler}or fix the SD with latent_sd=."
            ), None
        if spec.person_design is not None and slopes.max() < 0.2:
            return _NO_SPREAD, None
        farthest = np.arange(len(names)) == spec.layout.item[np.abs(natural.intercepts).argmax()]
        return (
            f"The estimates grow without bound, most of all for item {listing(names[farthest])}. "
            f"Remove it, {gentler}or check that anchors and start_params are in the unit set by D."
        ), farthest

    def latent_distribution(self, fit: Fit) -> tuple[float, float]:
        """The mean and SD of ability by likelihood, with the difficulties held fixed."""
        parameters = fit.equations.parameters
        steps = fit.calibrated.items.step_difficulties
        held = replace(
            parameters, design=np.empty((len(steps), 0)), offset=steps, conditional=False
        )
        integrator = marginal_integrator(held.model, self.spec.options.nodes)
        equations = Equations(self.prepared.sample, held, Likelihood(), integrator)
        root = find_root(equations, None, maxiter=200, tol=TOL, accelerate=True)
        found = held.calibrated(held.values(root.x))
        if root.outcome != "converged" or held.collapsed(root.x):
            return np.nan, np.nan
        return found.latent_mean, found.latent_sd

    def cautions(self, fit: Fit, root: Root, latent: tuple[float, float] | None) -> list[str]:
        """Warn of whatever makes this fit less than it seems.

        `latent` is the mean and SD, in reported units, that go with a conditional fit.
        """
        responses, calibrated = self.prepared.responses, fit.calibrated
        if root.outcome != "converged":
            full = self._full_likelihood(self.tuning)
            return _review.not_converged(responses, len(root.steps) - 1, full)
        if latent is not None and np.isfinite(latent).all():
            mean, sd = np.multiply(latent, self.spec.unit)
            calibrated = replace(calibrated, latent_mean=mean, latent_sd=sd)
        notes = _review.after_fit(responses, self._estimates(calibrated), fit.person_weights)
        if self.spec.layout.binary:
            return notes
        disordered = np.unique(self.spec.layout.item[calibrated.items.disordered])
        return notes + _review.disordered_thresholds(responses, disordered)

    def doubtful_items(self, calibrated: Calibrated) -> tuple[Array, Array]:
        """Which fitted items the warnings call miskeyed, and which have too few answers."""
        return _review.doubtful_items(self.prepared.responses, self._estimates(calibrated))

    def _estimates(self, calibrated: Calibrated) -> Estimates:
        full = self._full_likelihood(self.tuning)
        return Estimates(self.cohort(calibrated), self.tuning, full, self._rough_likelihood_fit)

    def _rough_likelihood_fit(self, rows: Array, weight: Array) -> Cohort | None:
        """These items by marginal likelihood with a free latent SD, on reweighted persons."""
        sample = replace(self.prepared.sample.subset(rows), weight=np.maximum(weight, 1e-9))
        parameters = replace(self.classical.parameters, conditional=False, latent_sd=None)
        integrator = marginal_integrator(parameters.model, None)
        equations = Equations(sample, parameters, Likelihood(), integrator)
        root = solve(equations, first_guess(equations)[0], maxiter=30, tol=0.05, rough=True)
        x = parameters.mirror(root.x) if parameters.mirrored(root.x) else root.x
        if root.outcome != "converged" or parameters.collapsed(x, 0.1):
            return None
        return self.cohort(parameters.calibrated(parameters.values(x))).subset(rows)


_NO_SPREAD = (
    "The latent SD is estimated at zero: beyond any covariates, the items show no common trait. "
    "Check for miskeyed items and random responses, or fix the SD with latent_sd=."
)
