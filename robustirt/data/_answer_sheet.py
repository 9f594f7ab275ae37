"""The answers as they were given, over one scale or several."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class AnswerSheet:
    """Every row's answers as they were given, before any item was reversed."""

    answers: Array  # (rows, items) each answer's place among its item's categories, or NaN
    items: list[Any]  # in the order asked
    scale: Array  # of each item
    reversed: Array  # whether each item is keyed against the order of its categories
    categories: list[tuple[Any, ...]]  # of each item, in that order
    frequency: Array  # 0 for a row that is in no fit
    index: pd.Index

    @property
    def scored(self) -> Array:
        """The answers once the reversed items are turned."""
        tops = np.array([len(labels) - 1 for labels in self.categories])
        return np.where(self.reversed, tops - self.answers, self.answers)

    @property
    def right_wrong(self) -> bool:
        return max(map(len, self.categories)) <= 2 and not self.reversed.any()
