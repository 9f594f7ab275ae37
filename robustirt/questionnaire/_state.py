"""A questionnaire in the stored format: its scales' states, and what they share."""

import os
from typing import Any

import numpy as np

from ..estimation._joint import Joint
from ..estimation._mixture import MixtureEstimate
from ..results._context import Fitted
from ..storage import _format, _state
from ..storage._arrays import floats, listed, packed, unpacked
from ..storage._format import State
from ._context import FittedQuestionnaire, QuestionnaireRecord
from ._outside import Outside

_SOURCE = "The pickle"
_PLAIN_KEYS = ("nobs", "log_likelihood", "n_parameters", "item_order", "check_names", "time_scale")


def _whole_state(fitted: FittedQuestionnaire, scales: list[State]) -> State:
    record = fitted.record
    own = {key: getattr(record, key) for key in _PLAIN_KEYS}
    own |= {"fisher_z": listed(record.fisher_z), "fisher_z_se": listed(record.fisher_z_se)}
    return {
        **_format.heading(),
        "questionnaire": {"names": list(fitted.scales), **own},
        "scales": scales,
    }


def _calibrations(fitted: FittedQuestionnaire) -> list[State]:
    return [_state.pickled_fit(each.spec, each.record, None) for each in fitted.scales.values()]


def write_json(fitted: FittedQuestionnaire, path: str | os.PathLike[str]) -> None:
    _format.write_state(_whole_state(fitted, _calibrations(fitted)), path)


def pickled_questionnaire(fitted: FittedQuestionnaire, with_data: bool = True) -> State:
    if fitted.joint is None or fitted.outside is None or not with_data:
        return _whole_state(fitted, _calibrations(fitted))
    scales = list(fitted.scales.values())
    if fitted.classes is not None:  # the first scale's state holds the others'
        scales = scales[:1]
    states = [_state.pickled_fit(each.spec, each.record, each.estimate) for each in scales]
    return _whole_state(fitted, states) | _persons_state(fitted.joint, fitted.outside)


def questionnaire_from(state: State, source: str = _SOURCE) -> FittedQuestionnaire:
    state = _format.recognised(state, source)
    with _format.refusing_damage(source):
        own = state["questionnaire"]
        parts = [_state.parts(each, source) for each in state["scales"]]
        scales = [Fitted(each.spec, each.fitted_record, each.estimate) for each in parts]
        joint = outside = None
        if "outside" in state:
            first, outside = scales[0].live("A questionnaire"), _outside(state)
            if isinstance(first, MixtureEstimate):
                joint, scales = first.whole.joint, list(map(Fitted.of, first.whole.estimates()))
            else:
                prepared = [each.live("A questionnaire").prepared for each in scales]
                joint = outside.added_to(Joint(prepared, list(map(np.array, state["positions"]))))
        correlations = floats(own["fisher_z"]), floats(own["fisher_z_se"])
        if len(correlations[0]) != len(scales) * (len(scales) - 1) // 2:
            raise ValueError("the correlations do not match the scales")
        if sorted(own["item_order"]) != list(range(sum(len(each.spec.scoring) for each in scales))):
            raise ValueError("the order of the items does not match the scales")
        record = QuestionnaireRecord(*correlations, **{key: own[key] for key in _PLAIN_KEYS})
        named = dict(zip(own["names"], scales, strict=True))
        return FittedQuestionnaire(named, record, joint, outside)


def pickled_questionnaire_model(names: list[str], joint: Joint, outside: Outside) -> State:
    scales = [_state.pickled_model(prepared.spec, prepared) for prepared in joint.scales]
    return {**_format.heading(), "names": names, "scales": scales, **_persons_state(joint, outside)}


def unpickled_questionnaire_model(state: State) -> tuple[list[str], Joint, Outside]:
    state = _format.recognised(state, _SOURCE)
    with _format.refusing_damage(_SOURCE):
        estimators: list[Any] = [_state.parts(each, _SOURCE).estimator for each in state["scales"]]
        outside, places = _outside(state), list(map(np.array, state["positions"]))
        joint = Joint([each.prepared for each in estimators], places)
        return state["names"], outside.added_to(joint), outside


def _persons_state(joint: Joint, outside: Outside) -> State:
    return {
        "positions": [places.tolist() for places in joint.positions],
        "outside": {
            "check_names": outside.check_names,
            "failures": packed(outside.failures),
            "seconds": packed(outside.seconds),
        },
    }


def _outside(state: State) -> Outside:
    stored = state["outside"]
    return Outside(stored["check_names"], unpacked(stored["failures"]), unpacked(stored["seconds"]))
