"""Booklets and adaptive tests in which the items that a person got go with their ability."""

from .._messages import Topic
from . import _remedies
from ._evidence import Estimates, Responses
from ._topics import caution, headed

_ADAPTIVE = "Which items a person answered follows from their other answers"


def cautions(responses: Responses, estimates: Estimates) -> list[str]:
    if responses.adaptive:
        if estimates.full_likelihood:
            finding = f"{_ADAPTIVE}. That biases robust fits, correlations and fit statistics."
            return [caution(Topic.ADAPTIVE_ALLOWED, finding)]
        finding = f"{_ADAPTIVE}, which biases this method's estimates."
        return [caution(Topic.ADAPTIVE, finding, _remedies.for_adaptive_tests())]
    if responses.selection is None or not responses.grouped or not responses.estimated.any():
        return []
    gap = f"differs between items by up to {responses.selection.gap:.1f} SD"
    if responses.conditional:
        return [
            f"The mean ability of an item's respondents {gap}. Conditional difficulties allow for "
            "that, but EAP and MAP scores draw all groups to one mean."
        ]
    finding = (
        f"The mean ability of an item's respondents {gap} more than the fit assumes, so the items "
        "of abler groups look too easy, by more than the standard errors show."
    )
    return [caution(Topic.BOOKLETS, finding, _remedies.for_booklets(responses))]


def cause(responses: Responses) -> str | None:
    """Why a method that an adaptive test biases has failed, if that is why."""
    if not responses.adaptive:
        return None
    finding = f"{_ADAPTIVE}, and this method has no estimate for such data."
    return headed(Topic.ADAPTIVE, finding, _remedies.for_adaptive_tests())
