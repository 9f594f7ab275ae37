"""Arrays as the package uses them: their type, and their chunks."""

from typing import Any

from numpy.typing import NDArray

# The glossary in docs/architecture.md explains the letters in arrays' shapes, as in (N, J).
Array = NDArray[Any]

# A response code for "not answered". Answers are 0, 1, 2, ...
MISSING = -1


def chunks(n_rows: int, width: int, least: int = 0) -> list[slice]:
    """Row slices whose floats stay in the processor's cache, yet keep BLAS busy."""
    size = max(256, least, 2**16 // max(width, 1))
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]
