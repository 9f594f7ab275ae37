"""The items that two calibrations share, as one vector with a covariance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Advice, Remedy, each_item, listing, warn
from ..core._layout import Layout
from ..core._types import Array
from ..core.items._base import Items, shape_logits
from ..data._frames import positions
from ..data._keying import keyed_apart
from ..exceptions import DataError, LinkingWarning, SpecificationError
from ..results._context import Fitted
from ..results._tables import linear_image


@dataclass(frozen=True, eq=False)
class Form:
    """One calibration's common items, on its own reported scale.

    The vector holds the step difficulties, the slopes in logits, and the shapes.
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
        shapes = self.vector[layout.n_steps + layout.n_items :].reshape(-1, layout.n_items)
        return self.model(layout, intercepts, self.slopes, shape_logits(np.clip(shapes, 0, 1)))


def common_items(new: Fitted, old: Fitted, wanted: Any) -> tuple[list[Any], Form, Form]:
    """Their names, in the new form's order, and both forms."""
    if not new.spec.model.is_like(old.spec.model):
        raise SpecificationError(
            f"The items of a {new.spec.model.title} and a {old.spec.model.title} model have "
            "different curves, which no line can match. Calibrate both forms by one model."
        )
    of_new, of_old = (
        {fit.spec.coding.names[j]: place for place, j in enumerate(fit.spec.fitted.tolist())}
        for fit in (new, old)
    )
    names = [name for name in of_new if name in of_old]
    if wanted is not None:
        listed = wanted if pd.api.types.is_list_like(wanted) else [wanted]
        names = [names[j] for j in sorted(set(positions(listed, names, "items", "common items")))]
    unlike = [name for name in names if _scores(new, of_new[name]) != _scores(old, of_old[name])]
    if unlike and len(unlike) == len(names):
        raise DataError(
            f"Every common item ({listing(unlike)}) has other steps in the two forms. Score them "
            "alike in both, merging any category that one form left empty."
        )
    if unlike:
        message = f"{each_item(unlike)} has other steps in the two forms, and is left out."
        warn(message, LinkingWarning)
        names = [name for name in names if name not in unlike]
    if not names:
        raise DataError(
            f"The new form ({listing(of_new)}) and the old one ({listing(of_old)}) have no item "
            "in common. Name the common items alike."
        )
    if turned := [
        n for n in names if keyed_apart(_labels(new, of_new[n]), _labels(old, of_old[n]))
    ]:
        message = Advice(
            f"{each_item(turned)} is reversed in only one of the forms. Unless its responses were "
            "recoded, calibrate both with the same ",
            Remedy(reverse=...),
            ".",
        )
        warn(message, LinkingWarning)
    new_places, old_places = (np.array([each[n] for n in names]) for each in (of_new, of_old))
    labels = [new.spec.coding.items[j] for j in new.spec.fitted[new_places]]
    return labels, _form(new, new_places), _form(old, old_places)


def _scores(fitted: Fitted, place: int) -> tuple[int, ...] | None:
    return fitted.spec.scoring[fitted.spec.fitted[place]]


def _labels(fitted: Fitted, place: int) -> tuple[Any, ...]:
    return fitted.spec.coding.labels[fitted.spec.fitted[place]]


def _form(fitted: Fitted, places: Array) -> Form:
    spec, record, calibrated = fitted.spec, fitted.record, fitted.calibrated
    size, layout = len(record.params), spec.layout
    steps, derivative = linear_image(spec, record)
    rows = np.concatenate([np.flatnonzero(layout.item == place) for place in places])
    values, derivatives = [steps[rows]], [derivative[rows]]
    if spec.slopes is None:
        values.append(np.full(len(places), spec.unit))
        derivatives.append(np.zeros((len(places), size)))
    for each in spec.item_values:
        values.append(each.unit * each.values(record.params)[places])
        derivatives.append(each.unit * each.derivative(size)[places])
    derivative = np.vstack(derivatives)
    covariance = derivative @ np.nan_to_num(record.covariance) @ derivative.T  # a table is exact
    mean, sd = calibrated.latent_mean, calibrated.latent_sd
    if np.isnan(sd):  # a conditional fit may have no ability distribution
        mean, sd = 0.0, 1.0
    if spec.covariate_names:  # the latent mean is then of some persons only, or of none
        mean = spec.unit * float(steps[rows].mean())
    return Form(
        spec.model.items,
        Layout(layout.steps[places]),
        np.concatenate(values),
        covariance,
        mean / spec.unit,
        sd / spec.unit,
    )
