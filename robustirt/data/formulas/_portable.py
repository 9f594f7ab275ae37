"""A design as plain values, which patsy itself cannot store, and the matrix that it makes.

Fitted and new persons go through the same code here, whether or not it has been in a file.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._arrays import Array
from ..._messages import Advice, Remedy, listing
from ...exceptions import DataError
from .._limits import MAX_COLUMNS, MAX_STORED_CODE
from ._columns import level_codes, storable
from ._evaluation import is_plain
from ._factors import LearnedFactor, Values
from ._text import parsed

WITHOUT_PRIOR = Advice(
    "use an ability estimate without a prior, such as ", Remedy(method="wle"), "."
)


@dataclass(frozen=True, eq=False)
class PortableDesign:
    # Each factor is {"code": str, "levels": list or None, "width": int or None,
    # "as_text": bool}. Levels that JSON lacks, such as intervals, are stored and matched as text.
    factors: list[dict[str, Any]]
    # Each product is a list of (factor number, contrast matrix or None), and makes some columns.
    products: list[list[tuple[int, Array | None]]]

    @classmethod
    def of(cls, factors: list[LearnedFactor], info: patsy.DesignInfo) -> "PortableDesign":
        described = []
        for factor in factors:
            known = info.factor_infos[factor]
            levels, as_text = storable(known.categories or ())
            if len(set(levels)) < len(levels):
                raise DataError(f"Two levels of {factor.text!r} are written alike. Rename one.")
            width = known.num_columns
            described.append(
                {"code": factor.code, "levels": levels or None, "width": width, "as_text": as_text}
            )
        products = [
            [(factors.index(factor), _contrast(subterm, factor)) for factor in subterm.factors]
            for subterms in info.term_codings.values()
            for subterm in subterms
        ]
        return cls(described, products)

    def stored(self) -> dict[str, Any]:
        products = [
            [[number, None if matrix is None else matrix.tolist()] for number, matrix in product]
            for product in self.products
        ]
        return {"factors": self.factors, "products": products}

    @classmethod
    def from_stored(cls, stored: dict[str, Any], n_columns: int) -> "PortableDesign":
        """Raises ValueError unless the parts fit together and make `n_columns` columns."""
        factors = stored["factors"]
        widths = sum(abs(factor["width"] or 1) for factor in factors)
        if n_columns - 1 > MAX_COLUMNS or widths > 2 * MAX_COLUMNS:
            raise ValueError(f"the formula is past the limit of {MAX_COLUMNS:,} columns")
        if sum(len(factor["code"]) for factor in factors) > MAX_STORED_CODE:
            raise ValueError(f"the formula is past the limit of {MAX_STORED_CODE:,} characters")
        products = [
            [_stored_part(factors, number, matrix) for number, matrix in product]
            for product in stored["products"]
        ]
        design = cls(factors, products)
        used = {number for product in products for number, _ in product}
        if design.n_columns != n_columns or len(used) != len(factors):
            raise ValueError("the formula's factors do not match its coefficients")
        return design

    @property
    def n_columns(self) -> int:
        return sum(map(self._width, self.products))

    def _width(self, product: list[tuple[int, Array | None]]) -> int:
        return math.prod(
            self.factors[number]["width"] if matrix is None else matrix.shape[1]
            for number, matrix in product
        )

    def obstacles(self, columns: list[str]) -> list[str]:
        """The factors that cannot be evaluated from storage."""
        return [f["code"] for f in self.factors if not is_plain_code(f["code"], columns)]

    def matrix(self, values: Iterable[Values], n_rows: int, strict: bool = True) -> Array:
        """NaN in a row with a missing value, or, unless `strict`, with an unknown level."""
        coded = [_coded(*pair, strict) for pair in zip(self.factors, values, strict=True)]
        result, start = np.empty((n_rows, self.n_columns)), 0
        for product in filter(self._width, self.products):
            block = np.ones((n_rows, 1))
            for number, contrast in product:
                part = coded[number] if contrast is None else contrast[coded[number]]
                with np.errstate(all="ignore"):  # the first factor's columns change fastest
                    block = (part[:, :, None] * block[:, None, :]).reshape(n_rows, -1)
            result[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        for part in coded:
            result[part < 0 if part.ndim == 1 else np.isnan(part).any(axis=1)] = np.nan
        return result


def is_plain_code(code: str, columns: list[str]) -> bool:
    try:
        return is_plain(parsed(code), columns)
    except (SyntaxError, ValueError, RecursionError, MemoryError):  # the last two: deep nesting
        return False


def _contrast(subterm: patsy.SubtermInfo, factor: LearnedFactor) -> Array | None:
    contrast = subterm.contrast_matrices.get(factor)
    return None if contrast is None else np.asarray(contrast.matrix, dtype=float)


def _stored_part(
    factors: list[dict[str, Any]], number: int, matrix: Any
) -> tuple[int, Array | None]:
    factor = factors[range(len(factors)).index(number)]
    if not (isinstance(factor["code"], str) and isinstance(factor["as_text"], bool)):
        raise ValueError("a factor has no code")
    if factor["levels"] is None:
        width = factor["width"]
        if matrix is not None or not isinstance(width, int) or width < 1:
            raise ValueError("a numerical factor has no width")
        return int(number), None
    contrast = np.array(matrix, dtype=float)
    if contrast.ndim != 2 or len(contrast) != len(set(factor["levels"])):
        raise ValueError("a contrast does not match its factor's levels")
    return int(number), contrast


def _coded(factor: dict[str, Any], values: Values, strict: bool) -> Array:
    """The positions of a categorical factor's levels, or a numerical factor's columns."""
    if not isinstance(values, pd.Series):
        if values.shape[1] != factor["width"]:
            raise DataError(
                f"{factor['code']!r} gives {values.shape[1]} columns here, and gave "
                f"{factor['width']} in the calibration. Compute it as columns, and refit."
            )
        return values
    codes = level_codes(values, factor["levels"], factor["as_text"])
    unknown = values[(codes < 0) & values.notna()]
    if strict and len(unknown):
        raise DataError(
            f"{factor['code']!r} holds {listing(unknown.drop_duplicates(), 3)}, which is not among "
            f"the calibration's levels {listing(factor['levels'])}. Recode it, or " + WITHOUT_PRIOR
        )
    return codes
