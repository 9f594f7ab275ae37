"""Persons with extreme scores whom a group or a covariate sets apart from all the others."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from .._messages import counted, listing
from ..diagnostics._screening import at_end
from ..exceptions import IdentificationError
from ._observations import Prepared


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
