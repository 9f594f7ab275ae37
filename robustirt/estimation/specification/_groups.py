"""Groups of persons that share the items, and have each their own ability distribution."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._messages import Advice, Remedy, listing
from ...data._matching import by_person
from ...exceptions import DataError

MOST_GROUPS = 200


@dataclass(frozen=True)
class Grouping:
    """The groups of a multi-group fit. A person's group is its place among the labels."""

    labels: tuple[Any, ...]  # the reference first
    column: str | None  # where new persons' groups are looked for

    def columns(self, codes: Array) -> Array:
        """(N, groups - 1) indicators of all but the first, and NaN for a code of -1."""
        return np.where(
            codes[:, None] < 0, np.nan, codes[:, None] == np.arange(1, len(self.labels))
        )

    def of_new(self, groups: Any, frame: pd.DataFrame, labelled: bool) -> Array:
        """The codes of new persons. `groups` is one label, a label for each, or None."""
        if groups is None:
            if self.column is None or self.column not in frame:
                column = "" if self.column is None else f", or add the column {self.column!r}"
                raise DataError(
                    Advice(
                        f"This calibration has the groups {listing(self.labels)}, each with its "
                        "own ability distribution. Name these persons' with ",
                        Remedy(groups=...),
                        f"{column}. The abilities of ",
                        Remedy(method="wle"),
                        " need none.",
                    )
                )
            groups = frame[self.column]
        elif not pd.api.types.is_list_like(groups):
            groups = [groups] * len(frame)
        codes, labels = pd.factorize(by_person(groups, frame.index, "groups", labelled=labelled))
        place = {str(label): code for code, label in enumerate(self.labels)}
        if unknown := [label for label in labels if str(_plain(label)) not in place]:
            raise DataError(
                Advice(
                    f"The calibration has no group {listing(unknown)}, only "
                    f"{listing(self.labels)}. Name one of those, or use ",
                    Remedy(method="wle"),
                    ", which needs no group.",
                )
            )
        return np.array([*(place[str(_plain(each))] for each in labels), -1])[codes]


def grouping(codes: Array, labels: list[Any], fitted: Array, name: Any) -> tuple[Grouping, Array]:
    """The groups that the `fitted` rows have, and the codes of all rows."""
    present = np.unique(codes[fitted & (codes >= 0)])
    kept = tuple(_plain(labels[code]) for code in present)
    if not 2 <= len(kept) <= MOST_GROUPS:
        raise DataError(
            f"A multi-group fit takes 2 to {MOST_GROUPS} groups, but these persons have "
            f"{listing(kept) or 'none'}. Check the labels, or fit without groups."
        )
    if len(set(map(str, kept))) < len(kept):
        raise DataError(f"Two of the groups {listing(kept)} read alike. Give labels of one type.")
    renumbered = np.full(len(labels) + 1, -1)
    renumbered[present] = np.arange(len(present))
    return Grouping(kept, name if isinstance(name, str) else None), renumbered[codes]


def _plain(label: Any) -> Any:
    """As it can be stored. A missing label makes pandas turn the others from 1 into 1.0."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label if isinstance(label, str | int | float) and label != np.inf else str(label)
