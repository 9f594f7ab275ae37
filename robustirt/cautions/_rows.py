"""More rows of one answer throughout, or of an extreme score, than chance allows."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import Array
from .._messages import Topic, counted, listing
from ..diagnostics._cohort import Cohort
from ..diagnostics._inflation import Inflation, frequent, inflations, matches
from . import _remedies
from ._evidence import Estimates, Refit, Responses
from ._topics import caution, headed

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
    codings = set(by_item)
    for label in responses.labels[0]:
        if not all(label in labels for labels, _ in codings):
            continue
        score = {(labels, own): own[labels.index(label)] for labels, own in codings}
        scores = tuple(map(score.__getitem__, by_item))
        if scores not in found:
            found[scores] = _Pattern(scores, f"answer {listing([label])} throughout", extreme=False)
        elif found[scores].extreme and not responses.sample.layout.binary:
            description = f"{found[scores].description} ({listing([label])} throughout)"
            found[scores] = replace(found[scores], description=description)
    return list(found.values())


def _matches(codes: Array, patterns: list[_Pattern]) -> Array:
    return matches(codes, np.array([pattern.scores for pattern in patterns], dtype=codes.dtype))


class _Candidates:
    """The patterns with enough rows for an excess to matter, among representative persons."""

    def __init__(self, responses: Responses) -> None:
        self.responses = responses
        self.rows, self.weight = responses.usual_representatives
        patterns = _patterns(responses)
        matched = _matches(responses.sample.codes[self.rows], patterns)
        # In an adaptive test, the chance of a pattern depends on the rule that chose the items.
        kept = frequent(matched, self.weight) & (not responses.adaptive)
        self.patterns = [pattern for pattern, keep in zip(patterns, kept, strict=True) if keep]
        self.matched = matched[:, kept]

    def findings(self, cohort: Cohort, refit: Refit, trusted: bool) -> tuple[list[str], list[str]]:
        """A sentence for each excess: of one answer throughout, and of extreme scores."""
        cohort = replace(cohort, weight=self.weight)
        constant: list[str] = []
        extreme: list[str] = []
        for found in inflations(cohort, self.matched, partial(refit, self.rows), trusted):
            sentences = extreme if self.patterns[found.pattern].extreme else constant
            sentences.append(self._sentence(found))
        return constant, extreme

    def _sentence(self, found: Inflation) -> str:
        pattern, responses = self.patterns[found.pattern], self.responses
        count = float(
            responses.design.frequency @ _matches(responses.sample.codes, [pattern])[:, 0]
        )
        expected = count * found.genuine
        return (
            f"{counted(count, 'person')} {pattern.description}, where the other rows lead one to "
            f"expect {'fewer than one' if expected < 1 else f'about {expected:,.0f}'}."
        )


def cautions(responses: Responses, estimates: Estimates, person_weights: Array) -> list[str]:
    candidates = _Candidates(responses)
    if not candidates.patterns:
        return []
    # Extreme scores on right/wrong items stretch the scale, but leave the items' shapes alone.
    only_stretched = responses.sample.layout.binary and all(p.extreme for p in candidates.patterns)
    mean_weight = np.average(person_weights[candidates.rows], weights=candidates.weight)
    constant, extreme = candidates.findings(
        estimates.cohort.subset(candidates.rows),
        estimates.refit,
        trusted=only_stretched or mean_weight > _TRUSTED_WEIGHT,
    )
    notes = []
    if constant:
        effect = "Such rows distort the fit, and can pass for its most consistent persons."
        notes.append(
            caution(Topic.CONSTANT_ROWS, *constant, effect, _remedies.for_constant_rows(responses))
        )
    if extreme:
        effect = "Such rows stretch the scale, and with it the difficulties and the reliability."
        if responses.conditional:
            effect = "The difficulties ignore them, but they distort the latent SD and reliability."
        remedy = _remedies.for_extreme_scores(responses)
        notes.append(caution(Topic.EXTREME_SCORES, *extreme, effect, remedy))
    return notes


def cause(responses: Responses, refit: Refit) -> str | None:
    """Why a fit has failed, if such rows are in excess and the others have a fit."""
    candidates = _Candidates(responses)
    if not candidates.patterns or responses.conditional:
        return None
    damped = np.where(candidates.matched.any(axis=1), 0.1, 1.0)
    cohort = refit(candidates.rows, damped * candidates.weight)
    if cohort is None:
        return None
    constant, extreme = candidates.findings(cohort, refit, trusted=True)
    effect = "Such rows can leave a fit without an estimate."
    if constant:
        remedy = _remedies.for_constant_rows(responses)
        return headed(Topic.CONSTANT_ROWS, *constant, *extreme, effect, remedy)
    if extreme:
        remedy = _remedies.for_extreme_scores(responses)
        return headed(Topic.EXTREME_SCORES, *extreme, effect, remedy)
    return None
