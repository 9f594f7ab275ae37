"""The part of the results that is about the fitted persons: weights, influence and fit."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from scipy import stats

from .._messages import check_option
from .._threads import numerical
from ..core._sandwich import Design, Fit
from ..core._types import Array
from ..diagnostics import _margins, _reliability, _residuals
from ..diagnostics._abilities import AbilityMethod, abilities, finite
from ..diagnostics._cohort import Cohort
from ..diagnostics._score_fit import s_x2
from ..diagnostics._screening import item_rest_correlations
from ..exceptions import SpecificationError
from . import _fitting, _tables
from ._fitting import FitOptions
from ._influence import Influence
from ._observations import Prepared
from ._record import Record
from ._refit import Original, refit
from ._scoring import Scoring
from ._summary import is_likelihood

if TYPE_CHECKING:
    from ._model import ItemResponseModel


class Analysis(Scoring):
    def __init__(
        self,
        model: "ItemResponseModel",
        record: Record,
        options: FitOptions | None = None,
        fit: Fit | None = None,
    ) -> None:
        super().__init__(model, record)
        self._options, self._found = options or FitOptions(), fit
        self._measures: dict[str, tuple[Array, Array]] = {}

    def _fit(self, purpose: str) -> Fit:
        estimator = self.model._live(purpose)
        if self._found is None:  # unpickled
            equations = estimator.equations(self.tuning)
            x = equations.parameters.from_reported(self._record.params * self._spec.units)
            equations = equations.adapted(x)
            jacobian = equations.evaluate(x, jacobian=True).jacobian
            self._found = Fit(
                equations, x, jacobian, replace(estimator.design, cluster=self._options.cluster)
            )
        return self._found

    def _measured(self, purpose: str, method: AbilityMethod) -> tuple[Prepared, Cohort, Array]:
        """The fitted persons with finite abilities, which several statistics share."""
        check_option("ability", method, get_args(AbilityMethod))
        estimator = self.model._live(purpose)
        cohort = estimator.cohort(self._population)
        if method not in self._measures:
            self._measures[method] = abilities(cohort, method)
        return estimator.prepared, cohort, finite(self._measures[method][0])

    def _design(self, purpose: str) -> Design:
        return replace(self.model._data(purpose).design, cluster=self._options.cluster)

    def _original(self, purpose: str) -> Original:
        return Original(self.model._data(purpose), self._options, self._record.params)

    def _counterpart(self) -> Any:
        """The classical fit beside a robust one, or the reverse."""
        to_robust = is_likelihood(self._spec, self._record)
        # Conditional fits have an origin of their own, so they are paired with each other.
        method = "conditional" if self._spec.method.conditional else "dpd" if to_robust else "mmle"
        changes = {"method": method, "tuning": None if to_robust else 0}
        return self.model._results_of(refit(self._original("A refit"), model_options=changes))

    @property
    def _classical_tests_hold(self) -> bool:
        """Whether a fit statistic has its textbook distribution."""
        classical = self.converged and is_likelihood(self._spec, self._record)
        return classical and self._design("A fit statistic").simple_random

    @property
    @numerical
    def weights(self) -> pd.Series:
        """Each person's robust weight. Its mean under the model is 1."""
        estimator = self.model._live("weights")
        weights = estimator.given_weights
        if weights is None:
            weights = self._fit("weights").person_weights
        prepared = estimator.prepared
        return pd.Series(prepared.on_index(weights), prepared.observations.index, name="weight")

    def get_influence(self) -> Influence:
        """Measure each person's influence on the estimates.

        Returns
        -------
        Influence
        """
        return self._influence

    @cached_property
    def _influence(self) -> Influence:
        fit = self._fit("get_influence()")
        return Influence(self.model._live("get_influence()"), fit, self._record.covariance)

    @numerical
    def tuning_path(self) -> pd.DataFrame:
        """Tabulate the fits among which ``tuning="auto"`` chooses.

        Returns
        -------
        DataFrame
            By tuning: the ``criterion`` (the estimated mean squared error of the difficulties),
            whether it is the least (``chosen``), the ``efficiency`` against the likelihood, the
            ``effective_sample_size``, each parameter, and each one's ``se(<name>)``, which
            is the sandwich's for independent persons.
        """
        if self._spec.method.length_rule is None:
            raise SpecificationError(f"method={self.method!r} has no tuning. Fit 'dpd' for a path.")
        path = self._record.path
        path = path or _fitting.path_columns(self._spec, self.model._live("tuning_path()").path)
        index, names = pd.Index(path["tuning"], name="tuning"), self._spec.names
        table = pd.DataFrame(
            {key: path[key] for key in ("criterion", "efficiency", "effective_sample_size")}, index
        )
        table.insert(1, "chosen", table["criterion"] == table["criterion"].min())
        errors = pd.DataFrame(path["se"], index, [f"se({name})" for name in names])
        return pd.concat([table, pd.DataFrame(path["params"], index, names), errors], axis=1)

    @numerical
    def item_fit(self, ability: AbilityMethod = "wle") -> pd.DataFrame:
        """Check each item against the model.

        Parameters
        ----------
        ability : str
            The estimate at which residuals are taken; see :meth:`abilities`.

        Returns
        -------
        DataFrame
            By item: ``n``, ``proportion_correct`` or ``mean_score``, ``item_rest``, ``infit``,
            ``infit_z``, ``outfit``, ``outfit_z``, and ``s_x2``, ``s_x2_df`` and ``s_x2_pvalue``
            from the persons who answered every item. With sampling weights or clusters, the
            z-values and the p-value are NaN. So is the p-value after a robust fit.
        """
        _, cohort, theta = self._measured("item_fit()", ability)
        spec, layout = self._spec, self._spec.layout
        squares = _residuals.mean_squares(cohort, theta)[0]
        if not self._design("item_fit()").simple_random:
            unknown = np.full(layout.n_items, np.nan)
            squares = replace(squares, infit_z=unknown, outfit_z=unknown)
        statistic, cells = s_x2(cohort)
        own = 1 if spec.family.one_scale else layout.steps + spec.family.free_slopes
        df = cells - own * ~spec.anchored * (spec.item_design is None)
        df = np.where(df > 0, df, np.nan)
        columns = {
            "item_rest": item_rest_correlations(cohort.codes, cohort.weight),
            **vars(squares),
            "s_x2": statistic,
            "s_x2_df": df,
            "s_x2_pvalue": stats.chi2.sf(statistic, df)
            if self._classical_tests_hold
            else df * np.nan,
        }
        counts = dict(
            zip(
                ("n", _tables.score_column(spec)),
                _tables.answers_and_mean(self._record),
                strict=True,
            )
        )
        return pd.DataFrame(
            counts | {k: spec.by_item(v) for k, v in columns.items()}, spec.item_index
        )

    @numerical
    def person_fit(
        self, ability: AbilityMethod = "wle", *, false_alarm: float = 0.01, seed: int = 0
    ) -> pd.DataFrame:
        """Check each person's pattern against the model.

        An unexpected pattern has many possible causes. It does not show carelessness.

        Parameters
        ----------
        ability : str
            The estimate at which residuals are taken; see :meth:`abilities`.
        false_alarm : float
            The share of persons who follow the model and are flagged all the same.
        seed : int
            For the simulation under the fitted model that sets the cut-off.

        Returns
        -------
        DataFrame
            On the input's index: ``n_answered``, ``raw_score``, ``theta``, ``se``, ``lz``,
            ``lz_star``, ``infit``, ``infit_z``, ``outfit``, ``outfit_z``, ``weight``,
            ``influence`` (its norm) and ``unexpected_pattern``. The flag is set where lz* is
            below ``attrs["cutoff"]``. For "eap" and the robust abilities, which have no lz*,
            it is set by lz.
        """
        if not 1e-4 <= false_alarm <= 0.5:
            raise SpecificationError(
                f"false_alarm must be from 0.0001 to 0.5, not {false_alarm!r}."
            )
        prepared, cohort, theta = self._measured("person_fit()", ability)
        lz, lz_star = _residuals.lz_statistics(cohort, theta, ability)
        estimate, se = self._measures[ability]
        columns = {
            "n_answered": (cohort.codes >= 0).sum(axis=1),
            "raw_score": np.maximum(cohort.codes, 0).sum(axis=1),
            "theta": estimate / self._spec.unit,
            "se": se / self._spec.unit,
            "lz": lz,
            "lz_star": lz_star,
            **vars(_residuals.mean_squares(cohort, theta)[1]),
        }
        index = prepared.observations.index
        table = pd.DataFrame({name: prepared.on_index(v) for name, v in columns.items()}, index)
        table["weight"] = self.weights.to_numpy()
        table["influence"] = self.get_influence().norm.to_numpy()
        cutoff = _residuals.unexpected_cutoff(cohort, ability, false_alarm, seed)
        statistic = _residuals.flag_statistic(lz, lz_star, ability)
        table["unexpected_pattern"] = pd.array(prepared.on_index(statistic < cutoff), "boolean")
        table.attrs = {"cutoff": cutoff, "false_alarm": false_alarm}
        return table

    @numerical
    def reliability(self) -> pd.Series:
        """Measure how well the test separates persons, and the persons the items.

        Returns
        -------
        Series
            ``cronbach_alpha``, ``marginal``, ``empirical_eap``, ``empirical_wle``,
            ``person_reliability``, ``person_separation``, ``item_reliability``,
            ``item_separation``, and ``targeting``: mean ability less mean difficulty.
        """
        found = _reliability.reliabilities(
            self.model._live("reliability()").cohort(self._population)
        )
        targeting = found.pop("targeting") / self._spec.unit
        items = self.item_table(center=True)
        found |= _reliability.separation(
            "item", items["difficulty"].var(), (items["se"] ** 2).mean()
        )
        return pd.Series(found | {"targeting": targeting}, name="reliability", dtype=float)

    @numerical
    def local_dependence(self, ability: AbilityMethod = "wle") -> pd.DataFrame:
        """Correlate the residuals of each pair of items (Yen's Q3).

        Parameters
        ----------
        ability : str
            The estimate at which residuals are taken; see :meth:`abilities`.

        Returns
        -------
        DataFrame
            By pair with common persons, highest first: ``n``, ``q3``, and ``above_mean``, which
            is Q3 less its mean. Q3 is slightly negative by construction.
        """
        _, cohort, theta = self._measured("local_dependence()", ability)
        q3, count = _residuals.residual_correlations(cohort, theta, standardise=False)
        first, second = np.nonzero(np.triu(~np.isnan(q3), 1))
        names = self._spec.item_index[self._spec.fitted]
        index = pd.MultiIndex.from_arrays([names[first], names[second]], names=["item", "other"])
        table = pd.DataFrame(
            {"n": count[first, second].round().astype(int), "q3": q3[first, second]}, index
        )
        table["above_mean"] = table["q3"] - table["q3"].mean()
        return table.sort_values("q3", ascending=False)

    @numerical
    def residual_component(self, ability: AbilityMethod = "wle") -> pd.DataFrame:
        """Find the first principal component of the standardised residuals.

        Parameters
        ----------
        ability : str
            The estimate at which residuals are taken; see :meth:`abilities`.

        Returns
        -------
        DataFrame
            Each item's ``loading``. The component's strength in items is ``attrs["eigenvalue"]``.
        """
        _, cohort, theta = self._measured("residual_component()", ability)
        correlation = _residuals.residual_correlations(cohort, theta, standardise=True)[0]
        values, vectors = np.linalg.eigh(np.nan_to_num(correlation))
        loading = vectors[:, -1] * np.sqrt(values[-1])
        loading *= np.sign(loading[np.abs(loading).argmax()])
        table = pd.DataFrame({"loading": self._spec.by_item(loading)}, self._spec.item_index)
        table.attrs = {"eigenvalue": float(values[-1])}
        return table

    @numerical
    def model_fit(self, *, convention: str = "exact") -> pd.Series:
        """Check the model against the items' means and pairwise products.

        Parameters
        ----------
        convention : {"exact", "mirt"}
            "exact" allows for missing responses and for the latent SD being estimated. "mirt"
            gives that package's M2, which does so only roughly.

        Returns
        -------
        Series
            ``m2``, ``df``, ``pvalue``, ``rmsea`` with the 90% bounds ``rmsea_lower`` and
            ``rmsea_upper``, and ``srmsr``. All but ``srmsr`` are NaN unless the fit is by MMLE,
            with independent unweighted persons, no covariates and at most 70 items.
        """
        check_option("convention", convention, ("exact", "mirt"))
        fit, spec = self._fit("model_fit()"), self._spec
        cohort = self.model._live("model_fit()").cohort(self._population)
        observed = _margins.answer_moments(cohort)
        values: list[Any] = [np.nan] * 6
        if self._classical_tests_hold and not (spec.method.conditional or spec.person_design):
            m2 = _margins.m2(
                cohort, observed, fit.equations.parameters, fit.x, convention == "mirt"
            )
            if m2 is not None:
                values = [m2.statistic, m2.df, stats.chi2.sf(m2.statistic, m2.df), m2.rmsea()]
                values += [m2.rmsea_bound(0.95), m2.rmsea_bound(0.05)]
        names = ["m2", "df", "pvalue", "rmsea", "rmsea_lower", "rmsea_upper", "srmsr"]
        return pd.Series([*values, _margins.srmsr(cohort, observed)], names, float, "model_fit")
