"""A methods section that describes what was done to these data, with its references."""

from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

from ..._messages import counted
from .. import _criteria
from .._blocks import Block, Text, named
from .._candidates import Candidate, Shortlist
from .._fit_view import FitView, optional
from .._references import Citations
from .._rules import rules
from .._study import QuestionnaireStudy, Study

_TUNINGS = {
    "given": "set by the analyst",
    "length rule": "the software’s default for a test of this length",
}


def methods(study: Study, cite: Citations) -> Iterator[Block]:
    items = counted(len(study.facts.fitted), "item")
    model = _model([study], study.own.results.nobs, items, cite)
    yield Text(" ".join([*model, *_estimation(study, cite)]))
    yield from _paragraphs(study, _diagnostics(study, cite), cite)


def of_questionnaire(whole: QuestionnaireStudy, cite: Citations) -> Iterator[Block]:
    studies = list(whole.scales.values())
    count = sum(len(study.facts.fitted) for study in studies)
    items = f"{counted(count, 'item')} in {counted(len(studies), 'scale')}"
    sentences = list(_model(studies, whole.results.nobs, items, cite))
    if turned := whole.candidates.sheet.reversed.sum():
        sentences.append(f"Reversed items ({turned}) were rescored.")
    if whole.candidates.own.facts.method.models_classes:
        sentences.append(
            "The scales were fitted together, with one class for each person and a general factor "
            "behind the traits."
        )
    else:
        sentences.append(
            f"The scales were fitted one at a time, as follows for {studies[0].scale}."
        )
    sentences += _estimation(studies[0], cite, compared=False)
    sentences.append("The correlation of each two traits was then estimated freely.")
    yield Text(" ".join(sentences))
    longest = max(studies, key=lambda study: len(study.facts.fitted))
    yield from _paragraphs(longest, _item_diagnostics(longest, cite), cite)


def _paragraphs(study: Study, diagnostics: Iterator[str], cite: Citations) -> Iterator[Block]:
    for sentences in (_carelessness(study.candidates, cite), diagnostics):
        if paragraph := " ".join(sentences):
            yield Text(paragraph)


def _classes(mixture: Candidate) -> Iterator[str]:
    facts = mixture.facts
    yield "Careless answering was modelled by a mixture."
    if facts.named_classes or not facts.searches_classes:
        yield f"The analyst specified {named(facts.named_classes) or 'no class'}."
    if facts.searches_classes:
        tried, kept = (
            named(each.index.difference(facts.named_classes, sort=False)) or "none"
            for each in (mixture.classes, mixture.kept)
        )
        yield f"Classes were added by BIC: it tried {tried}, and kept {kept}."
    if facts.uses_evidence:
        yield "The attention checks or completion times were further evidence of a person’s class."


def _carelessness(candidates: Shortlist, cite: Citations) -> Iterator[str]:
    mixture = optional(lambda: candidates.mixture)
    if mixture is not None:
        yield from _classes(mixture)
        if candidates.is_excerpt:
            others = counted(mixture.facts.n_joint_scales - 1, "other scale")
            yield f"It was fitted to this scale together with {others}."
        if rivals := [each.facts.model for each in candidates.freer.values() if each is not None]:
            names = named(f"the {model.in_sentence or model.title} model" for model in rivals)
            yield f"As a check on misfit, it was also fitted with {names}."
    if applied := optional(lambda: rules(candidates)):
        sources = ["curran", *("huang" for rule in applied if rule.name == "Time")]
        text = f"Persons were screened by conventional rules {cite(*sources, before='see ')}"
        if any(rule.flagged.any() for rule in applied) and not candidates.is_large:
            text += ", and the calibration was repeated without those whom each rule flagged"
        yield f"{text}."


def equation(fit: FitView) -> str:
    text = fit.facts.model.equation.replace("theta", "θ").replace("tau", "τ").replace("-", "−")
    return text.replace("_k", "ₖ").replace("P(k)/P(k−1)", "[P(k) / P(k − 1)]")


def _model(studies: list[Study], n_persons: float, items: str, cite: Citations) -> Iterator[str]:
    study = studies[0]
    facts, results = study.facts, study.own.results
    model = cite.after(
        f"{facts.model.in_sentence or facts.model.title} model", *facts.model.sources
    )
    yield (
        f"The responses of {counted(n_persons, 'person')} to "
        f"{items} were analysed in robustirt {version('robustirt')} "
        f"with the {model}, {equation(study.own)}, where D = "
        f"{results.model.D:g}. For identification, {facts.identification}."
    )
    yield from facts.priors
    if facts.item_formula is not None:
        yield (
            f"Difficulties were explained by item properties ({facts.item_formula}) in a linear "
            f"logistic test model {cite('fischer')}."
        )
    if facts.person_formula is not None:
        yield f"Ability was regressed on person covariates ({facts.person_formula})."
    if any(each.own.sample.scores.min() < 0 for each in studies):
        yield "Responses coded as missing were left out of each person’s likelihood."
    if study.own.sample.sampling_weights:
        yield "Persons were weighted by their sampling weights."


