"""The part of the results that fits the model again: comparisons, groups and the bootstrap."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._messages import warn
from .._parallel import replicate
from .._threads import numerical
from ..core._sandwich import Design
from ..core._types import Array
from ..exceptions import ConvergenceWarning, DataError
from . import _groups
from ._analysis import Analysis
from ._comparison import Comparison, with_classical
from ._fitting import FitOptions
from ._groups import ChiSquareTest
from ._refit import Original, refit

if TYPE_CHECKING:
    from ._model import ItemResponseModel


class Refitting(Analysis):
    @numerical
    def compare(self, *, seed: int = 0) -> Comparison:
        """Set this robust fit beside the classical one, and test their difference.

        The two part when answers are aberrant, and also when the model misfits.

        Parameters
        ----------
        seed : int
            For the simulation under the model that scales the overall test.

        Returns
        -------
        Comparison
        """
        return with_classical(self, seed)

    @numerical
    def dif(self, groups: Any, reference: Any = None) -> pd.DataFrame:
        """Test each item for differential functioning.

        Each group is calibrated alone by this fit's method and tuning, with its own ability
        distribution and without covariates or anchors. The scales are then linked on the items
        that agree.

        Parameters
        ----------
        groups : array_like or Series
            A label for each row of the responses.
        reference : optional
            The reference group. The default is the first label in sorted order.

        Returns
        -------
        DataFrame
            By item: ``difficulty[<group>]`` on the reference group's scale; the ``difference``
            (positive if harder than in the reference group) and its ``se``; the Wald
            ``statistic``, ``df``, ``pvalue`` and ``pvalue_holm`` for all of the item's
            parameters in all groups; the ETS ``delta`` and ``ets_class``; and whether the item
            was an ``anchor``. Right/wrong items add ``mh_delta`` and ``mh_pvalue``, by
            Mantel-Haenszel. With more than two groups, the difference is that of the ``group``
            that departs most clearly. ``attrs`` holds the ``reference`` and the ``group_means``.
            With clusters, ``pvalue`` is from an F distribution with ``df`` and ``df_denom``
            degrees of freedom. With clusters or sampling weights, ``mh_pvalue`` is NaN.

        Raises
        ------
        IdentificationError
            If a group cannot be calibrated, or lies in too few clusters.
        """
        return _groups.dif(self, groups, reference)

    def andersen_test(self, groups: Any = "median") -> ChiSquareTest:
        """Test that the difficulties are the same in all groups, by Andersen's likelihood ratio.

        It needs a CML fit: ``method="conditional", tuning=0``.

        Parameters
        ----------
        groups : "median", "mean", array_like or Series
            A split of the raw scores, or a label for each row.

        Returns
        -------
        ChiSquareTest
        """
        return _groups.andersen_test(self, groups)

    def bootstrap(
        self,
        replications: int = 200,
        *,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Refit to resampled persons, or clusters after a cluster-robust fit.

        Every option of the model and of ``fit`` is kept, so ``tuning="auto"`` chooses afresh.

        Parameters
        ----------
        replications : int
        seed, n_jobs, progress
            As in :func:`robustirt.simulation.run_study`.

        Returns
        -------
        DataFrame
            Replications by parameters, so that ``.std()`` gives standard errors. A replication
            that fails is NaN, with a warning.
        """
        original, design = self._original("bootstrap()"), self._design("bootstrap()")
        # Only the estimates are used, so a draw of too few clusters for a covariance is no failure.
        options = replace(original.options, cov_type="sandwich", cluster=None)
        task = partial(_resampled_estimate, self.model, options, original.params, design)
        draws = pd.DataFrame(
            replicate([task], replications, seed, n_jobs, progress)[0], columns=self._spec.names
        )
        failed = int(draws.isna().any(axis=1).sum())
        if failed:
            warn(
                f"{failed} of {replications} replications failed and are NaN, so the rest may "
                "understate the spread. Rare answers, a high tuning or a low maxiter "
                "are the usual causes.",
                ConvergenceWarning,
            )
        return draws.rename_axis("replication")


def _resampled_estimate(
    model: "ItemResponseModel",
    options: FitOptions,
    params: Array,
    design: Design,
    rng: np.random.Generator,
) -> Array:
    # The model goes to the workers in place of its data, as it pickles compactly.
    original = Original(model._data("bootstrap()"), options, params)
    failed = np.full(len(params), np.nan)
    try:
        found = refit(original, frequency=design.resampled(rng))
    except DataError:
        return failed
    same_parameters = found.spec.scoring == original.prepared.spec.scoring
    return found.record.params if found.record.converged and same_parameters else failed
