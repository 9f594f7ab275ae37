"""Items with too few answers."""

import numpy as np

from .._arrays import Array
from .._messages import Topic, each_item
from . import _remedies
from ._evidence import FEW_PERSONS, Responses
from ._topics import caution, headed

_FEW_ANSWERS = 20


def thin_items(responses: Responses) -> Array:
    """(J,) none in a sample so small that it has a warning of its own."""
    enough_persons = responses.design.n_persons >= FEW_PERSONS
    return (responses.answers < _FEW_ANSWERS - 1e-6) & responses.estimated & enough_persons


def _finding(responses: Responses, thin: Array) -> str:
    return (
        f"{each_item(responses.named(thin))} has under {_FEW_ANSWERS} answers (median "
        f"{np.median(responses.answers[thin]):.0f})"
    )


def cautions(responses: Responses) -> list[str]:
    thin = thin_items(responses)
    if not thin.any():
        return []
    finding = f"{_finding(responses, thin)}, too few to trust its estimates or standard errors."
    return [caution(Topic.THIN_ITEMS, finding, _remedies.for_thin_items())]


def cause(responses: Responses, culprits: Array | None) -> str | None:
    """Why the fit failed, if the items that it failed on, or most of the items, are thin."""
    thin = thin_items(responses)
    if culprits is not None and thin[culprits].all():
        thin = thin & culprits
    elif thin.mean() <= 0.5:
        return None
    if not thin.any():
        return None
    finding = f"{_finding(responses, thin)}, which leaves this model without an estimate."
    return headed(Topic.THIN_ITEMS, finding, _remedies.for_thin_items())
