"""Constraints for Wald tests: the user's, and those of the formulas' terms."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._arrays import Array
from .._messages import listing
from ..data._matching import by_constraint, contrasts_by_parameter, covariance_by_parameter
from ..estimation._fit import ScaleFit
from ..estimation.specification._specification import Specification
from ..exceptions import SpecificationError


def constraints(spec: Specification, r_matrix: Any) -> tuple[Array, Array]:
    names = spec.names
    if isinstance(r_matrix, tuple) and len(r_matrix) == 2:
        rows, values = r_matrix
        r_matrix = (
            contrasts_by_parameter(rows, names, "r_matrix"),
            by_constraint(values, rows, "the constraints' values"),
        )
    else:
        r_matrix = contrasts_by_parameter(r_matrix, names, "r_matrix")
    # Parsed here, because statsmodels' own parser depends on its version and settings.
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError) as error:
        raise SpecificationError(
            f"Cannot read the constraint: {error}\nThe parameters are {listing(names)}."
        ) from error
    return parsed.coefs, parsed.constants


def covariance(fitted: ScaleFit, cov_p: Any) -> Any:
    """The user's, in the parameters' order, or None for the fit's own."""
    if cov_p is None and fitted.record.from_table:
        raise SpecificationError(
            "A table of parameters does not hold their covariances, which a test needs. Test the "
            "fit that it comes from, or give cov_p."
        )
    return covariance_by_parameter(cov_p, fitted.spec.names, "cov_p")


def test_terms(
    spec: Specification,
    test: Callable[[Any], ContrastResults],
    skip_single: bool,
    extra_constraints: Sequence[tuple[str, Any]] | None,
    combine_terms: Sequence[str] | None,
) -> WaldTestResults:
    terms = _formula_terms(spec)
    chosen = [(name, c) for name, c in terms.items() if len(c) > 1 or not skip_single]
    for part in combine_terms or ():
        columns = [column for name in terms if part in name for column in terms[name]]
        if not columns:
            raise SpecificationError(f"No term contains {part!r}. The terms: {listing(terms)}.")
        chosen.append((part, columns))
    rows = np.eye(len(spec.names))
    tests = [(name, rows[[spec.names.index(c) for c in columns]]) for name, columns in chosen]
    tests += extra_constraints or ()
    if not terms and not tests:
        raise SpecificationError(
            "The model has no formula terms. Build it with from_formula, or use wald_test()."
        )
    found = [test(constraint) for _, constraint in tests]
    table = pd.DataFrame(
        [(each.statistic, float(each.pvalue), int(each.df_denom)) for each in found],
        index=[name for name, _ in tests],
        columns=["statistic", "pvalue", "df_constraint"],
    )
    return WaldTestResults(None, "chi2", None, table=table)


def _formula_terms(spec: Specification) -> dict[str, list[str]]:
    """Each term's parameters. A name that both formulas use says which it is from."""
    items = spec.item_design.terms if spec.item_design else {}
    persons = spec.person_design.terms if spec.person_design else {}
    return {
        f"{name} ({side})" if name in items and name in persons else name: columns
        for side, terms in (("items", items), ("persons", persons))
        for name, columns in terms.items()
    }
