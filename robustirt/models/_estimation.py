"""From prepared data to a checked root."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._messages import counted, each_item, listing, warn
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
from ..exceptions import (
    ConvergenceWarning,
    DataWarning,
    ExtremeScoreWarning,
    IdentificationError,
    ItemWarning,
)
from ._checks import FEW_PERSONS
from ._families import METHODS, RASCH, Method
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
        parameters = equations.parameters
        natural = parameters.natural(root.x)
        slopes = np.abs(natural.slopes)
        if root.outcome == "concentrated":
            raise IdentificationError(
                f"At tuning {equations.divergence.tuning:.3g}, all the weight went to one or two "
                "persons: there are too few persons for so long a test. Lower the tuning, or use "
                "tuning='auto'."
            )
        if root.outcome == "runaway":
            raise IdentificationError(self._runaway(slopes, natural.intercepts, equations))
        if parameters.collapsed(root.x):
            raise IdentificationError(_NO_SPREAD)
        return root

    def _runaway(self, slopes: Array, intercepts: Array, equations: Equations) -> str:
        spec = self.spec
        names = spec.item_index[spec.fitted]
        gentler = "lower the tuning, " if equations.divergence.tuning else ""
        if spec.family.free_slopes and slopes.max() > STEEPEST_SLOPE:
            return (
                f"Runaway slope: that of item {listing(names[slopes > 0.9 * STEEPEST_SLOPE])} "
                f"passed {STEEPEST_SLOPE:g} logits per SD and has no usable estimate. Remove the "
                f"item if it repeats another, {gentler}or use a model with equal slopes."
            )
        if equations.parameters.free_sd and slopes.max() > 0.3 * STEEPEST_SLOPE:
            return (
                "The latent SD grows without bound: the patterns are perfect Guttman data, or "
                f"nearly so. Remove repeated items, {gentler}or fix the SD with latent_sd=."
            )
        if spec.person_design is not None and slopes.max() < 0.2:
            return _NO_SPREAD
        farthest = names[[spec.layout.item[np.abs(intercepts).argmax()]]]
        return (
            f"The estimates grow without bound, most of all for item {listing(farthest)}. Remove "
            f"it, {gentler}or check that anchors and start_params are in the unit set by D."
        )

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

    def cautions(self, fit: Fit, root: Root, effective_size: float) -> list[str]:
        """Warn of whatever makes this fit less than it seems."""
        if root.outcome != "converged":
            message = (
                f"The fit did not converge in {counted(len(root.steps) - 1, 'iteration')}, so its "
                "numbers are not estimates. Raise maxiter, or lower the tuning."
            )
            if self.spec.person_design is not None:
                message += (
                    " There is no root if a covariate level has only zero or only perfect scores, "
                    "or if a covariate determines which items were answered."
                )
            return [warn(message, ConvergenceWarning)]
        notes = self._item_cautions(fit) + self._extreme_score_cautions(fit)
        before = self.prepared.design.effective_size(1.0)
        if effective_size < min(FEW_PERSONS, before / 4):
            message = (
                f"The weights leave an effective sample of {effective_size:.0f} persons, too few "
                "to trust the estimates or their standard errors. Lower the tuning."
            )
            notes.append(warn(message, DataWarning))
        return notes

    def _item_cautions(self, fit: Fit) -> list[str]:
        spec, layout = self.spec, self.spec.layout
        if layout.binary and not spec.family.free_slopes:
            return []
        items, names = fit.calibrated.items, spec.item_index[spec.fitted]
        notes = []
        if (items.slopes < 0).any():
            message = (
                f"{each_item(names[items.slopes < 0], 30)} has a negative slope. Check its key, "
                "or name it in reverse=."
            )
            notes.append(warn(message, ItemWarning))
        disordered = np.unique(layout.item[items.disordered])
        if disordered.size:  # common, and no fault of the fit, so a note rather than a warning
            notes.append(
                f"{each_item(names[disordered], 30)} has disordered thresholds: some category "
                "is nowhere the most likely. See step_table()."
            )
        return notes

    def _extreme_score_cautions(self, fit: Fit) -> list[str]:
        remedy = "Use method='conditional', which ignores them."
        if self.spec.family is not RASCH:
            remedy = "If they are straight-liners, remove them and refit."
        messages = [
            f"{excess.observed:,.0f} persons have a {'perfect' if excess.highest else 'zero'} "
            f"score, where the model expects {excess.expected:,.0f}. Such rows distort this fit."
            for excess in self._excesses(fit.x)
        ]
        return [warn(f"{message} {remedy}", ExtremeScoreWarning) for message in messages]


_NO_SPREAD = (
    "The latent SD is estimated at zero: beyond any covariates, the items show no common trait. "
    "Check for miskeyed items and random responses, or fix the SD with latent_sd=."
)
