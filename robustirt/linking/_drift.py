"""How far each common item lies from the line, and the weights that discount those far off."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

from .._arrays import Array
from .._messages import Advice, Remedy
from ..exceptions import IdentificationError
from ._constants import Criterion, Form, in_forms, jacobian, median_line

# An item keeps all its weight down to the first p-value, and has none from the second.
_FULL_WEIGHT, _NO_WEIGHT = 0.01, 0.0001
_ROUNDING = 0.01  # the error, in logits, by which two exact tables are judged


def gaps(line: Array, new: Form, old: Form) -> Array:
    """(2 J + S,) new less old on the old scale: locations, slopes, then the steps' logits."""
    slope, intercept = line
    layout, slopes, steps = new.layout, new.slopes / slope, slope * new.steps + intercept
    locations = slope * new.locations + intercept - old.locations
    # Logits are nearer normal than difficulties are.
    logits = (steps - old.mean) * layout.by_step(slopes)
    logits -= (old.steps - old.mean) * layout.by_step(old.slopes)
    return np.concatenate([locations, (slopes - old.slopes) * old.sd, logits])


@dataclass(frozen=True, eq=False)
class FittedLine:
    """A line, with its (2, 2) covariance from both forms' errors by the delta method."""

    new: Form
    old: Form
    weights: Array
    line: Array
    covariance: Array
    gap_covariance: Array  # of `gaps`, which move with the line too

    @classmethod
    def of(cls, criterion: Criterion, new: Form, old: Form, weights: Array) -> "FittedLine":
        line = criterion.line(new, old, weights)
        if not line[0] > 0:
            raise IdentificationError(
                "The common items' slopes point opposite ways in the two forms. Key them alike."
            )
        of_forms = block_diag(new.covariance, old.covariance)
        of_line = criterion.derivative(line, new, old, weights)
        of_gaps = in_forms(lambda *forms: gaps(line, *forms), new, old)
        of_gaps += jacobian(lambda each: gaps(each, new, old), line) @ of_line
        covariances = (each @ of_forms @ each.T for each in (of_line, of_gaps))
        return cls(new, old, weights, line, *covariances)

    @property
    def exact(self) -> bool:
        return not (self.new.covariance.any() or self.old.covariance.any())

    def _tested(self, item: int) -> list[int]:
        """An item's own gaps. A rating scale's thresholds belong to no one item."""
        layout = self.new.layout
        if self.new.model.shared_thresholds and self.old.model.shared_thresholds:
            return [item]
        steps = (2 * layout.n_items + np.flatnonzero(layout.item == item)).tolist()
        return [layout.n_items + item, *steps] if self.new.model.free_slopes else steps

    def wald(self, line: Array, covariance: Array) -> tuple[Array, Array]:
        """(J,) each item's statistic and its degrees of freedom. NaN if it has none."""
        found = gaps(line, self.new, self.old)
        statistic, df = np.full((2, len(self.weights)), np.nan)
        for item in range(len(df)):
            own = self._tested(item)
            variances, axes = np.linalg.eigh(covariance[np.ix_(own, own)])
            kept = variances > 1e-12
            if kept.any():
                statistic[item] = ((found[own] @ axes[:, kept]) ** 2 / variances[kept]).sum()
                df[item] = kept.sum()
        return statistic, df


def standing_out(plain: FittedLine) -> Array:
    """(J,) which items drift. A median line judges, as a few such items move the plain one."""
    return _weights(*plain.wald(median_line(plain.new, plain.old), plain.gap_covariance)) < 0.5


def discounted(criterion: Criterion, plain: FittedLine) -> FittedLine:
    """The line with drifting items weighted down, iterated from a median line until it settles."""
    new, old = plain.new, plain.old
    covariance = plain.gap_covariance
    if plain.exact:
        covariance = _ROUNDING**2 * np.eye(len(covariance))
    weights = _weights(*plain.wald(median_line(new, old), covariance))
    share, before = 1.0, np.zeros(len(weights))
    for _ in range(300):
        line = plain.line if weights.min() == 1 else criterion.line(new, old, weights)
        change = _weights(*plain.wald(line, covariance)) - weights
        if np.abs(change).max() < 1e-3:
            weights = np.round(weights + change, 6)
            return plain if weights.min() == 1 else FittedLine.of(criterion, new, old, weights)
        if change @ before < 0:  # it swings between two sets of items
            share /= 2
        weights, before = weights + share * change, change
    raise IdentificationError(
        Advice(
            "The items' weights did not settle. Link without discounting, read the drift, and "
            "name the stable items in ",
            Remedy(items=...),
            ".",
        )
    )


def _weights(statistic: Array, df: Array) -> Array:
    """(J,) from 1 to 0 as the root of an item's Wald statistic passes between the two cut-offs."""
    statistic, df = np.nan_to_num(statistic), np.nan_to_num(df, nan=1.0)
    # In a large sample every item drifts measurably. Only those that stand out are discounted.
    usual = max(1.0, float(np.median(statistic / stats.chi2.median(df))))
    near, far = (np.sqrt(stats.chi2.isf(p, df)) for p in (_FULL_WEIGHT, _NO_WEIGHT))
    return np.clip((far - np.sqrt(statistic / usual)) / (far - near), 0.0, 1.0)
