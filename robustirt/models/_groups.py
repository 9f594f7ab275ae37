"""Tests that refit the model within groups of persons: DIF and Andersen's."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import block_diag
from statsmodels.stats.multitest import multipletests

from .._messages import counted, each_item, listing, muted, warn
from ..core._layout import Layout
from ..core._sample import sum_scores
from ..core._types import MISSING, Array
from ..diagnostics import _dif
from ..exceptions import (
    DataError,
    DataWarning,
    IdentificationError,
    ItemWarning,
    SpecificationError,
)
from ._checks import FEW_PERSONS
from ._observations import Prepared
from ._record import linear_image
from ._tables import locations

if TYPE_CHECKING:
    from ._analysis import Analysis


@dataclass(frozen=True)
class ChiSquareTest:
    """A statistic that is chi-square if its null hypothesis holds.

    Attributes
    ----------
    statistic, pvalue : float
    df : int
    """

    statistic: float
    df: int
    pvalue: float


def _groups(prepared: Prepared, groups: Any, reference: Any = None) -> tuple[Array, list[Any]]:
    """Codes for all rows, -1 outside the fit or without a label, with the reference first."""
    codes, labels = prepared.observations.group_codes(groups)
    fitted = codes[prepared.rows]
    if (fitted < 0).any():
        warn(f"Left out: {counted((fitted < 0).sum(), 'row')} without a group.", DataWarning)
    present = [labels[code] for code in np.unique(fitted[fitted >= 0])]
    if not 2 <= len(present) <= 50:
        raise DataError(
            f"groups must divide the persons into 2 to 50 groups, but has "
            f"{listing(present) or 'none'}."
        )
    if reference is not None:
        if reference not in present:
            raise SpecificationError(f"reference={reference!r} is not among {listing(present)}.")
        present.sort(key=lambda label: label != reference)
    lookup = [present.index(label) if label in present else -1 for label in labels]
    result = np.full(len(codes), -1)
    result[prepared.rows] = np.array([*lookup, -1])[fitted]
    return result, present


def _refit(
    results: "Analysis", member: Array, label: Any, dropped: Array | None = None
) -> "Analysis":
    """The same method with free difficulties and a free ability distribution, in one group."""
    prepared = results.model._data("A comparison of groups")
    observations = prepared.observations
    codes = (
        observations.codes if dropped is None else np.where(dropped, MISSING, observations.codes)
    )
    within = replace(
        observations,
        codes=codes.astype(np.int8, copy=False),
        freq_weights=observations.frequency * member,
        covariates=observations.covariates[:, :0],
    )
    try:
        with muted():
            spec = results._spec.with_options(tuning=results.tuning, latent_sd=None)
            model = results.model._variant(within, replace(spec, anchors={}, person_design=None))
            refit: Analysis = model.fit()._results
    except IdentificationError as error:
        raise IdentificationError(f"In group {label!r}: {error}") from error
    if not refit.converged:
        raise IdentificationError(
            f"The fit in group {label!r} did not converge. Merge small groups, or lower the tuning."
        )
    if refit.nobs < FEW_PERSONS:
        message = f"Group {label!r} has only {refit.nobs:.0f} persons, too few to trust the tests."
        warn(message, DataWarning)
    return refit


def _check_free_difficulties(results: "Analysis", test: str) -> None:
    if results._spec.item_design is not None:
        raise SpecificationError(
            f"{test} compares each item's own difficulty, which an item_formula does not give. "
            "Fit the model without it."
        )


def dif(results: "Analysis", groups: Any, reference: Any) -> pd.DataFrame:
    _check_free_difficulties(results, "dif()")
    spec, prepared = results._spec, results.model._data("dif()")
    codes, labels = _groups(prepared, groups, reference)
    refits = [_refit(results, codes == code, label) for code, label in enumerate(labels)]
    scorings = zip(*(refit._spec.scoring for refit in refits), strict=True)
    shared = np.array([None not in scores and len(set(scores)) == 1 for scores in scorings])
    if shared.sum() < 3:
        raise IdentificationError(
            "Fewer than 3 items can be estimated alike in every group, so the groups cannot be "
            "linked. Merge small groups or rare categories."
        )
    untested = spec.fitted[~shared[spec.fitted]]
    if untested.size:
        warn(
            f"{each_item(spec.item_index[untested])} has an empty category in some group, so "
            "it has no Wald test.",
            ItemWarning,
        )
    linked = _dif.link(_group_items(results, refits, shared))
    table = _dif_table(linked, labels, spec.unit).set_axis(np.flatnonzero(shared))
    table = table.reindex(range(len(shared))).set_axis(spec.item_index)
    table["anchor"] = table["anchor"].eq(True)
    if not spec.family.polytomous:
        table["mh_delta"], table["mh_pvalue"] = _mantel_haenszel(prepared, codes, labels, table).T
    if len(labels) == 2:
        del table["group"]
    origins = np.array([refit.latent_mean for refit in refits])  # 0, except in conditional fits
    means = linked.means / spec.unit + origins - origins[0]
    table.attrs = {
        "reference": labels[0],
        "group_means": dict(zip(labels, means.tolist(), strict=True)),
    }
    return table


def _group_items(results: "Analysis", refits: list["Analysis"], shared: Array) -> _dif.GroupItems:
    family, values, derivatives = results._spec.family, [], []
    for refit in refits:
        spec, record = refit._spec, refit._record
        kept = shared[spec.fitted]
        # A rating scale's thresholds belong to no one item.
        layout = Layout(np.ones_like(spec.layout.steps)) if family.one_scale else spec.layout
        steps, derivative = (locations if family.one_scale else linear_image)(spec, record)
        value, derivative = (
            spec.unit * steps[kept[layout.item]],
            spec.unit * derivative[kept[layout.item]],
        )
        if family.free_slopes:
            slopes = spec.options.D * np.eye(len(record.params))[-len(kept) :][kept]
            value, derivative = (
                np.append(value, slopes @ record.params),
                np.vstack([derivative, slopes]),
            )
        values.append(value)
        derivatives.append(derivative)

    pairs = list(zip(refits, derivatives, strict=True))
    if results._cluster is None:
        covariance = block_diag(*(d @ refit._record.covariance @ d.T for refit, d in pairs))
    else:  # a cluster can hold persons of several groups, which ties the groups' estimates
        sums = np.hstack([_cluster_sums(results, refit) @ d.T for refit, d in pairs])
        covariance = sums.T @ sums
    return _dif.GroupItems(Layout(layout.steps[kept]), np.array(values), covariance)


def _cluster_sums(results: "Analysis", refit: "Analysis") -> Array:
    whole, part = (each.model._data("dif()") for each in (results, refit))
    cluster = whole.on_index(np.asarray(results._cluster))[part.rows].astype(int)
    fit = refit._fit("dif()")
    found = replace(fit, design=replace(fit.design, cluster=cluster)).cluster_sums()
    sums = np.zeros((results._record.n_clusters, found.shape[1]))
    sums[: len(found)] = found
    return sums / refit._spec.units


def _dif_table(linked: _dif.Linked, labels: list[Any], unit: float) -> pd.DataFrame:
    differences = linked.locations[1:] - linked.locations[0]
    which = (
        np.abs(differences / linked.difference_se).argmax(axis=0),
        np.arange(differences.shape[1]),
    )
    difference, se = differences[which], linked.difference_se[which]
    to_delta = _dif.DELTA_PER_LOGIT * linked.logits_per_unit
    columns = {
        f"difficulty[{label}]": row / unit
        for label, row in zip(labels, linked.locations, strict=True)
    }
    columns |= {
        "group": [labels[1 + group] for group in which[0]],
        "difference": difference / unit,
        "se": se / unit,
        "statistic": linked.statistic,
        "df": linked.df,
        "pvalue": linked.pvalue,
        "pvalue_holm": multipletests(linked.pvalue, method="holm")[1],
        "delta": -to_delta * difference,
        "ets_class": _dif.ets_class(to_delta * difference, to_delta * se, linked.pvalue < 0.05),
        "anchor": linked.anchors,
    }
    return pd.DataFrame(columns).astype({"group": object})


def _mantel_haenszel(
    prepared: Prepared, codes: Array, labels: list[Any], table: pd.DataFrame
) -> Array:
    """(items, 2) delta and p, matching on the raw score among persons with the same items."""
    sample, group = prepared.sample, codes[prepared.rows]
    keys = np.column_stack([np.packbits(sample.codes == MISSING, axis=1), sum_scores(sample.codes)])
    strata = _numbered(keys)
    found = np.empty((sample.layout.n_items, 2))
    for j, label in enumerate(table["group"].iloc[prepared.spec.fitted]):
        focal = labels.index(label) if label in labels else 1
        weight = sample.weight * ((group == 0) | (group == focal))
        found[j] = _dif.mantel_haenszel(sample.codes[:, j], strata, group == focal, weight)
    found[:, 0] *= -_dif.DELTA_PER_LOGIT
    found[:, 1] = np.minimum(found[:, 1] * (len(labels) - 1), 1)  # the group was picked as extreme
    if prepared.design.weighted:
        found[:, 1] = np.nan
    return prepared.spec.by_item(found)


def andersen_test(results: "Analysis", groups: Any) -> ChiSquareTest:
    spec = results._spec
    if not (spec.method.conditional and results._classical_tests_hold):
        raise SpecificationError(
            "Andersen's test compares conditional likelihoods. Fit method='conditional' with "
            "tuning=0, without sampling weights or clusters; or use dif()."
        )
    _check_free_difficulties(results, "Andersen's test")
    prepared = results.model._data("andersen_test()")
    observed = prepared.observations
    if isinstance(groups, str):
        groups = _score_split(prepared, groups)
    codes, labels = _groups(prepared, groups)

    dropped = np.zeros(len(spec.scoring), dtype=bool)
    while True:  # an item counts only if it varies, in every group, among persons who inform CML
        kept = np.where(dropped, MISSING, observed.codes)
        right, wrong = kept == 1, kept == 0
        informative = right.any(axis=1) & wrong.any(axis=1)
        members = [informative & (codes == code) for code in range(len(labels))]
        varies = np.all([right[m].any(axis=0) & wrong[m].any(axis=0) for m in members], axis=0)
        if np.array_equal(~varies, dropped):
            break
        dropped = ~varies
    if (~dropped).sum() < 2:
        raise IdentificationError(
            "Fewer than 2 items vary in every group, among persons with mixed answers. Choose "
            "other groups, such as 'mean'."
        )
    if dropped[spec.fitted].any():
        names = spec.item_index[spec.fitted[dropped[spec.fitted]]]
        warn(
            f"{each_item(names)} does not vary in some group, and is left out of the test.",
            ItemWarning,
        )
    parts = [_refit(results, codes == code, label, dropped) for code, label in enumerate(labels)]
    whole = _refit(results, codes >= 0, "all", dropped)
    statistic = 2 * (sum(part.llf for part in parts) - whole.llf)
    df = sum(part.df_model for part in parts) - whole.df_model
    return ChiSquareTest(statistic, df, float(stats.chi2.sf(statistic, df)))


def _score_split(prepared: Prepared, rule: str) -> Array:
    """As in eRm, the split is made among the persons who answered the same items."""
    if rule not in ("median", "mean"):
        raise SpecificationError(
            f"groups must be 'median', 'mean' or a label for each row, not {rule!r}."
        )
    codes = prepared.sample.codes
    scores, booklet = sum_scores(codes), _numbered(np.packbits(codes == MISSING, axis=1))
    counts = pd.Series(prepared.design.frequency)
    size = counts.groupby(booklet).transform("sum")
    if rule == "mean":
        high = scores * size >= (counts * scores).groupby(booklet).transform("sum")
    else:  # above the median means that at least half of the persons score lower
        by_score = counts.groupby([booklet, scores]).sum()
        lower = by_score.groupby(level=0).cumsum() - by_score
        high = 2 * lower.reindex(pd.MultiIndex.from_arrays([booklet, scores])).to_numpy() >= size
    return np.where(prepared.on_index(high.to_numpy()) == 1, "high scores", "low scores")


def _numbered(keys: Array) -> Array:
    """A number from 0 for each distinct row."""
    return pd.DataFrame(keys).groupby(list(range(keys.shape[1]))).ngroup().to_numpy()
