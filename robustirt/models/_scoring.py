"""The part of the results that needs no fitted responses: item tables and scores."""

from dataclasses import replace
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd

from .._messages import check_option, counted, each_item, listing, warn
from .._threads import numerical
from ..core._parameters import Calibrated
from ..core._types import Array, chunks
from ..data._frames import new_frame, recode
from ..diagnostics._abilities import USES_PRIOR, AbilityMethod, abilities
from ..diagnostics._cohort import Cohort
from ..exceptions import DataWarning, IdentificationError, ItemWarning, SpecificationError
from . import _tables
from ._inference import Inference
from ._observations import Observations
from ._specification import Specification, has_answer


class Scoring(Inference):
    @cached_property
    def _calibrated(self) -> Calibrated:
        spec, latent = self._spec, self._record.latent
        calibrated = spec.parameters.calibrated(self._record.params * spec.units)
        if latent is None:
            return calibrated
        return replace(
            calibrated, latent_mean=latent[0] * spec.unit, latent_sd=latent[1] * spec.unit
        )

    @property
    def _population(self) -> Calibrated:
        """The model, for uses that need its ability distribution."""
        if np.isnan(self._calibrated.latent_sd):  # only a conditional fit gets this far
            raise IdentificationError(
                "These data show no spread of ability, so there is no ability distribution to "
                "use. Fix one with latent_sd=, or estimate abilities by method='wle'."
            )
        return self._calibrated

    @property
    def difficulty(self) -> pd.Series:
        """Each item's difficulty: with several steps, their mean. NaN if it was left out."""
        values = self._spec.by_item(self._calibrated.items.locations / self._spec.unit)
        return pd.Series(values, self._spec.item_index, name="difficulty")

    @property
    def latent_sd(self) -> float:
        """The SD of ability, or of its residual in a latent regression."""
        return self._calibrated.latent_sd / self._spec.unit

    @property
    def latent_mean(self) -> float:
        """Mean ability, at covariates of 0. It is 0 unless the items set the origin."""
        return self._calibrated.latent_mean / self._spec.unit

    def item_table(self, alpha: float = 0.05, center: bool = False) -> pd.DataFrame:
        """Tabulate the items.

        Parameters
        ----------
        alpha : float
            One minus the intervals' confidence level.
        center : bool
            Shift the difficulties to a mean of 0, as eRm and Winsteps do. The standard errors
            follow the shift.

        Returns
        -------
        DataFrame
            By item: ``difficulty``, ``se``, ``ci_lower``, ``ci_upper``, ``logit``, ``logit_se``,
            ``n``, and ``proportion_correct`` or ``mean_score``. Free slopes add ``slope``,
            ``slope_se`` and ``logit_slope``; anchors add ``anchored``.
        """
        return _tables.item_table(self._spec, self._record, alpha, center)

    def step_table(self, alpha: float = 0.05, center: bool = False) -> pd.DataFrame:
        """Tabulate the steps between adjacent categories.

        Parameters
        ----------
        alpha, center
            As in :meth:`item_table`.

        Returns
        -------
        DataFrame
            By item and step: the ``category`` that it leads to and that category's ``n``,
            ``difficulty``, ``se``, the interval, and whether it is ``disordered``.
        """
        return _tables.step_table(self._spec, self._record, alpha, center)

    @numerical
    def abilities(self, responses: Any = None, method: AbilityMethod = "eap") -> pd.DataFrame:
        """Estimate abilities, taking the item parameters as known.

        Parameters
        ----------
        responses : DataFrame, Series, dict or array_like, optional
            New persons, or one, matched to the items by name. After a latent regression, "eap"
            and "map" need the covariates' columns too. The default is the fitted persons.
        method : {"eap", "map", "wle", "ml", "huber", "bisquare"}
            The posterior mean or mode, Warm's weighted likelihood, maximum likelihood, or the
            robust estimates of Schuster and Yuan (2011). The last three are infinite for a zero
            or perfect score.

        Returns
        -------
        DataFrame
            ``theta`` and ``se`` on the input's index, NaN for a person without responses.
        """
        check_option("method", method, get_args(AbilityMethod))
        self._warn_if_unconverged()
        prior = method in USES_PRIOR
        if responses is None:
            observations = self.model._data("abilities() without responses").observations
        else:
            observations = new_observations(self._spec, responses, covariates=prior)
        rows, cohort = self._cohort_of(observations, prior)
        found = np.full((len(observations.index), 2), np.nan)
        if len(rows):
            found[rows] = np.column_stack(abilities(cohort, method)) / self._spec.unit
        if method == "bisquare" and len(rows):
            mixed = np.isfinite(abilities(cohort, "ml")[0])
            if lost := (mixed & ~np.isfinite(found[rows, 0])).sum():
                warn(
                    f"The bisquare estimate is infinite for {counted(lost, 'person')} with mixed "
                    "answers, whose contrary answers all get a weight of 0. Use method='huber'.",
                    DataWarning,
                )
        return pd.DataFrame(found, observations.index, ["theta", "se"])

    def _cohort_of(self, observations: Observations, prior: bool) -> tuple[Array, Cohort]:
        calibrated = self._population if prior else self._calibrated
        scores = self._spec.scores(observations.codes)
        means = calibrated.means(observations.covariates) if prior else np.zeros(len(scores))
        rows = np.flatnonzero(has_answer(scores) & ~np.isnan(means))
        scores = scores if len(rows) == len(scores) else scores[rows]
        ones = np.ones(len(rows))
        return rows, Cohort(calibrated.items, scores, ones, means[rows], calibrated.latent_sd)

    def score_table(self, method: AbilityMethod = "wle") -> pd.DataFrame:
        """Convert raw scores on the whole test to measures.

        Parameters
        ----------
        method : {"wle", "ml", "eap", "map"}

        Returns
        -------
        DataFrame
            ``theta`` and ``se`` by raw score, counted from 0 on the items in the fit.
        """
        check_option("method", method, ("wle", "ml", "eap", "map"))
        spec, layout = self._spec, self._spec.layout
        if spec.family.free_slopes:
            raise SpecificationError(
                "With free slopes, the raw score does not determine ability. Use abilities()."
            )
        if method in USES_PRIOR and spec.person_design is not None:
            raise SpecificationError(
                f"After a latent regression, {method!r} depends on the covariates. Use 'wle'."
            )
        if merged := [spec.coding.items[j] for j in spec.fitted[spec.merged].tolist()]:
            warn(
                f"{each_item(merged)} has merged categories, so these raw scores count its steps "
                "in step_table(), not its original codes. abilities() recodes for you.",
                ItemWarning,
            )
        totals = np.arange(layout.n_steps + 1)
        scores = np.clip(totals[:, None] - layout.first, 0, layout.steps).astype(np.int8)
        ones = np.ones(len(totals))
        calibrated = self._population if method in USES_PRIOR else self._calibrated
        cohort = Cohort(
            calibrated.items, scores, ones, calibrated.latent_mean * ones, calibrated.latent_sd
        )
        found = np.column_stack(abilities(cohort, method)) / spec.unit
        return pd.DataFrame(found, pd.Index(totals, name="raw_score"), ["theta", "se"])

    def predict(self, theta: Any = None, *, which: str = "mean") -> pd.DataFrame:
        """Predict responses at given abilities.

        Parameters
        ----------
        theta : float, array_like or Series, optional
            Abilities. The default is the fitted persons' EAP estimates.
        which : {"mean", "prob", "information"}
            The expected score (for right/wrong items, the probability of a right answer), the
            probability of each category, or the Fisher information.

        Returns
        -------
        DataFrame
            Abilities by items, or for "prob" by (item, category).
        """
        if theta is None:
            theta = self.abilities()["theta"]
        return predicted(self._spec, self._calibrated, theta, which, self._record.counts)

    def test_information(self, theta: Any = None) -> pd.DataFrame:
        """Compute the whole test's information.

        Parameters
        ----------
        theta : float or array_like, optional
            Abilities. The default spans the items and the population.

        Returns
        -------
        DataFrame
            ``information`` and the standard error of measurement ``se``, by ability.
        """
        if theta is None:
            calibrated = self._calibrated
            reach = np.nan_to_num(3 * calibrated.latent_sd, nan=3.0)
            centre = np.nan_to_num(calibrated.latent_mean)
            steps = np.clip(
                calibrated.items.step_difficulties, centre - 2 * reach, centre + 2 * reach
            )
            low, high = min(steps.min() - 1, centre - reach), max(steps.max() + 1, centre + reach)
            theta = np.linspace(low, high, 161) / self._spec.unit
        total = self.predict(theta, which="information").sum(axis=1, min_count=1)
        return pd.DataFrame({"information": total, "se": total**-0.5})


