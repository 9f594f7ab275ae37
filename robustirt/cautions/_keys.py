"""Items that may be miskeyed, on evidence that the design does not produce by itself."""

from dataclasses import replace

import numpy as np

from .._messages import Advice, Remedy, each_item, warn
from ..core._sample import thinned
from ..core._types import Array
from ..diagnostics._keys import below_the_rest, below_zero, likelier_reversed
from ..diagnostics._screening import item_rest_correlations
from ..exceptions import ItemWarning
from . import _remedies
from ._evidence import Estimates, Responses
from ._thin import thin_items
from ._topics import joined


def _is_plain(responses: Responses) -> bool:
    """Whether persons answered much the same items, so that their rest scores compare."""
    return responses.share_answered.min() > 0.7 and not (responses.grouped or responses.adaptive)


def _by_correlation(responses: Responses) -> tuple[Array, Array]:
    """(J,) the suspect items, and the correlations."""
    sample, share = responses.sample, responses.share_answered
    plain = _is_plain(responses)
    # A few thousand answers to each item show a wrong key as well as all of them.
    rows = thinned(len(sample.codes), (4000 if plain else 2000) / max(share.min(), 1e-9))
    codes, weight = sample.codes[rows], sample.weight[rows]
    answers = share * responses.design.frequency[rows].sum()
    if responses.selection is None or plain:
        correlation = item_rest_correlations(codes, weight)
        return below_zero(correlation, answers), correlation
    expected = responses.selection.levels, responses.selection.loadings
    correlation = item_rest_correlations(codes, weight, expected)
    return below_zero(correlation, answers) & below_the_rest(correlation, answers), correlation


def _by_likelihood(responses: Responses, estimates: Estimates) -> Array:
    rows, weight = responses.representatives(np.inf)
    cohort = estimates.cohort.subset(rows)
    found = cohort if estimates.full_likelihood else estimates.refit(rows, weight)
    if found is None:
        return np.zeros(len(responses.names), dtype=bool)
    return likelier_reversed(replace(found, weight=weight))


def suspects(responses: Responses, estimates: Estimates) -> Array:
    """(J,) the items that the warnings call miskeyed."""
    if responses.adaptive:
        return _by_likelihood(responses, estimates)
    return _by_correlation(responses)[0]


def before_fit(responses: Responses) -> list[str]:
    if responses.adaptive:  # its correlations are negative by design
        return []
    negative, correlation = _by_correlation(responses)
    if not negative.any():
        return []
    values = ", ".join(f"{value:.2f}" for value in correlation[negative][:8])
    finding = f"has a negative item-rest correlation ({values})"
    return [_warn(responses, negative, finding)]


def after_fit(responses: Responses, estimates: Estimates) -> list[str]:
    if responses.adaptive:
        falling = _by_likelihood(responses, estimates)
        finding = "has answers that fall as ability rises"
        return [_warn(responses, falling, finding)] if falling.any() else []
    negative = estimates.cohort.items.slopes < 0
    if negative.any() and not _is_plain(responses):  # few answers give such slopes by chance
        negative &= _by_correlation(responses)[0] & ~thin_items(responses)
    if not negative.any():
        return []
    message = Advice(
        f"{each_item(responses.named(negative), 30)} has a negative slope. Check its key, or "
        "name it in ",
        Remedy(reverse=...),
        ".",
    )
    return [warn(message, ItemWarning)]


def _warn(responses: Responses, items: Array, finding: str) -> str:
    sentence = (
        f"{each_item(responses.named(items))} {finding}. It may be miskeyed or reverse-keyed:"
    )
    return warn(joined(sentence, _remedies.for_keys()), ItemWarning)
