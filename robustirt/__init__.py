"""Item response calibration that resists guessing and careless answers.

The public interface is what ``__all__`` names here and in `datasets`, `exceptions` and
`simulation`. The other subpackages, and every name with a leading underscore, are internal.
"""

from importlib.metadata import version as _version

from . import datasets, exceptions, simulation
from .data._dataset import Dataset
from .io._read import read_responses
from .linking._link import Link, link
from .linking._published import from_table
from .models._base import restore as _restore  # noqa: F401  Every saved pickle names it.
from .models._classes import (
    Robust2PL,
    Robust3PL,
    RobustGPCM,
    RobustGRM,
    RobustPCM,
    RobustRasch,
    RobustRSM,
)
from .models._loading import load_json
from .models._questionnaire import Questionnaire
from .models._questionnaire_results import QuestionnaireResults
from .results._comparison import Comparison
from .results._grouping import ChiSquareTest
from .results._influence import Influence
from .results._results import IRTResults, compare

__version__ = _version("robustirt")
__all__ = [
    "ChiSquareTest",
    "Comparison",
    "Dataset",
    "IRTResults",
    "Influence",
    "Link",
    "Questionnaire",
    "QuestionnaireResults",
    "Robust2PL",
    "Robust3PL",
    "RobustGPCM",
    "RobustGRM",
    "RobustPCM",
    "RobustRSM",
    "RobustRasch",
    "compare",
    "datasets",
    "exceptions",
    "from_table",
    "link",
    "load_json",
    "read_responses",
    "simulation",
]

# Pickles of these then name the package, whose internal modules may move.
for _stored in (ChiSquareTest, Comparison, Dataset, Link, Questionnaire, QuestionnaireResults):
    _stored.__module__ = __name__
