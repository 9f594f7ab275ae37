"""A mixture's classes, and each person's probability of being careless."""

import copy
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._arrays import Array
from .._messages import Advice, Remedy
from .._threads import numerical
from ..engine.mixture._evidence import Evidence
from ..engine.mixture._likelihood import MixtureLikelihood, SurveySample
from ..estimation._classes import recorded_mixture
from ..estimation._mixture import MixtureEstimate
from ..estimation._observations import Observations
from ..estimation._record import ClassRecord
from ..specification._groups import Grouping
from ..specification._specification import has_answer
from ._context import Fitted

_COLUMNS = ["share", "share_lower", "share_upper", "parameters", "bic_change", "kept", "reason"]


def classes_of(fitted: Fitted) -> ClassRecord:
    if fitted.record.classes is None:
        # An AttributeError, as for llf, so that hasattr() and tab completion keep working.
        cause = f"method={fitted.spec.method.key!r} does not model the careless. Fit "
        raise AttributeError(Advice(cause, Remedy(method="mixture"), " for that."))
    return fitted.record.classes


def class_table(classes: ClassRecord, grouping: Grouping | None = None) -> pd.DataFrame:
    rows = copy.deepcopy(classes.table)
    table = pd.DataFrame(rows, columns=["class", *_COLUMNS]).set_index("class")
    table.attrs = {"careless": tuple(classes.careless)}
    if grouping is not None:
        by_group = map(tuple, classes.careless_by_group)
        table.attrs["careless_by_group"] = dict(zip(grouping.labels, by_group, strict=True))
    return table.astype({"kept": bool})


@numerical
def careless(fitted: Fitted) -> pd.Series:
    classes_of(fitted)
    estimate = fitted.live("careless")
    assert isinstance(estimate, MixtureEstimate)
    prepared = estimate.prepared
    values = prepared.on_index(estimate.careless)
    return pd.Series(values, prepared.observations.index, name="careless")


def careless_of_new(
    scales: Sequence[Fitted], persons: Sequence[Observations], evidence: Evidence | None = None
) -> Array:
    """From the stored parameters alone. NaN without an answer, or without a needed covariate."""
    specs = [fitted.spec for fitted in scales]
    scores = [spec.scores(each.codes) for spec, each in zip(specs, persons, strict=True)]
    result, covariates = np.full(len(scores[0]), np.nan), persons[0].covariates
    usable = np.any([has_answer(each) for each in scores], axis=0) & persons[0].eligible()
    rows = np.flatnonzero(usable)
    if not len(rows) or covariates.shape[1] < len(specs[0].covariate_names):
        return result
    recorded = [(fitted.spec, fitted.record) for fitted in scales]
    mixture, x = recorded_mixture(recorded, None if evidence is None else evidence.subset(rows))
    standardised = mixture.scales[0].standardised(covariates[rows])
    codes = tuple(each[rows] for each in scores)
    sample = SurveySample(mixture.survey, codes, np.ones(len(rows)), standardised)
    likelihood = MixtureLikelihood(mixture, sample, specs[0].options.nodes).adapted(x)
    result[rows] = likelihood.class_probabilities(x) @ mixture.careless_classes
    return result
