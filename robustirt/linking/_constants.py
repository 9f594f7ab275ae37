"""Two forms' common items, and the line ``old = slope * new + intercept`` between them.

The line is the root of an estimating equation, and is held as the array (slope, intercept).
`weights` are the common items'.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from .._arrays import Array
from ..engine._items import Items, asymptote_logits
from ..engine._layout import Layout
from ..exceptions import IdentificationError

_USUAL_SLOPE, _LEAST_SLOPE, _MOST_SLOPE = 1.7, 0.25, 12.0  # in logits per SD of ability
_MOST_SDS = 3.0  # from the mean ability to the mean difficulty
NODES = np.linspace(-4.0, 4.0, 41)  # in SDs of a form's population
DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Form:
    """One calibration's common items, on its own reported scale.

    The vector holds the step difficulties, the slopes in logits, and any lower asymptotes.
    """

    model: type[Items]
    layout: Layout
    vector: Array
    covariance: Array
    mean: float  # of the abilities at which curves are matched
    sd: float

    @property
    def steps(self) -> Array:
        return self.vector[: self.layout.n_steps]

    @property
    def slopes(self) -> Array:
        return self.vector[self.layout.n_steps :][: self.layout.n_items]

    @property
    def locations(self) -> Array:
        return self.layout.by_item(self.steps) / self.layout.steps

    @property
    def slots(self) -> Array:
        """(slots, J) where each item's parameters lie in the vector, or -1 for a step it lacks."""
        others = np.arange(self.layout.n_steps, len(self.vector)).reshape(-1, self.layout.n_items)
        return np.vstack([self.layout.padded_steps.T, others])

    @cached_property
    def items(self) -> Items:
        layout = self.layout
        intercepts = self.model.to_intercepts(layout, -self.steps * layout.by_step(self.slopes))
        asymptotes = self.vector[layout.n_steps + layout.n_items :].reshape(-1, layout.n_items)
        return self.model(
            layout, intercepts, self.slopes, asymptote_logits(np.clip(asymptotes, 0, 1))
        )


def region_if_remote(
    steps: Array, slopes: Array, mean: float, sd: float
) -> tuple[float, float] | None:
    """The mean and SD of abilities that suit the items, or None if those given do."""
    centre, slope = float(steps.mean()), float(np.median(np.abs(slopes)))
    if abs(centre - mean) <= _MOST_SDS * sd and _LEAST_SLOPE <= slope * sd <= _MOST_SLOPE:
        return None
    return centre, _USUAL_SLOPE / slope


class Criterion(ABC):
    """A linking method. In its shapes, n is the length of the two forms' vectors together."""

    @abstractmethod
    def line(self, new: Form, old: Form, weights: Array) -> Array:
        """(2,) the slope and the intercept."""

    @abstractmethod
    def equation(self, line: Array, new: Form, old: Form, weights: Array) -> Array:
        """(2,) the estimating function, which is 0 at the fitted line."""

    def by_forms(self, line: Array, new: Form, old: Form, weights: Array) -> Array:
        """(2, n) the derivative of `equation` in the new form's vector and then the old one's."""
        return in_forms(lambda one, other: self.equation(line, one, other, weights), new, old)

    def derivative(self, line: Array, new: Form, old: Form, weights: Array) -> Array:
        """(2, n) the line's derivative in the same, by the implicit function theorem."""
        by_line = jacobian(lambda each: self.equation(each, new, old, weights), line)
        by_forms = self.by_forms(line, new, old, weights)
        free = _estimated(new)
        derivative = np.zeros_like(by_forms)
        derivative[free] = -np.linalg.solve(by_line[free, free], by_forms[free])
        return derivative


def _estimated(form: Form) -> slice:
    """The part of (slope, intercept) that is estimated. Without free slopes, the intercept."""
    return slice(0 if form.model.free_slopes else 1, 2)


def jacobian(function: Callable[[Array], Array], at: Array, varied: Array | None = None) -> Array:
    """(outputs, inputs) by central differences. Columns that are not `varied` stay 0."""
    result = np.zeros((len(function(at)), len(at)))
    for k in range(len(at)) if varied is None else np.flatnonzero(varied):
        offset = DIFFERENCE_STEP * (np.arange(len(at)) == k)
        result[:, k] = (function(at + offset) - function(at - offset)) / (2 * DIFFERENCE_STEP)
    return result


def in_forms(function: Callable[[Form, Form], Array], new: Form, old: Form) -> Array:
    """The derivative in both forms' vectors, left at 0 where a value is exact."""
    new_varied, old_varied = (form.covariance.diagonal() > 0 for form in (new, old))
    by_new = jacobian(lambda v: function(replace(new, vector=v), old), new.vector, new_varied)
    by_old = jacobian(lambda v: function(new, replace(old, vector=v)), old.vector, old_varied)
    return np.hstack([by_new, by_old])


