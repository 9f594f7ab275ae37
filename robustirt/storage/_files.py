"""Writing a pickle."""

import pickle
from typing import Any

from ..io._write import atomic_write


def write_pickle(saved: Any, target: Any) -> None:
    """To an open binary file, or to a path whose old file stays until the new one is complete."""
    if hasattr(target, "write"):
        pickle.dump(saved, target)
        return
    with atomic_write(target) as temporary, temporary.open("wb") as file:
        pickle.dump(saved, file)
