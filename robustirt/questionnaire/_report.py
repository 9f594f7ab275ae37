"""Gather what `reporting` needs to know about a questionnaire."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import in_scale, muted
from .._threads import small_products
from ..data._dataset import Dataset
from ..estimation._checks import prepare
from ..estimation._options import FitOptions
from ..models._base import results_of
from ..reporting._candidates import Candidate, Shortlist
from ..reporting._fit_view import FitView
from ..reporting._study import QuestionnaireStudy, Study
from ..results._facts import checked_data, facts_of, groups_of
from ..results._results import context_of
from ..results._screening import answer_sheet
from ..specification._item_models import ITEM_MODELS
from ._context import FittedQuestionnaire
from ._fitting import fit_questionnaire


def study_of(
    fitted: FittedQuestionnaire,
    as_results: Callable[[FittedQuestionnaire], Any],
    purpose: str,
    groups: Any,
    reference: Any,
    data: Dataset | None,
) -> QuestionnaireStudy:
    joint, results = fitted.live(purpose), as_results(fitted)
    data = checked_data(data)

    def view(scale: Any, grouped: bool = False) -> FitView:
        context = context_of(scale)
        grouping = groups_of(context, groups, reference) if grouped else None
        return FitView(scale, facts_of(context, results_of, context_of), grouping)

    def refitted(method: str, model: str | None) -> Candidate:
        if method == "mixture":
            whole = as_results(_as_mixture(fitted, model))
            return Candidate(whole, {name: view(whole[name]) for name in whole})
        scales = {}
        for name, study in studies.items():
            with in_scale(name):
                scales[name] = study.refitted(method, None).scales[name]
        return Candidate(None, scales)

    own = Candidate(results, {name: view(results[name], grouped=True) for name in results})
    candidates = Shortlist(
        own, refitted, lambda: answer_sheet(list(fitted.scales.values()), joint.positions)
    )
    studies = {name: Study(fit, data, candidates, name) for name, fit in own.scales.items()}
    return QuestionnaireStudy(results, candidates, studies)


def _as_mixture(fitted: FittedQuestionnaire, model: str | None) -> FittedQuestionnaire:
    joint, scales = fitted.live("A report"), []
    assert fitted.outside is not None
    with muted(), small_products(max(each.spec.layout.n_steps for each in joint.scales)):
        for prepared in joint.scales:
            spec = prepared.spec.with_options(method="mixture", tuning=None)
            if model is not None:
                spec = replace(spec, model=ITEM_MODELS[model])
            scales.append(prepare(spec, prepared.observations))
        joint = replace(joint, scales=scales)
        return fit_questionnaire(list(fitted.scales), joint, fitted.outside, _options(fitted))


def _options(fitted: FittedQuestionnaire) -> FitOptions:
    """The whole fit's, or after separate fits, those of the scale with the most persons."""
    if fitted.classes is not None:
        return fitted.whole("A report").options
    joint = fitted.live("A report")
    largest = int(np.argmax([len(members) for members in joint.members]))
    options = list(fitted.scales.values())[largest].live("A report").options
    if options.cluster is None:
        return replace(options, cov_type="sandwich")
    return replace(options, cluster=joint.clusters_from(largest, options.cluster))
