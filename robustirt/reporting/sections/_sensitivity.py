"""The section on how the estimates depend on the tuning."""

from collections.abc import Iterator

from .. import _criteria, _limits
from .._analysis import Study
from .._blocks import Block, Column, Text, named, picture, table
from ..plots import _items as _item_plots


def sensitivity(study: Study) -> Iterator[Block]:
    if study.analysis.is_large:
        raise _limits.left_out()
    fit = study.robust
    path, parameters = fit.path, _criteria.judged(fit)
    largest = (
        fit.path_shifts(fit.parameters["estimate"].to_numpy())[parameters.index].abs().max(axis=1)
    )
    used = fit.results.tuning
    near = largest[(path.index >= used / 2) & (path.index <= 2 * used) & (largest > 1e-3)]
    text = (
        "A higher tuning constant discounts improbable patterns more, at a cost in precision; at "
        f"0 the fit is the classical one. The {fit.method_label} fit uses {used:.3g}."
    )
    if len(near):
        tunings = named(f"{tuning:.3g}" for tuning in near.index)
        text += f" At {tunings}, no item parameter differs by more than {near.max():.2f} logits."
    yield Text(text)
    yield picture(
        _item_plots.tuning_path(fit, None),
        "Each parameter’s distance from its value at the lowest tuning. The largest are named.",
    )
    columns = [
        Column("Tuning", path.index, ".3g"),
        Column("Efficiency", path["efficiency"], ".0%"),
        Column("Effective n", path["effective_sample_size"], ",.0f"),
        Column("Estimated MSE", path["criterion"], ".3g"),
        Column("Largest change (logits)", largest),
    ]
    note = (
        "Efficiency is against the first row, which is nearly classical. The change is from the "
        "reported robust fit. The marked row has the least estimated mean squared error, and is "
        'what tuning="auto" chooses.'
    )
    yield table(columns, note, path["chosen"])
