"""Booklets and adaptive tests in which the items that a person got go with their ability."""

from .._messages import Topic
from ..estimation._observations import Prepared
from . import _remedies
from ._topics import caution, headed

_ADAPTIVE = "Which items a person answered follows from their other answers"


def missingness_cautions(prepared: Prepared, tuning: float) -> list[str]:
    if prepared.looks_adaptive:
        if prepared.spec.method.is_marginal_likelihood(tuning):
            finding = f"{_ADAPTIVE}. That biases robust fits, correlations and fit statistics."
            return [caution(Topic.ADAPTIVE_ALLOWED, finding)]
        finding = f"{_ADAPTIVE}, which biases this method's estimates."
        return [caution(Topic.ADAPTIVE, finding, _remedies.for_adaptive_tests())]
    if (
        prepared.missingness is None
        or not prepared.has_unequal_booklets
        or not prepared.spec.estimated.any()
    ):
        return []
    gap = f"differs between items by up to {prepared.missingness.gap:.1f} SD"
    if prepared.spec.method.conditional:
        return [
            f"The mean ability of an item's respondents {gap}. Conditional difficulties allow for "
            "that, but EAP and MAP scores draw all groups to one mean."
        ]
    finding = (
        f"The mean ability of an item's respondents {gap} more than the fit assumes, so the items "
        "of abler groups look too easy, by more than the standard errors show."
    )
    return [caution(Topic.BOOKLETS, finding, _remedies.for_booklets(prepared))]


def adaptive_test_as_cause(prepared: Prepared) -> str | None:
    """Why a method that an adaptive test biases has failed, if that is why."""
    if not prepared.looks_adaptive:
        return None
    finding = f"{_ADAPTIVE}, and this method has no estimate for such data."
    return headed(Topic.ADAPTIVE, finding, _remedies.for_adaptive_tests())
