"""The checks of groups and covariates: each must leave its mean a finite estimate."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from .._arrays import MISSING, Array
from .._messages import counted, listing, warn
from ..diagnostics._screening import at_end
from ..exceptions import DataWarning, IdentificationError
from ._observations import FEW_PERSONS, Observations, Prepared
from .specification._groups import Grouping, grouping
from .specification._specification import Specification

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


def check_separation(prepared: Prepared) -> None:
    """Their mean ability would be infinite, as a coefficient is in a separated regression."""
    sample, spec = prepared.sample, prepared.spec
    if not sample.covariates.size:
        return
    lowest, highest = at_end(sample, highest=False), at_end(sample, highest=True)
    extreme = lowest | highest
    matrix = np.column_stack([np.ones(len(extreme)), sample.covariates])
    # The changes of the coefficients that move nobody else.
    free = null_space(matrix[~extreme].T @ matrix[~extreme], rcond=1e-12)
    if not free.size:
        return
    outward = np.where(highest[:, None], matrix, -matrix)[extreme] @ free
    distinct = np.unique(outward.round(9), axis=0)
    best = linprog(-distinct.sum(axis=0), -distinct, np.zeros(len(distinct)), bounds=(-1, 1))
    pushed = np.flatnonzero(extreme)[outward @ best.x > 1e-6]
    if not pushed.size:
        return
    persons = counted(prepared.design.frequency[pushed].sum(), "person")
    scores = "only the lowest or the highest possible scores"
    if spec.grouping is not None:
        groups = prepared.groups
        whole = np.setdiff1d(groups[pushed], np.delete(groups, pushed))
        if whole.size:
            raise IdentificationError(
                f"Group {listing(spec.grouping.labels[code] for code in whole)} has {scores}, so "
                "its mean ability has no finite estimate. Leave it out, or merge it with another."
            )
    involved = np.array(spec.covariate_names)[np.abs(free @ best.x)[1:] > 1e-6]
    raise IdentificationError(
        f"The coefficient {listing(involved)} sets apart {persons} with {scores}, so it has no "
        "finite estimate. Leave those persons out, or merge their level with another."
    )
