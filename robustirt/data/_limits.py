"""The largest problems that are accepted, checked before their memory is taken."""

from ..exceptions import DataError, SpecificationError

# Responses take a few bytes a cell, and the covariance several parameters-squared matrices.
MAX_CELLS = 2_000_000_000
MAX_PARAMETERS = 6_000
MAX_CATEGORIES = 32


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
