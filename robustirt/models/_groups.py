"""Tests that refit the model within groups of persons: DIF and Andersen's."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from .._messages import counted, each_item, listing, warn
from ..core._layout import Layout
from ..core._sample import sum_scores
from ..core._sandwich import Design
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
from ._fitting import Estimate
from ._observations import Prepared
from ._record import linear_image
from ._refit import Original, refit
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
    """Codes for the fitted persons, -1 without a label, with the reference first."""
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
    return np.array([*lookup, -1])[fitted], present


def _in_group(
    original: Original, tuning: float, member: Array, label: Any, dropped: Array | None = None
) -> Estimate:
    """The same method with free difficulties and a free ability distribution, in one group."""
    try:
        found = refit(
            original,
            model_options={"tuning": tuning, "latent_sd": None},
            frequency=original.prepared.design.frequency * member,
            without_items=dropped,
            free_items=True,
        )
    except IdentificationError as error:
        raise IdentificationError(f"In group {label!r}: {error}") from error
    if not found.record.converged:
        raise IdentificationError(
            f"The fit in group {label!r} did not converge. Merge small groups, raise maxiter, or "
            "lower the tuning."
        )
    size = found.record.nobs
    if size < FEW_PERSONS:
        warn(
            f"Group {label!r} has only {size:.0f} persons, too few to trust the tests.", DataWarning
        )
    return found


def _check_clusters(design: Design, label: Any) -> None:
    df = design.cluster_shares.df
    if df < _dif.LEAST_CLUSTER_DF:
        uneven = f", so unequal that they count as {df + 1:.1f}" if design.n_clusters > 2 else ""
        raise IdentificationError(
            f"Group {label!r} lies in {counted(design.n_clusters, 'cluster')}{uneven}. It takes "
            "3 to tell a group's effect from its clusters' own. Merge groups, or fit without "
            "clusters to compare these very clusters."
        )


def _check_free_difficulties(results: "Analysis", test: str) -> None:
    if results._spec.item_design is not None:
        raise SpecificationError(
            f"{test} compares each item's own difficulty, which an item_formula does not give. "
            "Fit the model without it."
        )


def dif(results: "Analysis", groups: Any, reference: Any) -> pd.DataFrame:
    _check_free_difficulties(results, "dif()")
    original, design = results._original("dif()"), results._design("dif()")
    prepared, spec = original.prepared, original.prepared.spec
    codes, labels = _groups(prepared, groups, reference)
    if design.cluster is not None:
        for code, label in enumerate(labels):
            _check_clusters(design.subset(codes == code), label)
    refits = [
        _in_group(original, results.tuning, codes == code, label)
        for code, label in enumerate(labels)
    ]
    scorings = zip(*(each.spec.scoring for each in refits), strict=True)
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
    linked = _dif.link(_group_items(original, refits, shared))
    table = _dif_table(linked, labels, spec.unit).set_axis(np.flatnonzero(shared))
    table = table.reindex(range(len(shared))).set_axis(spec.item_index)
    table["anchor"] = table["anchor"].eq(True)
    if not spec.family.polytomous:
        delta, pvalue = _mantel_haenszel(prepared, codes, labels, table).T
        table["mh_delta"], table["mh_pvalue"] = delta, pvalue if design.simple_random else np.nan
    if len(labels) == 2:
        del table["group"]
    # Mean ability is 0, except in conditional fits.
    origins = np.array([each.record.latent[0] if each.record.latent else 0.0 for each in refits])
    means = linked.means / spec.unit + origins - origins[0]
    table.attrs = {
        "reference": labels[0],
        "group_means": dict(zip(labels, means.tolist(), strict=True)),
    }
    return table


def _group_items(original: Original, refits: list[Estimate], shared: Array) -> _dif.GroupItems:
    family, cluster = original.prepared.spec.family, original.options.cluster
    values, errors, clusters = [], [], []
    for each in refits:
        spec, record = each.spec, each.record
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
        if cluster is None:
            variances, axes = np.linalg.eigh(derivative @ record.covariance @ derivative.T)
            errors.append(axes * np.sqrt(np.maximum(variances, 0)))
        else:
            errors.append(derivative @ (each.fit.unbiased_cluster_sums() / spec.units).T)
            codes = np.unique(cluster[each.estimator.prepared.places_in(original.prepared)])
            shares, size = each.fit.design.cluster_shares, each.fit.design.effective_size(1.0)
            clusters.append(_dif.GroupClusters(codes, shares, size))
    return _dif.GroupItems(Layout(layout.steps[kept]), np.array(values), errors, clusters)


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
        "df_denom": linked.df_denom,
        "pvalue": linked.pvalue,
        "pvalue_holm": multipletests(linked.pvalue, method="holm")[1],
        "delta": -to_delta * difference,
        "ets_class": _dif.ets_class(
            to_delta * difference, to_delta * se, linked.pvalue < 0.05, linked.df_denom
        ),
        "anchor": linked.anchors,
    }
    if np.isinf(linked.df_denom).all():
        del columns["df_denom"]
    return pd.DataFrame(columns).astype({"group": object})


def _mantel_haenszel(
    prepared: Prepared, group: Array, labels: list[Any], table: pd.DataFrame
) -> Array:
    """(items, 2) delta and p, matching on the raw score among persons with the same items."""
    sample = prepared.sample
    keys = np.column_stack([np.packbits(sample.codes == MISSING, axis=1), sum_scores(sample.codes)])
    strata = _numbered(keys)
    found = np.empty((sample.layout.n_items, 2))
    for j, label in enumerate(table["group"].iloc[prepared.spec.fitted]):
        focal = labels.index(label) if label in labels else 1
        weight = sample.weight * ((group == 0) | (group == focal))
        found[j] = _dif.mantel_haenszel(sample.codes[:, j], strata, group == focal, weight)
    found[:, 0] *= -_dif.DELTA_PER_LOGIT
    found[:, 1] = np.minimum(found[:, 1] * (len(labels) - 1), 1)  # the group was picked as extreme
    return prepared.spec.by_item(found)


def andersen_test(results: "Analysis", groups: Any) -> ChiSquareTest:
    spec, original = results._spec, results._original("andersen_test()")
    if not (spec.method.conditional and results._classical_tests_hold):
        raise SpecificationError(
            "Andersen's test compares conditional likelihoods. Fit method='conditional' with "
            "tuning=0, without sampling weights or clusters; or use dif()."
        )
    _check_free_difficulties(results, "Andersen's test")
    prepared = original.prepared
    answers = prepared.observations.codes[prepared.rows]
    if isinstance(groups, str):
        groups = _score_split(prepared, groups)
    codes, labels = _groups(prepared, groups)

    dropped = np.zeros(len(spec.scoring), dtype=bool)
    while True:  # an item counts only if it varies, in every group, among persons who inform CML
        kept = np.where(dropped, MISSING, answers)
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
    members = [codes == code for code in range(len(labels))]
    fits = [
        _in_group(original, 0.0, member, label, dropped)
        for member, label in zip([*members, codes >= 0], [*labels, "all"], strict=True)
    ]
    *parts, whole = (each.fit.log_likelihood() for each in fits)
    *sizes, size = (each.spec.parameters.size for each in fits)
    statistic, df = 2 * (sum(parts) - whole), sum(sizes) - size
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
