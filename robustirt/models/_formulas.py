"""Design matrices from formulas, for person covariates and item properties."""

import ast
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._messages import listing, warn
from ..core._types import Array
from ..exceptions import DataError, DataWarning, IdentificationError, SpecificationError
from ._portable import PortableDesign, columns_used

Terms = dict[str, list[str]]  # each term's columns


@dataclass(frozen=True, eq=False)
class ItemDesign:
    formula: str
    names: list[str]
    terms: Terms
    matrix: Array  # (J, K)


@dataclass(frozen=True, eq=False)
class PersonDesign:
    """A latent regression. It has no intercept: the difficulties or `latent_mean` carry that."""

    formula: str
    names: list[str]
    terms: Terms
    columns: list[str]
    portable: PortableDesign
    # Only in the process that read the formula, where it may call the user's own functions.
    live: patsy.DesignInfo | None = None

    def matrix(self, frame: pd.DataFrame) -> Array:
        """(N, C) for new persons, with NaN in the rows where a covariate is missing."""
        absent = [column for column in self.columns if column not in frame.columns]
        if absent:
            raise DataError(
                f"The latent regression needs the columns {listing(absent)}. Add them, or use an "
                "ability estimate without a prior, such as method='wle'."
            )
        rows, data = _complete_rows(frame, self.columns, np.ones(len(frame), dtype=bool))
        result = np.full((len(frame), len(self.names)), np.nan)
        if len(rows):
            # patsy would insist that a categorical column has every level of the calibration.
            data = data.astype(dict.fromkeys(data.select_dtypes("category"), object))
            try:
                info = self.live or self.portable.design_info(data)
                (built,) = patsy.build_design_matrices([info], data, return_type="dataframe")
            except patsy.PatsyError as error:
                raise DataError(
                    f"The covariates do not suit the formula {self.formula!r}: {error.message}. "
                    "Give them the types and levels that they had in the calibration."
                ) from error
            result[rows[built.index]] = _finite(built)[:, 1:]
        return result


def split_formula(
    formula: str, columns: Sequence[Any], items: Iterable[Any] | None
) -> tuple[list[Any], str]:
    """The item columns and the right side. patsy would overflow the stack on a long left side."""
    if not isinstance(formula, str) or "~" not in formula:
        raise SpecificationError(
            f"The formula must look like 'i1 + i2 + i3 ~ gender' or '~ gender', not {formula!r}."
        )
    quoted = r"""Q\(\s*(?:"([^"]*)"|'([^']*)')\s*\)"""
    left = re.match(rf"(?:{quoted}|[^~])*", formula)
    assert left is not None
    named = [
        double or single or bare.strip()
        for double, single, bare in re.findall(rf"\s*(?:{quoted}|([^+\s][^+]*))", left.group())
    ]
    if bool(named) == (items is not None) or isinstance(items, str):
        raise SpecificationError(
            "Name the items once: either left of the '~', or as a list in items=."
        )
    by_name = {str(column): column for column in columns}
    wanted = named if items is None else [str(item) for item in items]
    unknown = [name for name in wanted if name not in by_name]
    if unknown:
        raise DataError(f"The data have no column {listing(unknown)}. Check the items' names.")
    return [by_name[name] for name in wanted], formula[left.end() + 1 :].strip() or "1"


def person_design(
    formula: str, frame: pd.DataFrame, counts: Array, environment: patsy.EvalEnvironment
) -> tuple[PersonDesign | None, Array]:
    """The design, learned from each row `counts` times, and its matrix with NaN in unused rows."""
    terms = [term for term in _terms(formula) if term != patsy.INTERCEPT]
    if not terms:
        return None, np.empty((len(frame), 0))
    columns = _columns(terms, frame)
    rows, data = _complete_rows(frame, columns, counts > 0)
    if not len(rows):
        raise DataError(
            f"Nobody has both responses and all of {listing(columns)}. Drop a covariate."
        )
    built = _build(formula, [patsy.INTERCEPT, *terms], data, environment, counts[rows])
    info = built.design_info
    matrix = np.full((len(frame), built.shape[1] - 1), np.nan)
    matrix[rows[built.index]] = _finite(built)[:, 1:]
    names, portable = info.column_names[1:], PortableDesign.of(info)
    design = PersonDesign(formula, names, _term_columns(info, names), columns, portable, info)

    some = rows[built.index[[0, -1]]]
    try:
        by_row = np.allclose(design.matrix(frame.iloc[some]), matrix[some])
    except DataError:
        by_row = False
    if not by_row:
        warn(
            f"In {formula!r}, a person's value depends on who else is in the data, so new persons "
            "would be scored wrongly. Use center() or standardize(), or compute it as a column.",
            DataWarning,
        )
    return design, matrix


