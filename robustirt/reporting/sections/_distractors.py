"""The part on the options of multiple-choice items."""

from collections.abc import Iterator

import numpy as np

from ...results._distractors import option_curves
from .._analysis import Study
from .._blocks import Block, Column, picture, table
from ..plots import _curves
from ..plots._canvas import unit

_PANELS = 24


def distractors(study: Study) -> Iterator[Block]:
    options, judge = study.distractors, study.judge
    doubtful = options["like_key"].groupby(level="item", sort=False).any()
    curves = option_curves(judge.fit, study.data)
    drawn = np.sort(np.argsort(~doubtful.to_numpy(), kind="stable")[:_PANELS])
    caption = (
        "Each option’s share among persons who did alike on the other items. The thick line is "
        "the key, and it should be the only one that rises."
    )
    if len(drawn) < len(doubtful):
        caption += " Flagged items are drawn first."
    shown = {item: curves[item] for item in doubtful.index[drawn]}
    keys = set(options.index[options["keyed"]])
    yield picture(_curves.option_curves(judge, shown, keys), caption)

    notes = np.select([options["keyed"], options["like_key"]], ["key", "behaves like a key"], "")
    columns = [
        Column("Item", [item for item, _ in options.index], "text"),
        Column("Option", [option for _, option in options.index], "text"),
        Column("n", options["n"], ",.0f"),
        Column("Share", options["share"], ".1%"),
        Column("Mean ability", options["mean_ability"]),
        Column("Correlation", options["correlation"], "+.2f"),
        Column("Note", notes, "text"),
    ]
    note = (
        f"Ability ({unit(judge)}) is the EAP from the other items. An option behaves like a key if "
        "choosing it correlates with that by 0.1 or more, and beyond chance."
    )
    if judge.is_mixture and judge.results.classes.attrs["careless"][0]:
        note += " All but n count each person by their probability of being attentive."
    yield table(columns, note, options["like_key"])
