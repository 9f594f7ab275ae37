"""The items that two calibrations share, as one vector with a covariance."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import Advice, Remedy, each_item, listing, warn
from ..data._frames import positions
from ..data._labels import keyed_apart
from ..data._matching import chosen_names
from ..engine._layout import Layout
from ..estimation._fit import ScaleFit
from ..exceptions import DataError, LinkingWarning, SpecificationError
from ..results._tables import linear_image
from ._constants import DIFFERENCE_STEP, NODES, Form, region_if_remote


def common_items(new: ScaleFit, old: ScaleFit, wanted: Any) -> tuple[list[Any], Form, Form]:
    """Their names, in the new form's order, and both forms."""
    if not new.spec.model.is_like(old.spec.model):
        raise SpecificationError(
            f"The items of a {new.spec.model.title} and a {old.spec.model.title} model have "
            "different curves, which no line can match. Calibrate both forms by one model."
        )
    of_new, of_old = (
        {fit.spec.coding.names[j]: j for j in fit.spec.fitted.tolist()} for fit in (new, old)
    )
    names = [name for name in of_new if name in of_old]
    if wanted is not None:
        listed = chosen_names(wanted, "items")
        names = [names[j] for j in sorted(set(positions(listed, names, "items", "common items")))]
    unlike = [n for n in names if new.spec.scoring[of_new[n]] != old.spec.scoring[of_old[n]]]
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
    new_labels, old_labels = new.spec.coding.labels, old.spec.coding.labels
    if turned := [n for n in names if keyed_apart(new_labels[of_new[n]], old_labels[of_old[n]])]:
        message = Advice(
            f"{each_item(turned)} is reversed in only one of the forms. Unless its responses were "
            "recoded, calibrate both with the same ",
            Remedy(reverse=...),
            ".",
        )
        warn(message, LinkingWarning)
    for which, classes in (("new", new.record.classes), ("old", old.record.classes)):
        if classes is not None and classes.extreme_share:
            warn(
                f"The {which} form's ability distribution leaves out the "
                f"{classes.extreme_share:.1%} of its persons in the class extreme. The link still "
                "converts scores, but its constants do not compare the two whole populations.",
                LinkingWarning,
            )
    in_new, in_old = [of_new[n] for n in names], [of_old[n] for n in names]
    return [new.spec.coding.items[j] for j in in_new], _form(new, in_new), _form(old, in_old)


def _form(fitted: ScaleFit, items: list[int]) -> Form:
    spec, record, calibrated = fitted.spec, fitted.record, fitted.calibrated
    places = np.searchsorted(spec.fitted, items)  # among the fitted items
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
    covariance = derivative @ np.nan_to_num(record.covariance) @ derivative.T
    mean, sd = calibrated.latent_mean / spec.unit, calibrated.latent_sd / spec.unit
    is_assumed = record.from_table or np.isnan(sd)
    if np.isnan(sd):  # a conditional fit may have no ability distribution
        mean, sd = 0.0, 1 / spec.unit
    if spec.covariate_names:  # the latent mean is then of some persons only, or of none
        mean = float(steps[rows].mean())
    if is_assumed:
        mean, sd = region_if_remote(values[0], values[1], mean, sd) or (mean, sd)
    common = Layout(layout.steps[places])
    form = Form(spec.model.items, common, np.concatenate(values), covariance, mean, sd)
    if record.from_table and covariance.any():
        is_centred = abs((layout.by_item(steps) / layout.steps).mean()) < 1e-6
        return with_correlations(form, is_centred)
    return form


def with_correlations(form: Form, is_centred: bool) -> Form:
    """The form with its own variances, and the correlations that the model leads one to expect.

    An item's estimates err as they would with known abilities. Besides, all items move with the
    sample's mean ability, unless they were centred, and free slopes move with its SD. Each part
    is proportional to 1 / n, so the correlations do not depend on the sample's size.
    """
    errors = np.sqrt(form.covariance.diagonal())
    expected = _given_abilities(form, errors > 0)
    n_steps, n_items = form.layout.n_steps, form.layout.n_items
    shift, stretch = np.zeros((2, len(errors)))
    shift[:n_steps] = 0.0 if is_centred else form.sd
    if form.model.free_slopes:
        stretch[: n_steps + n_items] = np.append(form.steps - form.mean, -form.slopes)
    expected += np.outer(shift, shift) + np.outer(stretch, stretch) / 2
    ratios = errors / np.sqrt(np.where(expected.diagonal() > 0, expected.diagonal(), 1))
    return replace(form, covariance=expected * np.outer(ratios, ratios))


def _given_abilities(form: Form, estimated: Array) -> Array:
    """(n, n) the inverse of one person's information, with a block for each item."""
    layout, places = form.layout, np.arange(len(form.vector))
    moves = np.array([np.isin(places, slot) & estimated for slot in form.slots], dtype=float)
    if form.model.shared_thresholds:  # an item's steps move as one
        moves = moves.sum(axis=0, keepdims=True)
    abilities, density = form.mean + form.sd * NODES, np.exp(-(NODES**2) / 2)

    def log_chances(offset: Array) -> Array:
        return replace(form, vector=form.vector + offset).items.log_probabilities(abilities)

    changes = [log_chances(offset) - log_chances(-offset) for offset in DIFFERENCE_STEP * moves]
    scores = np.array(changes) / (2 * DIFFERENCE_STEP)
    weights = np.exp(form.items.log_probabilities(abilities)) * density / density.sum()
    by_category = np.einsum("skq,tkq,kq->kst", scores, scores, weights)
    covariance = np.zeros((len(places), len(places)))
    for item, slots in enumerate(form.slots.T):
        own, information = slots[slots >= 0], by_category[layout.row_item == item].sum(axis=0)
        covariance[np.ix_(own, own)] = moves[:, own].T @ np.linalg.pinv(information) @ moves[:, own]
    return covariance
