"""Item models and estimation methods: what each is called, and what sets it apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.linalg import block_diag

from ..core._divergences import DensityPower, Divergence, Gamma, Likelihood, Normalized
from ..core._items import Layout
from ..core._types import Array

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

Scales = Sequence[frozenset[Any]]


@dataclass(frozen=True)
class Family:
    """An item model in which every step has a difficulty of its own."""

    key: str
    title: str
    equation: str
    polytomous: bool = False
    free_slopes: bool = False
    one_scale: bool = False

    def coefficients(
        self, items: list[str], layout: Layout, scales: Scales
    ) -> tuple[list[str], Array | None]:
        """Names of the difficulty parameters, and the design that makes steps of them."""
        if not self.polytomous:
            return [f"b[{item}]" for item in items], None
        steps = zip(layout.item, layout.category, strict=True)
        return [f"b[{items[item]},{step}]" for item, step in steps], None


class RatingScale(Family):
    """Items with the same categories share thresholds, which sum to zero."""

    def coefficients(
        self, items: list[str], layout: Layout, scales: Scales
    ) -> tuple[list[str], Array | None]:
        names = [f"b[{item}]" for item in items]
        columns = [block_diag(*(np.ones((count, 1)) for count in layout.steps))]
        distinct = list(dict.fromkeys(scales))
        for scale in distinct:
            members = np.array([own == scale for own in scales])
            first = int(members.argmax())
            last = layout.steps[first]
            prefix = f"{items[first]}," if len(distinct) > 1 else ""
            for step in range(1, last):
                names.append(f"tau[{prefix}{step}]")
                contrast = 1.0 * (layout.category == step) - (layout.category == last)
                columns.append((contrast * members[layout.item])[:, None])
        return names, np.hstack(columns)


_ADJACENT = "log P(k)/P(k-1) = "
RASCH = Family("rasch", "Rasch", "logit P(correct) = D (theta - b)")
TWO_PL = Family("2pl", "2PL", "logit P(correct) = D a (theta - b)", free_slopes=True)
PCM = Family("pcm", "Partial credit", _ADJACENT + "D (theta - b_k)", polytomous=True)
RSM = RatingScale(
    "rsm", "Rating scale", _ADJACENT + "D (theta - b - tau_k)", polytomous=True, one_scale=True
)
GPCM = Family(
    "gpcm",
    "Generalized partial credit",
    _ADJACENT + "D a (theta - b_k)",
    polytomous=True,
    free_slopes=True,
)
FAMILIES = {family.key: family for family in (RASCH, TWO_PL, PCM, RSM, GPCM)}
