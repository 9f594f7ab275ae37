"""A questionnaire's tables: of scores, of correlations, and of the outside evidence."""

from itertools import combinations
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._messages import check_level, check_option, in_scale, listing, warn
from ..data._frames import Coding, new_frame
from ..data._matching import has_row_labels
from ..diagnostics._abilities import AbilityMethod
from ..engine.mixture._evidence import Evidence
from ..exceptions import DataError, DataWarning, SpecificationError
from ..results._careless import careless_of_new, classes_of
from ..results._fit_statistics import person_weights
from ..results._scoring import ability_estimates, new_observations, score_notes
from ..results._screening import answer_sheet, classic_indices
from ._context import FittedQuestionnaire
from ._outside import Outside


def careless(fitted: FittedQuestionnaire) -> pd.Series:
    classes_of(fitted.first)
    return fitted.by_person(fitted.whole("careless").careless, "careless")


def screening(fitted: FittedQuestionnaire) -> pd.DataFrame:
    joint, outside = fitted.live("screening()"), fitted.outside
    table = classic_indices(answer_sheet(list(fitted.scales.values()), joint.positions))
    if outside is not None and outside.check_names:
        table["failed_checks"] = pd.DataFrame(outside.failures).sum(axis=1, min_count=1).to_numpy()
    if outside is not None and outside.seconds is not None:
        table["seconds"] = outside.seconds
    weights = [person_weights(scale).to_numpy() for scale in fitted.scales.values()]
    table["weight"] = pd.DataFrame(np.column_stack(weights)).mean(axis=1).to_numpy()
    if fitted.classes is not None:
        table["careless"] = careless(fitted).to_numpy()
    return table


def ability_table(
    fitted: FittedQuestionnaire, responses: Any, method: AbilityMethod, checks: Any, seconds: Any
) -> pd.DataFrame:
    check_option("method", method, get_args(AbilityMethod))
    record = fitted.record
    if responses is None:
        if checks is not None or seconds is not None:
            raise SpecificationError("checks and seconds are those of new responses. Give all.")
        persons = [
            each.observations for each in fitted.live("abilities() without responses").scales
        ]
    else:
        if seconds is not None and record.time_scale is None:
            raise SpecificationError("The calibration uses no completion times. Omit seconds.")
        if checks is not None and not record.check_names:
            raise SpecificationError("The calibration uses no attention checks. Omit checks.")
        frame = _new_frame(fitted, responses)
        checks = _checks_of_new(checks, frame, record.check_names)
        if seconds is None and record.time_scale is not None:
            seconds = frame.get("seconds")
        frame = _with_every_item(fitted, frame)
        persons = [
            new_observations(each.spec, frame[each.spec.coding.names], covariates=False)
            for each in fitted.scales.values()
        ]
    columns, notes = {}, []
    for (name, scale), observations in zip(fitted.scales.items(), persons, strict=True):
        with in_scale(name):
            columns[name], columns[f"{name}_se"] = ability_estimates(scale, observations, method).T
        own = score_notes(scale.spec, observations, columns[name], method)
        notes += [f"Scale {name}: {note}" for note in own]
    if fitted.classes is not None and responses is None:
        columns["careless"] = careless(fitted).to_numpy()
    elif fitted.classes is not None:
        outside = Outside.checked(checks, seconds, frame.index, has_row_labels(responses))
        evidence = outside.evidence(record.check_names, record.time_scale)
        columns["careless"] = careless_of_new(list(fitted.scales.values()), persons, evidence)
    table = pd.DataFrame(columns, persons[0].index)
    table.attrs["notes"] = notes
    return table


def _all_items(fitted: FittedQuestionnaire) -> Coding:
    """In the order of the fitted responses' columns."""
    codings = [each.spec.coding for each in fitted.scales.values()]
    pairs = [pair for each in codings for pair in zip(each.items, each.labels, strict=True)]
    items, labels = zip(*(pairs[j] for j in fitted.record.item_order), strict=True)
    return Coding(items, labels)


def _new_frame(fitted: FittedQuestionnaire, responses: Any) -> pd.DataFrame:
    """With its columns named as text. An array has the items in the fitted order."""
    frame = new_frame(responses, _all_items(fitted))
    return frame.set_axis([str(name) for name in frame.columns], axis=1)


def _checks_of_new(checks: Any, frame: pd.DataFrame, names: list[str]) -> Any:
    """By default, the responses' columns that are named as the fitted checks."""
    if checks is None:
        return frame[[name for name in names if name in frame]]
    is_one_person = isinstance(checks, pd.Series) and len(frame) == 1
    if is_one_person and set(map(str, checks.index)) <= set(names):
        return checks.to_dict()
    return checks


def _with_every_item(fitted: FittedQuestionnaire, frame: pd.DataFrame) -> pd.DataFrame:
    coding = _all_items(fitted)
    absent = [name for name in coding.names if name not in frame]
    if len(absent) == len(coding.names):
        raise DataError(
            f"None of the columns ({listing(frame.columns)}) is a calibrated item "
            f"({listing(coding.items)}). Name the columns as they were in the calibration."
        )
    known = [*coding.names, *fitted.record.check_names, "seconds"]
    if absent and (others := frame.columns.difference(known, sort=False).tolist()):
        warn(
            f"Scored without {listing(absent)}, and ignored {listing(others)}. Check the names.",
            DataWarning,
        )
    return frame.reindex(columns=coding.names)


def correlation_table(fitted: FittedQuestionnaire, alpha: float) -> pd.DataFrame:
    check_level(alpha)
    z, se = fitted.record.fisher_z, fitted.record.fisher_z_se
    reach = ndtri(1 - alpha / 2) * se
    columns = {
        "correlation": np.tanh(z),
        "se": se / np.cosh(z) ** 2,
        "ci_lower": np.tanh(z - reach),
        "ci_upper": np.tanh(z + reach),
    }
    index = pd.MultiIndex.from_tuples(combinations(fitted.scales, 2), names=["scale", "other"])
    return pd.DataFrame(columns, index)


def correlation_matrix(fitted: FittedQuestionnaire) -> pd.DataFrame:
    names = pd.Index(list(fitted.scales), name="scale")
    matrix, (first, second) = np.eye(len(names)), np.triu_indices(len(names), 1)
    matrix[first, second] = matrix[second, first] = np.tanh(fitted.record.fisher_z)
    return pd.DataFrame(matrix, names, names.rename(None))


def evidence_table(fitted: FittedQuestionnaire) -> pd.DataFrame:
    """Each check's rate of failure, and the median time, by class. Empty if they were not used."""
    record, rows = fitted.record, {}
    own = np.array(fitted.classes.values["evidence"] if fitted.classes else [])
    if own.size:
        layout = Evidence(np.empty((0, len(record.check_names))), None)
        rates = zip(record.check_names, layout.failure_rates(own), strict=True)
        rows = {f"share who fail {name}": values for name, values in rates}
        if record.time_scale is not None:
            centre, spread = record.time_scale
            rows["median seconds"] = np.exp(centre + spread * layout.time_means(own))
    return pd.DataFrame(list(rows.values()), list(rows), ["attentive", "careless"])
