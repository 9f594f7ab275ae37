"""The full tables of an analysis, for a spreadsheet."""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from .._messages import message_of, warn
from ..exceptions import DataWarning, RobustIRTError
from ..io._write import write_tables
from ._candidates import Shortlist
from ._fit_view import FitView
from ._study import QuestionnaireStudy, Study

Makers = dict[str, Callable[[], pd.DataFrame]]


def export(study: Study, path: str | os.PathLike[str]) -> list[Path]:
    own, facts = study.own, study.facts
    makers: Makers = {
        "parameters": lambda: own.parameters,
        "items": lambda: _items(own),
        "steps": lambda: own.steps,
        "persons": lambda: _by_person(own.all_persons),
        "comparison": lambda: study.comparison.table,
        "reliability": lambda: own.reliability.rename_axis("statistic").to_frame("value"),
        "scores": lambda: own.score_table,
        "dif": lambda: own.dif,
        "tuning_path": lambda: own.path,
    }
    notes = [_description(own), *facts.priors, *own.results.notes]
    tables = _made(study, makers, notes)
    further = _made(study, _of_answers(study.candidates, lambda: _distractors(study)), notes)
    if "comparison" in tables:
        notes.append(f"Comparison: {study.robust.label} less {study.classical.label}.")
    if "dif" in tables:
        notes.append(f"DIF: the reference group is {own.dif.attrs['reference']}.")
    return write_tables(tables | {"notes": pd.DataFrame({"note": notes})} | further, path)


def export_questionnaire(whole: QuestionnaireStudy, path: str | os.PathLike[str]) -> list[Path]:
    results, first = whole.results, next(iter(whole.scales.values()))

    def stacked(make: Callable[[Study], pd.DataFrame]) -> Callable[[], pd.DataFrame]:
        return lambda: pd.concat({n: make(s) for n, s in whole.scales.items()}, names=["scale"])

    makers: Makers = {
        "parameters": stacked(lambda study: study.own.parameters),
        "items": stacked(lambda study: _items(study.own)),
        "steps": stacked(lambda study: study.own.steps),
        "persons": lambda: _by_person(results.abilities()),
        "correlations": results.correlation_table,
        "reliability": lambda: pd.DataFrame(
            {name: study.own.reliability for name, study in whole.scales.items()}
        ).rename_axis("statistic"),
        "dif": stacked(lambda study: study.own.dif),
        **_of_answers(whole.candidates, stacked(_distractors)),
    }
    facts = first.facts
    description = (
        f"{facts.model.title} model by {facts.method_title}: {facts.model.equation}, with "
        f"D = {first.own.results.model.D:g}. Abilities are EAPs."
    )
    notes = [description, *facts.priors, *results.notes]
    tables = _made(first, makers, notes)
    return write_tables(tables | {"notes": pd.DataFrame({"note": notes})}, path)


def _of_answers(candidates: Shortlist, distractors: Callable[[], pd.DataFrame]) -> Makers:
    results = candidates.own.results

    def responses() -> pd.DataFrame:
        sheet = candidates.sheet
        items = pd.Index(sheet.items, tupleize_cols=False)
        return _by_person(pd.DataFrame(sheet.scored, sheet.index, items).astype("Int64"))

    return {
        "screening": lambda: _by_person(results.screening()),
        "responses": responses,
        "classes": lambda: results.classes.astype({"parameters": str}),
        "distractors": distractors,
    }


def _distractors(study: Study) -> pd.DataFrame:
    return study.own.results.distractors(study.data)


def _made(study: Study, makers: Makers, notes: list[str]) -> dict[str, pd.DataFrame]:
    """The tables that apply. Why any of them is absent is added to the notes."""
    facts, tables = study.facts, {}
    applies = {
        "steps": facts.model.items.ratings,
        "scores": facts.model.by_sum_score or facts.person_formula is None,
        "dif": study.groups is not None,
        "tuning_path": facts.tuning_origin == "auto",
        "classes": facts.method.models_classes,
        "distractors": study.has_options,
    }
    for name, make in makers.items():
        if applies.get(name, True):
            try:
                tables[name] = make()
            except RobustIRTError as refusal:
                message = f"The {name} table is left out. " + message_of(refusal)
                notes.append(warn(message, DataWarning))
    return tables


def _description(fit: FitView) -> str:
    facts, results = fit.facts, fit.results
    tuning = f" with tuning {results.tuning:.4g}" if facts.tuning_origin else ""
    return (
        f"{facts.model.title} model by {facts.method_title}{tuning}: {facts.model.equation}, with "
        f"D = {results.model.D:g}; {facts.identification}. Abilities are WLEs."
    )


def _items(fit: FitView) -> pd.DataFrame:
    items = fit.items.assign(**{name: column.to_numpy() for name, column in fit.item_fit.items()})
    if fit.facts.model.items.ratings:
        return items
    # Right/wrong items have no table of steps, so this one must hold all that scoring needs.
    steps = fit.steps.filter(regex="^(latent_|omitted)").droplevel("step")
    return items.assign(**steps.astype(object).reindex(items.index))


def _by_person(persons: pd.DataFrame) -> pd.DataFrame:
    unnamed = persons.index.nlevels == 1 and persons.index.name is None
    return persons.rename_axis("person") if unnamed else persons
