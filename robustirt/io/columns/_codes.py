"""What the user said about the response codes, and which columns share a scale of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..._messages import Advice, Setting, listing
from ...data._matching import as_list
from ...exceptions import SpecificationError
from .._cells import BLANKS, NOT_GIVEN, Token, as_token, in_order

Scales = dict[str, list[Token]]  # each column's codes, from lowest to highest


def by_scale(scales: Mapping[str, Sequence[Any]]) -> dict[tuple[Any, ...], list[str]]:
    """The columns that are on each scale."""
    names: dict[tuple[Any, ...], list[str]] = {}
    for name, scale in scales.items():
        names.setdefault(tuple(scale), []).append(name)
    return names


@dataclass(frozen=True)
class DeclaredCodes:
    """`categories` maps each code to its declared spelling, and `sets` holds their orders."""

    categories: dict[Token, Any]
    sets: list[list[Token]]
    missing: frozenset[Token]
    omitted: str | None
    # The command line also knows whether the model takes ratings, and a calibration's categories.
    polytomous: bool = False
    calibrated: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, categories: Any, missing: Any, omitted: str | None) -> "DeclaredCodes":
        if omitted not in (None, "missing", "wrong"):
            raise SpecificationError(
                Advice(Setting(omitted=omitted), " must be 'missing' or 'wrong'.")
            )
        given = as_list(categories)
        is_nested = bool(given) and all(map(pd.api.types.is_list_like, given))
        lists = [list(each) for each in given] if is_nested else [given]
        declared = {as_token(category): category for each in lists for category in each}
        sets = [[as_token(category) for category in each] for each in lists if each]
        repeats = any(len(set(each)) < len(each) for each in sets)
        if categories is not None and (len(declared) < 2 or repeats or "" in declared):
            raise SpecificationError(
                Advice(
                    Setting(categories=categories),
                    " must list two or more different codes, none blank, as in ",
                    Setting(categories=[1, 2, 3, 4, 5]),
                    ".",
                )
            )
        codes = frozenset(map(as_token, as_list(missing)))
        if both := codes & declared.keys():
            raise SpecificationError(
                f"{listing(in_order(both))} is in both categories and missing. Drop it from one."
            )
        return cls(declared, sets, codes, omitted)

    @property
    def blanks(self) -> frozenset[Token]:
        return BLANKS - self.categories.keys()

    @property
    def absent(self) -> frozenset[Token]:
        return self.blanks | self.missing | {NOT_GIVEN}
