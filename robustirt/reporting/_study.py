"""One scale's fit, beside its robust or classical counterpart and the other candidates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._messages import message_of
from ..data._dataset import Dataset
from ..exceptions import IdentificationError, SpecificationError
from . import _limits
from ._candidates import Candidate, Shortlist
from ._fit_view import FitView, optional, part


class Study:
    """`own` is the user's fit. It is also one of `robust` and `classical`."""

    def __init__(
        self,
        own: FitView,
        data: Dataset | None = None,
        candidates: Shortlist | None = None,
        scale: str = "",
    ) -> None:
        """A questionnaire gives its `candidates`, and the name of the `scale`."""
        self.own, self.facts, self.groups = own, own.facts, own.groups
        self.data, self.scale = data, scale
        self.candidates = candidates or Shortlist(
            Candidate(own.results, {scale: own}), self.refitted, own.facts.sheet, self._departure
        )
        # compare() fits the classical model on its way, but costs too much to call for that alone.
        self._compared_with: Any = None

    @part
    def other(self) -> FitView:
        kind = "robust" if self.facts.is_likelihood else "classical"
        try:
            results = self._compared_with or self.facts.counterpart()
        except IdentificationError as error:
            raise IdentificationError(f"The {kind} fit failed. " + message_of(error)) from error
        if not results.converged:
            raise IdentificationError(f"The {kind} fit did not converge. Fit it alone to see why.")
        return FitView(results, self.facts.describe(results), self.groups)

    @property
    def robust(self) -> FitView:
        return self.other if self.facts.is_likelihood else self.own

    @property
    def classical(self) -> FitView:
        return self.own if self.facts.is_likelihood else self.other

    @property
    def fits(self) -> list[FitView]:
        """Both fits, the robust one first, or the user's alone if the other failed."""
        if self.is_plain_mixture:
            return [self.own]
        return optional(lambda: [self.robust, self.classical]) or [self.own]

    @property
    def is_plain_mixture(self) -> bool:
        """Whether the user's fit is a mixture without a class, and so one with the classical."""
        return self.facts.method.models_classes and not self.own.results.classes["kept"].any()

    def having(self, name: str) -> list[FitView]:
        """The fits that have this part. If the user's own lacks it, that is the refusal."""
        getattr(self.own, name)
        return [fit for fit in self.fits if optional(_getter(fit, name)) is not None]

    def examined(self, name: str) -> list[FitView]:
        """The same for the report, which in a large bank examines the user's fit alone."""
        if self.candidates.is_large:
            return [self.own]
        return self.having(name)

    @part
    def classical_model_fit(self) -> pd.Series:
        if self.candidates.is_large and not self.facts.is_likelihood:
            raise _limits.left_out()
        return self.classical.model_fit

    @part
    def comparison(self) -> Any:
        if self.candidates.is_large:
            comparison = self.robust.facts.untested_comparison()
        else:
            comparison = self.robust.results.compare()
        self._compared_with = comparison.classical
        return comparison

    @property
    def judge(self) -> FitView:
        """The fit by which items are judged: the mixture, which describes the attentive."""
        mixture = optional(lambda: self.candidates.mixture)
        return self.own if mixture is None else mixture.scales[self.scale]

    @property
    def has_options(self) -> bool:
        return self.data is not None and self.data.options is not None

    @part
    def distractors(self) -> pd.DataFrame:
        return self.judge.results.distractors(self.data)

    def refitted(self, method: str, model: str | None) -> Candidate:
        if model is None and not self.facts.method.conditional:
            if method == "mmle":
                return Candidate(self.classical.results, {self.scale: self.classical})
            if method == "dpd" and self.facts.is_likelihood:
                return Candidate(self.robust.results, {self.scale: self.robust})
        results = self.facts.refitted(method, model)
        return Candidate(results, {self.scale: FitView(results, self.facts.describe(results))})

    def _departure(self) -> float:
        if self.facts.method.models_classes:
            return self.candidates.divergence.results.compare().pvalue
        return self.comparison.pvalue

    @part
    def andersen(self) -> tuple[Any, str]:
        """The test, and where the raw scores were split."""
        if self.candidates.is_large:
            raise _limits.left_out()
        if not self.own.sample.simple_random:
            raise SpecificationError(
                "Andersen's test needs independent persons without sampling weights."
            )
        plain = self.facts.item_formula is None and "anchored" not in self.own.items
        at_hand = plain and self.facts.method.conditional
        cml = self.classical.results if at_hand else self.facts.cml()
        test = optional(lambda: cml.andersen_test("median"))
        # In a short, easy test, all who are above the median have a perfect score.
        return (cml.andersen_test("mean"), "mean") if test is None else (test, "median")


@dataclass(frozen=True, eq=False)
class QuestionnaireStudy:
    results: Any
    candidates: Shortlist
    scales: dict[str, Study]


def _getter(fit: FitView, name: str) -> Callable[[], Any]:
    return lambda: getattr(fit, name)
