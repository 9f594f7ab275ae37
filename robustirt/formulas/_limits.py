"""The largest formulas that are accepted, checked before their memory is taken."""

from ..data._limits import MAX_PARAMETERS
from ..exceptions import DataError

MAX_COLUMNS = MAX_PARAMETERS
MAX_DESIGN_CELLS = 250_000_000
MAX_SPLINE_DEGREE = 15
MAX_STORED_CODE = 1_000_000  # characters, in all factors together
MAX_STORED_TEXT = 1_000  # characters in one string of that code, which every row may get a copy of


def check_size(what: str, n_rows: int, n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise DataError(
            f"{what} needs {n_columns:,} columns, and a formula's limit is {MAX_COLUMNS:,}. Merge "
            "levels or drop terms, and check that no ID, or number held as text, is among them."
        )
    if n_rows * n_columns > MAX_DESIGN_CELLS:
        raise DataError(
            f"{what} needs {n_rows:,} rows by {n_columns:,} columns, and a formula's limit is "
            f"{MAX_DESIGN_CELLS:,} cells. Merge levels, or calibrate on a sample of the persons "
            "and score the rest in batches."
        )
