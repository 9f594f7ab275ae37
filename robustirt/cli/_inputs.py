"""What the command line's flags point to: columns and anchors."""

import re
from argparse import Namespace
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .._loading import load_json
from .._messages import counted, listing
from ..data._dataset import Dataset
from ..exceptions import DataError, SpecificationError
from ..files._cells import as_text
from ..files.formats._open import read_rows
from ..results._results import IRTResults, context_of
from ._console import Messages

# A quoted column, other quoted text, or a name that is neither called nor a keyword argument.
_IN_FORMULA = re.compile(
    r"""Q\(\s*(["'])(.*?)\1\s*\)|(["']).*?\3|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))"""
)


def formula_names(formula: str | None) -> list[str]:
    return [match[2] or match[4] for match in _IN_FORMULA.finditer(formula or "") if not match[3]]


def _match(name: Any, names: Collection[Any]) -> Any:
    """Letter case counts only where it tells two names apart, as in the reader."""
    if name in names:
        return name
    alike = [other for other in names if as_text(other).casefold() == as_text(name).casefold()]
    return alike[0] if len(alike) == 1 else None


def respelled(names: Iterable[str], known: Collection[Any]) -> list[Any]:
    """Each name as `known` spells it, or as it is."""
    return [name if (found := _match(name, known)) is None else found for name in names]


def renamed(frame: pd.DataFrame, wanted: Collection[str]) -> pd.DataFrame:
    """The frame with its columns spelt as they are wanted, where it lacks that spelling."""
    lacking = [name for name in wanted if name not in frame]
    return frame.rename(columns=dict(zip(respelled(lacking, frame.columns), lacking, strict=True)))


def column(data: Dataset, name: str | None, flag: str) -> pd.Series | None:
    if name is None:
        return None
    if (found := _match(name, data.persons.columns)) is None:
        raise SpecificationError(
            f"{flag} names {name!r}, which is not a column. Besides the items, the data have "
            f"{listing(data.persons.columns, 20) or 'none'}."
        )
    return data.persons[found]


def reference_group(name: str | None, groups: pd.Series | None) -> Any:
    """The label, which may be a number, that the user typed."""
    if name is None or groups is None:
        return None
    labels = groups.dropna().unique().tolist()
    if (found := _match(name, labels)) is None:
        raise SpecificationError(f"--reference {name!r} is not among {listing(labels)}.")
    return found


def anchors(args: Namespace, items: pd.Index, messages: Messages) -> dict[Any, list[float]] | None:
    """Each anchored item's step difficulties, in the unit of the new fit."""
    if args.anchors is None:
        return None
    if Path(args.anchors).suffix.lower() == ".json":
        pairs, unit = _stored_anchors(args, items, messages)
    else:
        pairs, unit = _tabled_anchors(Path(args.anchors).expanduser(), args.D)
    found: dict[Any, list[float]] = {}
    for name, value in pairs:
        found.setdefault(respelled([name], items)[0], []).append(value * unit / args.D)
    how = f"converted from D = {unit:g} to" if unit != args.D else "taken to be in the unit"
    messages.say(
        "note",
        f"Anchored {counted(len(found), 'item')}, with difficulties {how} D = {args.D:g}: "
        f"{listing(found)}.",
    )
    return found


def _stored_anchors(
    args: Namespace, items: pd.Index, messages: Messages
) -> tuple[list[tuple[str, float]], float]:
    stored = load_json(args.anchors)
    if not isinstance(stored, IRTResults):
        raise SpecificationError(
            f"{args.anchors} holds a whole questionnaire. Store the one scale, with "
            "results[scale].to_json(path), and give that file."
        )
    if context_of(stored).spec.slopes is not None:
        raise SpecificationError(
            f"The items in {args.anchors} have slopes of their own, so their difficulties cannot "
            "anchor another fit. Use a calibration by RobustRasch or RobustPCM."
        )
    steps = stored.step_table()["difficulty"]
    pairs = [(str(item), b) for (item, _), b in steps.items() if _match(str(item), items)]
    if not pairs:
        raise DataError(
            f"The anchors in {args.anchors} ({listing(stored.difficulty.index)}) share no item "
            f"with the responses ({listing(items)}). Name the items alike."
        )
    reverse = respelled(args.reverse or (), items)
    turned = [
        item
        for item, labels in stored_categories(stored).items()
        if (own := _match(item, items))
        and all(isinstance(label, int) for label in labels)
        and (labels[0] > labels[-1]) != (own in reverse)
    ]
    if turned:
        messages.say(
            "warning",
            f"Item {listing(turned)} is reversed in only one of this fit and {args.anchors}. "
            "Unless the file is already recoded, give the same items in reverse=.",
        )
    return pairs, stored.model.D


def _tabled_anchors(path: Path, unit: float) -> tuple[list[tuple[str, float]], float]:
    pairs: list[tuple[str, float]] = []
    raw = read_rows(path)
    cells = ([text for text in map(as_text, row) if text] for row in raw.rows)
    filled = [(line, row) for line, row in zip(raw.lines, cells, strict=True) if row]
    for position, (line, row) in enumerate(filled):
        try:
            name, value = row
            pairs.append((name, float(value.replace(",", ".").replace("\u2212", "-"))))
        except ValueError:
            if position or len(row) != 2 or not row[1][0].isalpha():
                raise DataError(
                    f"Row {line} of {path.name} holds {listing(row, 4)}. Anchors need two "
                    "columns: an item's name and its difficulty."
                ) from None
            if "logit" in row[1].casefold():
                unit = 1.0
    if not pairs:
        raise DataError(f"{path.name} holds no anchors. Give rows of an item and its difficulty.")
    return pairs, unit


# The two facts of a calibration that the results do not make public.
def stored_categories(stored: IRTResults) -> dict[str, tuple[Any, ...]]:
    coding = context_of(stored).spec.coding
    return dict(zip(coding.names, coding.labels, strict=True))


def stored_covariates(stored: IRTResults) -> list[str]:
    design = context_of(stored).spec.person_design
    return [] if design is None else design.columns
