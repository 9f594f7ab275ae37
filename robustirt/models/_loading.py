"""Opening a stored calibration."""

import os

from ..results._results import IRTResults, context_of
from ..storage import _state
from ._base import from_parts


def load_json(path: str | os.PathLike[str]) -> IRTResults:
    """Open a calibration that ``results.to_json`` stored.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    IRTResults
        It prints its summary, runs Wald tests and scores new persons. It has no responses, so
        whatever is about the fitted persons is refused.

    Raises
    ------
    CalibrationFileError
        If the file is damaged, or comes from a newer release.
    """
    results = from_parts(_state.read_json(path))
    context_of(results).warn_if_unconverged()
    return results
