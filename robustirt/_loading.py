"""Opening a stored calibration."""

import os
from typing import Any

from .models._base import from_parts
from .questionnaire._results import QuestionnaireResults
from .questionnaire._state import questionnaire_from
from .results._context import Fitted
from .storage import _format, _state


def load_json(path: str | os.PathLike[str]) -> Any:
    """Open a calibration that ``results.to_json`` stored.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    IRTResults or QuestionnaireResults
        It prints its summary, runs Wald tests and scores new persons. It has no responses, so
        whatever is about the fitted persons is refused.

    Raises
    ------
    CalibrationFileError
        If the file is damaged, or comes from a newer release.
    """
    state = _format.read_state(path)
    if "questionnaire" in state:
        fitted = questionnaire_from(state, str(path))
        for scale in fitted.scales.values():
            scale.warn_if_unconverged()
        return QuestionnaireResults(fitted)
    parts = _state.parts(state, str(path))
    Fitted(parts.spec, parts.fitted_record).warn_if_unconverged()
    return from_parts(parts)
