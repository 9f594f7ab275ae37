"""Item response calibration that resists guessing and careless answers.

The public interface is what ``__all__`` names here and in `datasets`, `exceptions` and
`simulation`. The other subpackages, and every name with a leading underscore, are internal.
"""

from importlib.metadata import version as _version
from typing import Any as _Any

from . import datasets, exceptions, simulation
from .data._dataset import Dataset
from .files._read import read_responses
from .models import _loading, _state
from .models._comparison import Comparison, compare
from .models._groups import ChiSquareTest
from .models._influence import Influence
from .models._loading import load_json
from .models._models import Robust2PL, RobustGPCM, RobustPCM, RobustRasch, RobustRSM
from .models._results import IRTResults

__version__ = _version("robustirt")
__all__ = [
    "ChiSquareTest",
    "Comparison",
    "Dataset",
    "IRTResults",
    "Influence",
    "Robust2PL",
    "RobustGPCM",
    "RobustPCM",
    "RobustRSM",
    "RobustRasch",
    "compare",
    "datasets",
    "exceptions",
    "load_json",
    "read_responses",
    "simulation",
]

# Pickles of these then name the package, whose internal modules may move.
for _stored in (ChiSquareTest, Comparison, Dataset):
    _stored.__module__ = __name__


def _restore(state: dict[str, _Any]) -> _Any:
    """Every saved pickle names this function, so it must stay here under this name."""
    return _loading.assemble(_state.parts(state, "The pickle"))
