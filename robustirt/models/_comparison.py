"""Fits side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from .._messages import listing
from ..diagnostics._comparison import difference_variances, hausman_test
from ..exceptions import IdentificationError, SpecificationError
from ._inference import Inference
from ._rendering import Summary2
from ._summary import is_likelihood, method_label

if TYPE_CHECKING:
    from ._analysis import Analysis


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A robust fit beside the classical one. It prints as a table.

    Attributes
    ----------
    table : DataFrame
        By parameter: ``robust``, ``robust_se``, ``classical``, ``classical_se``, the ``shift``
        from classical to robust, ``shift_se``, ``pvalue`` and ``pvalue_holm``.
    statistic, pvalue : float
        The Hausman-type chi-square test that the two fits estimate the same parameters. They
        are NaN for the weighted method, which differs from the likelihood even on clean data.
    df : int
    classical : IRTResults
        The MMLE fit, or the CML fit for the conditional method.
    """

    table: pd.DataFrame
    statistic: float
    df: int
    pvalue: float
    classical: Any
    _labels: tuple[str, str]

    def summary(self) -> Summary2:
        """Format the comparison for a paper.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        table, (robust, classical) = self.table, self._labels

        def with_errors(name: str) -> list[str]:
            return [
                f"{a:.3f} ({b:.3f})" for a, b in zip(table[name], table[f"{name}_se"], strict=True)
            ]

        columns = {robust: with_errors("robust"), classical: with_errors("classical")}
        columns |= {"Shift": with_errors("shift"), "p (Holm)": list(map(_p, table["pvalue_holm"]))}
        summary = Summary2()
        summary.add_title(f"{robust} beside {classical}")
        summary.add_df(pd.DataFrame(columns, table.index.rename(None)))
        summary.add_text(f"Standard errors in parentheses. D = {self.classical.model.D:g}.")
        if np.isnan(self.statistic):
            summary.add_text("There is no overall test for this fit.")
        else:
            relation = "" if self.pvalue < 0.001 else "= "
            test = f"chi2({self.df}) = {self.statistic:.2f}, p {relation}{_p(self.pvalue)}"
            summary.add_text(f"Hausman-type test of no shift: {test}.")
        return summary

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _p(value: float) -> str:
    return "" if np.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def with_classical(results: "Analysis", seed: int) -> Comparison:
    spec, record = results._spec, results._record
    if is_likelihood(spec, record):
        raise SpecificationError(
            "This is the classical fit, so there is nothing to compare it with. Call compare() "
            "on a robust fit, such as method='dpd'."
        )
    robust, estimator = results._fit("compare()"), results.model._live("compare()")
    other = results._counterpart()
    if not (results.converged and other.converged):
        raise IdentificationError(
            "compare() needs two converged fits. Raise maxiter, or lower the tuning."
        )
    classical = other._fit("compare()")
    shift = record.params - other._record.params
    shift_se = np.sqrt(difference_variances(robust, classical)) / spec.units

    statistic, df, pvalues, adjusted = np.nan, 0, shift * np.nan, shift * np.nan
    if not spec.method.person_fit_weights:
        null = stats.norm
        if robust.design.cluster is not None:
            null = stats.t(robust.design.cluster_shares.df)
        pvalues = 2 * null.sf(np.abs(shift) / shift_se)
        adjusted = multipletests(pvalues, method="holm")[1]
        # A tuning chosen from these data would favour a difference.
        automatic = spec.options.tuning == "auto"
        equations = estimator.equations(
            estimator.length_rule(spec.method) if automatic else results.tuning
        )
        statistic, df = hausman_test(
            equations, classical, estimator.cohort(other._population), seed
        )
    columns = {
        "robust": record.params,
        "robust_se": results.bse,
        "classical": other._record.params,
        "classical_se": other._results.bse,
        "shift": shift,
        "shift_se": shift_se,
        "pvalue": pvalues,
        "pvalue_holm": adjusted,
    }
    table = pd.DataFrame(columns, pd.Index(spec.names, name="parameter"))
    labels = method_label(spec, record), method_label(other._spec, other._record)
    return Comparison(table, statistic, df, float(stats.chi2.sf(statistic, df)), other, labels)


def compare(*results: Any, names: Sequence[str] | None = None) -> pd.DataFrame:
    """Set several fits side by side.

    Parameters
    ----------
    *results : IRTResults
        Fits, or stored calibrations, in the same unit ``D``.
    names : list of str, optional
        A label for each. The default is the method with its tuning.

    Returns
    -------
    DataFrame
        Parameters by (fit, ``"estimate"`` or ``"se"``), with NaN where a fit lacks a parameter.
        Fits can differ in their origin: conditional difficulties sum to 0.
    """
    if not results or not all(isinstance(fit, Inference) for fit in results):
        raise SpecificationError("compare takes fitted results, as in compare(fit1, fit2).")
    for fit in results:
        fit._warn_if_unconverged()
    units = dict.fromkeys(fit.model.D for fit in results)
    if len(units) > 1:
        raise SpecificationError(
            f"The fits have different units (D = {listing(units)}). Refit with one D."
        )
    if names is None:
        names = [
            method_label(f._spec, f._record) + f" {f.tuning:.3g}" * (f.tuning > 0) for f in results
        ]
        names = [
            f"{name} ({i + 1})" if names.count(name) > 1 else name for i, name in enumerate(names)
        ]
    if isinstance(names, str) or len(set(names)) != len(results) or len(names) != len(results):
        raise SpecificationError(f"names needs {len(results)} different labels, one for each fit.")
    tables = [pd.DataFrame({"estimate": fit.params, "se": fit.bse}) for fit in results]
    return pd.concat(tables, axis=1, keys=names, sort=False).rename_axis("parameter")
