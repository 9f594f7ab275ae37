"""The wrapper that labels the results' arrays, as statsmodels' do."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper

from ..data._frames import positions
from ..data._matching import contrasts_by_parameter, covariance_by_parameter
from ._results import IRTResults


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
