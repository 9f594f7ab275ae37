"""Differential item functioning."""

from typing import Any

import numpy as np
import pandas as pd

from .._holm import holm
from .._messages import counted, each_item, warn
from .._threads import numerical
from ..core._design import Design
from ..core._layout import Layout
from ..core._sample import sum_scores
from ..core._types import MISSING, Array
from ..diagnostics import _dif
from ..estimation._estimator import Estimate
from ..estimation._observations import Prepared
from ..exceptions import IdentificationError, ItemWarning
from ._context import Fitted
from ._grouping import check_free_difficulties, group_codes, in_group, numbered
from ._tables import linear_image, locations


@numerical
def dif(fitted: Fitted, groups: Any, reference: Any) -> pd.DataFrame:
    check_free_difficulties(fitted, "dif()")
    original, design = fitted.live("dif()"), fitted.live("dif()").design
    prepared, spec = original.prepared, original.prepared.spec
    codes, labels = group_codes(prepared, groups, reference)
    if design.cluster is not None:
        for code, label in enumerate(labels):
            _check_clusters(design.subset(codes == code), label)
    refits = [
        in_group(original, fitted.record.tuning, codes == code, label)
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
    if not spec.model.items.ratings:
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


def _check_clusters(design: Design, label: Any) -> None:
    df = design.cluster_shares.df
    if df < _dif.LEAST_CLUSTER_DF:
        uneven = f", so unequal that they count as {df + 1:.1f}" if design.n_clusters > 2 else ""
        raise IdentificationError(
            f"Group {label!r} lies in {counted(design.n_clusters, 'cluster')}{uneven}. It takes "
            "3 to tell a group's effect from its clusters' own. Merge groups, or fit without "
            "clusters to compare these very clusters."
        )


def _group_items(original: Estimate, refits: list[Estimate], shared: Array) -> _dif.GroupItems:
    cluster, by_location = original.options.cluster, original.spec.model.items.shared_thresholds
    values, errors, clusters = [], [], []
    for each in refits:
        spec, record = each.spec, each.record
        kept = shared[spec.fitted]
        if by_location:  # a rating scale's thresholds belong to no one item
            layout = Layout(np.ones_like(spec.layout.steps))
            steps, derivative = locations(spec, record)
        else:
            layout = spec.layout
            steps, derivative = linear_image(spec, record)
        if spec.grouping is not None:  # so that here too the mean ability is 0
            cohort = each.cohort(spec.parameters.calibrated(record.params * spec.units))
            steps = steps - np.average(cohort.means, weights=cohort.weight) / spec.unit
        value, derivative = (
            spec.unit * steps[kept[layout.item]],
            spec.unit * derivative[kept[layout.item]],
        )
        if spec.slopes is not None:
            slopes = spec.slopes.unit * spec.slopes.derivative(len(record.params))[kept]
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
            codes = np.unique(cluster[each.prepared.places_in(original.prepared)])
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
        "pvalue_holm": holm(linked.pvalue),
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
    strata = numbered(keys)
    found = np.empty((sample.layout.n_items, 2))
    for j, label in enumerate(table["group"].iloc[prepared.spec.fitted]):
        focal = labels.index(label) if label in labels else 1
        weight = np.where((group == 0) | (group == focal), sample.weight, 0.0)
        found[j] = _dif.mantel_haenszel(sample.codes[:, j], strata, group == focal, weight)
    found[:, 0] *= -_dif.DELTA_PER_LOGIT
    found[:, 1] = np.minimum(found[:, 1] * (len(labels) - 1), 1)  # the group was picked as extreme
    return prepared.spec.by_item(found)
