"""Reliability, separation and targeting."""

import numpy as np

from ..core._types import Array
from ._abilities import abilities
from ._cohort import Cohort
from ._margins import answer_moments


def reliabilities(cohort: Cohort) -> dict[str, float]:
    weight = cohort.weight
    covariance = answer_moments(cohort).covariance()
    n_items = len(covariance)
    alpha = np.nan
    if n_items > 1 and covariance.sum() > 0:  # NaN if two items have no person in common
        alpha = n_items / (n_items - 1) * (1 - np.trace(covariance) / covariance.sum())

    ability, density = cohort.population()
    mean = density @ ability
    variance = density @ (ability - mean) ** 2
    groups = cohort.by_group()  # which may have taken different items
    marginal = sum(group.weight.sum() * _marginal(group, variance) for group in groups)
    eap, wle = (_variances(*abilities(cohort, method), weight) for method in ("eap", "wle"))
    return {
        "cronbach_alpha": alpha,
        "marginal": marginal / weight.sum(),
        "empirical_eap": eap[0] / sum(eap),
        "empirical_wle": wle[0] / sum(wle),
        **separation("person", *wle),
        "targeting": mean - cohort.items.locations.mean(),
    }


def _marginal(cohort: Cohort, variance: float) -> float:
    ability, density = cohort.population()
    share = cohort.weight @ (cohort.codes >= 0) / cohort.weight.sum()
    information = share @ cohort.items.information(ability)
    return float(density @ (information / (information + 1 / variance)))


def separation(name: str, observed: float, error: float) -> dict[str, float]:
    """Wright's reliability and separation index, from the observed and the error variance."""
    true = float(np.maximum(observed - error, 0.0))
    return {
        f"{name}_reliability": true / observed if true else 0.0,
        f"{name}_separation": float(np.sqrt(true / error)) if error else np.nan,
    }


def _variances(theta: Array, se: Array, weight: Array) -> tuple[float, float]:
    total = weight.sum()
    spread = weight @ (theta - weight @ theta / total) ** 2 / (total - 1)
    return float(spread), float(weight @ se**2 / total)
