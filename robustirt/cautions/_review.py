"""All the cautions, in the order in which they are given. Each returns notes for the summary."""

import numpy as np

from .._arrays import Array
from .._messages import EXPORTED, Advice, Option, Phrase, Remedy, counted, each_item, warn
from ..engine._prior import SLOPE_PRIOR
from ..exceptions import ConvergenceWarning, ItemWarning
from . import _keys, _missingness, _rows, _thin, _weights
from ._evidence import Estimates, Refit, Responses
from ._topics import joined


def before_fit(responses: Responses) -> list[str]:
    """A mixture waits with the keys until it knows who is attentive."""
    keys = [] if responses.models_classes else doubtful_keys(responses)
    return _thin.cautions(responses) + keys


def doubtful_keys(responses: Responses) -> list[str]:
    return _keys.by_correlations(responses)


def after_fit(responses: Responses, estimates: Estimates, person_weights: Array) -> list[str]:
    return [
        *_missingness.cautions(responses, estimates),
        *_keys.after_fit(responses, estimates),
        *_rows.cautions(responses, estimates, person_weights),
        *_weights.cautions(responses, estimates.tuning, person_weights),
    ]


def doubtful_items(responses: Responses, estimates: Estimates) -> tuple[Array, Array]:
    """(J,) the items that the warnings call miskeyed, and those with too few answers."""
    return _keys.suspects(responses, estimates), _thin.thin_items(responses)


def disordered_thresholds(responses: Responses, items: Array) -> list[str]:
    """Common, and no fault of the fit, so a note rather than a warning."""
    if not items.size:
        return []
    names = [responses.names[j] for j in items]
    return [
        Advice(
            f"{each_item(names, 30)} has disordered thresholds: some category is nowhere the "
            "most likely. See ",
            Phrase("step_table()", EXPORTED),
            ".",
        )
    ]


def slopes_held_by_prior(responses: Responses, estimates: Estimates) -> list[str]:
    """For a fit that needed the prior on the slopes."""
    cohort = estimates.cohort
    slopes = np.abs(cohort.items.slopes) * cohort.sd * responses.estimated
    steep = responses.named((slopes > SLOPE_PRIOR.high) | (slopes == slopes.max()))
    message = Advice(
        f"{each_item(steep, 30)} has a slope that these data do not bound, so the fit was made "
        "with a prior on the slopes. Read such a slope as very steep, and not as an estimate. "
        "To do without the prior, remove the item or fit with ",
        Remedy(guessing=0),
        ".",
    )
    return [warn(message, ItemWarning)]


def _cause(responses: Responses, full_likelihood: bool, culprits: Array | None) -> str | None:
    adaptive = None if full_likelihood else _missingness.cause(responses)
    return adaptive or _thin.cause(responses, culprits)


def refusal(
    responses: Responses,
    symptom: str,
    full_likelihood: bool,
    culprits: Array | None = None,
    refit: Refit | None = None,
) -> str:
    """Why a fit has no estimate: a design that explains the symptom, or else the symptom.

    `culprits` marks the items whose estimates ran away, if that is known.
    """
    if cause := _cause(responses, full_likelihood, culprits):
        return cause
    rows = None if refit is None else _rows.cause(responses, refit)
    return symptom if rows is None else joined(rows, "Otherwise:", symptom)


def not_converged(responses: Responses, iterations: int, full_likelihood: bool) -> list[str]:
    message = (
        f"The fit did not converge in {counted(iterations, 'iteration')}, so its numbers are not "
        "estimates."
    )
    if cause := _cause(responses, full_likelihood, None):
        return [warn(joined(message, cause), ConvergenceWarning)]
    remedy = "fit fewer classes" if responses.models_classes else "lower the tuning"
    message += Advice(" Raise ", Option("maxiter"), f", or {remedy}.")
    if responses.sample.covariates.size:
        message += " There is no root if a covariate determines which items were answered."
    return [warn(message, ConvergenceWarning)]
