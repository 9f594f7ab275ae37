"""The persons' side of a model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from ..cautions._evidence import Responses
from ..data._matching import group_codes
from ..data.formulas._designs import check_rank
from ..diagnostics._cohort import Cohort
from ..diagnostics._screening import category_counts
from ..engine._design import Design
from ..engine._natural import Calibrated
from ..engine._sample import Sample
from ..specification._specification import Specification, has_answer


@dataclass(frozen=True, eq=False)
class Observations:
    """Every row of the input, in its order."""

    codes: Array  # (rows, all items)
    row_labels: pd.Index
    covariates: Array  # (rows, C) the formula's and then the groups', NaN where missing
    freq_weights: Array | None = None
    sampling_weights: Array | None = None
    labelled: bool = True  # False if the responses came without row labels

    @property
    def index(self) -> pd.Index:
        """A new view each time, so that renaming one output's index renames no other."""
        return self.row_labels.copy()

    @property
    def frequency(self) -> Array:
        return np.ones(len(self.codes)) if self.freq_weights is None else self.freq_weights

    def group_codes(self, groups: Any) -> tuple[Array, list[Any]]:
        """For each row a code from 0, or -1 without a label; and the labels."""
        return group_codes(groups, self.index, "groups", labelled=self.labelled)

    def design(self, rows: Array) -> Design:
        frequency, weight = self.frequency[rows], np.ones(len(rows))
        if self.sampling_weights is not None and len(rows):
            weight = self.sampling_weights[rows]
            weight = weight / np.average(weight, weights=frequency)
        return Design(frequency, weight)

    def eligible(self) -> Array:
        """Rows that have their covariates and a positive weight."""
        eligible = np.isnan(self.covariates).sum(axis=1) == 0
        for weights in (self.freq_weights, self.sampling_weights):
            if weights is not None:
                eligible &= weights > 0
        return eligible


@dataclass(frozen=True, eq=False)
class Prepared:
    """The persons and items that enter the fit."""

    spec: Specification
    observations: Observations
    rows: Array  # positions in the input
    sample: Sample
    design: Design
    notes: list[str]

    @cached_property
    def responses(self) -> Responses:
        """As the cautions see them."""
        spec = self.spec
        return Responses(
            names=[spec.coding.items[j] for j in spec.fitted.tolist()],
            labels=[spec.coding.labels[j] for j in spec.fitted.tolist()],
            scores=[scores for scores in spec.scoring if scores is not None],
            reversed=np.isin(spec.fitted, list(spec.coding.turned)),
            estimated=~spec.anchored & (spec.item_design is None),
            sample=self.sample,
            design=self.design,
            conditional=spec.method.conditional,
            models_classes=spec.method.models_classes,
            can_condition=spec.model.one_difficulty and not spec.covariate_names,
            has_groups=spec.grouping is not None,
        )

    def with_slope_prior(self) -> "Prepared":
        return replace(self, spec=replace(self.spec, slope_prior=True))

    @property
    def covariates(self) -> Array:
        """(N, C) as the formula gives them. Those of `sample` are standardised."""
        return self.observations.covariates[self.rows]

    def cohort(self, calibrated: Calibrated) -> Cohort:
        means, sample = calibrated.means(self.covariates), self.sample
        sds = calibrated.latent_sd, calibrated.relative_sds(self.covariates)
        return Cohort(calibrated.items, sample.codes, sample.weight, means, *sds)

    def counts(self) -> Array:
        """(all items, categories) the number of persons in each category."""
        spec, observed = self.spec, self.observations
        if observed.sampling_weights is None and set(spec.scoring) == {(0, 1)}:
            return self.sample.category_counts().T  # the engine has counted these already
        weight = np.zeros(len(observed.codes))
        weight[self.rows] = self.design.frequency
        return category_counts(observed.codes, weight, max(map(len, spec.coding.labels)))

    def mean_scores(self, counts: Array) -> Array:
        """(all items,) in the user's codes, and with any sampling weights."""
        if self.design.weighted:
            weight = np.nan_to_num(self.on_index(self.sample.weight))
            counts = category_counts(self.observations.codes, weight, counts.shape[1])
        with np.errstate(invalid="ignore"):
            return (counts * self.spec.codes).sum(axis=1) / counts.sum(axis=1)

    def places_in(self, whole: "Prepared") -> Array:
        """Where these persons stand among those of a fit that has them all."""
        return np.searchsorted(whole.rows, self.rows)

    def on_index(self, values: Array) -> Array:
        """Values for the fitted persons among all rows, with NaN between."""
        result = np.full((len(self.observations.codes), *values.shape[1:]), np.nan)
        result[self.rows] = values
        return result


def select(spec: Specification, observations: Observations, notes: list[str]) -> Prepared:
    """The rows that enter a fit under a settled specification."""
    scores = spec.scores(observations.codes)
    rows = np.flatnonzero(observations.eligible() & has_answer(scores))
    if len(rows) < len(scores):
        scores = scores[rows]
    design = observations.design(rows)
    covariates = observations.covariates[rows]
    if spec.person_design is not None:
        check_rank(covariates, spec.covariate_names, "persons' covariates", with_constant=True)
        covariates = spec.parametrisation(covariates).standardised(covariates)
    weight = design.frequency * design.weight
    sample = Sample(spec.layout, scores, weight, covariates, spec.by_sum_score)
    return Prepared(spec, observations, rows, sample, design, notes)
