"""What a questionnaire's results know."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._arrays import Array
from .._messages import Topic, topic_of
from ..estimation._joint import Joint
from ..estimation._mixture import JointFit, MixtureEstimate
from ..estimation._record import ClassRecord
from ..results._context import Fitted, without_responses
from ._outside import Outside


@dataclass(frozen=True, eq=False)
class QuestionnaireRecord:
    """What the scales' own records do not hold. Pairs are as ``combinations(scales, 2)``."""

    fisher_z: Array
    fisher_z_se: Array
    nobs: float
    log_likelihood: float | None
    n_parameters: int
    item_order: list[int]  # the scales' items, counted through, as the responses' columns had them
    check_names: list[str]  # only those of a mixture, which alone takes evidence
    time_scale: tuple[float, float] | None  # the median and robust SD of the log times


@dataclass(frozen=True, eq=False)
class FittedQuestionnaire:
    """A stored calibration has neither `joint` nor `outside`."""

    scales: dict[str, Fitted]
    record: QuestionnaireRecord
    joint: Joint | None = None
    outside: Outside | None = None

    @property
    def first(self) -> Fitted:
        """For what all the scales have in common."""
        return next(iter(self.scales.values()))

    @property
    def classes(self) -> ClassRecord | None:
        return self.first.record.classes

    @property
    def converged(self) -> bool:
        return all(fitted.record.converged for fitted in self.scales.values())

    def live(self, purpose: str) -> Joint:
        if self.joint is None:
            raise without_responses(purpose)
        return self.joint

    def whole(self, purpose: str) -> JointFit:
        """Of a mixture."""
        estimate = self.first.live(purpose)
        assert isinstance(estimate, MixtureEstimate)
        return estimate.whole

    def by_person(self, values: Array, name: str) -> pd.Series:
        """Values for the joint's rows on the input's index, with NaN between."""
        joint = self.live(name)
        index = joint.scales[0].observations.index
        result = np.full(len(index), np.nan)
        result[joint.rows] = values
        return pd.Series(result, index, name=name)

    @cached_property
    def notes(self) -> list[str]:
        """Those that all the scales share, once, and then each scale's own."""
        of_scales = {name: fitted.record.notes for name, fitted in self.scales.items()}
        first = self.first.record.notes
        shared = [note for note in first if all(note in notes for notes in of_scales.values())]
        if any(fitted.record.nobs != self.record.nobs for fitted in self.scales.values()):
            # Each scale may have left out as many rows, but not the same ones.
            shared = [note for note in shared if topic_of(note) is not Topic.ROWS_LEFT_OUT]
        own = [
            f"Scale {name}: " + note
            for name, notes in of_scales.items()
            for note in notes
            if note not in shared
        ]
        return shared + own

    @property
    def information_criteria(self) -> tuple[float, float, float]:
        """The log-likelihood, AIC and BIC."""
        llf, size = self.record.log_likelihood, self.record.n_parameters
        if llf is None:
            raise AttributeError(
                "Only a mixture without sampling weights has a likelihood for the whole "
                "questionnaire. With method='mmle', each scale has its own, as in results['A'].llf."
            )
        return llf, -2 * llf + 2 * size, float(-2 * llf + np.log(self.record.nobs) * size)
