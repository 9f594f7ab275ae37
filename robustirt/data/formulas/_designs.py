"""The designs of a latent regression and of item properties."""

import ast
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._arrays import Array
from ..._messages import Advice, Remedy, counted, listing, warn
from ...exceptions import (
    CalibrationFileError,
    DataError,
    DataWarning,
    IdentificationError,
    RobustIRTError,
    SpecificationError,
)
from .._limits import check_design_size
from ._columns import ColumnType, complete_rows, typed
from ._evaluation import evaluate
from ._factors import Values, as_values
from ._learning import Learned, Probe, Terms, check_finite, learn
from ._portable import WITHOUT_PRIOR, PortableDesign
from ._text import names_in, parsed, terms_of


@dataclass(frozen=True, eq=False)
class ItemDesign:
    formula: str
    names: list[str]
    terms: Terms
    matrix: Array  # (J, len(names))


@dataclass(frozen=True, eq=False)
class _Live:
    """What is not stored in a file: the user's own objects, and the checks of code using them."""

    own: dict[str, Any]
    probes: dict[int, Probe | None]
    fingerprint: bytes | None  # of the fitted covariates, if a factor depends on the sample


@dataclass(frozen=True, eq=False)
class PersonDesign:
    """A latent regression. It has no intercept: the difficulties or `latent_mean` carry that."""

    formula: str
    names: list[str]
    terms: Terms
    columns: list[str]
    portable: PortableDesign
    types: dict[str, ColumnType] | None  # a file need not state them
    live: _Live | None = None

    def stored(self) -> dict[str, Any]:
        stored = {"formula": self.formula, "names": self.names, "terms": self.terms}
        stored |= {"columns": self.columns, **self.portable.stored()}
        if self.types is None:
            return stored
        return {**stored, "column_types": [self.types[name].stored() for name in self.columns]}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "PersonDesign":
        portable = PortableDesign.from_stored(stored, 1 + len(stored["names"]))
        columns, types = stored["columns"], None
        if "column_types" in stored:
            listed = map(ColumnType.from_stored, stored["column_types"])
            types = dict(zip(columns, listed, strict=True))
        return cls(stored["formula"], stored["names"], stored["terms"], columns, portable, types)

    def matrix(self, frame: pd.DataFrame, strict: bool = True) -> Array:
        """(N, C) for new persons, with NaN in the rows where a covariate is missing.

        Unless `strict`, a level or a range that the fit never saw is NaN too, and not refused.
        """
        if absent := [column for column in self.columns if column not in frame.columns]:
            raise DataError(
                f"The latent regression needs the columns {listing(absent)}. Add them, or "
                + WITHOUT_PRIOR
            )
        if self.live is None and (obstacles := self.portable.obstacles(self.columns)):
            raise CalibrationFileError(
                f"A stored calibration cannot evaluate {listing(obstacles)}. Refit with that term "
                "computed beforehand as a column, or " + WITHOUT_PRIOR
            )
        check_design_size(f"The formula {self.formula!r}", len(frame), len(self.names))
        rows, data = complete_rows(frame, self.columns)
        result = np.full((len(frame), len(self.names)), np.nan)
        if len(rows):
            data = typed(data, self._guessed_types(data) if self.types is None else self.types)
            values = (self._values(k, data, strict) for k in range(len(self.portable.factors)))
            result[rows] = self.portable.matrix(values, len(rows), strict)[:, 1:]
        if strict:
            check_finite(result, self.names)
        else:
            result[np.isinf(result).any(axis=1)] = np.nan
        return result

    def _values(self, number: int, data: pd.DataFrame, strict: bool) -> Values:
        """The values of one factor for new rows, refused if they depend on the other rows."""
        code, levels = (self.portable.factors[number][key] for key in ("code", "levels"))
        live, probe = self.live, None
        if live is not None and number in live.probes:
            probe = live.probes[number]
            if probe is None and _fingerprint(data) != live.fingerprint:
                raise _not_by_row(code)
        try:
            result = evaluate(parsed(code), data, None if live is None else live.own, strict)
            values = as_values(result, len(data), levels is not None)
        except (RobustIRTError, MemoryError):
            raise
        except Exception as error:  # the user's code may raise anything
            raise DataError(
                f"The covariates do not suit {code!r} in the formula {self.formula!r}: {error}. "
                "Give them the types and levels that they had in the calibration."
            ) from error
        if probe is not None and not probe.confirms(data, values, self.types or {}):
            raise _not_by_row(code)
        return values

    def _guessed_types(self, data: pd.DataFrame) -> dict[str, ColumnType]:
        """The new columns' own types, for a file that states none."""
        types = {}
        for name in self.columns:
            types[name] = ColumnType.of(data[name])
            if not types[name].ordered:
                types[name] = ColumnType.of(data[name].astype(object).infer_objects())
        for factor in self.portable.factors:
            tree = parsed(factor["code"])
            if isinstance(tree, ast.Name) and factor["levels"] is None:
                types[tree.id] = ColumnType("number")
            for name in _names_compared_by_order(tree):
                if name in types and types[name].kind == "text" and not types[name].ordered:
                    warn(
                        f"This file does not state an order for {name!r}, so {factor['code']!r} "
                        "compares it alphabetically. If it was an ordered categorical in the "
                        "calibration, give it as the same ordered categorical.",
                        DataWarning,
                    )
        return types


