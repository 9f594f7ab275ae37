"""One fit of a questionnaire: the scales, together or apart, and then their correlations."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from .._arrays import Array
from .._messages import in_scale
from .._progress import announce
from ..cautions._evidence import FEW_PERSONS
from ..engine._design import Design
from ..engine._sandwich import cluster_totals
from ..engine.mixture._correlations import pair_fits
from ..engine.mixture._model import Mixture
from ..estimation._choice import estimator_for
from ..estimation._estimator import Estimate
from ..estimation._joint import Joint
from ..estimation._mixture import JointFit, fit_jointly
from ..estimation._options import FitOptions
from ..results._context import Fitted
from ._context import FittedQuestionnaire, QuestionnaireRecord
from ._outside import Outside


def fit_questionnaire(
    names: Sequence[str], joint: Joint, outside: Outside, options: FitOptions
) -> FittedQuestionnaire:
    joint = replace(joint, names=names)
    design = replace(joint.design, cluster=options.cluster)
    estimates: list[Estimate] = []
    whole, llf = None, None
    n_parameters = sum(prepared.spec.parameters.size for prepared in joint.scales)
    if joint.scales[0].spec.method.models_classes:
        whole = fit_jointly(joint, options)
        joint = whole.joint
        estimates += whole.estimates()
        n_parameters += whole.classes.n_parameters
        llf = whole.log_likelihood()
    else:
        for name, prepared, members in zip(names, joint.scales, joint.members, strict=True):
            own = replace(options, cluster=design.subset(members).cluster)
            with in_scale(name):
                estimates.append(estimator_for(prepared).estimate(own))

    fisher_z, se = np.full((2, len(names) * (len(names) - 1) // 2), np.nan)
    if len(names) > 1 and all(estimate.record.converged for estimate in estimates):
        announce("correlations")
        fisher_z, influence = _apart(joint, estimates) if whole is None else _together(whole)
        se = _errors(influence, design, max(each.spec.parameters.size for each in joint.scales))
        # The sandwich of a handful of persons can be near 0, whatever their estimate.
        few = _persons_by_pair(joint) < FEW_PERSONS
        fisher_z[few] = se[few] = np.nan
    record = QuestionnaireRecord(
        fisher_z,
        se,
        nobs=design.n_persons,
        log_likelihood=llf,
        n_parameters=n_parameters,
        item_order=np.argsort(np.concatenate(joint.positions)).tolist(),
        check_names=[] if whole is None else outside.check_names,
        time_scale=None if whole is None else outside.time_scale(joint),
    )
    scales = dict(zip(names, map(Fitted.of, estimates), strict=True))
    return FittedQuestionnaire(scales, record, joint, outside)


def _persons_by_pair(joint: Joint) -> Array:
    """How many answered both scales."""
    both = (np.intersect1d(*pair, assume_unique=True) for pair in combinations(joint.members, 2))
    return np.array([joint.design.frequency[rows].sum() for rows in both])


def _together(whole: JointFit) -> tuple[Array, Array]:
    """The correlations, and each person's pull on them: directly, and through the mixture."""
    solved = whole.solved
    pairs = pair_fits(solved.likelihood, solved.x, solved.class_probabilities[:, 0])
    through_x = solved.inverse @ pairs.sensitivity.T / solved.likelihood.sample.total_weight
    influence = pairs.influence.copy()
    for rows, psi in solved.likelihood.by_person(solved.x):
        influence[rows] -= psi @ through_x
    return pairs.fisher_z, influence


def _apart(joint: Joint, estimates: Sequence[Estimate]) -> tuple[Array, Array]:
    """The same, after a fit of each scale alone. All the persons then count as attentive."""
    fits = [estimate.fit for estimate in estimates]
    scales = tuple(fit.equations.parameters for fit in fits)
    mixture = Mixture(joint.labelled.survey, scales, np.concatenate([fit.x for fit in fits]))
    x = mixture.joined(mixture.plain, {"loadings": joint.start_loadings()})
    pairs = pair_fits(joint.likelihood(mixture).adapted(x), x, np.ones(len(joint.rows)))
    influence = pairs.influence.copy()
    for fit, place, members in zip(fits, mixture.scale_places, joint.members, strict=True):
        by_reported = pairs.sensitivity[:, place] @ np.linalg.inv(
            fit.equations.parameters.derivative(fit.x)
        )
        for rows, on_items in fit.influence():
            persons = members[rows]
            moves = on_items / (fit.design.n_persons * joint.design.weight[persons, None])
            influence[persons] += moves @ by_reported.T
    return pairs.fisher_z, influence


def _errors(influence: Array, design: Design, n_parameters: int) -> Array:
    influence = influence * design.weight[:, None]
    if design.cluster is None:
        return np.sqrt(design.frequency @ influence**2)
    totals = cluster_totals(design, [(np.arange(len(influence)), influence)], n_parameters)
    return np.linalg.norm(totals, axis=0)
