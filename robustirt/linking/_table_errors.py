"""The covariance of a table's parameters, of which the table holds the standard errors alone."""

from dataclasses import replace

import numpy as np

from ..core._types import Array
from ._constants import NODES
from ._form import Form

_STEP = 1e-5  # of the central differences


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

    def log_chances(move: Array) -> Array:
        return replace(form, vector=form.vector + _STEP * move).items.log_probabilities(abilities)

    scores = np.array([log_chances(move) - log_chances(-move) for move in moves]) / (2 * _STEP)
    weights = np.exp(form.items.log_probabilities(abilities)) * density / density.sum()
    by_category = np.einsum("skq,tkq,kq->kst", scores, scores, weights)
    covariance = np.zeros((len(places), len(places)))
    for item, slots in enumerate(form.slots.T):
        own, information = slots[slots >= 0], by_category[layout.row_item == item].sum(axis=0)
        covariance[np.ix_(own, own)] = moves[:, own].T @ np.linalg.pinv(information) @ moves[:, own]
    return covariance
