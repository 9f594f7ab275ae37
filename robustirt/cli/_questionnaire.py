"""``--scales``: the commands on a whole questionnaire."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from .. import datasets
from .._messages import Option, counted, listing
from .._progress import working
from ..data._dataset import Dataset
from ..exceptions import DataError
from ..io._cells import as_text, same_name
from ..io.formats._open import read_rows
from ..questionnaire._model import Questionnaire
from ..questionnaire._results import QuestionnaireResults, questionnaire_context
from ..questionnaire._scales import scale_key
from . import _inputs, _responses
from ._console import Messages


def scale_table(path: Path) -> pd.DataFrame:
    """As text, so that an item named 007 stays so. A title above the header is passed over."""
    rows = [[as_text(cell) for cell in row] for row in read_rows(path).rows]
    for place, row in enumerate(rows):
        if {"item", "scale"} <= {cell.casefold() for cell in row}:
            table = pd.DataFrame(rows[place + 1 :]).reindex(columns=range(len(row)))
            return table.set_axis(row, axis=1).loc[:, [bool(cell) for cell in row]]
    raise DataError(
        f"{path.name} has no header with the columns item and scale. Give a row for each item, "
        "with its scale and with 1 under reverse if it is reversed. 'robustirt inspect FILE -o "
        "scales.csv' writes a draft."
    )


def fit(args: Namespace, messages: Messages) -> tuple[QuestionnaireResults, Dataset]:
    given = vars(args)  # 'score' has few of the model's flags
    source = args.scales or "the dataset"
    if args.scales:
        table = scale_table(Path(args.scales).expanduser())
    else:
        table = datasets.load(args.dataset).items
    key = scale_key(table, None)
    if args.items is None and not args.dataset:
        args.items = key.items
    of_persons = ("groups", "freq_weights", "sampling_weights", "cluster", "seconds")
    covariates = [*filter(None, map(given.get, of_persons)), *(args.checks or ())]
    reading = _responses.read_aloud(args, messages, covariates)
    data, categories = _responses.for_model(args, reading, infer_categories=False)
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

    def column(name: str) -> pd.Series | None:
        return _inputs.column(data, given.get(name), Option(name).shell)

    with working("Fitting"):
        model = Questionnaire(
            responses,
            table,
            args.model,
            "mixture" if args.command == "score" else args.method,
            given.get("tuning"),
            categories=categories,
            reverse=_inputs.respelled(given.get("reverse") or (), key.items),
            checks=_checks(args, data),
            seconds=column("seconds"),
            classes=given.get("classes") or "auto",
            D=given.get("D", 1.702),
            nodes=given.get("nodes"),
            freq_weights=column("freq_weights"),
            sampling_weights=column("sampling_weights"),
        )
        maxiter, clusters = given.get("maxiter"), column("cluster")
        if clusters is None:
            return model.fit(maxiter=maxiter, cov_type=given.get("cov_type") or "sandwich"), data
        return model.fit(maxiter=maxiter, cov_type="cluster", cov_kwds={"groups": clusters}), data


def score(args: Namespace, stored: QuestionnaireResults, messages: Messages) -> pd.DataFrame:
    items: dict[str, tuple[Any, ...]] = {}
    for name in stored:
        items |= _inputs.stored_categories(stored[name])
    record = questionnaire_context(stored).record
    covariates = [*(args.checks or record.check_names), *filter(None, [args.seconds])]
    _inputs.adopt_omissions(args, stored[next(iter(stored))], messages)
    data = _responses.read_aloud(args, messages, covariates, items).dataset
    responses = _inputs.renamed(data.responses, items)
    if absent := [item for item in items if item not in responses]:
        count = counted(len(absent), "calibrated item")
        messages.say("warning", f"Scored without {count}: {listing(absent, 20)}.")
    if not args.checks:  # the columns that are named as the fitted checks
        args.checks = [name for name in record.check_names if same_name(name, data.persons.columns)]
    if record.check_names and not args.checks or record.time_scale and not args.seconds:
        messages.say("note", "The calibration can also use --checks or --seconds.")
    checks = _checks(args, data)
    with working("Scoring"):
        return stored.abilities(
            responses,
            args.method,
            checks=None if checks is None else _inputs.renamed(checks, record.check_names),
            seconds=_inputs.column(data, args.seconds, "--seconds"),
        )


def _checks(args: Namespace, data: Dataset) -> pd.DataFrame | None:
    if not args.checks:
        return None
    return pd.DataFrame({name: _inputs.column(data, name, "--checks") for name in args.checks})
