"""From the flags to a fit: of a single test, or with ``--scales`` of a questionnaire."""

import shlex
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import patsy

from .. import datasets
from .._messages import Option, counted, listing
from .._progress import working
from ..data._dataset import Dataset
from ..exceptions import DataError, SpecificationError
from ..io.formats._open import read_rows
from ..models._base import model_class
from ..models._questionnaire import Questionnaire
from ..models._scales import scale_key
from . import _calibrations, _inputs
from ._console import Messages

_PERSON_FLAGS = ("groups", "multigroup", "freq_weights", "sampling_weights", "cluster", "seconds")


def read(args: Namespace, messages: Messages) -> tuple[Dataset, dict[str, Any]]:
    """The data, and those arguments of the model that come from the files."""
    given = vars(args)  # 'score' has few of the model's flags
    covariates = [*filter(None, map(given.get, _PERSON_FLAGS)), *(given.get("checks") or ())]
    if args.is_questionnaire:
        return _read_questionnaire(args, messages, covariates)
    covariates += _inputs.formula_names(args.formula)
    data, categories = _inputs.for_model(args, _inputs.read_aloud(args, messages, covariates))
    reverse = _inputs.respelled(args.reverse or (), data.responses.columns)
    return data, {"categories": categories, "reverse": reverse}


def _read_questionnaire(
    args: Namespace, messages: Messages, covariates: list[str]
) -> tuple[Dataset, dict[str, Any]]:
    source = args.scales or "the dataset"
    if args.scales:
        table = _scale_table(Path(args.scales).expanduser())
    else:
        table = datasets.load(args.dataset).items
    key = scale_key(table, None)
    if args.items is None and not args.dataset:
        args.items = key.items
    reading = _inputs.read_aloud(args, messages, covariates)
    data, categories = _inputs.for_model(args, reading, infer_categories=False)
    # Runs of one answer, and a late loss of attention, follow the order in which items were asked.
    asked = data.responses[list(reading.file_order or data.responses.columns)]
    responses = _inputs.renamed(asked, key.items)
    if isinstance(categories, dict):
        spelt = _inputs.respelled(categories, key.items)
        pairs = zip(spelt, categories.values(), strict=True)
        categories = {item: values for item, values in pairs if item in key.items}
    messages.say(
        "note",
        f"{counted(len(key.scales), 'scale')} from {source}: {listing(key.scales, 20)}. "
        f"Reversed: {listing(key.reverse, 50) or 'none'}.",
    )
    reverse = _inputs.respelled(vars(args).get("reverse") or (), key.items)
    return data, {"endog": responses, "scales": table, "categories": categories, "reverse": reverse}


def _scale_table(path: Path) -> pd.DataFrame:
    """As text, so that an item named 007 stays so. A title above the header is passed over."""
    rows = read_rows(path).rows
    for place, row in enumerate(rows):
        if {"item", "scale"} <= {cell.casefold() for cell in row}:
            table = pd.DataFrame(rows[place + 1 :]).reindex(columns=range(len(row)))
            return table.set_axis(row, axis=1).loc[:, [bool(cell) for cell in row]]
    raise DataError(
        f"{path.name} has no header with the columns item and scale. Give a row for each item, "
        "with its scale and with 1 under reverse if it is reversed. 'robustirt inspect FILE -o "
        "scales.csv' writes a draft."
    )


def fit(args: Namespace, data: Dataset, from_files: dict[str, Any], messages: Messages) -> Any:
    given = vars(args)

    def column(name: str) -> pd.Series | None:
        return _inputs.column(data, given.get(name), Option(name).shell)

    options = from_files | {
        "method": "mixture" if args.command == "score" else args.method,
        "tuning": given.get("tuning"),
        "classes": given.get("classes") or "auto",
        "styles": False if given.get("styles") == "none" else "auto",
        "D": given.get("D", 1.702),
        "nodes": given.get("nodes"),
        "freq_weights": column("freq_weights"),
        "sampling_weights": column("sampling_weights"),
    }
    if args.is_questionnaire:
        options |= {"checks": _inputs.checks(args, data), "seconds": column("seconds")}
    else:
        options |= _of_a_single_test(args, data, messages)
    clusters = column("cluster")
    errors: dict[str, Any] = {"cov_type": given.get("cov_type") or "sandwich"}
    if clusters is not None:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": clusters}}
    with working("Fitting"):
        return _model(args, data, options).fit(maxiter=given.get("maxiter"), **errors)


def _of_a_single_test(args: Namespace, data: Dataset, messages: Messages) -> dict[str, Any]:
    if not 0 < args.D < float("inf"):  # the anchors are divided by it
        raise SpecificationError(f"--D must be a positive number, not {args.D:g}.")
    options = {
        "latent_sd": args.latent_sd,
        "anchors": _calibrations.anchors(args, data.responses.columns, messages),
        "groups": _inputs.column(data, args.multigroup, "--multigroup"),
    }
    if len(data.responses) == 1 and args.anchors:
        raise SpecificationError(
            "One person cannot be fitted, even with anchors. Score them with: robustirt score "
            + shlex.join([args.file, "--calibration", args.anchors])
        )
    if args.guessing is not None:
        options["guessing"] = args.guessing
    return options


def _model(args: Namespace, data: Dataset, options: dict[str, Any]) -> Any:
    if args.is_questionnaire:
        return Questionnaire(model=args.model, **options)
    if args.formula is None:
        return model_class(args.model)(data.responses, **options)
    formula = "~ " + args.formula.strip().removeprefix("~").strip()
    data = replace(data, persons=_inputs.renamed(data.persons, _inputs.formula_names(formula)))
    nothing = patsy.EvalEnvironment([{}])  # or a misspelt column could find our variables
    return model_class(args.model).from_formula(formula, data, eval_env=nothing, **options)
