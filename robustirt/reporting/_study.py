"""A fit, its robust or classical counterpart, and their diagnostics, each computed once."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from ..exceptions import IdentificationError, RobustIRTError, SpecificationError
from ._facts import Array, Facts, FittedPersons, Groups

Value = TypeVar("Value")


class part(Generic[Value]):
    """A cached property that also remembers a refusal, as a failing fit is the slowest kind."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self._key = compute, f"_{compute.__name__}"

    def __get__(self, owner: Any, kind: type | None = None) -> Value:
        known = vars(owner)
        if self._key not in known:
            try:
                known[self._key] = self._compute(owner)
            except RobustIRTError as refusal:
                known[self._key] = refusal
        if isinstance(known[self._key], RobustIRTError):
            raise known[self._key]
        return known[self._key]


def optional(compute: Callable[[], Value]) -> Value | None:
    """None for a refusal. For extras whose reason is given in another place."""
    try:
        return compute()
    except RobustIRTError:
        return None


class FitView:
    def __init__(self, results: Any, facts: Facts, groups: Groups | None = None) -> None:
        self.results, self.facts, self.groups = results, facts, groups
        self.label = f"{'Classical' if facts.is_likelihood else 'Robust'} ({facts.method_label})"

    @property
    def sample(self) -> FittedPersons:
        assert self.facts.sample is not None, "the results refuse a stored calibration earlier"
        return self.facts.sample

    @part
    def parameters(self) -> pd.DataFrame:
        results = self.results
        columns = [results.params, results.bse, results.tvalues, results.pvalues]
        return pd.DataFrame(
            np.column_stack([*columns, results.conf_int()]),
            self.facts.parameters.index,
            ["estimate", "se", "z", "pvalue", "ci_lower", "ci_upper"],
        )

    @part
    def items(self) -> pd.DataFrame:
        return self.results.item_table()

    @part
    def steps(self) -> pd.DataFrame:
        return self.results.step_table()

    @part
    def item_fit(self) -> pd.DataFrame:
        return self.results.item_fit()

    @part
    def doubtful_items(self) -> tuple[Array, Array]:
        return self.sample.doubtful_items()

    @part
    def all_persons(self) -> pd.DataFrame:
        return self.results.person_fit()

    @part
    def persons(self) -> pd.DataFrame:
        """The persons in the fit, in the order of `sample`."""
        return self.all_persons.iloc[self.sample.rows]

    @property
    def n_unexpected(self) -> float:
        return float(self.sample.frequency @ self.persons["unexpected_pattern"].to_numpy(bool))

    @part
    def reliability(self) -> pd.Series:
        return self.results.reliability()

    @part
    def model_fit(self) -> pd.Series:
        return self.results.model_fit()

    @part
    def dependence(self) -> pd.DataFrame:
        return self.results.local_dependence()

    @part
    def score_table(self) -> pd.DataFrame:
        return self.results.score_table()

    @part
    def path(self) -> pd.DataFrame:
        return self.results.tuning_path()

    @part
    def dif(self) -> pd.DataFrame:
        assert self.groups is not None
        return self.results.dif(self.groups.values, self.groups.reference)


class Study:
    """`own` is the user's fit. It is also one of `robust` and `classical`."""

    def __init__(self, results: Any, facts: Facts, groups: Groups | None = None) -> None:
        self.own, self.facts, self.groups = FitView(results, facts, groups), facts, groups
        # compare() fits the classical model on its way, but costs too much to call for that alone.
        self._compared_with: Any = None

    @part
    def other(self) -> FitView:
        kind = "robust" if self.facts.is_likelihood else "classical"
        try:
            results = self._compared_with or self.facts.counterpart()
        except IdentificationError as error:
            raise IdentificationError(f"The {kind} fit failed. {error}") from error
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
        return optional(lambda: [self.robust, self.classical]) or [self.own]

    def having(self, name: str) -> list[FitView]:
        """The fits that have this part. If the user's own lacks it, that is the refusal."""
        getattr(self.own, name)
        return [fit for fit in self.fits if optional(_getter(fit, name)) is not None]

    @part
    def comparison(self) -> Any:
        comparison = self.robust.results.compare()
        self._compared_with = comparison.classical
        return comparison

    @part
    def andersen(self) -> tuple[Any, str]:
        """The test, and where the raw scores were split."""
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


def _getter(fit: FitView, name: str) -> Callable[[], Any]:
    return lambda: getattr(fit, name)
