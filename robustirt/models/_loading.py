"""Opening a stored calibration."""

import os
from typing import Any

from ..results.storage._format import read_state
from ..results.storage._questionnaire import questionnaire_from
from ..results.storage._state import scale_from
from ._base import results_of
from ._questionnaire_results import QuestionnaireResults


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
    state = read_state(path)
    if "questionnaire" in state:
        fit = questionnaire_from(state, str(path))
        fit.warn_if_unconverged()
        return QuestionnaireResults(fit)
    fitted = scale_from(state, str(path))
    fitted.warn_if_unconverged()
    return results_of(fitted)
