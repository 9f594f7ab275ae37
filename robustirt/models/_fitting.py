"""One call of fit(): its arguments checked, the root found, and the record written."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._messages import check_option, listing, warn
from ..core._sandwich import Design, Fit
from ..core._solver import Root
from ..core._tuning import Path
from ..core._types import Array
from ..data._matching import by_parameter
from ..exceptions import DataError, DataWarning, IdentificationError, SpecificationError
from ._estimation import Controls, Estimator
from ._observations import Prepared
from ._record import Record
from ._specification import Specification

_FEW_CLUSTERS = 20


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The arguments of fit(), checked."""

    start: Array | None = None  # in the reported unit
    controls: Controls = field(default_factory=Controls)
    cov_type: str = "sandwich"
    cluster: Array | None = None  # for each fitted person, a code from 0


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that one fit yields."""

    estimator: Estimator
    options: FitOptions
    fit: Fit
    record: Record

    @property
    def spec(self) -> Specification:
        return self.estimator.spec


def controls(maxiter: int | None, tol: float, accelerate: bool) -> Controls:
    if maxiter is None:
        maxiter = Controls.maxiter if accelerate else 10_000
    if not (isinstance(maxiter, Integral) and maxiter >= 0):
        raise SpecificationError(f"maxiter must be a whole number, not {maxiter!r}.")
    if not (isinstance(tol, Real) and 0 < tol < 1):
        raise SpecificationError(f"tol must be between 0 and 1, not {tol!r}.")
    return Controls(int(maxiter), float(tol), bool(accelerate))


def in_logits(spec: Specification, params: Any, name: str) -> Array:
    return _checked_params(spec, params, name) * spec.units


def _checked_params(spec: Specification, params: Any, name: str) -> Array:
    values = np.array(by_parameter(params, spec.names, name), dtype=float)
    if values.shape != (len(spec.names),) or not np.isfinite(values).all():
        raise SpecificationError(
            f"{name} needs {len(spec.names)} finite values, for {listing(spec.names)}."
        )
    if spec.parameters.free_sd and values[-1] <= 0:
        raise SpecificationError(f"The latent SD, last in {name}, must be positive.")
    return values


def has_likelihood(estimator: Estimator) -> bool:
    robust = estimator.tuning or estimator.spec.method.person_fit_weights
    return not (robust or estimator.prepared.design.weighted)


def fit_options(
    estimator: Estimator,
    start_params: Any,
    controls: Controls,
    cov_type: str,
    cov_kwds: dict[str, Any] | None,
) -> FitOptions:
    check_option("cov_type", cov_type, ("sandwich", "cluster", "nonrobust"))
    cluster = _clusters(estimator.prepared, cov_type, cov_kwds)
    if cov_type == "nonrobust" and not has_likelihood(estimator):
        raise SpecificationError(
            "cov_type='nonrobust' needs a likelihood, which robust and sampling-weighted fits "
            "lack. Use cov_type='sandwich'."
        )
    start = None
    if start_params is not None:
        start = _checked_params(estimator.spec, start_params, "start_params")
    return FitOptions(start, controls, cov_type, cluster)


def estimate(estimator: Estimator, options: FitOptions) -> Estimate:
    spec, prepared, cov_type = estimator.spec, estimator.prepared, options.cov_type
    design = replace(estimator.design, cluster=options.cluster)
    notes = prepared.notes + _cluster_cautions(design)
    start = None
    if options.start is not None:
        start = estimator.classical.parameters.from_reported(options.start * spec.units)

    root = estimator.root(start, options.controls)
    found = Fit(root.equations, root.x, root.jacobian, design)
    converged = root.outcome == "converged"
    covariance = _covariance(spec, found, cov_type, converged)
    effective_size = found.effective_size()
    latent = None
    if spec.method.conditional:
        mean, sd = estimator.latent_distribution(found)
        latent = (mean / spec.unit, sd / spec.unit)
    automatic = spec.options.tuning == "auto"
    counts = prepared.counts()
    record = Record(
        params=found.values / spec.units,
        covariance=covariance / np.outer(spec.units, spec.units),
        cov_type=cov_type,
        n_clusters=found.design.n_clusters,
        tuning=estimator.tuning,
        converged=converged,
        history=_history(spec, root),
        nobs=found.design.n_persons,
        effective_size=effective_size,
        log_likelihood=found.log_likelihood() if has_likelihood(estimator) else None,
        counts=counts,
        mean_scores=prepared.mean_scores(counts),
        latent=latent,
        path=path_columns(spec, estimator.path) if automatic else None,
        notes=notes + estimator.cautions(found, root, latent),
    )
    return Estimate(estimator, options, found, record)


def path_columns(spec: Specification, path: Path) -> dict[str, Any]:
    points = path.points
    return {
        "tuning": [point.tuning for point in points],
        "criterion": (path.criterion / spec.unit**2).tolist(),
        "efficiency": path.efficiency.tolist(),
        "effective_sample_size": [point.effective_size for point in points],
        "params": [(point.values / spec.units).tolist() for point in points],
        "se": [(point.se / spec.units).tolist() for point in points],
    }


def _covariance(spec: Specification, found: Fit, cov_type: str, converged: bool) -> Array:
    size = len(spec.names)
    try:
        with np.errstate(all="ignore"):
            covariance = (
                found.inverse_information() if cov_type == "nonrobust" else found.sandwich()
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


def _clusters(prepared: Prepared, cov_type: str, cov_kwds: dict[str, Any] | None) -> Array | None:
    given = {} if cov_kwds is None else cov_kwds
    expected = {"groups"} if cov_type == "cluster" else set()
    if not (isinstance(given, Mapping) and set(given) == expected):
        raise SpecificationError(
            "cov_type='cluster' goes with cov_kwds={'groups': labels}, and no other cov_type or "
            "key takes cov_kwds."
        )
    if not cov_kwds:
        return None
    index = prepared.observations.index
    codes = prepared.observations.group_codes(cov_kwds["groups"])[0][prepared.rows]
    if codes.min() < 0:
        rows = listing(index[prepared.rows[codes < 0]])
        raise DataError(f"groups is missing in row {rows}. Give every person a cluster.")
    return np.unique(codes, return_inverse=True)[1]


def _cluster_cautions(design: Design) -> list[str]:
    if design.n_clusters == 1:
        raise DataError("groups holds one cluster. Cluster-robust errors need many.")
    if 0 < design.n_clusters < _FEW_CLUSTERS:
        message = (
            f"With only {design.n_clusters} clusters, the standard errors are likely too small."
        )
        return [warn(message, DataWarning)]
    return []


def _history(spec: Specification, root: Root) -> dict[str, list[Any]]:
    parameters, steps = root.equations.parameters, root.steps
    return {
        "params": [(parameters.values(step.x) / spec.units).tolist() for step in steps],
        "step": [step.kind for step in steps],
        "step_size": [step.length for step in steps],
        "psi": [float(step.psi) for step in steps],
        "surrogate_change": [float(step.surrogate_change) for step in steps],
    }
