"""Tables of the item parameters."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._messages import check_level
from ..core._types import Array
from ._record import Record, linear_image, standard_errors
from ._specification import Specification


def locations(spec: Specification, record: Record, center: bool = False) -> tuple[Array, Array]:
    """The fitted items' mean step difficulties, and their derivative in the parameters."""
    steps, derivative = linear_image(spec, record, center)
    layout = spec.layout
    return layout.by_item(steps) / layout.steps, layout.by_item(derivative) / layout.steps[:, None]


def _interval(estimate: Array, se: Array, alpha: float) -> dict[str, Array]:
    check_level(alpha)
    reach = ndtri(1 - alpha / 2) * se
    return {
        "difficulty": estimate,
        "se": se,
        "ci_lower": estimate - reach,
        "ci_upper": estimate + reach,
    }


def item_table(spec: Specification, record: Record, alpha: float, center: bool) -> pd.DataFrame:
    estimate, derivative = locations(spec, record, center)
    se = standard_errors(derivative, record.covariance)
    columns = _interval(estimate, se, alpha)
    D = spec.options.D
    if spec.family.free_slopes:
        part = slice(-spec.layout.n_items, None)
        slope, slope_se = record.params[part], np.sqrt(np.diag(record.covariance)[part])
        columns |= {"slope": slope, "slope_se": slope_se, "logit_slope": D * slope}
        # The logit of the difficulty is how far the item lies from the mean person.
        derivative = slope[:, None] * derivative
        derivative[:, part] += np.diag(estimate)
        estimate, se = slope * estimate, standard_errors(derivative, record.covariance)
    columns |= {"logit": D * estimate, "logit_se": D * se}
    table = pd.DataFrame({name: spec.by_item(v) for name, v in columns.items()}, spec.item_index)
    table["n"], table[score_column(spec)] = answers_and_mean(record)
    if spec.anchors:
        table["anchored"] = [j in spec.anchors for j in range(len(table))]
    return table


def score_column(spec: Specification) -> str:
    return "mean_score" if spec.family.polytomous else "proportion_correct"


def answers_and_mean(record: Record) -> tuple[Array, Array]:
    return record.counts.sum(axis=1).round().astype(int), record.mean_scores.copy()


def step_table(spec: Specification, record: Record, alpha: float, center: bool) -> pd.DataFrame:
    steps, derivative = linear_image(spec, record, center)
    layout = spec.layout
    owners = spec.fitted[layout.item].tolist()
    # A step leads to the first category that has its score.
    reached = [
        (spec.scoring[j] or ()).index(k) for j, k in zip(owners, layout.category, strict=True)
    ]
    index = pd.MultiIndex.from_arrays(
        [spec.item_index[owners], layout.category], names=["item", "step"]
    )
    labels = [spec.coding.labels[j][k] for j, k in zip(owners, reached, strict=True)]
    columns = _interval(steps, standard_errors(derivative, record.covariance), alpha)
    disordered = spec.parameters.calibrated(record.params * spec.units).items.disordered
    counts = record.counts[owners, reached].round().astype(int)
    return pd.DataFrame(
        {"category": labels, **columns, "n": counts, "disordered": disordered}, index
    )
