"""From a root to the record that can be stored."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import Advice, Phrase, Remedy, Setting, Topic, listing, topic_of, warn
from .._progress import announce
from ..engine._design import Design
from ..engine._sandwich import Solution
from ..engine._solver import Step
from ..exceptions import DataError, DataWarning, IdentificationError, SpecificationError
from ..specification._specification import Specification
from ._observations import Prepared
from ._options import FitOptions
from ._record import Record

_FEW_CLUSTERS = 20


def opening_notes(prepared: Prepared, options: FitOptions, has_likelihood: bool) -> list[str]:
    """What is to be said before the fit, which is refused here if its options do not suit it."""
    if options.cov_type == "nonrobust" and not has_likelihood:
        raise SpecificationError(
            Advice(
                Setting(cov_type="nonrobust"),
                " needs a likelihood, which robust and sampling-weighted fits lack. Use ",
                Remedy(cov_type="sandwich"),
                ".",
            )
        )
    notes = prepared.notes
    if prepared.spec.method.models_classes:  # it judges the keys anew, among the attentive
        notes = [note for note in notes if topic_of(note) is not Topic.KEYS]
    return notes + _cluster_cautions(replace(prepared.design, cluster=options.cluster))


def record_of(
    prepared: Prepared,
    solution: Solution,
    options: FitOptions,
    steps: list[Step],
    converged: bool,
    has_likelihood: bool,
) -> Record:
    """What all methods record. Each adds its own parts, and the notes."""
    spec = prepared.spec
    announce("standard errors")
    covariance = _covariance(spec, solution, options.cov_type, converged)
    counts = prepared.counts()
    return Record(
        params=solution.values / spec.units,
        covariance=covariance / np.outer(spec.units, spec.units),
        cov_type=options.cov_type,
        n_clusters=solution.design.n_clusters,
        tuning=0.0,
        converged=converged,
        history=_history(spec, solution, steps),
        nobs=solution.design.n_persons,
        effective_size=solution.effective_size(),
        log_likelihood=solution.log_likelihood() if has_likelihood else None,
        counts=counts,
        mean_scores=prepared.mean_scores(counts),
        latent=None,
        path=None,
        notes=[],
    )


def _covariance(spec: Specification, solution: Solution, cov_type: str, converged: bool) -> Array:
    size = len(spec.names)
    try:
        with np.errstate(all="ignore"):
            covariance = (
                solution.inverse_information()
                if cov_type == "nonrobust"
                else solution.robust_covariance()
            )
    except np.linalg.LinAlgError:
        covariance = np.full((size, size), np.nan)
    variances = np.diag(covariance)
    if not converged:
        return covariance if (variances > 0).all() else np.full((size, size), np.nan)
    if not (variances > 0).all():
        lost = np.array(spec.names)[~(variances > 0)]
        raise IdentificationError(
            f"The data do not determine {listing(lost)}. Add persons or items, or fit a model "
            "with fewer parameters."
        )
    return covariance


def _cluster_cautions(design: Design) -> list[str]:
    if design.n_clusters == 1:
        raise DataError(
            Advice(
                Phrase("groups", "--cluster"),
                " holds one cluster. Cluster-robust errors need many.",
            )
        )
    if 0 < design.n_clusters < _FEW_CLUSTERS:
        message = (
            f"With only {design.n_clusters} clusters, the standard errors are likely too small."
        )
        return [warn(message, DataWarning)]
    return []


def _history(spec: Specification, solution: Solution, steps: list[Step]) -> dict[str, list[Any]]:
    parameters, own = solution.equations.parameters, solution.equations.place
    return {
        "params": [(parameters.values(step.x[own]) / spec.units).tolist() for step in steps],
        "step": [step.kind for step in steps],
        "step_size": [step.length for step in steps],
        "psi": [float(step.psi) for step in steps],
        "surrogate_change": [float(step.surrogate_change) for step in steps],
    }
