"""The models' common base: construction, and statsmodels' model interface."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModel

from .._messages import counted
from .._threads import numerical
from ..core._equations import Equations
from ..core._types import MISSING, Array
from ..data._dataset import Dataset
from ..data._frames import Categories, as_frame, encode
from ..data._long import LongTable
from ..data._matching import by_person, has_row_labels
from ..data._persons import case_weights
from ..exceptions import DataError, SpecificationError
from ..formulas._designs import item_design, person_design
from ..formulas._text import columns_in, split_formula
from . import _fitting, _state
from ._checks import prepare
from ._estimation import TOL, Estimator
from ._families import Family, MethodName
from ._observations import Observations, Prepared
from ._record import Record
from ._results import IRTResults, IRTResultsWrapper
from ._scoring import predicted
from ._specification import Anchors, Options, Specification, Tuning, checked_anchors, has_answer

Model = TypeVar("Model", bound="ItemResponseModel")


@dataclass(frozen=True)
class _Formulas:
    """What from_formula hands to the constructor in place of the responses."""

    responses: pd.DataFrame
    persons: pd.DataFrame
    person_formula: str
    item_formula: str | None
    item_data: pd.DataFrame | None
    environment: patsy.EvalEnvironment


class ItemResponseModel(LikelihoodModel):
    _family: ClassVar[Family]

    def __init__(
        self,
        endog: Any,
        method: MethodName = "dpd",
        tuning: Tuning = None,
        *,
        latent_sd: float | None = None,
        D: float = 1.702,
        nodes: int | None = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        anchors: Anchors | None = None,
        categories: Categories | None = None,
        reverse: Iterable[Hashable] | None = None,
    ) -> None:
        family = self._family
        options = Options(method, tuning, latent_sd, D, nodes).checked(family)
        responses = endog.responses if isinstance(endog, _Formulas) else endog
        frame, labelled = as_frame(responses), has_row_labels(responses)
        coding, codes = encode(
            frame,
            polytomous=family.polytomous,
            categories=categories,
            reverse=reverse,
            one_scale=family.one_scale,
        )
        spec = Specification(family, options, coding, (), checked_anchors(anchors, coding, family))
        observations = Observations(
            codes,
            frame.index.copy(),
            np.empty((len(frame), 0)),
            case_weights(freq_weights, frame.index, "freq_weights", labelled=labelled),
            case_weights(sampling_weights, frame.index, "sampling_weights", labelled=labelled),
            labelled,
        )
        if isinstance(endog, _Formulas):
            spec, observations = _with_formulas(spec, observations, endog)
        prepared = prepare(spec, observations)
        self._adopt(prepared.spec, prepared)

    def _adopt(self, spec: Specification, prepared: Prepared | None) -> None:
        self._spec, self._prepared = spec, prepared
        self._estimator = None if prepared is None else Estimator(prepared)
        # statsmodels gets a stand-in, as it would keep the responses again, as floats. Its name
        # heads the model's column in summary_col.
        super().__init__(pd.Series([0.0], name=spec.method.label), missing="none", hasconst=False)
        del self.__dict__["endog"]
        self.data.xnames = list(spec.names)

    # Read-only, since setting one would not change the fit.
    method = property(lambda self: self._spec.options.method, doc="The estimation method.")
    tuning = property(lambda self: self._spec.options.tuning, doc="The tuning, as it was given.")
    latent_sd = property(lambda self: self._spec.options.latent_sd, doc="The fixed SD, or None.")
    D = property(lambda self: self._spec.options.D, doc="The unit of the reported values.")
    nodes = property(lambda self: self._spec.options.nodes, doc="The number of nodes, or None.")
    exog_names = property(lambda self: list(self._spec.names), doc="The parameters' names.")

    @classmethod
    def _assemble(
        cls, spec: Specification, prepared: Prepared | None, record: Record | None = None
    ) -> "ItemResponseModel":
        model = object.__new__(cls)
        model._adopt(spec, prepared)
        if record is not None:
            model._counts = record.counts
        return model

    @classmethod
    def _results_of(cls, estimate: _fitting.Estimate) -> Any:
        """A refit as results, with a model of its own."""
        model = cls._assemble(estimate.spec, estimate.estimator.prepared)
        model._estimator = estimate.estimator
        return model._wrapped(estimate)

    def _wrapped(self, estimate: _fitting.Estimate) -> Any:
        return IRTResultsWrapper(IRTResults(self, estimate.record, estimate.options, estimate.fit))

    def _live(self, purpose: str) -> Estimator:
        if self._estimator is None:
            raise DataError(
                f"{purpose} needs the fitted responses, which a stored calibration does not hold. "
                "Score new responses with abilities(responses), or fit the model again."
            )
        return self._estimator

    def _data(self, purpose: str) -> Prepared:
        return self._live(purpose).prepared

    def __reduce__(self) -> tuple[Any, ...]:
        return _state.reduce(self._spec, None, self._prepared, None)

    @cached_property
    def endog(self) -> Array | None:
        """The responses as codes from 0, with NaN where missing."""
        if self._prepared is None:
            return None
        codes = self._prepared.observations.codes
        return np.where(codes == MISSING, np.nan, codes)

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: pd.DataFrame | Dataset,
        *,
        items: Iterable[Hashable] | None = None,
        item_formula: str | None = None,
        item_data: pd.DataFrame | None = None,
        subset: Any = None,
        eval_env: int | patsy.EvalEnvironment = 0,
        **kwargs: Any,
    ) -> Model:
        """Build a model with person covariates, item properties, or both.

        A missing response never drops a person. A missing covariate does, with a warning.

        Parameters
        ----------
        formula : str
            ``"i1 + i2 + i3 ~ gender + anger"``, or ``"~ gender"`` with `items`. The right side
            is a latent regression in patsy's language; ``"~ 1"`` has no covariates.
        data : DataFrame or Dataset
            The items and the covariates. A Dataset supplies `items` and `item_data` too.
        items : list, optional
            The item columns, if they are not on the formula's left.
        item_formula : str, optional
            Explains the difficulties by item properties (the LLTM), as in ``"~ mode"``.
        item_data : DataFrame, optional
            The item properties, indexed by item name.
        subset : array_like, optional
            The rows to use, as for ``data.loc``.
        eval_env : int or patsy.EvalEnvironment
            Where the formulas find names that are not columns. The default is the caller.
        **kwargs
            The constructor's options. Weights may be given as column names.

        Returns
        -------
        model
        """
        environment = patsy.EvalEnvironment.capture(eval_env, reference=1)
        if isinstance(data, Dataset):
            if items is None and str(formula).lstrip().startswith("~"):
                items = data.responses.columns
            if item_formula is not None and item_data is None:
                item_data = data.items
            data = pd.concat([data.responses, data.persons], axis=1)
        if not isinstance(data, pd.DataFrame):
            raise DataError("from_formula needs a DataFrame that holds the items and covariates.")
        frame = data if subset is None else data.loc[subset]
        columns, right = split_formula(formula, frame.columns, items)
        for name in ("freq_weights", "sampling_weights"):
            if isinstance(kwargs.get(name), str):
                if kwargs[name] not in frame.columns:
                    raise DataError(f"{name}={kwargs[name]!r} is not a column of the data.")
                kwargs[name] = frame[kwargs[name]]
            elif subset is not None and np.shape(kwargs.get(name, 1)) == (len(data),):
                kwargs[name] = by_person(kwargs[name], data.index, name, labelled=True).loc[subset]
        return cls(
            _Formulas(frame[columns], frame, right, item_formula, item_data, environment), **kwargs
        )

    @classmethod
    def from_long(
        cls: type[Model],
        data: pd.DataFrame,
        person: Hashable = "id",
        item: Hashable = "item",
        response: Hashable = "resp",
        *,
        formula: str = "~ 1",
        item_formula: str | None = None,
        item_data: pd.DataFrame | None = None,
        **kwargs: Any,
    ) -> Model:
        """Build a model from a table with one row for each response.

        Persons and items keep the order in which they first appear.

        Parameters
        ----------
        data : DataFrame
        person, item, response : str
            The columns that hold the person's ID, the item's name and the response.
        formula : str
            A latent regression, such as ``"~ gender"``, on columns that are constant by person.
        item_formula, item_data
            As in :meth:`from_formula`.
        **kwargs
            The constructor's options. Weights are column names, or have one value per person.

        Returns
        -------
        model
        """
        environment = patsy.EvalEnvironment.capture(1)
        table = LongTable(data, person, item, response)
        for name in ("freq_weights", "sampling_weights"):
            if isinstance(kwargs.get(name), str):
                kwargs[name] = table.by_person(kwargs[name])
        right = split_formula(formula, [], [])[1]
        used = {name: table.by_person(name) for name in columns_in(right, data)}
        persons = pd.DataFrame(used, table.persons)
        return cls(
            _Formulas(table.wide(), persons, right, item_formula, item_data, environment), **kwargs
        )

    @numerical
    def fit(
        self,
        start_params: Any = None,
        maxiter: int | None = None,
        tol: float = TOL,
        accelerate: bool = True,
        cov_type: Literal["sandwich", "cluster", "nonrobust"] = "sandwich",
        cov_kwds: dict[str, Any] | None = None,
        *,
        disp: bool | int = False,
    ) -> IRTResults:
        """Estimate the parameters by the MM algorithm.

        Refits, as in ``bootstrap``, ``compare`` and ``dif``, keep these options.

        Parameters
        ----------
        start_params : array_like or Series, optional
            In the order and unit of ``params``. Robust fits start from the likelihood's estimate
            by default.
        maxiter : int, optional
            The default is 500, or 10,000 without acceleration.
        tol : float
            The estimated distance to the root, in logits, at which to stop.
        accelerate : bool
            False gives the plain MM iteration of Itaya and Hayashi. Both reach the same root.
        cov_type : {"sandwich", "cluster", "nonrobust"}
            "nonrobust" inverts the observed information, and is for likelihood fits.
        cov_kwds : dict, optional
            ``{"groups": labels}`` for "cluster", with one label for each row.
        disp : bool
            Print whether the fit converged, and in how many iterations.

        Returns
        -------
        IRTResults

        Warns
        -----
        ConvergenceWarning
            If no root was reached. The results then have ``converged=False``.
        """
        controls = _fitting.controls(maxiter, tol, accelerate)
        estimator = self._live("fit()")
        options = _fitting.fit_options(estimator, start_params, controls, cov_type, cov_kwds)
        results = self._wrapped(_fitting.estimate(estimator, options))
        if disp:
            outcome = "Converged" if results.converged else "Did not converge"
            print(f"{outcome} in {counted(results.fit_history['iteration'], 'iteration')}.")
        return results

    def predict(self, params: Any, theta: Any, *, which: str = "mean") -> pd.DataFrame:
        """Predict responses at `params`, as ``results.predict`` does at the estimates."""
        spec = self._spec
        calibrated = spec.parameters.calibrated(_fitting.in_logits(spec, params, "params"))
        return predicted(spec, calibrated, theta, which, self._counts)

    @cached_property
    def _counts(self) -> Array | None:
        return None if self._prepared is None else self._prepared.counts()

    def _at(self, params: Any) -> tuple[Equations, Array]:
        equations = self._live("The estimating function").equations()
        x = equations.parameters.from_reported(_fitting.in_logits(self._spec, params, "params"))
        return equations.adapted(x), x

    def loglike(self, params: Any) -> float:
        """The log-likelihood at `params`, times any weights. A robust model has none."""
        equations, x = self._at(params)
        if equations.divergence.tuning or self._spec.method.person_fit_weights:
            raise SpecificationError(
                f"method={self.method!r} has no likelihood. Build the model with method='mmle'."
            )
        return float(equations.sample.weight @ equations.log_probabilities(x))

    def score_obs(self, params: Any) -> Array:
        """Minus psi times the case weight, for each person in the fit. For MMLE, the score."""
        equations, x = self._at(params)
        psi = np.empty((len(equations.sample.codes), len(x)))
        for rows, values in equations.by_person(x):
            psi[rows] = values
        return -(equations.sample.weight[:, None] * psi) @ self._chain(equations, x)

    def score(self, params: Any) -> Array:
        """The sum of :meth:`score_obs`, which is 0 at the estimates."""
        equations, x = self._at(params)
        return (
            -equations.sample.total_weight * equations.evaluate(x).psi @ self._chain(equations, x)
        )

    def hessian(self, params: Any) -> Array:
        """The Jacobian of :meth:`score`, with equations in rows. A robust one is not symmetric."""
        equations, x = self._at(params)
        found, chain = equations.evaluate(x, jacobian=True), self._chain(equations, x)
        jacobian = chain.T @ found.jacobian @ chain
        if self._spec.family.free_slopes or self._spec.person_design is not None:
            # The change of parameters is curved, which counts wherever psi is not 0.
            for k, h in enumerate(1e-5 * chain.T):
                bend = self._chain(equations, x + h) - self._chain(equations, x - h)
                jacobian[:, k] += found.psi @ bend / 2e-5
        return -equations.sample.total_weight * jacobian

    def information(self, params: Any) -> Array:
        """Minus :meth:`hessian`. For MMLE, the observed information."""
        return -self.hessian(params)

    def _chain(self, equations: Equations, x: Array) -> Array:
        """The derivative of the solver's parameters in the reported ones."""
        return np.linalg.pinv(equations.parameters.derivative(x)) * self._spec.units


def _with_formulas(
    spec: Specification, observations: Observations, given: _Formulas
) -> tuple[Specification, Observations]:
    if given.item_formula is not None:
        design = item_design(
            given.item_formula,
            given.item_data,
            spec.coding.items,
            given.environment,
            relative=spec.method.conditional,
        )
        spec = replace(spec, item_design=design)
    elif given.item_data is not None:
        raise SpecificationError(
            "item_data is used only with an item_formula. Give both, or neither."
        )
    answered = has_answer(observations.codes)
    counts = np.where(answered & observations.eligible(), observations.frequency, 0)
    regression, covariates = person_design(
        given.person_formula, given.persons, counts, answered, given.environment
    )
    return replace(spec, person_design=regression), replace(observations, covariates=covariates)
