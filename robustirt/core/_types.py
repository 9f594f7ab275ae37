"""Array aliases shared by the package."""

from typing import Any

from numpy.typing import NDArray

# Shapes are given in comments with these letters: N persons, J items, S steps (one for each
# category above an item's lowest), Q nodes, G cells, B booklets, C covariates, P parameters.
Array = NDArray[Any]

# A response code for "not answered". Answers are 0, 1, 2, ...
MISSING = -1
