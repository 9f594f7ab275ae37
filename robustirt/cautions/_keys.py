"""Items that may be miskeyed, on evidence that the design does not produce by itself."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import Array
from .._messages import Advice, Topic, each_item, warn
from ..diagnostics._keys import (
    below_the_rest,
    below_zero,
    item_correlations,
    likelier_reversed,
    opposed_side,
)
from ..diagnostics._screening import item_rest_correlations
from ..engine._sample import thinned
from ..exceptions import ItemWarning
from . import _remedies
from ._evidence import Estimates, Responses
from ._thin import thin_items
from ._topics import joined

# Past this share of the items, wrong keys also turn the sound items' item-rest correlations.
_MANY_ITEMS = 0.2


def _is_plain(responses: Responses) -> bool:
    """Whether persons answered much the same items, so that their rest scores compare."""
    return responses.share_answered.min() > 0.7 and not (responses.grouped or responses.adaptive)


def _by_correlation(responses: Responses) -> tuple[Array, Array]:
    """(J,) the suspect items, and the item-rest correlations."""
    sample, share = responses.sample, responses.share_answered
    plain = _is_plain(responses)
    # A few thousand answers to each item show a wrong key as well as all of them.
    rows = thinned(len(sample.codes), (4000 if plain else 2000) / max(share.min(), 1e-9))
    codes, weight = sample.codes[rows], sample.weight[rows]
    answers = share * responses.design.frequency[rows].sum()
    if responses.selection is not None and not plain:
        expected = responses.selection.levels, responses.selection.loadings
        correlation = item_rest_correlations(codes, weight, expected)
        return below_zero(correlation, answers) & below_the_rest(correlation, answers), correlation
    correlation = item_rest_correlations(codes, weight)
    negative = below_zero(correlation, answers)
    if negative.mean() > _MANY_ITEMS:
        side = opposed_side(item_correlations(codes, weight), float(np.median(answers)))
        if side.any():
            # Turning either side makes the items agree. It is the user's key that is in doubt.
            negative = ~side if np.array_equal(~side, responses.reversed) else side
    return negative, correlation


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


def by_correlations(responses: Responses) -> list[str]:
    if responses.adaptive:  # its correlations are negative by design
        return []
    suspect, correlation = _by_correlation(responses)

    def finding(items: Array) -> str:
        if (correlation[items] >= 0).any():
            return "goes against the remaining items"
        values = ", ".join(f"{value:.2f}" for value in correlation[items][:8])
        return f"has a negative item-rest correlation ({values})"

    return _warnings(responses, suspect, finding, Topic.KEYS)


def after_fit(responses: Responses, estimates: Estimates) -> list[str]:
    if responses.adaptive:
        falling = _by_likelihood(responses, estimates)
        return _warnings(responses, falling, lambda _: "has answers that fall as ability rises")
    negative = estimates.cohort.items.slopes < 0
    if not negative.any():
        return []
    suspect = _by_correlation(responses)[0]
    if not _is_plain(responses):  # few answers give such slopes by chance
        negative &= suspect & ~thin_items(responses)
    elif np.array_equal(negative, ~suspect):  # the trait points the way of the items named before
        return []
    return _warnings(responses, negative, lambda _: "has a negative slope", most=30)


def _warnings(
    responses: Responses,
    items: Array,
    finding: Callable[[Array], str],
    topic: Topic | None = None,
    most: int = 8,
) -> list[str]:
    """One for the items that reverse= names, and one for the others, whose remedy differs."""
    notes = []
    for chosen, remedy in (
        (items & ~responses.reversed, _remedies.for_keys),
        (items & responses.reversed, partial(_remedies.for_reversed_items, responses)),
    ):
        if chosen.any():
            sentence = f"{each_item(responses.named(chosen), most)} {finding(chosen)}."
            notes.append(warn(Advice(joined(sentence, remedy()), topic=topic), ItemWarning))
    return notes
