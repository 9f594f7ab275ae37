"""Items with too few answers."""

import numpy as np

from .._arrays import Array
from .._messages import Topic, each_item
from ..estimation._observations import FEW_PERSONS, Prepared
from . import _remedies
from ._topics import caution, headed

_FEW_ANSWERS = 20


def thin_items(prepared: Prepared) -> Array:
    """(J,) none in a sample so small that it has a warning of its own."""
    enough_persons = prepared.design.n_persons >= FEW_PERSONS
    return (prepared.n_answers < _FEW_ANSWERS - 1e-6) & prepared.spec.estimated & enough_persons


def _too_few_answers(prepared: Prepared, thin: Array) -> str:
    return (
        f"{each_item(prepared.spec.fitted_items(thin))} has under {_FEW_ANSWERS} answers (median "
        f"{np.median(prepared.n_answers[thin]):.0f})"
    )


def thin_item_cautions(prepared: Prepared) -> list[str]:
    thin = thin_items(prepared)
    if not thin.any():
        return []
    finding = (
        f"{_too_few_answers(prepared, thin)}, too few to trust its estimates or standard errors."
    )
    return [caution(Topic.THIN_ITEMS, finding, _remedies.for_thin_items())]


def thin_items_as_cause(prepared: Prepared, culprits: Array | None) -> str | None:
    """Why the fit failed, if the items that it failed on, or most of the items, are thin."""
    thin = thin_items(prepared)
    if culprits is not None and thin[culprits].all():
        thin = thin & culprits
    elif thin.mean() <= 0.5:
        return None
    if not thin.any():
        return None
    finding = f"{_too_few_answers(prepared, thin)}, which leaves this model without an estimate."
    return headed(Topic.THIN_ITEMS, finding, _remedies.for_thin_items())
