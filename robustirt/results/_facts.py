"""Gather what `reporting` needs to know about a fit and cannot ask the results for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._messages import muted
from ..cautions import _review
from ..data._dataset import Dataset
from ..engine.mixture._optimiser import Optimum
from ..estimation._mixture import MixtureEstimate
from ..estimation._review import estimates_of
from ..exceptions import SpecificationError
from ..reporting._facts import Facts, FittedPersons, Groups, Support
from ..specification._item_models import ITEM_MODELS
from . import _summary
from ._comparison import at_mean_covariates, with_classical
from ._context import Fitted
from ._distractors import option_curves
from ._grouping import group_codes
from ._screening import answer_sheet


def facts_of(
    fitted: Fitted, as_results: Callable[[Fitted], Any], context_of: Callable[[Any], Fitted]
) -> Facts:
    spec, record = fitted.spec, fitted.record
    return Facts(
        model=spec.model,
        method=spec.method,
        item_values=[each.name for each in spec.item_values],
        priors=_summary.priors(spec),
        identification=_summary.identification(spec),
        person_formula=spec.person_design.formula.strip() if spec.person_design else None,
        item_formula=spec.item_design.formula.lstrip("~ ") if spec.item_design else None,
        method_label=_summary.method_label(spec, record),
        method_title=_summary.method_title(spec, record),
        is_likelihood=fitted.is_classical,
        tuning_origin=_summary.tuning_origin(spec) if record.tuning else None,
        n_clusters=record.n_clusters,
        fitted=spec.fitted,
        steps=spec.layout.steps,
        codes=_codes(fitted),
        parameters=_parameters(fitted),
        sample=_sample(fitted),
        counterpart=lambda: as_results(fitted.counterpart()),
        cml=lambda: as_results(_cml(fitted)),
        untested_comparison=lambda: with_classical(fitted, 0, as_results, overall_test=False),
        refitted=lambda method, model: as_results(_refitted(fitted, method, model)),
        without=lambda rows: as_results(_without(fitted, rows)),
        freer_models=[] if spec.anchors or spec.item_design else list(spec.model.freer),
        support=partial(_support, fitted),
        named_classes=[key for key in spec.options.classes if key != "auto"],
        searches_classes="auto" in spec.options.classes,
        n_joint_scales=1 if record.classes is None else record.classes.n_scales,
        uses_evidence=record.classes is not None and bool(record.classes.values["evidence"]),
        sheet=lambda: answer_sheet([fitted]),
        option_curves=partial(option_curves, fitted),
        centred=partial(at_mean_covariates, fitted),
        describe=lambda other: facts_of(context_of(other), as_results, context_of),
    )


def groups_of(fitted: Fitted, groups: Any, reference: Any) -> Groups | None:
    """The grouping, checked now so that a slip in it is refused before the long work."""
    if groups is None:
        if reference is not None:
            raise SpecificationError("reference names one of the groups, so it needs groups= too.")
        return None
    prepared = fitted.live("A comparison of groups").prepared
    with muted():  # dif() will warn
        codes, labels = group_codes(prepared, groups, reference)
    sizes = np.bincount(codes + 1, prepared.design.frequency)[1:]
    return Groups(groups, reference, dict(zip(labels, sizes.tolist(), strict=True)))


def checked_data(data: Any) -> Dataset | None:
    if not isinstance(data, Dataset | None):
        raise SpecificationError(
            f"data takes the Dataset that read_responses returned, not a {type(data).__name__}."
        )
    return data


def _codes(fitted: Fitted) -> Array:
    layout = fitted.spec.layout
    codes = np.zeros((layout.steps.max() + 1, layout.n_items))
    codes[layout.row_category.astype(int), layout.row_item] = fitted.spec.score_codes(
        fitted.record.counts
    )
    return codes


def _parameters(fitted: Fitted) -> pd.DataFrame:
    spec = fitted.spec
    of_steps, logits = slice(spec.n_difficulties), spec.units.copy()
    aspect = np.full(len(spec.names), "", dtype=object)
    if spec.item_design is None and not spec.model.items.shared_thresholds:
        free = ~spec.anchored[spec.layout.item]
        if spec.model.items.ratings:
            aspect[of_steps] = [f"step {step}" for step in spec.layout.category[free]]
        elif spec.item_values:
            aspect[of_steps] = "difficulty"
    for each in spec.item_values:
        aspect[each.places[each.places >= 0]] = each.name
    if spec.slopes is not None:
        logits[of_steps] = np.abs(fitted.calibrated.items.slopes)[spec.owners[of_steps]]
    for each in spec.asymptotes:
        places = each.places[each.places >= 0]
        chance = fitted.record.params[places]
        logits[places] = 1 / (chance * (1 - chance))
    item = np.where(spec.owners < 0, -1, spec.fitted[spec.owners])
    of_items = (np.arange(len(item)) < spec.n_difficulties) | (item >= 0)
    columns = {"item": item, "aspect": aspect, "of_items": of_items, "logits": logits}
    return pd.DataFrame(columns, pd.Index(spec.names, name="parameter"))


def _sample(fitted: Fitted) -> FittedPersons | None:
    if fitted.estimate is None:
        return None
    prepared = fitted.estimate.prepared
    observations, design = prepared.observations, fitted.live("A report").design
    cohort = prepared.cohort(fitted.calibrated)
    return FittedPersons(
        rows=prepared.rows,
        n_rows=len(observations.index),
        scores=prepared.sample.codes,
        frequency=prepared.design.frequency,
        weight=prepared.sample.weight,
        attentive=lambda: fitted.live("A report").cohort(fitted.calibrated).weight,
        prior_means=cohort.means / fitted.spec.unit,
        prior_sds=cohort.sds / fitted.spec.unit,
        sampling_weights=design.weighted,
        simple_random=design.simple_random,
        efficiency=design.effective_size(1.0) / design.n_persons,
        conditioned=prepared.responses.conditional,
        doubtful_items=partial(_doubtful_items, fitted),
    )


def _doubtful_items(fitted: Fitted) -> tuple[Array, Array]:
    estimate = fitted.live("A report")
    cohort = estimate.cohort(fitted.calibrated)
    estimates = estimates_of(estimate.estimator, cohort, fitted.record.tuning)
    responses = estimate.estimator.described_responses(estimate.fit)
    return _review.doubtful_items(responses, estimates)


def _refitted(fitted: Fitted, method: str, model: str | None, **changes: Any) -> Fitted:
    if fitted.spec.method.conditional and fitted.spec.item_design is not None:
        raise SpecificationError("A conditional fit's item formula does not serve a marginal fit.")
    options: dict[str, Any] = {"method": method, "tuning": None}
    if model is not None:
        changes["model"] = ITEM_MODELS[model]
        if ITEM_MODELS[model].items.free_slopes:
            options["latent_sd"] = None
    return fitted.refitted("A report", model_options=options, **changes)


def _without(fitted: Fitted, rows: Array) -> Fitted:
    prepared = fitted.live("A report").prepared
    frequency = np.where(rows[prepared.rows], 0, prepared.design.frequency)
    return _refitted(fitted, "mmle", None, frequency=frequency)


def _support(fitted: Fitted) -> Support:
    estimate = fitted.live("A report")
    assert isinstance(estimate, MixtureEstimate)
    joint = estimate.whole.joint
    selection, n_persons = joint.selection, joint.design.effective_size(1.0)

    def support(optimum: Optimum, rejected: list[str]) -> Support:
        deviance, size = (
            -2 * n_persons * optimum.mean_log_likelihood,
            optimum.likelihood.mixture.size,
        )
        return Support(deviance, size, n_persons, selection.bic_change, rejected)

    least = support(selection.optimum, []).bic
    better = [t for t in selection.trials if t.rejected and support(t.optimum, []).bic < least]
    kept = selection.optimum.likelihood.mixture.classes
    return support(selection.optimum, [t.which.key for t in better if t.which not in kept])


def _cml(fitted: Fitted) -> Fitted:
    changes = {"method": "conditional", "tuning": 0}
    return fitted.refitted("Andersen's test", model_options=changes, free_items=True)
