"""The part of the results that fits the model again: comparisons, groups and the bootstrap."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._messages import warn
from .._parallel import replicate
from .._threads import numerical
from ..core._types import Array
from ..exceptions import ConvergenceWarning, DataError
from . import _groups
from ._analysis import Analysis
from ._comparison import Comparison, with_classical
from ._groups import ChiSquareTest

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

        Every option of the model is kept, so ``tuning="auto"`` chooses afresh each time.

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
        self.model._live("bootstrap()")
        task = partial(_resampled_estimate, self.model, self._cluster)
        draws = pd.DataFrame(
            replicate([task], replications, seed, n_jobs, progress)[0], columns=self._spec.names
        )
        failed = int(draws.isna().any(axis=1).sum())
        if failed:
            warn(
                f"{failed} of {replications} replications failed and are NaN, so the rest may "
                "understate the spread. Rare answers or a high tuning are the usual causes.",
                ConvergenceWarning,
            )
        return draws.rename_axis("replication")


def _resampled_estimate(
    model: "ItemResponseModel", cluster: Array | None, rng: np.random.Generator
) -> Array:
    prepared, spec = model._data("bootstrap()"), model._spec
    frequency = prepared.design.frequency
    if cluster is None:
        drawn = rng.multinomial(int(frequency.sum()), frequency / frequency.sum())
    else:
        count = cluster.max() + 1
        drawn = frequency * np.bincount(rng.integers(count, size=count), minlength=count)[cluster]
    weights = np.nan_to_num(prepared.on_index(drawn))
    try:
        refit = model._variant(replace(prepared.observations, freq_weights=weights)).fit()
    except DataError:
        refit = None
    if refit is None or not refit.converged or refit._spec.scoring != spec.scoring:
        return np.full(len(spec.names), np.nan)
    return refit._record.params