def _names_compared_by_order(tree: ast.AST) -> list[str]:
    ranking = ast.Lt | ast.LtE | ast.Gt | ast.GtE
    comparisons = [node for node in ast.walk(tree) if isinstance(node, ast.Compare)]
    return [n for node in comparisons if isinstance(node.ops[0], ranking) for n in names_in(node)]


def _not_by_row(code: str) -> DataError:
    return DataError(
        f"{code!r} would not treat these persons as it did the fitted ones: its values depend on "
        "more than a person's own row. Refit with that term computed beforehand as a column, or "
        + WITHOUT_PRIOR
    )


def _fingerprint(data: pd.DataFrame) -> bytes:
    return hashlib.sha256(pd.util.hash_pandas_object(data).to_numpy().tobytes()).digest()


def person_design(
    formula: str,
    frame: pd.DataFrame,
    counts: Array,
    answered: Array,
    environment: patsy.EvalEnvironment,
) -> tuple[PersonDesign | None, Array]:
    """The design, learned from each row `counts` times, and the matrix of all who answered."""
    terms = [term for term in terms_of(formula) if term != patsy.INTERCEPT]
    if not terms:
        return None, np.empty((len(frame), 0))
    learned = learn(formula, [patsy.INTERCEPT, *terms], frame, counts, environment)
    columns, fingerprint = list(learned.frame.columns), None
    if None in learned.probes.values():
        fingerprint = _fingerprint(learned.data)
        warn(
            f"In {formula!r}, a person's value depends on who else is in the data. It takes no "
            "account of weights, and EAP and MAP scores of new persons will be refused. Use "
            "center() or standardize(), or compute it as a column.",
            DataWarning,
        )
    live = _Live(learned.own, learned.probes, fingerprint)
    names, by_term = _without_intercept(learned)
    design = PersonDesign(formula, names, by_term, columns, learned.portable, learned.types, live)
    check_design_size(f"The formula {formula!r}", len(frame), len(names))
    matrix = np.full((len(frame), len(names)), np.nan)
    matrix[learned.rows] = learned.matrix[:, 1:]
    complete = learned.frame.notna().all(axis=1).to_numpy()
    weightless = np.flatnonzero(answered & complete & (counts == 0))
    if len(weightless):
        matrix[weightless] = _weightless_rows(design, learned.frame.iloc[weightless])
    return design, matrix


def _weightless_rows(design: PersonDesign, frame: pd.DataFrame) -> Array:
    """Rows with a weight of 0 are scored as new persons, but never stop the fit."""
    try:
        matrix = design.matrix(frame, strict=False)
    except DataError:
        matrix = np.full((len(frame), len(design.names)), np.nan)
    if lost := np.isnan(matrix).any(axis=1).sum():
        warn(
            Advice(
                "The formula, as learned from the other rows, has no value for "
                f"{counted(lost, 'row')} with a weight of 0, so their EAP and MAP scores are "
                "NaN. Use ",
                Remedy(method="wle"),
                " for them.",
            ),
            DataWarning,
        )
    return matrix


def _without_intercept(learned: Learned) -> tuple[list[str], Terms]:
    return learned.names[1:], dict(list(learned.terms.items())[1:])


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
    table = table.loc[wanted].set_axis(pd.Index(list(items), tupleize_cols=False))
    terms = terms_of(formula)
    if relative:
        terms = [patsy.INTERCEPT, *(term for term in terms if term != patsy.INTERCEPT)]
    if not terms or relative and len(terms) == 1:
        raise SpecificationError(
            f"item_formula={formula!r} leaves nothing to estimate. Add a term."
        )
    learned = learn(formula, terms, table, np.ones(len(table)), environment)
    incomplete = table.index.delete(learned.rows[~np.isnan(learned.matrix).any(axis=1)])
    if len(incomplete):
        raise DataError(f"item_data has a missing value for {listing(incomplete)}. Fill it in.")
    if relative:
        return ItemDesign(formula, *_without_intercept(learned), learned.matrix[:, 1:])
    return ItemDesign(formula, learned.names, learned.terms, learned.matrix)


def check_rank(matrix: Array, names: list[str], what: str, *, with_constant: bool) -> None:
    """Refuse columns that add nothing to those before them."""
    if with_constant:
        matrix = np.column_stack([np.ones(len(matrix)), matrix])
    diagonal = np.zeros(matrix.shape[1])
    found = np.abs(np.diag(np.linalg.qr(matrix, mode="r")))
    diagonal[: len(found)] = found
    redundant = diagonal <= 1e-9 * np.linalg.norm(matrix, axis=0)
    if with_constant:
        redundant = redundant[1:]
    if redundant.any():
        raise IdentificationError(
            f"Among the {what}, {listing(np.array(names)[redundant])} is constant or a combination "
            "of the other columns, so its effect cannot be estimated. Remove it from the formula."
        )
