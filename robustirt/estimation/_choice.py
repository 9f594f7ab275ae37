"""Which estimator serves which method."""

from dataclasses import replace

from ..cautions._evidence import FEW_PERSONS
from ..exceptions import IdentificationError
from ._checks import prepare
from ._divergence import DivergenceEstimator
from ._estimator import Estimator
from ._joint import Joint
from ._mixture import MixtureEstimator
from ._observations import Prepared


def estimator_for(prepared: Prepared) -> Estimator:
    if prepared.spec.method.models_classes:
        return MixtureEstimator(Joint.alone(prepared))
    return DivergenceEstimator(prepared)


def estimator_after(original: Estimator, prepared: Prepared) -> Estimator:
    """For a refit. A questionnaire's scale takes the other scales along, with the same persons."""
    if not (isinstance(original, MixtureEstimator) and prepared.spec.method.models_classes):
        return estimator_for(prepared)
    joint = original.joint
    scales = {
        number: prepared if number == original.scale else _taken_along(other, prepared)
        for number, other in enumerate(joint.scales)
    }
    kept = {number: scale for number, scale in scales.items() if scale is not None}
    positions = [joint.positions[number] for number in kept]
    joint = replace(joint, scales=list(kept.values()), positions=positions)
    return MixtureEstimator(joint, list(kept).index(original.scale))


def _taken_along(other: Prepared, refitted: Prepared) -> Prepared | None:
    """None if too few of the refit's persons answered the other scale."""
    observations = replace(other.observations, freq_weights=refitted.observations.freq_weights)
    try:
        scale = prepare(replace(other.spec, options=refitted.spec.options), observations)
    except IdentificationError:
        return None
    enough = min(FEW_PERSONS, other.design.n_persons, refitted.design.n_persons / 2)
    return scale if scale.design.n_persons >= enough else None