def item_design(
    formula: str,
    item_data: pd.DataFrame | None,
    items: Sequence[Any],
    environment: patsy.EvalEnvironment,
    *,
    relative: bool,
) -> ItemDesign:
    """With `relative`, only differences between items count, so there is no intercept."""
    if not isinstance(item_data, pd.DataFrame):
        raise SpecificationError("item_formula needs item_data: a DataFrame indexed by item name.")
    table = item_data.set_axis([str(name) for name in item_data.index])
    wanted = [str(item) for item in items]
    absent = [name for name in wanted if name not in table.index]
    if absent or not table.index.is_unique:
        problem = f"has no row for {listing(absent)}" if absent else "names an item twice"
        raise DataError(f"item_data {problem}. Index it by item name, one row each.")
    table = table.loc[wanted]
    terms = _terms(formula)
    if relative:
        terms = [patsy.INTERCEPT, *(term for term in terms if term != patsy.INTERCEPT)]
    if len(terms) == relative:
        raise SpecificationError(
            f"item_formula={formula!r} leaves nothing to estimate. Add a term."
        )
    rows, data = _complete_rows(table, _columns(terms, table), np.ones(len(table), dtype=bool))
    built = _build(formula, terms, data, environment)
    incomplete = table.index.delete(rows[built.index])
    if len(incomplete):
        raise DataError(f"item_data has a missing value for {listing(incomplete)}. Fill it in.")
    names = built.design_info.column_names[relative:]
    terms_by_name = _term_columns(built.design_info, names)
    return ItemDesign(formula, names, terms_by_name, _finite(built)[:, relative:])


def check_rank(matrix: Array, names: list[str], what: str, *, with_constant: bool) -> None:
    """Refuse columns that add nothing to those before them."""
    if with_constant:
        matrix = np.column_stack([np.ones(len(matrix)), matrix])
    diagonal = np.zeros(matrix.shape[1])
    found = np.abs(np.diag(np.linalg.qr(matrix, mode="r")))
    diagonal[: len(found)] = found
    redundant = (diagonal <= 1e-9 * np.linalg.norm(matrix, axis=0))[with_constant:]
    if redundant.any():
        raise IdentificationError(
            f"Among the {what}, {listing(np.array(names)[redundant])} is constant or a combination "
            "of the other columns, so its effect cannot be estimated. Remove it from the formula."
        )


def _terms(formula: str) -> list[patsy.Term]:
    try:
        description = patsy.ModelDesc.from_formula(formula)
        for term in description.rhs_termlist:
            for factor in term.factors:
                ast.parse(factor.code, mode="eval")
    except (patsy.PatsyError, SyntaxError) as error:
        raise SpecificationError(
            f"Cannot read the formula {formula!r}. Write a name with spaces or signs as Q('name')."
        ) from error
    if description.lhs_termlist:
        raise SpecificationError(f"The formula {formula!r} must have nothing left of its '~'.")
    return description.rhs_termlist


def columns_in(formula: str, frame: pd.DataFrame) -> list[str]:
    return _columns(_terms(formula), frame)


def _columns(terms: list[patsy.Term], frame: pd.DataFrame) -> list[str]:
    used = [name for term in terms for f in term.factors for name in columns_used(f.code)]
    return [name for name in dict.fromkeys(used) if name in frame.columns]


def _complete_rows(
    frame: pd.DataFrame, columns: list[str], usable: Array
) -> tuple[Array, pd.DataFrame]:
    """Rows without a gap, in dtypes that patsy reads. A gap would spoil center() for everyone."""
    if repeated := [name for name in columns if list(frame.columns).count(name) > 1]:
        raise DataError(f"The data have two columns named {listing(repeated)}. Drop one.")
    rows = np.flatnonzero(usable & frame[columns].notna().all(axis=1).to_numpy())
    data = frame[columns].iloc[rows].reset_index(drop=True)
    for name in columns:
        column = data[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            data[name] = column.cat.remove_unused_categories()
        elif column.dtype.kind in "mM":
            raise DataError(f"Column {name!r} holds times. Convert it to a number or a category.")
        elif not isinstance(column.dtype, np.dtype):
            data[name] = column.astype(getattr(column.dtype, "numpy_dtype", object))
    return rows, data


def _build(
    formula: str,
    terms: list[patsy.Term],
    data: pd.DataFrame,
    environment: patsy.EvalEnvironment,
    counts: Array | None = None,
) -> pd.DataFrame:
    def repeated_rows() -> Iterator[pd.DataFrame]:
        assert counts is not None
        ends = counts.cumsum()
        for start in np.arange(0, ends[-1], 2**20):
            persons = np.arange(start, min(start + 2**20, ends[-1]))
            yield data.iloc[np.searchsorted(ends, persons, side="right")]

    def built_from(source: Callable[[], Iterator[pd.DataFrame]]) -> pd.DataFrame:
        info = patsy.incr_dbuilder(patsy.ModelDesc([], terms), source, environment)
        return patsy.dmatrix(info, data, return_type="dataframe")

    environment = environment.with_outer_namespace({"np": np})
    try:
        built = built_from(lambda: iter([data]))
        learns = any(info.state["transforms"] for info in built.design_info.factor_infos.values())
        # center() and its kind must see a row as often as its frequency weight says.
        repeated = learns and counts is not None and counts.max() > 1
        return built_from(repeated_rows) if repeated else built
    except patsy.PatsyError as error:
        raise SpecificationError(
            f"Cannot evaluate the formula {formula!r}: {error.message}. Check that each of its "
            "variables is a column of the data."
        ) from error


def _finite(built: pd.DataFrame) -> Array:
    infinite = built.columns[np.isinf(built).any()]
    if len(infinite):
        raise DataError(f"{listing(infinite)} has infinite values. Change the data or the formula.")
    return built.to_numpy(float)


def _term_columns(info: patsy.DesignInfo, kept: list[str]) -> Terms:
    terms = {name: info.column_names[part] for name, part in info.term_name_slices.items()}
    return {name: columns for name, columns in terms.items() if columns and columns[0] in kept}
