"""A formula's design, learned from the fitted persons or items."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._messages import listing, warn
from ..core._types import Array
from ..exceptions import DataError, DataWarning, RobustIRTError, SpecificationError
from ._columns import ColumnType, complete_rows, selected, typed
from ._factors import LearnedFactor, learned_factor
from ._limits import check_size
from ._outside import OutsideNames
from ._portable import PortableDesign, is_plain_code
from ._probes import Probe, probe, reads_labels
from ._text import factor_codes, names_in, parsed

Terms = dict[str, list[str]]  # each term's columns


@dataclass(frozen=True, eq=False)
class Learned:
    frame: pd.DataFrame  # every row, with the columns that the formula uses
    rows: Array  # the positions of those that it learned from
    types: dict[str, ColumnType]
    own: dict[str, Any]
    # For each factor that is not plain, by number: its probe, or None if it depends on others.
    probes: dict[int, Probe | None]
    portable: PortableDesign
    names: list[str]
    terms: Terms
    matrix: Array  # (len(rows), len(names))


def learn(
    formula: str,
    terms: list[patsy.Term],
    frame: pd.DataFrame,
    counts: Array,
    environment: patsy.EvalEnvironment,
) -> Learned:
    """Each row counts `counts` times. One with a gap is left out: it would spoil center()."""
    texts = factor_codes(terms)
    used = dict.fromkeys(name for text in texts for name in names_in(parsed(text)))
    outside = OutsideNames(selected(frame, [name for name in used if name in frame]), environment)
    with _explained(formula):
        trees = [outside.resolved(text) for text in texts]
    frame, columns = outside.frame, list(outside.frame.columns)
    rows, data = complete_rows(frame, columns)
    rows, data = rows[counts[rows] > 0], data[counts[rows] > 0].reset_index(drop=True)
    if not len(rows):
        raise DataError(
            f"No row in the fit has all of {listing(columns)}. Fill them in, or drop a term."
        )
    types = {name: ColumnType.of(data[name]) for name in columns}
    data = typed(data, types)

    factors = []
    for text, tree in zip(texts, trees, strict=True):
        with _explained(formula):
            factors.append(learned_factor(text, tree, data, counts[rows], outside))
        _check_factor(factors[-1], columns)
    info = _design_info(formula, terms, factors, len(rows))
    portable = PortableDesign.of(factors, info)
    matrix = portable.matrix([factor.values for factor in factors], len(rows))
    check_finite(matrix, info.column_names)

    numbered_by_label = frame.index[rows].equals(data.index)
    probes = {
        number: _probe(factor, data, outside.own, numbered_by_label)
        for number, factor in enumerate(factors)
        if not is_plain_code(factor.code, columns)
    }
    by_term = {name: info.column_names[part] for name, part in info.term_name_slices.items()}
    by_term = {name: names for name, names in by_term.items() if names}
    return Learned(
        frame, rows, types, outside.own, probes, portable, info.column_names, by_term, matrix
    )


def check_finite(matrix: Array, names: list[str]) -> None:
    infinite = np.array(names)[np.isinf(matrix).any(axis=0)]
    if len(infinite):
        raise DataError(f"{listing(infinite)} has infinite values. Change the data or the formula.")


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    try:
        yield
    except (RobustIRTError, MemoryError):
        raise
    except Exception as error:  # the user's code may raise anything
        raise SpecificationError(
            f"Cannot evaluate the formula {formula!r}: {type(error).__name__}: {error}. Check that "
            "each of its variables is a column of the data, of a type that suits its use."
        ) from error


def _check_factor(factor: LearnedFactor, columns: list[str]) -> None:
    if factor.n_levels == 0:
        raise DataError(f"{factor.text!r} is missing in every row. Correct or remove it.")
    if factor.n_levels is None or factor.text not in columns or factor.values.dtype != object:
        return
    levels = pd.Series(factor.values).drop_duplicates()
    words = levels[pd.to_numeric(levels, errors="coerce").isna()]
    if 0 < len(words) <= 3 and len(levels) - len(words) >= 10:
        warn(
            f"Column {factor.text!r} holds {listing(words)} among numbers, so each of its "
            f"{len(levels):,} values is a category. Make those cells missing and the column "
            f"numeric, or write C({factor.text}) if categories are meant.",
            DataWarning,
        )


def _design_info(
    formula: str, terms: list[patsy.Term], factors: list[LearnedFactor], n_rows: int
) -> patsy.DesignInfo:
    by_text = {factor.text: factor for factor in factors}
    terms = [patsy.Term([by_text[factor.code] for factor in term.factors]) for term in terms]
    # patsy builds every contrast and name at once, so count the columns first.
    least = 0
    for term in terms:
        width = math.prod(f.values.shape[1] for f in term.factors if f.n_levels is None)
        levels = [factor.n_levels for factor in term.factors if factor.n_levels is not None]
        n_columns = width * math.prod(levels)
        if levels:
            n_columns -= 1  # the reference level
        check_size(f"The term {term.name()!r}", n_rows, n_columns)
        if term.factors:
            least += width * math.prod(count - 1 for count in levels)
    check_size(f"The formula {formula!r}", n_rows, least)
    with _explained(formula):
        nothing = patsy.EvalEnvironment([])
        (info,) = patsy.design_matrix_builders([terms], lambda: iter([None]), nothing)
    n_columns = sum(name != "Intercept" for name in info.column_names)
    check_size(f"The formula {formula!r}", n_rows, n_columns)
    return info


def _probe(
    factor: LearnedFactor, data: pd.DataFrame, own: dict[str, Any], numbered_by_label: bool
) -> Probe | None:
    data = data[[name for name in names_in(parsed(factor.code)) if name in data.columns]]
    found = probe(factor.code, data, factor.values, own)
    if found or numbered_by_label or not reads_labels(factor.code, data, factor.values, own):
        return found
    raise DataError(
        f"{factor.text!r} uses the rows' labels, or a Series from outside the data that cannot be "
        "matched to them. Compute it as a column of the data."
    )
