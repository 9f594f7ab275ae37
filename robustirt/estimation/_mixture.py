"""Estimation by the mixture: of a single model, or of a questionnaire's scales together."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._messages import in_scale
from .._progress import announce
from ..cautions import _mixture as mixture_cautions
from ..cautions._evidence import Responses
from ..cautions._review import doubtful_keys, not_converged, slopes_held_by_prior
from ..diagnostics._cohort import Cohort, Guesses
from ..engine._design import Design
from ..engine._sandwich import Fit
from ..engine.mixture._equations import ProfiledEquations, SolvedMixture
from ..engine.mixture._optimiser import Optimum, exact_optimum, guide_from
from ..exceptions import SpecificationError
from ._classes import OBJECTIONS, class_records, recorded_mixture
from ._estimator import Estimate, Estimator, LocalEquations
from ._joint import Joint
from ._options import TOL, FitOptions
from ._record import ClassRecord, Record
from ._recording import opening_notes, record_of
from ._review import RunawaySlopeError, after_fit, estimates_of


class MixtureEstimator(Estimator):
    """One scale's side of a joint fit."""

    def __init__(self, joint: Joint, scale: int = 0) -> None:
        super().__init__(joint.scales[scale])
        self.joint, self.scale = joint, scale

    @property
    def maximises_likelihood(self) -> bool:
        return len(self.joint.scales) == 1

    def estimate(self, options: FitOptions) -> Estimate:
        joint, start = self.joint, None
        if options.start is not None:
            start = self.scale, self.parameters.from_reported(options.start * self.spec.units)
        cluster = joint.clusters_from(self.scale, options.cluster)
        found = fit_jointly(joint, replace(options, start=None, cluster=cluster), start)
        estimator = self if found.joint is joint else MixtureEstimator(found.joint, self.scale)
        return MixtureEstimate(estimator, options, found.records[self.scale], found)

    def estimate_from(self, options: FitOptions, record: Record) -> Estimate:
        return MixtureEstimate(self, options, record, JointFit(self.joint, options, [record]))

    def equations_at(self, values: Array) -> tuple[LocalEquations, Array]:
        if not self.maximises_likelihood:
            raise SpecificationError(
                "One scale of a questionnaire has no estimating function of its own. Build a "
                "model of that scale alone."
            )
        chosen, x = self.joint.chosen, self.parameters.from_reported(values)
        if not chosen.likelihood.mixture.classes:
            return self.joint.plain[0].equations_at(values)
        start, rest = np.append(x, chosen.x[len(x) :]), slice(len(x), None)
        best = exact_optimum(chosen.likelihood, start, maxiter=500, tol=TOL**1.5, free=rest)
        return ProfiledEquations(best.likelihood, best.x[rest], self.prepared.sample), x

    def described(self, fit: Fit) -> Array:
        return np.maximum(fit.person_weights, 1e-12)

    def described_responses(self, fit: Fit) -> Responses:
        attentive, sample, design = self.described(fit), self.prepared.sample, self.prepared.design
        return replace(
            self.prepared.responses,
            sample=replace(sample, weight=sample.weight * attentive),
            design=replace(design, frequency=design.frequency * attentive),
        )


class JointFit:
    """`options` has the clusters of all the persons. Unpickled, it solves again when asked."""

    def __init__(
        self,
        joint: Joint,
        options: FitOptions,
        records: Sequence[Record],
        solved: SolvedMixture | None = None,
    ) -> None:
        self.joint, self.options, self.records = joint, options, list(records)
        self.design = replace(joint.design, cluster=options.cluster)
        self._solved = solved

    @property
    def classes(self) -> ClassRecord:
        assert self.records[0].classes is not None
        return self.records[0].classes

    @property
    def solved(self) -> SolvedMixture:
        if self._solved is None:
            specs = [prepared.spec for prepared in self.joint.scales]
            scales = list(zip(specs, self.records, strict=True))
            mixture, x = recorded_mixture(scales, self.joint.fitted_evidence)
            likelihood = self.joint.likelihood(mixture).adapted(x)
            self._solved = SolvedMixture(likelihood, x, likelihood.hessian(x), self.design)
        return self._solved

    @cached_property
    def careless(self) -> Array:
        """For each of the joint's rows."""
        if not self.classes.kept:
            return np.zeros(len(self.joint.rows))
        return self.solved.class_probabilities @ self.solved.likelihood.mixture.careless_classes

    def log_likelihood(self) -> float | None:
        if self.design.weighted or len(self.records) == 1:
            return self.records[0].log_likelihood
        likelihood = self.solved.likelihood
        return float(likelihood.sample.weight @ likelihood.log_probabilities(self.solved.x))

    def options_of(self, scale: int) -> FitOptions:
        return replace(self.options, cluster=self.design.subset(self.joint.members[scale]).cluster)

    def estimates(self) -> list["MixtureEstimate"]:
        return [
            MixtureEstimate(MixtureEstimator(self.joint, s), self.options_of(s), record, self)
            for s, record in enumerate(self.records)
        ]