def _estimator(fit: FitView, cite: Citations) -> str:
    facts, method = fit.facts, fit.facts.method
    if facts.is_likelihood:
        source = method.classical_source
        return cite.after(facts.method_title, source, before=f"{facts.method_label}; ")
    name = method.in_sentence or f"the {method.title} method"
    text = cite.after(name, *method.sources, before=method.before_sources)
    if method.published_for_one_parameter and not facts.model.one_difficulty:
        text += ", which the software extends from the one-parameter model"
    if facts.tuning_origin is None:
        return text
    origin = _TUNINGS.get(facts.tuning_origin) or (
        f"chosen by estimated mean squared error {cite('warwick', before='adapted from ')}"
    )
    return (
        f"{text}. This gives less weight to improbable response patterns. Its tuning constant "
        f"was {fit.results.tuning:.3g}, {origin}"
    )


def _estimation(study: Study, cite: Citations, compared: bool = True) -> Iterator[str]:
    own = study.own
    yield f"Parameters were estimated by {_estimator(own, cite)}."
    if not own.results.converged:
        yield "The estimation did not converge."
    if len(study.fits) > 1:
        yield f"For comparison, the model was also fitted by {_estimator(study.other, cite)}."
    if own.results.cov_type == "nonrobust":
        yield (
            f"Standard errors are from the observed information for {own.facts.method_label}, "
            "and otherwise from the sandwich estimator."
        )
    else:
        text = "Standard errors are from the sandwich estimator"
        if own.facts.n_clusters:
            text += f", allowing for {own.facts.n_clusters:,} clusters"
        if own.facts.tuning_origin == "auto":
            text += " and take the tuning as given"
        if own.facts.method.person_fit_weights:
            text += " and take the weights as given"
        if own.facts.method.models_classes:
            text += " and take the choice of classes as given"
        yield f"{text}."
    comparison = optional(lambda: study.comparison) if compared else None
    if comparison is not None and not np.isnan(comparison.statistic):
        yield (
            f"The two fits were compared by a Hausman-type test {cite('hausman')} and parameter "
            f"by parameter, with adjusted p-values {cite('holm')}; a significant shift of "
            f"{_criteria.SHIFT} logits or more was taken to matter."
        )


def _diagnostics(study: Study, cite: Citations) -> Iterator[str]:
    own, polytomous = study.own, study.facts.polytomous
    persons = optional(lambda: own.all_persons)
    if persons is not None:
        sources = ("snijders", "sinharay") if polytomous else ("snijders",)
        yield (
            f"Abilities were estimated by weighted likelihood {cite('warm', before='WLE; ')}. A "
            f"response pattern was flagged as unexpected if its lz* {cite(*sources)} fell below "
            f"{persons.attrs['cutoff']:.2f}, a cut-off simulated under the fitted model for a "
            f"false-alarm rate of {persons.attrs['false_alarm']:.0%}."
        ).replace(" -", " −")
    yield from _item_diagnostics(study, cite)
    if study.facts.model.one_difficulty and optional(lambda: study.andersen) is not None:
        yield (
            "Invariance across low and high scorers was tested by the conditional likelihood "
            f"ratio {cite('andersen73')}."
        )


def _item_diagnostics(study: Study, cite: Citations) -> Iterator[str]:
    own, judge, polytomous = study.own, study.judge, study.facts.polytomous
    if optional(lambda: judge.simulated_fit) is not None:
        text = f"Item fit was assessed by infit and outfit mean squares {cite('wright')}"
        if judge.simulates:
            text += ", against cut-offs simulated under the fitted model"
        if _criteria.score_fit(study) is not None:
            sources = ("kang", "orlando") if polytomous else ("orlando",)
            text += f", and by S-X² {cite(*sources)}"
        yield f"{text}."
        if judge.facts.method.models_classes and study.candidates.mixture.careless[0]:
            yield "For this, each person was weighted by their probability of being attentive."
        yield (
            f"Scalability was measured by Loevinger’s H {cite('mokken')}, and local dependence by "
            f"Q3 {cite('yen')}."
        )
    fit = optional(lambda: study.classical_model_fit)
    if fit is not None and not np.isnan(fit["rmsea"]):
        name = cite.after(study.facts.fit_statistic, "cai" if polytomous else "maydeu")
        yield f"Overall fit was tested by {name} under MMLE, with RMSEA, CFI and TLI from it."
    if study.groups is not None and optional(lambda: own.dif) is not None:
        yield (
            "Differential item functioning was tested by Wald tests between separate calibrations "
            "of the groups, linked on the items that agreed, with adjusted p-values "
            f"{cite('holm')} and effect sizes on the ETS delta scale {cite('holland')}."
        )
        if not polytomous:
            yield "Mantel–Haenszel statistics were computed beside them."
