"""The results object, assembled from its parts, and its storage."""

import os
import pickle
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper

from ..data._frames import positions
from ..data._matching import contrasts_by_parameter, covariance_by_parameter
from ..data._write import atomic_write
from . import _state
from ._figures import Figures

Path = str | os.PathLike[str]


class IRTResults(Figures):
    """A fitted item response model.

    Values are in the unit set by the model's ``D``.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The difficulties, then any regression coefficients, then ``latent_sd`` or the slopes.
    difficulty : Series
        By item, with NaN for an item that could not be estimated.
    latent_mean, latent_sd : float
    method : str
    tuning : float
        The tuning constant that was used.
    weights : Series
        Each person's robust weight, on the input's index.
    nobs : float
        The number of persons in the fit.
    effective_sample_size : float
        Kish's, of the robust weights times any sampling weights.
    converged : bool
    fit_history : dict
    cov_type : str
    notes : tuple of str
        What was left out, and every warning that the data or the fit raised.
    llf, aic, bic : float
        For likelihood fits only.
    """

    def to_json(self, path: Path) -> None:
        """Store the calibration, without the responses, for :func:`robustirt.load_json`.

        Parameters
        ----------
        path : str or path-like
            An existing file is replaced only by a complete new one.
        """
        self._warn_if_unconverged()
        _state.write_json(self._spec, self._record, path)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the results, for ``load``.

        Parameters
        ----------
        fname : str, path-like or binary file
        remove_data : bool
            Leave the responses out of the file. These results keep them.
        """
        _state.warn_of_obstacles(self._spec)
        saved = self
        if remove_data:
            saved = IRTResults(self.model._assemble(self._spec, None), self._record)
        if hasattr(fname, "write"):
            pickle.dump(saved, fname)
            return
        with atomic_write(fname) as temporary, temporary.open("wb") as file:
            pickle.dump(saved, file)

    def remove_data(self) -> None:
        """Drop the responses and everything per person. Other fits of the model keep theirs."""
        model, record = self.model._assemble(self._spec, None, self._record), self._record
        self.__dict__.clear()
        IRTResults.__init__(self, model, record)

    def __reduce__(self) -> tuple[Any, ...]:
        return _state.reduce(self._spec, self._record, self.model._prepared, self._options)


class IRTResultsWrapper(LikelihoodResultsWrapper):
    """Labels the arrays of `IRTResults`, as statsmodels' wrappers do."""

    _wrap_attrs = LikelihoodResultsWrapper._wrap_attrs
    _wrap_methods = {"conf_int": "columns"}

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return IRTResults  # so that isinstance() agrees with the documentation

    def __getattribute__(self, name: str) -> Any:
        found = super().__getattribute__(name)
        # Before pandas 3, changing the Series in place would change the calibration.
        return found.copy() if name in LikelihoodResultsWrapper._wrap_attrs else found

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of ``params``, of some columns of it, or of linear combinations."""
        names = self.model.exog_names
        if column is not None and np.asarray(column).dtype.kind in "UO":
            places = positions(np.atleast_1d(column), names, "column", "parameters")
            column = places if np.ndim(column) else places[0]
        found = self._results.cov_params(
            contrasts_by_parameter(r_matrix, names, "r_matrix"),
            column,
            scale,
            covariance_by_parameter(cov_p, names, "cov_p"),
            contrasts_by_parameter(other, names, "other"),
        )
        if r_matrix is not None or np.ndim(found) == 0:
            return found
        labels = pd.Index(names if column is None else np.array(names)[column])
        return pd.DataFrame(found, labels, labels, copy=True)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the results. See :meth:`IRTResults.save`."""
        self._results.save(fname, remove_data)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._results.__reduce__()


populate_wrapper(IRTResultsWrapper, IRTResults)
