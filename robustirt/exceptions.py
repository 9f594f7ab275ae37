"""The errors and warnings that robustirt raises."""

from statsmodels.tools.sm_exceptions import ConvergenceWarning as _StatsmodelsConvergenceWarning

__all__ = [
    "CalibrationFileError",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "ExtremeScoreWarning",
    "IdentificationError",
    "ItemWarning",
    "LinkingWarning",
    "RobustIRTError",
    "RobustIRTWarning",
    "SpecificationError",
]


class RobustIRTError(ValueError):
    """Base of every refusal. The message names the cause and the remedy."""


class DataError(RobustIRTError):
    """Responses, covariates, weights or a file cannot be used as they are."""


class SpecificationError(RobustIRTError):
    """An option, or a combination of options, makes no sense."""


class IdentificationError(DataError):
    """The data do not determine the model's parameters."""


class CalibrationFileError(RobustIRTError):
    """A stored calibration is damaged, or comes from a newer release."""


class RobustIRTWarning(UserWarning):
    """Base of every warning."""


class DataWarning(RobustIRTWarning):
    """Part of the input was left out or read in a way that needs a look, or misleads the fit."""


class ItemWarning(RobustIRTWarning):
    """An item cannot be estimated, has too few answers, or behaves as if it were miskeyed."""


class LinkingWarning(RobustIRTWarning):
    """Blocks of items are linked by assuming that the groups who took them are equally able."""


class ExtremeScoreWarning(RobustIRTWarning):
    """Far more people have an extreme score, or one answer throughout, than chance allows."""


class ConvergenceWarning(RobustIRTWarning, _StatsmodelsConvergenceWarning):
    """The solver stopped before it reached a root."""