@dataclass(frozen=True)
class Moments(Criterion):
    """Mean/mean (Loyd & Hoover, 1980) and mean/sigma (Marco, 1977)."""

    by_spread: bool

    def line(self, new: Form, old: Form, weights: Array) -> Array:
        by_step = new.layout.by_step(weights)
        by_step = by_step / by_step.sum()
        slope = weights @ new.slopes / (weights @ old.slopes)
        if self.by_spread and new.model.free_slopes:
            variances = [by_step @ (form.steps - by_step @ form.steps) ** 2 for form in (old, new)]
            if min(variances) < 1e-12:
                raise IdentificationError(
                    "Mean/sigma needs common items of different difficulty. Use another method."
                )
            slope = np.sqrt(variances[0] / variances[1])
        return np.array([slope, by_step @ (old.steps - slope * new.steps)])

    def equation(self, line: Array, new: Form, old: Form, weights: Array) -> Array:
        return line - self.line(new, old, weights)


@dataclass(frozen=True)
class CurveGaps(Criterion):
    """Least squares between the categories' curves (Haebara), or the tests' (Stocking-Lord)."""

    of_tests: bool
    density: Array  # at NODES
    symmetric: bool

    def line(self, new: Form, old: Form, weights: Array) -> Array:
        start = median_line(new, old)
        free = _estimated(new)

        def moved(move: Array) -> Array:
            return start + np.append(np.zeros(free.start), move)

        def gaps(move: Array) -> tuple[Array, Array]:
            return self._gaps(moved(move), new, old, weights)

        # It seeks the move from the start. Its first step is no longer than its starting point,
        # unless that is exactly 0, so an intercept of 1e-16 would never leave its place.
        found = least_squares(
            lambda move: gaps(move)[0],
            np.zeros_like(start[free]),
            lambda move: gaps(move)[1][:, free],
            x_scale=old.sd * np.array([1 / new.sd, 1.0])[free],
            ftol=1e-14,
            xtol=1e-12,
            gtol=1e-14,
        )
        if not found.success or np.linalg.matrix_rank(found.jac) < len(found.x):
            raise IdentificationError(
                "No line matches the common items' curves. Check that both forms key them alike."
            )
        return moved(found.x)

    def equation(self, line: Array, new: Form, old: Form, weights: Array) -> Array:
        gaps, derivative = self._gaps(line, new, old, weights)
        return gaps @ derivative

    def by_forms(self, line: Array, new: Form, old: Form, weights: Array) -> Array:
        """An item's parameters move its own rows alone, so one offset serves all items at once."""
        forms, layout = (new, old), new.layout
        pooled = self._pooled(self._rows(line, new, old, weights))
        result = np.zeros((2, 2, len(new.vector)))
        for side, form in enumerate(forms):
            for places in form.slots:
                offset = DIFFERENCE_STEP * np.isin(np.arange(len(form.vector)), places)
                shifted = (replace(form, vector=form.vector + h) for h in (offset, -offset))
                pairs = ((each, old) if side == 0 else (new, each) for each in shifted)
                above, below = (self._rows(line, *pair, weights) for pair in pairs)
                change = (above - below) / (2 * DIFFERENCE_STEP)
                by_row = (change[0] * pooled[1:] + pooled[0] * change[1:]).sum(axis=2)
                by_item, used = layout.over_categories(by_row.T).T, places >= 0
                result[:, side, places[used]] = by_item[:, used]
        return result.reshape(2, -1)

    def _gaps(self, line: Array, new: Form, old: Form, weights: Array) -> tuple[Array, Array]:
        """The weighted gaps between the curves, and (gaps, 2) their derivative in the line."""
        pooled = self._pooled(self._rows(line, new, old, weights)).reshape(3, -1)
        return pooled[0], pooled[1:].T

    def _pooled(self, rows: Array) -> Array:
        return rows.sum(axis=1, keepdims=True) if self.of_tests else rows

    def _rows(self, line: Array, new: Form, old: Form, weights: Array) -> Array:
        """(3, K, abilities) each category's gap, and its derivatives in the slope and intercept."""
        slope, intercept = line
        on_old = old.mean + old.sd * NODES
        on_new = (on_old - intercept) / slope
        chances, rates = _curves(new, on_new)
        gaps = chances - np.exp(old.items.log_probabilities(on_old))
        parts = [np.array([gaps, -rates * on_new / slope, -rates / slope])]
        if self.symmetric:
            on_new = new.mean + new.sd * NODES
            chances, rates = _curves(old, slope * on_new + intercept)
            gaps = chances - np.exp(new.items.log_probabilities(on_new))
            parts.append(np.array([gaps, rates * on_new, rates]))
        by_row = weights[new.layout.row_item]
        by_row = by_row * new.layout.row_category if self.of_tests else np.sqrt(by_row)
        factors = np.outer(by_row, np.sqrt(self.density))
        return np.concatenate([factors * part for part in parts], axis=2)


def _curves(form: Form, ability: Array) -> tuple[Array, Array]:
    """The categories' probabilities, and their derivative in ability."""
    chances = np.exp(form.items.log_probabilities(ability))
    return chances, chances * form.items.ability_scores(ability)


def median_line(new: Form, old: Form) -> Array:
    """A rough line that a minority of the items cannot move far."""
    slope = np.median(np.abs(new.slopes / old.slopes))
    return np.array([slope, np.median(old.locations - slope * new.locations)])
