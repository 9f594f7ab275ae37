"""What a multi-group fit needs of its groups."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._arrays import MISSING, Array
from .._messages import counted, listing, warn
from ..exceptions import DataWarning, IdentificationError
from ..specification._groups import Grouping, grouping
from ..specification._specification import Specification
from ._observations import FEW_PERSONS, Observations, Prepared

_FEWEST_PERSONS = 5


def check_groups(prepared: Prepared) -> None:
    groups = prepared.spec.grouping
    if groups is None:
        return
    labels, codes = np.array(groups.labels, dtype=object), prepared.groups
    sizes = np.bincount(codes, prepared.design.frequency, len(labels))
    if sizes.min() < _FEWEST_PERSONS:
        raise IdentificationError(
            f"Group {labels[sizes.argmin()]!r} has {counted(sizes.min(), 'person')} in the fit, "
            "too few for a mean and an SD. Merge it with another, or leave it out."
        )
    if (small := labels[sizes < FEW_PERSONS]).size:
        message = (
            f"Group {listing(small)} has under {FEW_PERSONS} persons. That is too few for the "
            "standard errors of its mean and SD to be trusted."
        )
        prepared.notes.append(warn(message, DataWarning))
    if prepared.spec.item_design is None:  # otherwise the item properties link them
        _check_common_items(prepared, groups)


def _taken(prepared: Prepared, groups: Grouping) -> Array:
    """(groups, J) whether anyone in a group answered an item."""
    codes, answers = prepared.groups, prepared.sample.codes
    return np.array(
        [(answers[codes == g] != MISSING).any(axis=0) for g in range(len(groups.labels))]
    )


def _check_common_items(prepared: Prepared, groups: Grouping) -> None:
    taken = _taken(prepared, groups)
    anchored = taken[:, prepared.spec.anchored].any(axis=1)
    common = taken.astype(float) @ taken.T + np.outer(anchored, anchored)
    component = connected_components(common)[1]
    if (apart := component != component[0]).any():
        labels = np.array(groups.labels, dtype=object)
        raise IdentificationError(
            f"Group {listing(labels[apart])} shares no item with {listing(labels[~apart])}, so "
            "abler persons cannot be told from easier items. Add common items or anchors. If the "
            "forms were given out at random, fit without groups."
        )


def with_booklet_groups(
    spec: Specification, observations: Observations, whole: Prepared
) -> tuple[Specification, Observations]:
    """Without covariates, and with groups only where the difficulties depend on them."""
    groups, eligible = spec.grouping, observations.eligible()
    plain = replace(observations, covariates=observations.covariates[:, :0], groups=None)
    if groups is None or observations.groups is None:
        return spec, plain
    if spec.method.conditional or _taken(whole, groups).all():
        return replace(spec, grouping=None), plain
    codes = np.where(eligible, observations.groups, -1)
    if len(np.unique(codes[eligible])) < 2:
        return replace(spec, grouping=None), plain
    kept, codes = grouping(codes, list(groups.labels), eligible, groups.column)
    return replace(spec, grouping=kept), replace(plain, groups=codes)
