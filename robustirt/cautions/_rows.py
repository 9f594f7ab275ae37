"""More rows of one answer throughout, or of an extreme score, than chance allows."""

from dataclasses import dataclass, replace

import numpy as np

from .._messages import counted, listing
from ..core._types import Array
from ..diagnostics._inflation import frequent, inflations, matches
from . import _remedies
from ._evidence import Estimates, Responses
from ._topics import Topic, joined

# Under this mean weight, a robust fit may have shaped its items to the rows in question.
_TRUSTED_WEIGHT = 0.93


@dataclass(frozen=True)
class _Pattern:
    scores: tuple[int, ...]
    description: str  # what its persons do
    extreme: bool


def _patterns(responses: Responses) -> list[_Pattern]:
    """The extreme scores, and each answer that all the items offer, however they are keyed."""
    lowest, highest = (0,) * len(responses.scores), tuple(own[-1] for own in responses.scores)
    found = {
        lowest: _Pattern(lowest, "have a zero score", extreme=True),
        highest: _Pattern(highest, "have a perfect score", extreme=True),
    }
    by_item = list(zip(responses.labels, responses.scores, strict=True))
    for label in responses.labels[0]:
        if not all(label in labels for labels in responses.labels):
            continue
        scores = tuple(own[labels.index(label)] for labels, own in by_item)
        if scores not in found:
            found[scores] = _Pattern(scores, f"answer {listing([label])} throughout", extreme=False)
        elif found[scores].extreme and not responses.sample.layout.binary:
            description = f"{found[scores].description} ({listing([label])} throughout)"
            found[scores] = replace(found[scores], description=description)
    return list(found.values())


def _matches(codes: Array, patterns: list[_Pattern]) -> Array:
    return matches(codes, np.array([pattern.scores for pattern in patterns], dtype=codes.dtype))


def _count(responses: Responses, patterns: list[_Pattern]) -> float:
    return float(
        responses.design.frequency @ _matches(responses.sample.codes, patterns).any(axis=1)
    )


def cautions(responses: Responses, estimates: Estimates, person_weights: Array) -> list[str]:
    if responses.adaptive:  # the chance of a pattern then depends on the rule that chose the items
        return []
    patterns, sample = _patterns(responses), responses.sample
    rows, weight = responses.representatives()
    matched = _matches(sample.codes[rows], patterns)
    candidates = np.flatnonzero(frequent(matched, weight))
    if not candidates.size:
        return []
    found = inflations(
        replace(estimates.cohort.subset(rows), weight=weight),
        matched[:, candidates],
        lambda weight: estimates.refit(rows, weight),
        trusted=np.average(person_weights[rows], weights=weight) > _TRUSTED_WEIGHT,
    )
    constant: list[str] = []
    extreme: list[str] = []
    for inflation in found:
        pattern = patterns[candidates[inflation.pattern]]
        count = _count(responses, [pattern])
        expected = count * inflation.genuine
        sentence = (
            f"{counted(count, 'person')} {pattern.description}, where the other rows lead one to "
            f"expect {'fewer than one' if expected < 1 else f'about {expected:,.0f}'}."
        )
        (extreme if pattern.extreme else constant).append(sentence)

    notes = []
    if constant:
        effect = "Such rows distort the fit, and can pass for its most consistent persons."
        notes.append(Topic.CONSTANT_ROWS.note(*constant, effect, _remedies.for_constant_rows()))
    if extreme:
        effect = "Such rows stretch the scale, and with it the difficulties and the reliability."
        if responses.conditional:
            effect = "The difficulties ignore them, but they distort the latent SD and reliability."
        remedy = _remedies.for_extreme_scores(responses)
        notes.append(Topic.EXTREME_SCORES.note(*extreme, effect, remedy))
    return notes


def possible_cause(responses: Responses) -> str | None:
    """Without a fit to judge them by, such rows can only be counted."""
    count = _count(responses, _patterns(responses))
    if count < 0.05 * responses.design.n_persons or responses.share_answered.sum() < 5:
        return None
    return joined(
        f"One answer throughout, or an extreme score, from {counted(count, 'person')} may be the "
        "cause.",
        _remedies.for_constant_rows(),
    )