class MixtureEstimate(Estimate):
    def __init__(
        self, estimator: MixtureEstimator, options: FitOptions, record: Record, whole: JointFit
    ) -> None:
        super().__init__(estimator, options, record, self._own_fit)
        self.whole, self.scale = whole, estimator.scale

    def _own_fit(self) -> Fit:
        joint = self.whole.joint
        if self.whole.classes.is_plain:
            return joint.plain[0].estimate_from(self.options, self.record).fit
        return _scale_fit(joint, self.whole.solved, self.scale, self.design)

    @property
    def careless(self) -> Array:
        return self.whole.careless[self.whole.joint.members[self.scale]]

    def guesses(self, cohort: Cohort) -> Guesses | None:
        mixture, x = recorded_mixture([(self.spec, self.record)])
        which = next((each for each in mixture.classes if not each.of_persons), None)
        if which is None:
            return None
        own, items = mixture.extras(x)[which.key], mixture.survey.scales[0]
        shifts = self.prepared.sample.covariates @ mixture.naturals(x)[0].regression
        centre = cohort.means.mean() - cohort.sd * shifts.mean()  # where the engine has its 0

        def rate(ability: Array) -> Array:
            return which.lapses(own, 0, items, (ability - centre) / cohort.sd).rate

        return Guesses(
            items.layout, rate, mixture.fallback(x[mixture.first_extra :]).chances[items.raw]
        )


def _scale_fit(joint: Joint, solved: SolvedMixture, scale: int, design: Design) -> Fit:
    return solved.fit_of(scale, joint.scales[scale].sample, joint.members[scale], design)


def fit_jointly(
    joint: Joint, options: FitOptions, start: tuple[int, Array] | None = None
) -> JointFit:
    """`start` is a scale, and its part of x."""
    try:
        chosen = joint.chosen
    except RunawaySlopeError:  # only a single scale raises it
        if not joint.scales[0].spec.can_add_slope_prior:
            raise
        joint = replace(joint, scales=[joint.scales[0].with_slope_prior()])
        chosen = joint.chosen
    mixture = chosen.likelihood.mixture
    if len(joint.scales) == 1 and not mixture.classes:
        return _without_classes(joint, options, start)

    whole = JointFit(joint, options, [])
    notes = [
        opening_notes(prepared, whole.options_of(scale), not joint.design.weighted)
        for scale, prepared in enumerate(joint.scales)
    ]
    x, controls = chosen.x.copy(), options.controls
    if start is not None:
        x[mixture.scale_places[start[0]]] = start[1]
    announce("final steps and standard errors")
    guide = guide_from(chosen)
    final = exact_optimum(
        chosen.likelihood, x, maxiter=controls.maxiter, tol=controls.tol, inverse=guide
    )
    assert final.hessian is not None
    solved = SolvedMixture(final.likelihood, final.x, final.hessian, whole.design)
    converged = final.outcome == "converged"
    of_classes = _class_records(joint, final, solved.covariance())
    shared = _class_notes(joint, final, whole.design, of_classes[0])
    records = []
    for scale, prepared in enumerate(joint.scales):
        estimator, own_options = MixtureEstimator(joint, scale), whole.options_of(scale)
        design = replace(prepared.design, cluster=own_options.cluster)
        fit = _scale_fit(joint, solved, scale, design)
        record = record_of(estimator, own_options, fit, final.steps, converged)
        if converged:
            with in_scale(joint.name_of(scale)):
                notes[scale] += _scale_cautions(estimator, fit, final)
        else:
            notes[scale] += not_converged(prepared.responses, len(final.steps) - 1, True)
        records.append(replace(record, classes=of_classes[scale], notes=notes[scale] + shared))
    return JointFit(joint, options, records, solved)


def _without_classes(
    joint: Joint, options: FitOptions, start: tuple[int, Array] | None
) -> JointFit:
    """The mixture is then the marginal likelihood fit itself."""
    plain = joint.plain[0]
    values = None if start is None else plain.parameters.values(start[1]) / plain.spec.units
    with in_scale(joint.name_of(0)):
        keys = doubtful_keys(plain.prepared.responses)
        record = plain.estimate(replace(options, start=values)).record
    (classes,) = _class_records(joint, joint.chosen, None)
    design = replace(joint.design, cluster=options.cluster)
    notes = list(dict.fromkeys(keys + record.notes))
    notes += _class_notes(joint, joint.chosen, design, classes)
    return JointFit(joint, options, [replace(record, classes=classes, notes=notes)])


def _class_records(joint: Joint, final: Optimum, covariance: Array | None) -> list[ClassRecord]:
    selection = joint.selection
    sets = joint.labelled.category_sets
    return class_records(
        final, covariance, selection.trials, joint.required, sets, selection.bic_change
    )


def _class_notes(joint: Joint, final: Optimum, design: Design, classes: ClassRecord) -> list[str]:
    return mixture_cautions.of_classes(
        final,
        joint.selection,
        OBJECTIONS,
        clustered=design.cluster is not None,
        unused_evidence=joint.evidence is not None and not classes.values["evidence"],
    )


def _scale_cautions(estimator: MixtureEstimator, fit: Fit, final: Optimum) -> list[str]:
    """The usual ones, of the attentive, and of items that rest on a prior."""
    prepared, mixture = estimator.prepared, final.likelihood.mixture
    responses = estimator.described_responses(fit)
    cohort = replace(prepared.cohort(fit.calibrated), weight=responses.sample.weight)
    estimates = estimates_of(estimator, cohort, 0.0)
    notes = doubtful_keys(responses) + after_fit(responses, estimates, np.ones(len(cohort.weight)))
    held = mixture.penalty.held(final.x)[mixture.scale_places[estimator.scale]]
    if prepared.spec.slope_prior:
        notes += slopes_held_by_prior(responses, estimates)
        held[estimator.parameters.blocks.slopes] = False
    owners = np.unique(prepared.spec.owners[held])
    return notes + mixture_cautions.held_by_prior([responses.names[j] for j in owners[owners >= 0]])
