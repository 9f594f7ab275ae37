"""Known items on the command line: stored calibrations, tables of parameters, and anchors."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._messages import counted, listing, muted
from .._progress import working
from ..estimation.specification._item_models import ITEM_MODELS
from ..estimation.specification._parameter_table import parameter_table
from ..exceptions import DataError, SpecificationError
from ..io._parameters import read_parameters, text_rows
from ..io._write import write_tables
from ..linking._link import link
from ..linking._published import from_table
from ..models._input import anchor_table
from ..models._loading import load_json
from ..results._results import IRTResults, fit_of
from ._console import Messages, write
from ._inputs import declared_categories, respelled
from ._options import TABLE_OPTIONS, is_table

_NOT_IN_UNIT_D = ("d", "measure", "xsi", "dffclt")


def load_items(path: str, args: Namespace, messages: Messages) -> Any:
    """A stored calibration, or one from a table and the flags that describe it."""
    if not is_table(path):
        return load_json(path)
    options = {name: getattr(args, name) for name in TABLE_OPTIONS if name in args}
    if vars(args).get("categories") and args.key is None:
        lists = declared_categories(args) or []
        if len(lists) > 1:
            raise SpecificationError("A table of parameters takes one list of --categories.")
        options["categories"] = lists[0]
    frame = read_parameters(Path(path).expanduser())
    if "reverse" in options:
        with muted():  # from_table gives the table's warnings
            options["reverse"] = respelled(options["reverse"], parameter_table(frame).items)
    table = from_table(frame, **options)
    spec = fit_of(table).spec
    note = (
        f"{path} holds {counted(len(spec.fitted), 'item')} of the {spec.model.title} model, in "
        f"the unit D = {spec.options.D:g}."
    )
    if args.command == "score":
        first = spec.fitted[0]
        note += f" The categories of {spec.coding.items[first]!r} are"
        note += f" {listing(spec.coding.labels[first])}, lowest first."
        if args.method in ("eap", "map"):
            note += f" Ability is taken to have mean {table.latent_mean:g} and SD"
            note += f" {table.latent_sd:g}; see --latent-mean and --latent-sd."
    messages.say("note", note)
    return table


def one_scale(stored: Any, path: str) -> IRTResults:
    if not isinstance(stored, IRTResults):
        raise SpecificationError(
            f"{path} holds a whole questionnaire. Store the one scale in Python, with "
            "results[scale].to_json(path), and give that file."
        )
    return stored


def anchors(args: Namespace, items: pd.Index, messages: Messages) -> Any:
    if args.anchors is None:
        return None
    path, model = Path(args.anchors).expanduser(), ITEM_MODELS[args.model]
    found: Any
    is_json = path.suffix.lower() == ".json"
    if not is_json and _has_two_columns(rows := _filled_rows(path)):
        pairs, unit = _tabled_anchors(rows, path.name, args.D)
        found = {}
        for name, value in pairs:
            found.setdefault(respelled([name], items)[0], []).append(value * unit / args.D)
        shared = list(found)
    else:
        source = one_scale(load_json(path), args.anchors) if is_json else read_parameters(path)
        found = anchor_table(source, model)
        names = respelled(map(str, found.items), items)
        found = replace(found, items=dict(zip(names, found.items.values(), strict=True)))
        shared = [name for name, item in found.items.items() if item and name in items]
        unit = found.unit_or(args.D)
        found = replace(found, D=unit)  # the note below states it
    how = f"converted from D = {unit:g} to" if unit != args.D else "taken to be in the unit"
    what = "slopes" if model.items.free_slopes else "difficulties"
    messages.say(
        "note",
        f"Anchored {counted(len(shared), 'item')}, with {what} {how} D = {args.D:g}: "
        f"{listing(shared) or 'none'}.",
    )
    return found


def _filled_rows(path: Path) -> dict[int, list[str]]:
    """The cells that are not blank, by line."""
    raw = text_rows(path)
    cells = ([text for text in row if text] for row in raw.rows)
    return {line: row for line, row in zip(raw.lines, cells, strict=True) if row}


def _has_two_columns(rows: dict[int, list[str]]) -> bool:
    """Of items and difficulties, which need no header."""
    return all(len(row) <= 2 and row[-1].casefold() not in _NOT_IN_UNIT_D for row in rows.values())


def _tabled_anchors(
    rows: dict[int, list[str]], source: str, unit: float
) -> tuple[list[tuple[str, float]], float]:
    pairs: list[tuple[str, float]] = []
    for position, (line, row) in enumerate(rows.items()):
        try:
            name, value = row
            pairs.append((name, float(value.replace(",", ".").replace("\u2212", "-"))))
        except ValueError:
            if position or len(row) != 2 or not row[1][0].isalpha():
                raise DataError(
                    f"Row {line} of {source} holds {listing(row, 4)}. Anchors need two "
                    "columns: an item's name and its difficulty."
                ) from None
            if "logit" in row[1].casefold():
                unit = 1.0
    if not pairs:
        raise DataError(f"{source} holds no anchors. Give rows of an item and its difficulty.")
    return pairs, unit


def link_forms(args: Namespace, outputs: list[Path], messages: Messages) -> int:
    new, old = (one_scale(load_items(path, args, messages), path) for path in (args.new, args.old))
    options = {name: getattr(args, name) for name in ("items", "robust", "weights", "symmetric")}
    if args.items is not None:
        options["items"] = respelled(args.items, new.difficulty.index)
    with working("Linking"):
        found = link(new, old, args.method, **options)
    write(repr(found), sys.stdout)
    if outputs:
        columns = {
            "estimate": [found.slope, found.intercept],
            "se": [found.slope_se, found.intercept_se],
        }
        line = pd.DataFrame(columns, pd.Index(["slope", "intercept"], name="constant"))
        tables = {"line": line, "drift": found.drift, "true_scores": found.true_scores()}
        for path in outputs:
            messages.wrote(write_tables(tables, path))
    return 0
