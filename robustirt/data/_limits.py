"""The largest problems and formulas that are accepted, checked before their memory is taken."""

from ..exceptions import DataError, SpecificationError

# Responses take a few bytes a cell, and the covariance several parameters-squared matrices.
MAX_CELLS = 2_000_000_000
MAX_PARAMETERS = 6_000
MAX_CATEGORIES = 32
MAX_COLUMNS = MAX_PARAMETERS
MAX_DESIGN_CELLS = 250_000_000
MAX_SPLINE_DEGREE = 15
MAX_STORED_CODE = 1_000_000  # characters, in all factors together
MAX_STORED_TEXT = 1_000  # characters in one string of that code, which every row may get a copy of


def check_cells(n_persons: int, n_items: int) -> None:
    if n_items > MAX_PARAMETERS:
        raise DataError(
            f"There are {n_items:,} items, and the limit is {MAX_PARAMETERS:,} parameters. Persons "
            "belong in rows and items in columns. Calibrate a larger bank in parts, with anchors."
        )
    if n_persons * n_items > MAX_CELLS:
        raise DataError(
            f"{n_persons:,} persons by {n_items:,} items is past the limit of {MAX_CELLS:,} cells. "
            "Calibrate on a random sample of persons, then score the rest in batches."
        )


def check_size(n_values: float, request: str) -> None:
    """For a table that an argument asks for, such as "1,000 draws for 500 persons"."""
    if n_values > MAX_CELLS:
        raise SpecificationError(
            f"{request} would be {n_values:,.0f} numbers, and the limit is {MAX_CELLS:,}. Ask for "
            "fewer, or work in batches."
        )


def check_parameters(count: int) -> None:
    if count > MAX_PARAMETERS:
        raise DataError(
            f"The model has {count:,} parameters, and the limit is {MAX_PARAMETERS:,}. "
            "Calibrate the items in parts, or choose a model with fewer parameters per item."
        )


def check_design_size(what: str, n_rows: int, n_columns: int) -> None:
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
