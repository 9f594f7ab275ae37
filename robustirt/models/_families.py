"""Item models and estimation methods: what each is called, and what sets it apart."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ..core._divergences import DensityPower, Divergence, Gamma, Likelihood, Normalized
from ..core.items import _adjacent
from ..core.items._base import Items

MethodName = Literal["dpd", "gamma", "mmle", "normalized", "conditional", "weighted"]


@dataclass(frozen=True)
class Method:
    label: str
    title: str
    divergence: type[Divergence]
    # The default tuning, from the mean number of items answered and of steps in an item.
    # None if the method has no tuning constant.
    length_rule: Callable[[float, float], float] | None = None
    conditional: bool = False
    person_fit_weights: bool = False

    @property
    def rasch_only(self) -> bool:
        return self.conditional or self.person_fit_weights


# Both rules keep over 70% of the likelihood's efficiency on clean data (docs/models.md).
def _whole_pattern_rule(n_items: float, n_steps: float) -> float:
    return min(0.3, 4.5 / (n_items * n_steps**0.6))


def _normalized_rule(n_items: float, n_steps: float) -> float:
    return min(0.4, 1.4 / (n_items * min(n_steps, 2) ** 0.75) ** 0.5)


METHODS: dict[str, Method] = {
    "dpd": Method("DPD", "density power divergence", DensityPower, _whole_pattern_rule),
    "gamma": Method("Gamma", "gamma-divergence", Gamma, _whole_pattern_rule),
    "mmle": Method("MMLE", "marginal maximum likelihood", Likelihood),
    "normalized": Method("Normalized", "normalized divergence", Normalized, _normalized_rule),
    "conditional": Method(
        "Conditional", "conditional divergence", Normalized, _normalized_rule, conditional=True
    ),
    "weighted": Method(
        "Weighted", "person-fit weighted likelihood", Likelihood, person_fit_weights=True
    ),
}


@dataclass(frozen=True)
class Family:
    key: str
    title: str
    equation: str
    items: type[Items]

    @property
    def polytomous(self) -> bool:
        return self.items.ratings

    @property
    def free_slopes(self) -> bool:
        return self.items.free_slopes

    @property
    def one_scale(self) -> bool:
        return self.items.shared_thresholds


_ADJACENT = "log P(k)/P(k-1) = "
RASCH = Family("rasch", "Rasch", "logit P(correct) = D (theta - b)", _adjacent.RaschItems)
TWO_PL = Family("2pl", "2PL", "logit P(correct) = D a (theta - b)", _adjacent.TwoParameterItems)
PCM = Family("pcm", "Partial credit", _ADJACENT + "D (theta - b_k)", _adjacent.PartialCreditItems)
RSM = Family("rsm", "Rating scale", _ADJACENT + "D (theta - b - tau_k)", _adjacent.RatingScaleItems)
GPCM = Family(
    "gpcm",
    "Generalized partial credit",
    _ADJACENT + "D a (theta - b_k)",
    _adjacent.GeneralizedPartialCreditItems,
)
FAMILIES = {family.key: family for family in (RASCH, TWO_PL, PCM, RSM, GPCM)}
