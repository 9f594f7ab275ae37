"""The full tables of an analysis, for a spreadsheet."""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from .._messages import warn
from ..data._write import write_tables
from ..exceptions import DataWarning, RobustIRTError
from ._study import FitView, Study


def export(study: Study, path: str | os.PathLike[str]) -> list[Path]:
    own = study.own
    makers: dict[str, Callable[[], pd.DataFrame]] = {
        "parameters": lambda: own.parameters,
        "items": lambda: _items(own),
        "steps": lambda: own.steps,
        "persons": lambda: _persons(own),
        "comparison": lambda: study.comparison.table,
        "reliability": lambda: own.reliability.rename_axis("statistic").to_frame("value"),
        "scores": lambda: own.score_table,
        "dif": lambda: own.dif,
        "tuning_path": lambda: own.path,
    }
    facts = study.facts
    applies = {"steps": facts.polytomous, "dif": study.groups}
    applies["scores"] = facts.model.by_sum_score or facts.person_formula is None
    applies["tuning_path"] = facts.tuning_origin == "auto"
    tables, notes = {}, [_description(own), *facts.priors, *own.results.notes]
    for name, make in makers.items():
        if applies.get(name, True):
            try:
                tables[name] = make()
            except RobustIRTError as refusal:
                notes.append(warn(f"The {name} table is left out. {refusal}", DataWarning))
    if "comparison" in tables:
        notes.append(f"Comparison: {study.robust.label} less {study.classical.label}.")
    if "dif" in tables:
        notes.append(f"DIF: the reference group is {own.dif.attrs['reference']}.")
    return write_tables(tables | {"notes": pd.DataFrame({"note": notes})}, path)


def _description(fit: FitView) -> str:
    facts, results = fit.facts, fit.results
    tuning = f" with tuning {results.tuning:.4g}" if facts.tuning_origin else ""
    return (
        f"{facts.model.title} model by {facts.method_title}{tuning}: {facts.model.equation}, with "
        f"D = {results.model.D:g}; {facts.identification}. Abilities are WLEs."
    )


def _items(fit: FitView) -> pd.DataFrame:
    return fit.items.assign(**{name: column.to_numpy() for name, column in fit.item_fit.items()})


def _persons(fit: FitView) -> pd.DataFrame:
    persons = fit.all_persons
    unnamed = persons.index.nlevels == 1 and persons.index.name is None
    return persons.rename_axis("person") if unnamed else persons
