"""Abilities, of the fitted persons or of new ones, and the table from raw scores."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from .._messages import check_option, counted, each_item, listing, warn
from .._threads import numerical
from ..core._types import Array
from ..data._frames import new_frame, recode
from ..diagnostics._abilities import USES_PRIOR, AbilityMethod, abilities
from ..diagnostics._cohort import Cohort
from ..estimation._observations import Observations
from ..exceptions import DataWarning, ItemWarning, SpecificationError
from ..specification._specification import Specification, has_answer
from ._careless import careless, careless_of_new
from ._context import Fitted


def ability_table(fitted: Fitted, responses: Any, method: AbilityMethod) -> pd.DataFrame:
    check_option("method", method, get_args(AbilityMethod))
    prior, is_mixture = method in USES_PRIOR, fitted.record.classes is not None
    if responses is None:
        observations = fitted.live("abilities() without responses").prepared.observations
    else:
        observations = new_observations(
            fitted.spec, responses, covariates=prior, optional_covariates=is_mixture
        )
    found = ability_estimates(fitted, observations, method)
    table = pd.DataFrame(found, observations.index, ["theta", "se"])
    if is_mixture and responses is None:
        table["careless"] = careless(fitted).to_numpy()
    elif is_mixture:
        table["careless"] = careless_of_new([fitted], [observations])
    return table


@numerical
def ability_estimates(fitted: Fitted, observations: Observations, method: AbilityMethod) -> Array:
    """(rows, 2) each estimate and its error."""
    fitted.warn_if_unconverged()
    rows, cohort = _cohort_of(fitted, observations, method in USES_PRIOR)
    found = np.full((len(observations.index), 2), np.nan)
    if len(rows):
        found[rows] = np.column_stack(abilities(cohort, method)) / fitted.spec.unit
    if method == "bisquare" and len(rows):
        mixed = np.isfinite(abilities(cohort, "ml")[0])
        if lost := (mixed & ~np.isfinite(found[rows, 0])).sum():
            warn(
                f"The bisquare estimate is infinite for {counted(lost, 'person')} with mixed "
                "answers, whose contrary answers all get a weight of 0. Use method='huber'.",
                DataWarning,
            )
    return found


def _cohort_of(fitted: Fitted, observations: Observations, prior: bool) -> tuple[Array, Cohort]:
    calibrated = fitted.population if prior else fitted.calibrated
    scores = fitted.spec.scores(observations.codes)
    means = calibrated.means(observations.covariates) if prior else np.zeros(len(scores))
    rows = np.flatnonzero(has_answer(scores) & ~np.isnan(means))
    scores = scores if len(rows) == len(scores) else scores[rows]
    ones = np.ones(len(rows))
    return rows, Cohort(calibrated.items, scores, ones, means[rows], calibrated.latent_sd)


def score_table(fitted: Fitted, method: AbilityMethod) -> pd.DataFrame:
    check_option("method", method, ("wle", "ml", "eap", "map"))
    spec, layout = fitted.spec, fitted.spec.layout
    if not spec.model.by_sum_score:
        raise SpecificationError(
            "With free slopes, the raw score does not determine ability. Use abilities()."
        )
    if method in USES_PRIOR and spec.person_design is not None:
        raise SpecificationError(
            f"After a latent regression, {method!r} depends on the covariates. Use 'wle'."
        )
    if merged := [spec.coding.items[j] for j in spec.fitted[spec.merged].tolist()]:
        warn(
            f"{each_item(merged)} has merged categories, so these raw scores count its steps "
            "in step_table(), not its original codes. abilities() recodes for you.",
            ItemWarning,
        )
    totals = np.arange(layout.n_steps + 1)
    scores = np.clip(totals[:, None] - layout.first, 0, layout.steps).astype(np.int8)
    ones = np.ones(len(totals))
    calibrated = fitted.population if method in USES_PRIOR else fitted.calibrated
    cohort = Cohort(
        calibrated.items, scores, ones, calibrated.latent_mean * ones, calibrated.latent_sd
    )
    found = np.column_stack(abilities(cohort, method)) / spec.unit
    return pd.DataFrame(found, pd.Index(totals, name="raw_score"), ["theta", "se"])


def new_observations(
    spec: Specification, responses: Any, covariates: bool, optional_covariates: bool = False
) -> Observations:
    """With `optional_covariates`, they are read if all their columns are there."""
    frame = new_frame(responses, spec.coding)
    codes, others = recode(frame, spec.coding)
    design = spec.person_design
    # A formula's frame holds other columns as a rule. They matter if items seem to be absent.
    items_absent = frame.shape[1] - len(others) < len(spec.coding.items)
    others = [name for name in others if design is None or name not in design.columns]
    if others and (items_absent or (design is None and spec.item_design is None)):
        warn(f"Ignored {listing(others)}: the calibration has no such item.", DataWarning)
    matrix = np.empty((len(frame), 0))
    if design is not None and optional_covariates:
        covariates |= all(column in frame.columns for column in design.columns)
    if covariates and design is not None:
        matrix = design.matrix(frame)
        incomplete = (np.isnan(matrix).any(axis=1) & has_answer(codes)).sum()
        if incomplete:
            message = (
                f"A covariate is missing in {counted(incomplete, 'row')}, where the result is NaN."
            )
            warn(message, DataWarning)
    return Observations(codes, frame.index, matrix)