def new_observations(spec: Specification, responses: Any, covariates: bool) -> Observations:
    frame = new_frame(responses, spec.coding)
    codes, others = recode(frame, spec.coding)
    design = spec.person_design
    # A formula's frame holds other columns as a rule. They matter if items seem to be absent.
    items_absent = frame.shape[1] - len(others) < len(spec.coding.items)
    others = [name for name in others if design is None or name not in design.columns]
    if others and (items_absent or (design is None and spec.item_design is None)):
        warn(f"Ignored {listing(others)}: the calibration has no such item.", DataWarning)
    matrix = np.empty((len(frame), 0))
    if covariates and design is not None:
        matrix = design.matrix(frame)
        incomplete = (np.isnan(matrix).any(axis=1) & has_answer(codes)).sum()
        if incomplete:
            message = (
                f"A covariate is missing in {counted(incomplete, 'row')}, where the result is NaN."
            )
            warn(message, DataWarning)
    return Observations(codes, frame.index, matrix)


def predicted(
    spec: Specification, calibrated: Calibrated, theta: Any, which: str, counts: Array | None
) -> pd.DataFrame:
    check_option("which", which, ("mean", "prob", "information"))
    if isinstance(theta, pd.DataFrame) and "theta" in theta.columns:
        theta = theta["theta"]
    if np.ndim(theta) > 1:
        raise SpecificationError(
            "predict takes abilities, one for each row. For responses, call abilities() first."
        )
    values = np.atleast_1d(np.asarray(theta, dtype=float))
    index = theta.index if isinstance(theta, pd.Series) else pd.Index(values, name="theta")
    ability, items, layout = np.clip(values * spec.unit, -1e4, 1e4), calibrated.items, spec.layout

    def rows_at(part: slice) -> Array:
        if which == "information":
            return spec.by_item(items.information(ability[part])) * spec.unit**2
        curves = items.curves(ability[part])
        if which == "mean":
            return spec.by_item(curves.mean)
        return curves.by_category

    columns = spec.item_index
    if which == "prob":
        pairs = [
            (spec.coding.items[j], label)
            for j in spec.fitted.tolist()
            for label in spec.scored_labels(j, counts)
        ]
        columns = pd.MultiIndex.from_tuples(pairs, names=["item", "category"])
    result = np.empty((len(values), len(columns)))
    for part in chunks(len(values), layout.n_steps):
        result[part] = rows_at(part).T
    return pd.DataFrame(result, index, columns, copy=False)
