"""Which estimator serves which method."""

from ._divergence import DivergenceEstimator
from ._estimator import Estimator
from ._observations import Prepared


def estimator_for(prepared: Prepared) -> Estimator:
    return DivergenceEstimator(prepared)
