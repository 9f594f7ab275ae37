"""From the sum of the items' scores, which count from 0, to a raw score in the user's codes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import EXPORTED, Advice, Phrase, each_item, warn
from ..estimation._fit import ScaleFit
from ..exceptions import ItemWarning


@dataclass(frozen=True)
class RawScoreLine:
    """The raw score is ``lowest + spacing * sum of scores``, unless some items are `uneven`."""

    lowest: float
    spacing: float
    uneven: list[Any]

    def at(self, totals: Array) -> Array:
        raw = self.lowest + self.spacing * totals
        return raw.astype(int) if (raw == raw.round()).all() else raw


def raw_score_line(fitted: ScaleFit) -> RawScoreLine:
    spec, layout = fitted.spec, fitted.spec.layout
    codes = spec.score_codes(fitted.record.counts)
    rises = codes[layout.step_row] - codes[layout.step_row - 1]
    uneven = np.union1d(layout.item[~np.isclose(rises, rises.min())], spec.merged).astype(int)
    names = [spec.coding.items[j] for j in spec.fitted[uneven].tolist()]
    return RawScoreLine(codes[layout.first_row].sum(), rises.min(), names)


def warn_of_uneven_codes(fitted: ScaleFit) -> None:
    if uneven := raw_score_line(fitted).uneven:
        message = Advice(
            f"{each_item(uneven)} has merged categories or unevenly spaced codes, so these raw "
            "scores count its steps in ",
            Phrase("step_table()", EXPORTED),
            " from its lowest code, and not its original codes. ",
            Phrase("abilities()", "'robustirt score'"),
            " recodes for you.",
        )
        warn(message, ItemWarning)
