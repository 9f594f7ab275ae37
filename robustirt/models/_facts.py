"""Gather what `reporting` needs to know about a fit and cannot ask the results for."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._messages import muted
from ..exceptions import SpecificationError
from ..reporting._facts import Facts, Groups, Sample
from . import _groups, _summary
from ._refit import refit

if TYPE_CHECKING:
    from ._analysis import Analysis


def facts_of(results: "Analysis") -> Facts:
    spec, record = results._spec, results._record
    family = spec.family
    return Facts(
        model=family.key,
        model_title=family.title,
        equation=family.equation,
        identification=_summary.identification(spec),
        polytomous=family.polytomous,
        free_slopes=family.free_slopes,
        person_formula=spec.person_design.formula.strip() if spec.person_design else None,
        item_formula=spec.item_design.formula.lstrip("~ ") if spec.item_design else None,
        method_label=_summary.method_label(spec, record),
        method_title=_summary.method_title(spec, record),
        is_likelihood=_summary.is_likelihood(spec, record),
        tuning_origin=_summary.tuning_origin(spec) if record.tuning else None,
        n_clusters=record.n_clusters,
        fitted=spec.fitted,
        steps=spec.layout.steps,
        parameters=_parameters(results),
        sample=_sample(results),
        counterpart=results._counterpart,
        cml=partial(_cml, results),
        describe=facts_of,
    )


def groups_of(results: "Analysis", groups: Any, reference: Any) -> Groups | None:
    """The grouping, checked now so that a slip in it is refused before the long work."""
    if groups is None:
        if reference is not None:
            raise SpecificationError("reference names one of the groups, so it needs groups= too.")
        return None
    prepared = results.model._data("A comparison of groups")
    with muted():  # dif() will warn
        codes, labels = _groups._groups(prepared, groups, reference)
    sizes = np.bincount(codes + 1, prepared.design.frequency)[1:]
    return Groups(groups, reference, dict(zip(labels, sizes.tolist(), strict=True)))


def _parameters(results: "Analysis") -> pd.DataFrame:
    spec = results._spec
    count = len(spec._difficulties[0])
    item, logits = np.full(len(spec.names), -1), spec.units.copy()
    aspect = np.full(len(item), "", dtype=object)
    if spec.family.one_scale:
        item[: len(spec.fitted)] = spec.fitted
    elif spec.item_design is None:
        free = ~spec.anchored[spec.layout.item]
        item[:count] = spec.fitted[spec.layout.item[free]]
        if spec.family.polytomous:
            aspect[:count] = [f"step {step}" for step in spec.layout.category[free]]
        elif spec.family.free_slopes:
            aspect[:count] = "difficulty"
    if spec.family.free_slopes:
        item[-len(spec.fitted) :], aspect[-len(spec.fitted) :] = spec.fitted, "slope"
        logits[:count] = np.abs(results._calibrated.items.slopes)[spec.layout.item]
    of_items = (np.arange(len(item)) < count) | (item >= 0)
    columns = {"item": item, "aspect": aspect, "of_items": of_items, "logits": logits}
    return pd.DataFrame(columns, pd.Index(spec.names, name="parameter"))


def _sample(results: "Analysis") -> Sample | None:
    prepared = results.model._prepared
    if prepared is None:
        return None
    observations, design = prepared.observations, results._design("A report")
    means = results._calibrated.means(observations.covariates[prepared.rows])
    return Sample(
        rows=prepared.rows,
        n_rows=len(observations.index),
        scores=prepared.sample.codes,
        frequency=prepared.design.frequency,
        weight=prepared.sample.weight,
        prior_means=means / results._spec.unit,
        sampling_weights=design.weighted,
        simple_random=design.simple_random,
        efficiency=design.effective_size(1.0) / design.n_persons,
        conditioned=prepared.responses.conditional,
        doubtful_items=partial(results.model._live("A report").doubtful_items, results._calibrated),
    )


def _cml(results: "Analysis") -> Any:
    original, changes = results._original("Andersen's test"), {"method": "conditional", "tuning": 0}
    return results.model._results_of(refit(original, model_options=changes, free_items=True))
