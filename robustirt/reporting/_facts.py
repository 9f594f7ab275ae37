"""What plots and reports need to know about a fit, beyond the results' public interface."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from ..data._answer_sheet import AnswerSheet
from ..specification._item_models import ItemModel
from ..specification._methods import Method

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class FittedPersons:
    """The persons in the fit."""

    rows: Array  # positions in the input
    n_rows: int  # of the input
    scores: Array  # (persons, fitted items), negative where missing
    frequency: Array
    weight: Array  # the frequency times any sampling weight
    attentive: Callable[[], Array]  # the weight, times a mixture's probability of that
    prior_means: Array
    prior_sds: Array
    sampling_weights: bool
    simple_random: bool  # no sampling weights or clusters, so that tests which count persons hold
    efficiency: float  # the effective share of the persons that the sampling weights leave
    conditioned: bool  # on their scores, so that extreme ones do not count
    # Which fitted items the warnings call miskeyed, and which have too few answers.
    doubtful_items: Callable[[], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Groups:
    """The grouping for DIF, as the user gave it, and the persons in each group."""

    values: Any
    reference: Any
    sizes: dict[Any, float]


@dataclass(frozen=True)
class Support:
    """How well a mixture fits the answers, apart from any checks or times."""

    deviance: float
    n_parameters: int
    n_persons: float  # less what unequal sampling weights cost
    bic_change: float  # that its classes bring
    rejected: list[str]  # classes that would fit better still, but look like misfit

    @property
    def bic(self) -> float:
        return self.deviance + self.n_parameters * math.log(self.n_persons)


@dataclass(frozen=True, eq=False)
class Facts:
    model: ItemModel
    method: Method
    item_values: list[str]  # what each item has besides its steps, as columns of the item table
    priors: list[str]  # as sentences
    identification: str
    person_formula: str | None
    item_formula: str | None
    method_label: str
    method_title: str
    is_likelihood: bool
    tuning_origin: str | None  # "auto", "length rule" or "given"; None without a tuning
    n_clusters: int
    fitted: Array  # positions of the items in the fit
    steps: Array  # of each fitted item
    codes: Array  # (categories, fitted items) each score in the user's codes, or 0 if there is none
    # By parameter: the position of its `item` or -1, which `aspect` of the item it is if there
    # are several, whether it is `of_items` rather than of the persons, and its unit in `logits`.
    parameters: pd.DataFrame
    sample: FittedPersons | None  # None for a stored calibration
    # Fits to the same persons: the robust fit beside a classical one or
    # the reverse, and the Rasch model with free difficulties by CML.
    counterpart: Callable[[], Any]
    cml: Callable[[], Any]
    untested_comparison: Callable[[], Any]  # compare() without its overall test, the slow part
    refitted: Callable[[str, str | None], Any]  # by this method, and any other item model
    without: Callable[[Array], Any]  # by MMLE, without the rows of the input that a mask marks
    freer_models: list[str]  # that these data could be fitted by, and that contain this one
    support: Callable[[], Support]  # of a mixture
    named_classes: list[str]  # which the user required, whatever BIC says
    searches_classes: bool
    n_joint_scales: int  # that were fitted together, this one included
    uses_evidence: bool  # attention checks or times
    sheet: Callable[[], AnswerSheet]
    option_curves: Callable[[Any], dict[Any, pd.DataFrame]]
    centred: Callable[[Array], Array]  # changes of the parameters, at the covariates' means
    describe: Callable[[Any], "Facts"]  # the facts of other results

    @property
    def polytomous(self) -> bool:
        return bool(self.steps.max() > 1)

    @property
    def fit_statistic(self) -> str:
        return "C2" if self.polytomous else "M2"

    @property
    def free_slopes(self) -> bool:
        return self.model.items.free_slopes
