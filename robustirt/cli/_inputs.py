"""What the command line's flags point to: columns and groups."""

import re
from argparse import Namespace
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd

from .._messages import listing
from ..data._dataset import Dataset
from ..exceptions import SpecificationError
from ..io._cells import same_name
from ..results._results import IRTResults, context_of
from ._console import Messages

# A quoted column, other quoted text, or a name that is neither called nor a keyword argument.
_IN_FORMULA = re.compile(
    r"""Q\(\s*(["'])(.*?)\1\s*\)|(["']).*?\3|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))"""
)


def formula_names(formula: str | None) -> list[str]:
    return [match[2] or match[4] for match in _IN_FORMULA.finditer(formula or "") if not match[3]]


def respelled(names: Iterable[str], known: Collection[Any]) -> list[Any]:
    """Each name as `known` spells it, or as it is."""
    return [name if (found := same_name(name, known)) is None else found for name in names]


def renamed(frame: pd.DataFrame, wanted: Collection[str]) -> pd.DataFrame:
    """The frame with its columns spelt as they are wanted, where it lacks that spelling."""
    lacking = [name for name in wanted if name not in frame]
    return frame.rename(columns=dict(zip(respelled(lacking, frame.columns), lacking, strict=True)))


def column(data: Dataset, name: str | None, flag: str) -> pd.Series | None:
    if name is None:
        return None
    if (found := same_name(name, data.persons.columns)) is None:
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
    if (found := same_name(name, labels)) is None:
        raise SpecificationError(f"--reference {name!r} is not among {listing(labels)}.")
    return found


# The facts of a calibration that the results do not make public.
def stored_categories(stored: IRTResults) -> dict[str, tuple[Any, ...]]:
    coding = context_of(stored).spec.coding
    return dict(zip(coding.names, coding.labels, strict=True))


def stored_covariates(stored: IRTResults) -> list[str]:
    return context_of(stored).spec.person_columns


def adopt_omissions(args: Namespace, stored: IRTResults, messages: Messages) -> None:
    """Unless --omitted says otherwise, new persons' omissions count as the fitted persons' did."""
    omitted = context_of(stored).spec.coding.omitted
    if omitted is not None and args.omitted is None and not args.dataset:
        args.omitted = omitted
        messages.say("note", f"Omitted answers count as {omitted}, as they did in the calibration.")
