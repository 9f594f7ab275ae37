"""The registry of estimation methods: what each is called, and what sets it apart."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ...engine._divergences import DensityPower, Divergence, Gamma, Likelihood, Normalized
from . import _works
from ._item_models import ItemModel
from ._works import Work

MethodName = Literal["dpd", "gamma", "mmle", "normalized", "conditional", "weighted", "mixture"]


@dataclass(frozen=True)
class Method:
    key: str
    label: str
    title: str
    divergence: type[Divergence]
    # The default tuning, from the mean number of items answered and of steps in an item.
    # None if the method has no tuning constant.
    length_rule: Callable[[float, float], float] | None = None
    conditional: bool = False  # on the raw score, so that it has no ability distribution
    person_fit_weights: bool = False
    models_classes: bool = False  # a mixture of attentive and careless persons
    # For the report.
    in_sentence: str = ""  # by default, "the <title> method"
    sources: tuple[Work, ...] = ()
    before_sources: str = ""
    published_for_one_parameter: bool = False
    favours_extreme_scores: bool = False  # in its weights, as those patterns are the most probable

    @property
    def classical_source(self) -> Work:
        """The source of what it becomes without robustness."""
        return _works.ANDERSEN_1970 if self.conditional else _works.BOCK_AITKIN

    def suits(self, model: ItemModel) -> bool:
        return model.one_difficulty or not (self.conditional or self.person_fit_weights)

    def is_classical(self, tuning: float) -> bool:
        """Whether, at this tuning, it is the likelihood of a sample in which all are attentive."""
        return tuning == 0 and not (self.person_fit_weights or self.models_classes)

    def is_marginal_likelihood(self, tuning: float) -> bool:
        """Only then does it stay valid in an adaptive test."""
        return not (tuning or self.conditional or self.person_fit_weights)


# Both rules keep over 70% of the likelihood's efficiency on clean data (docs/simulations.md).
def _whole_pattern_rule(n_items: float, n_steps: float) -> float:
    return min(0.3, 4.5 / (n_items * n_steps**0.6))


def _normalized_rule(n_items: float, n_steps: float) -> float:
    return min(0.4, 1.4 / (n_items * min(n_steps, 2) ** 0.75) ** 0.5)


METHODS: dict[str, Method] = {}


def register_method(method: Method) -> Method:
    if method.key in METHODS:  # stored files would change their meaning
        raise ValueError(f"There is a method {method.key!r} already. Choose another key.")
    METHODS[method.key] = method
    return method


for _method in (
    Method(
        "dpd",
        "DPD",
        "density power divergence",
        DensityPower,
        _whole_pattern_rule,
        sources=(_works.BASU, _works.ITAYA_HAYASHI),
        published_for_one_parameter=True,
        favours_extreme_scores=True,
    ),
    Method(
        "gamma",
        "Gamma",
        "gamma-divergence",
        Gamma,
        _whole_pattern_rule,
        in_sentence="the γ-divergence method",
        sources=(_works.FUJISAWA_EGUCHI, _works.ITAYA_HAYASHI),
        published_for_one_parameter=True,
        favours_extreme_scores=True,
    ),
    Method("mmle", "MMLE", "marginal maximum likelihood", Likelihood),
    Method(
        "normalized",
        "Normalized",
        "normalized divergence",
        Normalized,
        _normalized_rule,
        in_sentence="the software’s own normalized divergence method",
        sources=(_works.ITAYA_HAYASHI,),
        before_sources="building on ",
    ),
    Method(
        "conditional",
        "Conditional",
        "conditional divergence",
        Normalized,
        _normalized_rule,
        conditional=True,
        in_sentence="the software’s own conditional divergence method",
        sources=(_works.ITAYA_HAYASHI,),
        before_sources="building on ",
    ),
    Method(
        "weighted",
        "Weighted",
        "person-fit weighted likelihood",
        Likelihood,
        person_fit_weights=True,
        in_sentence="marginal likelihood with persons weighted by their fit",
        sources=(_works.HONG_CHENG,),
    ),
    Method(
        "mixture",
        "Mixture",
        "mixture maximum likelihood",
        Likelihood,
        models_classes=True,
        in_sentence="maximum likelihood in the software’s own mixture of classes of persons",
    ),
):
    register_method(_method)
