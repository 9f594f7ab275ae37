"""One fit of one scale, with its diagnostics, each computed once."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from .._messages import muted
from ..exceptions import RobustIRTError
from . import _limits
from ._facts import Array, Facts, FittedPersons, Groups

Value = TypeVar("Value")
DRAWS = 50
_FEW_IN_COMMON = 30  # persons


class part(Generic[Value]):
    """A cached property that also remembers a refusal, as a failing fit is the slowest kind."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self._key = compute, f"_known_{compute.__name__}"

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
        if facts.method.models_classes:
            self.label = facts.method_label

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

    @property
    def simulates(self) -> bool:
        """Whether the sampling design and the number of items allow simulated cut-offs."""
        return self.sample.simple_random and not _limits.is_large(len(self.items))

    @part
    def simulated_fit(self) -> pd.DataFrame:
        """Item fit, with simulated cut-offs where they can be had."""
        return self.results.item_fit(draws=DRAWS) if self.simulates else self.item_fit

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
    def ability_distribution(self) -> tuple[float, float]:
        """The mean and the SD over all the persons, whatever their covariates and groups."""
        sample = self.sample
        mean = np.average(sample.prior_means, weights=sample.weight)
        squares = sample.prior_sds**2 + (sample.prior_means - mean) ** 2
        return float(mean), float(np.sqrt(np.average(squares, weights=sample.weight)))

    @property
    def n_unexpected(self) -> float:
        return float(self.sample.frequency @ self.persons["unexpected_pattern"].to_numpy(bool))

    @part
    def reliability(self) -> pd.Series:
        return self.results.reliability()

    @part
    def model_fit(self) -> pd.Series:
        with muted():  # the report says in its own words what is not available
            return self.results.model_fit(statistic=self.facts.fit_statistic.lower())

    @part
    def dependence(self) -> pd.DataFrame:
        return self.results.local_dependence()

    @property
    def has_thin_pairs(self) -> bool:
        """Whether the design leaves most pairs of items too few persons for a correlation."""
        return bool(self.dependence["n"].median() < min(_FEW_IN_COMMON, self.results.nobs / 2))

    @part
    def score_table(self) -> pd.DataFrame:
        return self.results.score_table()

    @part
    def path(self) -> pd.DataFrame:
        return self.results.tuning_path()

    def path_shifts(self, origin: Array) -> pd.DataFrame:
        """By tuning, how far each parameter lies from its value in `origin`, in logits."""
        parameters = self.facts.parameters
        gaps = self.facts.centred(self.path[parameters.index].to_numpy() - origin)
        return pd.DataFrame(gaps, self.path.index, parameters.index) * parameters["logits"]

    @part
    def dif(self) -> pd.DataFrame:
        assert self.groups is not None
        return self.results.dif(self.groups.values, self.groups.reference)
