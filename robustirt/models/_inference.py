"""The part of the results that statsmodels users know: estimates, tests and summaries."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._messages import check_level, listing, warn
from ..core._types import Array
from ..data._matching import by_constraint, contrasts_by_parameter, covariance_by_parameter
from ..exceptions import ConvergenceWarning, SpecificationError
from . import _summary
from ._record import Record
from ._rendering import Summary, Summary2
from ._specification import Specification

if TYPE_CHECKING:
    from ._model import ItemResponseModel


class Inference(LikelihoodModelResults):
    def __init__(self, model: "ItemResponseModel", record: Record) -> None:
        super().__init__(model, record.params.copy(), normalized_cov_params=record.covariance)
        self._spec, self._record = model._spec, record
        self.nobs = record.nobs
        self.tuning = record.tuning
        self.method = model.method
        self.converged = record.converged
        self.cov_type = record.cov_type
        self.effective_sample_size = record.effective_size
        self.notes = tuple(record.notes)
        self.df_model = self._spec.parameters.size
        self.df_resid = self.nobs - self.df_model
        self.cov_kwds = {"description": f"The covariance type is {record.cov_type}."}
        if record.n_clusters:
            self.df_resid_inference = record.n_clusters - 1

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """For statsmodels' constructor only. Results cannot be given other parameters."""
        if hasattr(self, "params"):
            raise NotImplementedError("Results are fixed. Use model.predict(params, theta).")
        super().initialize(model, params, **kwargs)

    def _warn_if_unconverged(self) -> None:
        if not self.converged:
            message = "This fit did not converge, so its numbers are not estimates. Refit it."
            warn(message, ConvergenceWarning)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Compute confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The lower and upper bounds.
        """
        check_level(alpha)
        return super().conf_int(alpha)

    @property
    def fit_history(self) -> dict[str, Any]:
        """The solver's way, as lists with one entry for the start and one for each iteration.

        ``params`` are the values reached, ``step`` the kind of move, ``step_size`` its largest
        change in logits, ``psi`` the largest element of the mean estimating function, and
        ``surrogate_change`` how far a plain MM step lowered its own surrogate. ``iteration`` is
        the number of iterations.
        """
        history = self._record.history
        params = [np.array(values) for values in history["params"]]
        return {**copy.deepcopy(history), "params": params, "iteration": len(params) - 1}

    @property
    def llf(self) -> float:
        """The log-likelihood. Only a likelihood fit has one."""
        if self._record.log_likelihood is not None:
            return self._record.log_likelihood
        reason = "Sampling weights give only a pseudo-likelihood"
        if not _summary.is_likelihood(self._spec, self._record):
            reason = f"method={self.method!r} does not maximise a likelihood"
        raise AttributeError(
            f"{reason}, so this fit has no llf, aic or bic. Compare models with wald_test(), "
            "or fit method='mmle' without sampling weights."
        )

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Only a likelihood fit has one."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. Only a likelihood fit has one."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_model)

    def _constraints(self, r_matrix: Any) -> tuple[Array, Array]:
        names = self._spec.names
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

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear constraint on its own.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints such as ``"b[Q1] = b[Q2], latent_sd = 1"``, or matrices.
        cov_p, use_t
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        cov_p = covariance_by_parameter(cov_p, self._spec.names, "cov_p")
        return super().t_test(self._constraints(r_matrix), cov_p=cov_p, use_t=use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear constraints jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints such as ``"b[Q1] = b[Q2] = b[Q3]"``, or matrices.
        cov_p, invcov, use_f, df_constraints, scalar
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        constraints = self._constraints(r_matrix)
        cov_p = covariance_by_parameter(cov_p, self._spec.names, "cov_p")
        rows = r_matrix[0] if isinstance(r_matrix, tuple) else r_matrix
        invcov = by_constraint(invcov, rows, "invcov")
        return super().wald_test(constraints, cov_p, invcov, use_f, df_constraints, scalar)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the person and item formulas as a whole.

        A term that both formulas have is listed as ``<term> (items)`` and ``<term> (persons)``.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of (name, constraint), optional
            Further joint tests.
        combine_terms : list of str, optional
            For each string, one test of all the terms whose names contain it.
        scalar : bool
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        spec = self._spec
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
        found = [self.wald_test(constraint, use_f=False, scalar=scalar) for _, constraint in tests]
        table = pd.DataFrame(
            [(test.statistic, float(test.pvalue), int(test.df_denom)) for test in found],
            index=[name for name, _ in tests],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> None:
        """Not available: write the contrasts for :meth:`t_test`."""
        raise NotImplementedError(
            "t_test_pairwise is not available. Write the contrasts for t_test, as in "
            "'group[T.b] = group[T.c]'."
        )

    def summary(
        self, *, xname: list[str] | None = None, title: str | None = None, alpha: float = 0.05
    ) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        xname : list of str, optional
            Names to show for the parameters.
        title : str, optional
            A title in place of the default.
        alpha : float
            One minus the intervals' confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return _summary.summary(self, xname, title, alpha)

    def summary2(
        self,
        *,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Summary2:
        """Summarise the fit in tables that are DataFrames.

        Parameters
        ----------
        xname, title, alpha
            As in :meth:`summary`.
        float_format : str
            The format of the estimates.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        return _summary.summary2(self, xname, title, alpha, float_format)


def _formula_terms(spec: Specification) -> dict[str, list[str]]:
    """Each term's parameters. A name that both formulas use says which it is from."""
    items = spec.item_design.terms if spec.item_design else {}
    persons = spec.person_design.terms if spec.person_design else {}
    return {
        f"{name} ({side})" if name in items and name in persons else name: columns
        for side, terms in (("items", items), ("persons", persons))
        for name, columns in terms.items()
    }
