"""True-score equating: the raw scores on two forms that the same ability is expected to get."""

import numpy as np
import pandas as pd

from .._messages import each_item
from ..core._types import Array
from ..core.items._base import Items
from ..exceptions import IdentificationError
from ..results._context import Fitted
from ..results._raw_scores import raw_score_line, warn_of_uneven_codes

_REACH = 40.0  # in logits beyond the steps, where every curve is flat


def true_scores(new: Fitted, old: Fitted, slope: float, intercept: float) -> pd.DataFrame:
    for fitted in (new, old):
        if (falling := fitted.calibrated.items.slopes <= 0).any():
            names = fitted.spec.item_index[fitted.spec.fitted[falling]]
            raise IdentificationError(
                f"{each_item(names)} has a negative slope, so a raw score does not rise with "
                "ability. Reverse or remove it, and calibrate again."
            )
        warn_of_uneven_codes(fitted)
    new_items, old_items = (
        fitted.calibrated.items.standardised(0.0, fitted.spec.unit) for fitted in (new, old)
    )
    raw = np.arange(new_items.layout.n_steps + 1)
    new_floor, old_floor = (_expected(each, _ends(each)[:1])[0] for each in (new_items, old_items))
    theta = slope * _ability(new_items, raw) + intercept
    equated = _expected(old_items, theta)
    # No ability expects less than guessing gives. There the scores are in proportion (Kolen, 1981).
    below = raw <= new_floor + 1e-9
    theta[below], equated[below] = -np.inf, raw[below] * old_floor / max(new_floor, 1e-9)
    theta[-1], equated[-1] = np.inf, old_items.layout.n_steps
    columns = {"theta": theta, "old_score": raw_score_line(old).at(equated)}
    return pd.DataFrame(columns, pd.Index(raw_score_line(new).at(raw), name="raw_score"))


def _expected(items: Items, ability: Array) -> Array:
    return items.curves(ability).mean.sum(axis=0)


def _ends(items: Items) -> Array:
    steps, reach = items.step_difficulties, _REACH / items.slopes.min()
    return np.array([steps.min() - reach, steps.max() + reach])


def _ability(items: Items, scores: Array) -> Array:
    """At which these scores are expected, by bisection."""
    low, high = np.repeat(_ends(items)[:, None], len(scores), axis=1)
    for _ in range(50):
        middle = (low + high) / 2
        short = _expected(items, middle) < scores
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
