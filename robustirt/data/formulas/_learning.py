"""A formula's design, learned from the fitted persons or items."""

import ast
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._arrays import Array
from ..._messages import listing, warn
from ...exceptions import DataError, DataWarning, RobustIRTError, SpecificationError
from .._limits import check_design_size
from ._columns import ColumnType, complete_rows, selected, typed
from ._evaluation import evaluate
from ._factors import LearnedFactor, Values, as_values, learned_factor
from ._outside import OutsideNames
from ._portable import PortableDesign, is_plain_code
from ._text import factor_codes, names_in, parsed

Terms = dict[str, list[str]]  # each term's columns
_PROBE_ROWS = 9  # for each column, spread over its distinct values


@dataclass(frozen=True, eq=False)
class Probe:
    """A few fitted rows (the probe rows), and the values that a factor gave them."""

    code: str
    own: Mapping[str, Any]
    probe_rows: pd.DataFrame
    values: Values

    def confirms(self, data: pd.DataFrame, values: Values, types: dict[str, ColumnType]) -> bool:
        """Whether new rows and the probe rows all keep their values when evaluated together."""
        new = data[self.probe_rows.columns]
        both = typed(pd.concat([self.probe_rows, new], ignore_index=True), types)
        together = _values_or_none(self.code, both, self.own, values)
        count = len(self.probe_rows)
        return (
            together is not None
            and _same(together[:count], self.values)
            and _same(together[count:], values)
        )


@dataclass(frozen=True, eq=False)
class Learned:
    frame: pd.DataFrame  # every row, with the columns that the formula uses
    rows: Array  # the positions of those that it learned from
    data: pd.DataFrame  # those rows, typed and numbered from 0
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
    """Learn the terms' design from the frame, counting each row `counts` times.

    A row with a missing value is left out, since it would spoil center().
    """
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
        number: _checked_probe(factor, data, outside.own, numbered_by_label)
        for number, factor in enumerate(factors)
        if not is_plain_code(factor.code, columns)
    }
    names = info.column_names
    by_term = {term: names[part] for term, part in info.term_name_slices.items() if names[part]}
    return Learned(frame, rows, data, types, outside.own, probes, portable, names, by_term, matrix)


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
        check_design_size(f"The term {term.name()!r}", n_rows, n_columns)
        if term.factors:
            least += width * math.prod(count - 1 for count in levels)
    check_design_size(f"The formula {formula!r}", n_rows, least)
    with _explained(formula):
        nothing = patsy.EvalEnvironment([])
        (info,) = patsy.design_matrix_builders([terms], lambda: iter([None]), nothing)
    n_columns = sum(name != "Intercept" for name in info.column_names)
    check_design_size(f"The formula {formula!r}", n_rows, n_columns)
    return info


def _checked_probe(
    factor: LearnedFactor, data: pd.DataFrame, own: dict[str, Any], numbered_by_label: bool
) -> Probe | None:
    data = data[[name for name in names_in(parsed(factor.code)) if name in data.columns]]
    found = _probe(factor.code, data, factor.values, own)
    if found or numbered_by_label or not _reads_labels(factor.code, data, factor.values, own):
        return found
    raise DataError(
        f"{factor.text!r} uses the rows' labels, or a Series from outside the data that cannot be "
        "matched to them. Compute it as a column of the data."
    )


def _probe(code: str, data: pd.DataFrame, values: Values, own: Mapping[str, Any]) -> Probe | None:
    """Test that code we cannot read, such as a user's function, treats each row by itself.

    The result is None if some row's value changes with the other rows that are evaluated with it.
    """
    if _summarises(code, data, own):
        return None
    ranks = [_ranks(column) for _, column in (*data.items(), *pd.DataFrame(values).items())]
    probe_rows = np.unique(np.concatenate([_evenly_spaced_rows(codes) for codes in ranks]))
    for rows in _row_subsets(probe_rows, ranks[: data.shape[1]], len(data)):
        found = _values_or_none(code, _taken(data, rows), own, values)
        if found is None or not _same(found, _taken(values, rows)):
            return None
    return Probe(code, own, _taken(data, probe_rows), _taken(values, probe_rows))


def _reads_labels(code: str, data: pd.DataFrame, values: Values, own: Mapping[str, Any]) -> bool:
    """Whether the code meets a Series that we cannot see, and so cannot match to the rows."""
    try:
        moved = evaluate(parsed(code), data.set_axis(data.index + len(data)), own)
    except Exception:
        return True
    if isinstance(moved, pd.Series | pd.DataFrame):
        if moved.index.equals(data.index) and _values_or_none(code, data[:1], own, values) is None:
            return True
        moved = moved.reset_index(drop=True)
    try:
        moved = as_values(moved, len(data), isinstance(values, pd.Series))
    except (TypeError, ValueError):
        return True
    again = _values_or_none(code, data, own, values)  # random numbers differ under any labels
    return not _same(moved, values) and again is not None and _same(again, values)


def _summarises(code: str, data: pd.DataFrame, own: Mapping[str, Any]) -> bool:
    """Whether a call makes one number of a column, even if that happens to change no row here."""
    for node in ast.walk(parsed(code)):
        if not isinstance(node, ast.Call) or ast.unparse(node.func) == "len":
            continue
        if any(name in data.columns for name in names_in(node)):
            with suppress(Exception):  # a part of a lambda cannot be evaluated alone
                if np.isscalar(evaluate(node, data, own)):
                    return True
    return False


def _row_subsets(probe_rows: Array, ranks: list[Array], n_rows: int) -> Iterator[Array]:
    """Each probe row alone, all of them reversed, and the low and high half of each column."""
    for row in probe_rows:
        yield np.array([row, row])  # twice, as some code squeezes one row away
    yield probe_rows[::-1]
    for codes in ranks:
        yield from np.array_split(np.argsort(codes, kind="stable"), min(2, n_rows))


def _ranks(column: pd.Series) -> Array:
    try:
        return pd.factorize(column, sort=True)[0]
    except TypeError:
        return pd.factorize(column)[0]


def _evenly_spaced_rows(codes: Array) -> Array:
    first_rows = np.unique(codes, return_index=True)[1]
    return first_rows[np.linspace(0, len(first_rows) - 1, _PROBE_ROWS).round().astype(int)]


def _taken(values: Any, rows: Array) -> Any:
    if isinstance(values, np.ndarray):
        return values[rows]
    return values.iloc[rows].reset_index(drop=True)


def _values_or_none(
    code: str, data: pd.DataFrame, own: Mapping[str, Any], like: Values
) -> Values | None:
    try:
        return as_values(evaluate(parsed(code), data, own), len(data), isinstance(like, pd.Series))
    except Exception:  # the user's code may raise anything
        return None


def _same(found: Values, expected: Values) -> bool:
    if found.shape != expected.shape:
        return False
    if isinstance(found, pd.Series) and isinstance(expected, pd.Series):
        codes = pd.factorize(np.concatenate([found.to_numpy(object), expected.to_numpy(object)]))[0]
        return np.array_equal(codes[: len(found)], codes[len(found) :])
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, rtol=0, atol=1e-12 * size, equal_nan=True)
