"""Stored state back to models and results."""

import os
from typing import Any

from . import _state
from ._models import MODELS
from ._results import IRTResults, IRTResultsWrapper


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
    results = assemble(_state.read_json(path))
    results._warn_if_unconverged()
    return results


def assemble(parts: _state.Parts) -> Any:
    spec, record, prepared, options = parts
    model = MODELS[spec.family.key]._assemble(spec, prepared, record)
    return model if record is None else IRTResultsWrapper(IRTResults(model, record, options))
