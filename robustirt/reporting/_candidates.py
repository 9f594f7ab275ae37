"""The fits among which the verdict chooses. Each spans one scale, or a whole questionnaire."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..data._answer_sheet import AnswerSheet
from ..exceptions import IdentificationError
from . import _limits
from ._facts import Array, Facts, Support
from ._fit_view import FitView, optional, part

SHIFT = 0.3  # logits
POINTS = 5.0  # percentage points of an item's answers
WIDEST_INTERVAL = 0.4
_TRAIT = np.linspace(-4, 4, 33)
_DENSITY = np.exp(-(_TRAIT**2) / 2) / np.exp(-(_TRAIT**2) / 2).sum()
HONEST_CLASSES = ("extreme",)


@dataclass(frozen=True, eq=False)
class Candidate:
    results: Any  # None where the scales were fitted one by one
    scales: dict[str, FitView]

    @property
    def facts(self) -> Facts:
        """For what all the scales have in common."""
        return next(iter(self.scales.values())).facts

    @property
    def converged(self) -> bool:
        return all(fit.results.converged for fit in self.scales.values())

    def change_from(self, other: "Candidate") -> pd.DataFrame:
        """As `item_changes`, for all the scales, with the largest first."""
        tables = [item_changes(fit, other.scales[name]) for name, fit in self.scales.items()]
        return pd.concat(tables).sort_values(["moved", "points"], ascending=False)

    # Of a mixture.

    @cached_property
    def classes(self) -> pd.DataFrame:
        return self.results.classes

    @property
    def kept(self) -> pd.DataFrame:
        return self.classes[self.classes["kept"]]

    @property
    def aberrant(self) -> pd.DataFrame:
        """The kept classes whose answers ignore the items."""
        return self.kept[~self.kept.index.isin(HONEST_CLASSES)]

    @property
    def careless(self) -> tuple[float, float, float]:
        """The share of the persons, and its interval."""
        return self.classes.attrs["careless"]

    @property
    def is_vague(self) -> bool:
        """Whether the data leave the careless share wide open."""
        _, lower, upper = self.careless
        return not upper - lower <= WIDEST_INTERVAL

    @cached_property
    def support(self) -> Support:
        return self.facts.support()


def item_changes(fit: FitView, other: FitView) -> pd.DataFrame:
    """By item: the shift of its location in `logits`, of its answers in `points`, and `moved`.

    Each fit is taken on its own standardised trait, so that origins and units cancel.
    """
    gaps: dict[tuple[Any, Any], Array] = {}
    locations = []
    for sign, each in ((1, fit), (-1, other)):
        results, items = each.results, each.items
        mean, sd = each.ability_distribution
        if not np.isfinite(sd):
            raise IdentificationError("These data show no spread of ability.")
        chances = results.predict(mean + sd * _TRAIT, which="prob")
        for category, values in zip(chances.columns, chances.to_numpy().T, strict=True):
            gaps[category] = gaps.get(category, 0) + sign * values
        slope = items.get("slope", 1)
        locations.append((results.model.D * slope * (items["difficulty"] - mean)).to_numpy())
    points = dict.fromkeys(fit.items.index, 0.0)
    for (item, _), gap in gaps.items():
        points[item] += 50 * np.abs(gap) @ _DENSITY
    columns = {"logits": locations[0] - locations[1], "points": list(points.values())}
    table = pd.DataFrame(columns, fit.items.index).dropna()
    return table.assign(moved=(table["logits"].abs() >= SHIFT) | (table["points"] >= POINTS))


class Shortlist:
    """The user's own fit stands for its kind. The others are made when they are first needed."""

    def __init__(
        self,
        own: Candidate,
        refitted: Callable[[str, str | None], Candidate],
        sheet: Callable[[], AnswerSheet],
        departure: Callable[[], float] | None = None,
    ) -> None:
        """`departure` gives the p-value of the divergence's difference from the likelihood."""
        self.own, self.departure = own, departure
        self._refitted, self._sheet = refitted, sheet
        self._without: dict[bytes, Candidate | None] = {}

    @property
    def is_large(self) -> bool:
        return _limits.is_large(sum(len(fit.items) for fit in self.own.scales.values()))

    @property
    def is_excerpt(self) -> bool:
        """Whether the user's fit is one scale of a mixture that has others."""
        return self.own.facts.n_joint_scales > len(self.own.scales)

    @part
    def sheet(self) -> AnswerSheet:
        return self._sheet()

    @part
    def classical(self) -> Candidate:
        facts = self.own.facts
        if facts.is_likelihood and not facts.method.conditional:
            return self.own
        return self._made("MMLE fit", "mmle")

    @part
    def divergence(self) -> Candidate:
        facts = self.own.facts
        if facts.is_likelihood or facts.method.models_classes:
            return self._made("robust fit", "dpd")
        return self.own

    @part
    def mixture(self) -> Candidate:
        if self.own.facts.method.models_classes:
            return self.own
        if self.is_large:
            raise _limits.left_out()
        return self._made("mixture", "mixture")

    @part
    def freer(self) -> dict[str, Candidate | None]:
        """The mixture of each freer item model, or None if it has no estimate."""
        # An excerpt's refit has only this scale's persons, and so a BIC that cannot be compared.
        if self.is_large or self.is_excerpt:
            return {}
        return {
            key: optional(partial(self._made, "mixture", "mixture", key))
            for key in self.own.facts.freer_models
        }

    @part
    def screening(self) -> pd.DataFrame:
        table = self.own.results.screening()
        mixture = optional(lambda: self.mixture)
        if mixture is not None:
            table["careless"] = mixture.results.careless.to_numpy()
        return table

    @property
    def likely_careless(self) -> Array:
        """A mask over the input's rows."""
        mixture = optional(lambda: self.mixture)
        if mixture is None:
            return np.zeros(len(self.sheet.frequency), dtype=bool)
        return mixture.results.careless.to_numpy() > 0.5

    def without(self, rows: Array) -> Candidate | None:
        """By MMLE, of the scales that still have an estimate. None if none has."""
        key = np.packbits(rows).tobytes()
        if key not in self._without:
            scales = {}
            for name, fit in self.own.scales.items():
                results = optional(partial(fit.facts.without, rows))
                if results is not None and results.converged:
                    scales[name] = FitView(results, fit.facts.describe(results))
            self._without[key] = Candidate(None, scales) if scales else None
        return self._without[key]

    def _made(self, name: str, method: str, model: str | None = None) -> Candidate:
        candidate = self._refitted(method, model)
        if not candidate.converged:
            raise IdentificationError(f"The {name} did not converge. Fit it alone to see why.")
        return candidate
