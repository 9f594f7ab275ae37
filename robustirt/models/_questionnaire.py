"""The public class for several scales."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._messages import Advice, Setting, check_option, in_scale, message_of, warn
from .._progress import fitting
from ..data._dataset import Dataset
from ..data._frames import Categories, as_frame, positions
from ..data._limits import check_parameters
from ..data._matching import case_weights, has_row_labels
from ..estimation._checks import prepare
from ..estimation._data import FitData
from ..estimation._fitting import fit_questionnaire
from ..estimation._options import TOL, FitOptions, cluster_codes, controls
from ..estimation._outside import Outside
from ..estimation.specification._item_models import ITEM_MODELS
from ..estimation.specification._methods import METHODS
from ..estimation.specification._options import Options, Styles, Tuning
from ..exceptions import IdentificationError, ItemWarning, SpecificationError
from ..results.storage._format import PICKLE
from ..results.storage._questionnaire import unfitted_from, unfitted_state
from ._input import Given, specified
from ._questionnaire_results import QuestionnaireResults
from ._scales import categories_of, scale_key


class Questionnaire:
    """Several scales that the same persons answered, with correlated traits.

    Carelessness belongs to a person and shows across scales, so the mixture gives each person
    one class for the whole questionnaire.

    Parameters
    ----------
    endog : DataFrame or Dataset
        Persons by items, as they answered: not reverse-scored. Other columns are ignored.
    scales : dict or DataFrame
        Each scale's items, as in ``{"N": ["N1", "N2", "N3"]}``, or a table with the columns
        ``item``, ``scale`` and, if wanted, ``reverse`` and ``n_categories``. The default is a
        Dataset's ``items``. A scale that is too short for the model is left out, with a warning.
    model : {"grm", "gpcm", "pcm", "rsm", "rasch", "2pl", "3pl"}
    method : {"mixture", "mmle", "dpd", "gamma", "normalized"}
        All but "mixture" fit one scale at a time.
    tuning : float, None or "auto"
        For the divergences, as in :class:`RobustRasch`.
    categories : list or dict, optional
        From lowest to highest: for all items, or by scale or item. Whole numbers that count
        from 0 or 1 need none, and the items of a scale then share their range.
    reverse : list or dict, optional
        Items that are keyed the other way, besides those that `scales` marks.
    checks : DataFrame, optional
        Attention checks, with 1 where a person failed one, 0 where they passed, or NaN.
    seconds : Series or array_like, optional
        Each person's completion time. The mixture takes it, and the checks, as further
        evidence of who is in the classes that the answers show.
    classes, styles, D, nodes, freq_weights, sampling_weights
        As in :class:`RobustRasch`.

    Examples
    --------
    >>> from robustirt import Questionnaire, datasets
    >>> bfi = datasets.load("bfi")
    >>> results = Questionnaire(bfi.responses[:300], bfi.items).fit()
    >>> list(results.scales)
    ['A', 'C', 'E', 'N', 'O']
    """

    def __init__(
        self,
        endog: Any,
        scales: "Mapping[Any, Iterable[Hashable]] | pd.DataFrame | None" = None,
        model: str = "grm",
        method: str = "mixture",
        tuning: Tuning = None,
        *,
        categories: Categories | None = None,
        reverse: Iterable[Hashable] | None = None,
        checks: Any = None,
        seconds: Any = None,
        classes: str | Sequence[str] = "auto",
        styles: Styles = "auto",
        D: float = 1.702,
        nodes: int | None = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
    ) -> None:
        check_option("model", model, ITEM_MODELS)
        item_model = ITEM_MODELS[model]
        options = Options(method, tuning, None, D, nodes, classes, styles).checked(item_model)
        if METHODS[method].conditional:
            raise SpecificationError(
                Advice(
                    Setting(method=method),
                    " has no ability distribution, and so no correlations. Use 'mixture', "
                    "'mmle' or a divergence such as 'dpd'.",
                )
            )
        if scales is None and isinstance(endog, Dataset):
            scales = endog.items
        key = scale_key(scales, reverse)
        frame, labelled = as_frame(endog), has_row_labels(endog)
        frequency = case_weights(freq_weights, frame.index, "freq_weights", labelled=labelled)
        weight = case_weights(sampling_weights, frame.index, "sampling_weights", labelled=labelled)
        scales_by_name, places, refusals = {}, {}, {}
        for name, items in key.scales.items():
            with in_scale(name):
                place = np.array(positions(items, frame.columns, "scales", "columns"))
                own = frame.iloc[:, place]
                given = Given(
                    own,
                    frequency,
                    weight,
                    categories=categories_of(own, name, categories, key, item_model),
                    reverse=[item for item in key.reverse if item in items],
                )
                spec, observations = specified(item_model, options, given)
                try:
                    scales_by_name[name] = prepare(spec, replace(observations, labelled=labelled))
                    places[name] = place
                except IdentificationError as refusal:
                    refusals[name] = refusal
        prepared = list(scales_by_name.values())
        notes = _left_out(refusals, any_fitted=bool(prepared))
        if METHODS[method].models_classes:
            check_parameters(sum(each.spec.parameters.size for each in prepared))
        outside = Outside.checked(checks, seconds, frame.index, labelled)
        data = FitData(prepared, list(places.values()), list(scales_by_name))
        self._data = data.with_outside(outside)
        notes += outside.notes(data.rows, data.design)
        if self._data.evidence is not None and not data.method.models_classes:
            notes.append("Checks and times enter only the mixture, and so not these estimates.")
        for each in prepared:
            each.notes.extend(notes)

    def fit(
        self,
        *,
        maxiter: int | None = None,
        tol: float = TOL,
        cov_type: Literal["sandwich", "cluster", "nonrobust"] = "sandwich",
        cov_kwds: dict[str, Any] | None = None,
    ) -> QuestionnaireResults:
        """Estimate the scales, any classes, and the traits' correlations.

        Parameters
        ----------
        maxiter, tol, cov_type, cov_kwds
            As in :meth:`RobustRasch.fit`.

        Returns
        -------
        QuestionnaireResults
        """
        data = self._data
        cluster = cluster_codes(data.scales[0].observations, data.rows, cov_type, cov_kwds)
        options = FitOptions(None, controls(maxiter, tol, True), cov_type, cluster)
        with fitting():
            return QuestionnaireResults(fit_questionnaire(data, options))

    def __getstate__(self) -> dict[str, Any]:
        return unfitted_state(self._data)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._data = unfitted_from(state, PICKLE)


def _left_out(refusals: dict[str, IdentificationError], any_fitted: bool) -> list[str]:
    """A warning for each scale that cannot be fitted, or the refusal if none can."""
    notes = []
    for name, refusal in refusals.items():
        if not any_fitted:
            with in_scale(name):
                raise refusal
        message = f"The scale {name!r} is left out, and the others are fitted. "
        notes.append(warn(message + message_of(refusal), ItemWarning))
    return notes
