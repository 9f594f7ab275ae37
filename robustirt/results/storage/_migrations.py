"""From the state that an earlier release stored to today's."""

from typing import Any

import numpy as np

from ..._messages import Topic
from ...data._labels import keyed_codes
from ...estimation.specification._item_models import ITEM_MODELS

# Versions 1 and 2 stored a note as text alone. Their releases marked each topic by these words.
_TOPIC_WORDS = {
    "The test looks adaptive.": Topic.ADAPTIVE,
    "The test looks adaptive, which this method allows for.": Topic.ADAPTIVE_ALLOWED,
    "Groups that took different items differ in ability.": Topic.BOOKLETS,
    "Too many rows have one answer throughout.": Topic.CONSTANT_ROWS,
    "Too many rows have an extreme score.": Topic.EXTREME_SCORES,
    "The fit rests on a few persons.": Topic.WEIGHTS,
    "Some items have too few answers.": Topic.THIN_ITEMS,
    "has a negative item-rest correlation": Topic.KEYS,
    "Left out: ": Topic.ROWS_LEFT_OUT,
    "hard to tell apart": Topic.CLASS_OR_MISFIT,
    "would lower BIC, but": Topic.CLASS_OR_MISFIT,
    "can pass for carelessness": Topic.CLASS_OR_MISFIT,
}


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Of one scale. The given state is left as it is."""
    state = dict(state)
    if state["format_version"] < 2:
        state["items"] = [{**item, "fixed": {}, "anchor_slope": None} for item in state["items"]]
        state["model"] = {**state["model"], "classes": ["auto"], "groups": None}
        if "fit" in state:
            state["fit"] = {**state["fit"], "classes": None}
    if state["format_version"] < 3:
        state["model"] = {**state["model"], "omitted": None, "slope_prior": False, "styles": "auto"}
        if classes := state.get("fit", {}).get("classes"):  # a mixture in one stage
            classes = {**classes, "styles": [], "scale": {**classes["scale"], "screening": None}}
            state["fit"] = {**state["fit"], "classes": classes}
        for part in {"fit", "data"} & set(state):
            topics = list(map(_topic_by_words, state[part]["notes"]))
            state[part] = {**state[part], "note_topics": topics}
        if "fit" in state and ITEM_MODELS[state["model"]["family"]].items.ratings:
            fit = state["fit"]
            by_item = zip(state["items"], fit["counts"], fit["mean_scores"], strict=True)
            fit["mean_scores"] = [_in_own_codes(*each) for each in by_item]
    return state


def _topic_by_words(note: str) -> str | None:
    return next((topic.value for words, topic in _TOPIC_WORDS.items() if words in note), None)


def _in_own_codes(item: dict[str, Any], counts: list[float], mean: float | None) -> float | None:
    """From a mean of scores that count from 0.

    Only that mean knows of any sampling weights. What they add to the unweighted mean carries over
    exactly if the codes that were used are evenly spaced.
    """
    codes = np.array(keyed_codes(item["categories"]))
    scores, answers = np.array(item["scores"] or range(len(codes))), np.array(counts[: len(codes)])
    if mean is None or not answers.sum():
        return None
    used = answers > 0
    spacing = np.ptp(codes[used]) / max(np.ptp(scores[used]), 1)
    by_weights = mean - np.average(scores, weights=answers)
    return float(np.average(codes, weights=answers) + spacing * by_weights)
