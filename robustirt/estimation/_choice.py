"""Which estimator serves which method."""

from dataclasses import replace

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
    frequency, options = prepared.observations.freq_weights, prepared.spec.options
    scales = [
        prepared
        if other is original.prepared
        else prepare(
            replace(other.spec, options=options),
            replace(other.observations, freq_weights=frequency),
        )
        for other in original.joint.scales
    ]
    return MixtureEstimator(replace(original.joint, scales=scales), original.scale)
