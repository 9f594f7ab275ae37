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


def checks(args: Namespace, data: Dataset) -> pd.DataFrame | None:
    if not args.checks:
        return None
    return pd.DataFrame({name: column(data, name, "--checks") for name in args.checks})
