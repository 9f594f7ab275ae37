"""The section on the items: estimates, fit and curves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .. import _criteria
from .._blocks import Block, Column, Part, Text, picture, table
from .._criteria import ITEM_RMSEA, LEVEL, MEAN_SQUARE, SHIFT
from .._study import Study, optional
from ..plots import _curves
from ..plots import _items as _item_plots
from ..plots._canvas import unit

_PANELS = 24  # one printed page


def parts(study: Study) -> Iterator[Part]:
    yield "Estimates", estimates
    if study.facts.polytomous:
        yield "Steps and categories", steps
    yield "Other parameters", other_parameters
    yield "Item fit", item_fit
    yield "Item curves", curves


def _reasons(flags: pd.DataFrame) -> list[str]:
    return [", ".join(flags.columns[row]) for row in flags.to_numpy(bool)]


def estimates(study: Study) -> Iterator[Block]:
    own, facts = study.own, study.facts
    columns = [Column("Item", own.items.index, "text")]
    shown = {"difficulty": "Difficulty", "se": "SE"}
    for name in facts.item_values:
        shown |= {name: name.capitalize(), f"{name}_se": "SE"}
    for fit in study.fits:
        columns += [Column(title, fit.items[key], group=fit.label) for key, title in shown.items()]
    note = f"Difficulties are on the ability scale ({unit(own)})."
    if facts.polytomous:
        note += " Each is the mean of the item’s steps."
    note = " ".join([note, *facts.priors])
    flags = pd.DataFrame({"left out": own.items["difficulty"].isna().to_numpy(), "moved": False})
    flags["anchored"] = own.items["anchored"].to_numpy() if "anchored" in own.items else False

    shifts = optional(lambda: _criteria.shifts(study))
    if shifts is not None and (shifts["item"] >= 0).any():
        shifts = shifts[shifts["item"] >= 0].set_index("item").reindex(flags.index)
        flags["moved"] = shifts["moved"].eq(True)
        several = bool((facts.parameters["aspect"] != "").any())
        group = "Largest shift" if several else "Shift"
        if several:
            columns.append(Column("In", shifts["aspect"].fillna("–"), "text", group))
        elif own.results.model.D != 1:
            columns.append(Column("Units", shifts["shift"] / own.results.model.D, "+.2f", group))
        columns.append(Column("Logits", shifts["shift"], "+.2f", group))
        tested = bool(shifts["pvalue"].notna().any())
        if tested:
            columns.append(Column("p (Holm)", shifts["pvalue"], "p", group))
        note += " The shift is robust less classical"
        if several:
            note += ", for the item’s parameter that moved most"
        note += f". An item has moved if it is {SHIFT} logits or more"
        note += f", with p < {LEVEL}." if tested else "."
        if facts.free_slopes:
            note += " A difficulty’s shift is multiplied by D and the slope, and a slope’s by D."
        if facts.priors:
            note += " A probability’s shift is that of its logit, to first order."
    if flags.any(axis=None):
        columns.append(Column("Note", _reasons(flags), "text"))
    yield table(columns, note, flags["moved"])
    if facts.free_slopes and len(study.fits) > 1:
        yield picture(_item_plots.comparison(study, "slope", None), "Item slopes by the two fits.")


def steps(study: Study) -> Iterator[Block]:
    own = study.own.steps
    columns = [
        Column("Item", [item for item, _ in own.index], "text"),
        Column("Step", [step for _, step in own.index], "d"),
        Column("To category", own["category"], "text"),
        Column("n", own["n"], ",.0f"),
    ]
    for fit in study.fits:
        columns.append(Column("Difficulty", fit.steps["difficulty"], group=fit.label))
        columns.append(Column("SE", fit.steps["se"], group=fit.label))
    note = study.facts.model.step_meaning
    if own["disordered"].any():
        columns.append(Column("Note", np.where(own["disordered"], "disordered", ""), "text"))
        note += " Where steps are disordered, some category is nowhere the most likely."
    yield table(columns, note, own["disordered"])
    yield picture(
        _curves.category_curves(study.own, _worth_drawing(study), None),
        f"Category probabilities by the {study.facts.method_label} fit.",
    )


def other_parameters(study: Study) -> Iterator[Block]:
    chosen = (study.facts.parameters["item"] < 0).to_numpy()
    if not chosen.any():
        return
    names = study.facts.parameters.index[chosen]
    columns = [Column("Parameter", names, "text")]
    for fit in study.fits:
        for key, title in (("estimate", "Estimate"), ("se", "SE")):
            columns.append(Column(title, fit.parameters[key][chosen], ".3f", fit.label))
    comparison = optional(lambda: study.comparison)
    if comparison is not None:
        columns.append(Column("Estimate", comparison.table["shift"][chosen], "+.3f", "Shift"))
        if comparison.table["pvalue_holm"].notna().any():
            columns.append(
                Column("p (Holm)", comparison.table["pvalue_holm"][chosen], "p", "Shift")
            )
    yield table(columns, f"All on the ability scale ({unit(study.own)}).")


def item_fit(study: Study) -> Iterator[Block]:
    own, flags = study.own.item_fit, _criteria.item_flags(study)
    polytomous = study.facts.polytomous
    score = ("Mean", "mean_score") if polytomous else ("Correct", "proportion_correct")
    columns = [
        Column("Item", own.index, "text"),
        Column("n", own["n"], ",.0f"),
        Column(score[0], own[score[1]]),
        Column("Item–rest", own["item_rest"]),
    ]
    for fit in study.having("item_fit"):
        columns += [
            Column(k.title(), fit.item_fit[k], group=fit.label) for k in ("infit", "outfit")
        ]
    method = study.facts.method_label
    if study.own.sample.simple_random:
        rule = (
            f"a mean square above {MEAN_SQUARE} in the {method} fit whose standardised form has a "
            f"Holm-adjusted p < {LEVEL}"
        )
    else:
        rule = (
            f"an infit above {MEAN_SQUARE} in the {method} fit (mean squares have no test with "
            "sampling weights or clusters)"
        )
    note = (
        f"Flags: {rule}; or a warning of its key or of too few answers. Mean squares are taken at "
        "the WLE abilities, which pulls them below 1 in a short test."
    )
    scores = _criteria.score_fit(study)
    if scores is not None:
        group = f"S-X² ({study.classical.facts.method_label})"
        tested = bool(scores["holm"].notna().any())
        columns.append(Column("χ²", scores["s_x2"], ",.1f", group))
        columns.append(Column("df", scores["s_x2_df"], ".0f", group))
        if tested:
            columns.append(Column("p (Holm)", scores["holm"], "p", group))
        note += (
            " S-X² is from the classical fit, on the "
            f"{_criteria.n_complete(study.own):,.0f} persons who answered every item. "
        )
        if tested:
            note += f"It flags an item if p < {LEVEL} and its RMSEA is {ITEM_RMSEA} or more."
        else:
            note += "It has no p-value with sampling weights, clusters or too few score groups."
    if flags.any(axis=None):
        columns.append(Column("Flag", _reasons(flags), "text"))
    yield table(columns, note, flags.any(axis=1))
    if scores is None:
        yield Text(
            "S-X² is not available. It needs the classical fit, enough persons who answered every "
            "item, and a highest score of no more than a few hundred.",
            "absent",
        )


def _worth_drawing(study: Study) -> np.ndarray:
    """Flagged items first, then others from the whole range of difficulty."""
    flags = optional(lambda: _criteria.item_flags(study).any(axis=1).to_numpy())
    flagged = np.flatnonzero([] if flags is None else flags[study.facts.fitted])[:_PANELS]
    if len(study.facts.fitted) <= _PANELS:
        return _curves.spread(study.own, _PANELS)
    return np.union1d(flagged, _curves.spread(study.own, _PANELS - len(flagged)))


def curves(study: Study) -> Iterator[Block]:
    items = _worth_drawing(study)
    caption = (
        "Model curves over the observed scores. Each point is a group of persons who did alike on "
        f"the other items, placed by the {study.facts.method_label} fit."
    )
    if len(items) < len(study.facts.fitted):
        caption += " Flagged items are drawn first; results.plot_item_curves() draws any others."
    beside = optional(lambda: study.other)
    yield picture(_curves.item_curves(study.own, items, None, beside), caption)
