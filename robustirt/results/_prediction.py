"""Expected responses and information at given abilities."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, chunks
from .._messages import check_option
from ..engine._natural import Calibrated
from ..estimation._fit import ScaleFit
from ..estimation.specification._specification import Specification
from ..exceptions import SpecificationError


def predicted(
    spec: Specification, calibrated: Calibrated, theta: Any, which: str, counts: Array | None
) -> pd.DataFrame:
    check_option("which", which, ("mean", "prob", "information"))
    if isinstance(theta, pd.DataFrame) and "theta" in theta.columns:
        theta = theta["theta"]
    if np.ndim(theta) > 1:
        raise SpecificationError(
            "predict takes abilities, one for each row. For responses, call abilities() first."
        )
    values = np.atleast_1d(np.asarray(theta, dtype=float))
    index = theta.index if isinstance(theta, pd.Series) else pd.Index(values, name="theta")
    ability, items, layout = np.clip(values * spec.unit, -1e4, 1e4), calibrated.items, spec.layout

    codes = spec.score_codes(counts)

    def rows_at(part: slice) -> Array:
        curves = items.curves(ability[part])
        if which == "information":
            return spec.by_item(curves.information) * spec.unit**2
        if which == "mean":
            return spec.by_item(layout.over_categories(codes[:, None] * curves.by_category))
        return curves.by_category

    columns = spec.item_index
    if which == "prob":
        pairs = [
            (spec.coding.items[j], label)
            for j in spec.fitted.tolist()
            for label in spec.scored_labels(j, counts)
        ]
        columns = pd.MultiIndex.from_tuples(pairs, names=["item", "category"])
    result = np.empty((len(values), len(columns)))
    for part in chunks(len(values), layout.n_steps):
        result[part] = rows_at(part).T
    return pd.DataFrame(result, index, columns, copy=False)


def test_information(fitted: ScaleFit, theta: Any) -> pd.DataFrame:
    if theta is None:
        calibrated = fitted.calibrated
        reach = np.nan_to_num(3 * calibrated.latent_sd, nan=3.0)
        centre = np.nan_to_num(calibrated.means(fitted.centred_parameters.covariate_centre))
        steps = np.clip(calibrated.items.step_difficulties, centre - 2 * reach, centre + 2 * reach)
        low, high = min(steps.min() - 1, centre - reach), max(steps.max() + 1, centre + reach)
        theta = np.linspace(low, high, 161) / fitted.spec.unit
    by_item = predicted(fitted.spec, fitted.calibrated, theta, "information", None)
    total = by_item.sum(axis=1, min_count=1)
    precision = (fitted.calibrated.latent_sd / fitted.spec.unit) ** -2
    reliability = total / (total + precision)
    return pd.DataFrame({"information": total, "se": total**-0.5, "reliability": reliability})
