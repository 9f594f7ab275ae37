"""Adjacent-category logit models: Rasch, 2PL, partial credit, rating scale and GPCM.

Category k of item j has the logit ``k * slope[j] * ability + intercept[j, k]``, and category 0
has the logit 0. A right/wrong item is the case of one step.
"""

import numpy as np
from scipy.linalg import block_diag

from ..._lazy import cached_property
from .._layout import Layout
from .._types import Array
from ._base import CategorySets, Items
from ._curves import Curves


class AdjacentCurves(Curves):
    """An item's score is its sufficient statistic, which gives everything a closed form."""

    def __init__(
        self, layout: Layout, slopes: Array, logits: Array, log_total: Array, probability: Array
    ) -> None:
        self.layout, self.slopes, self.logits = layout, slopes, logits
        self.log_total, self.probability = log_total, probability

    @classmethod
    def from_logits(cls, layout: Layout, slopes: Array, logits: Array) -> "AdjacentCurves":
        if layout.binary:
            log_total = np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits)))
        else:
            top = np.maximum(np.maximum.reduceat(logits, layout.first, axis=0), 0)
            rest = layout.by_item(np.exp(logits - top[layout.item]))
            log_total = top + np.log(np.exp(-top) + rest)
        return cls(layout, slopes, logits, log_total, np.exp(logits - layout.by_step(log_total)))

    def at(self, part: slice) -> "AdjacentCurves":
        """At some of the abilities."""
        arrays = (self.logits[:, part], self.log_total[:, part], self.probability[:, part])
        return AdjacentCurves(self.layout, self.slopes, *arrays)

    @cached_property
    def information(self) -> Array:
        return self.slopes[:, None] ** 2 * self.variance

    @property
    def skew(self) -> Array:
        return self.slopes[:, None] ** 3 * self.central_moment(3)

    def score(self, answers: Array) -> Array:
        return self.slopes[:, None] * (answers - self.mean)

    def surprise(self, answers: Array) -> tuple[Array, Array, Array]:
        layout, logits = self.layout, self.logits
        category = layout.category[:, None]
        weighted = self.probability * logits
        mean = layout.by_item(weighted)
        chosen = layout.by_item(np.where(layout.by_step(answers) == category, logits, 0.0))
        variance = np.maximum(layout.by_item(weighted * logits) - mean**2, 0)
        with_answer = layout.by_item(weighted * category) - mean * self.mean
        return chosen - mean, variance, self.slopes[:, None] * with_answer

    def warm_terms(self, masks: Array, information: Array) -> tuple[Array, Array]:
        skew = (masks * self.skew).sum(axis=0) / information
        excess = self.slopes**4 @ (masks * (self.central_moment(4) - 3 * self.variance**2))
        # The error comes from the weighted likelihood's own curvature, as in mirt.
        curvature = information - (excess / information - skew**2) / 2
        return skew / 2, np.where(curvature > 0, curvature, information)


class AdjacentItems(Items):
    score_is_sufficient = True

    @classmethod
    def rates(cls, layout: Layout) -> Array:
        return layout.category

    @classmethod
    def to_intercepts(cls, layout: Layout, easiness: Array) -> Array:
        return layout.cumulate(easiness)

    @classmethod
    def to_easiness(cls, layout: Layout, intercepts: Array) -> Array:
        return layout.difference(intercepts)

    @classmethod
    def start_slope(cls, layout: Layout) -> float:
        return float(1.4 / np.sqrt(layout.steps.mean()))

    def curves(self, ability: Array) -> AdjacentCurves:
        return AdjacentCurves.from_logits(self.layout, self.slopes, self.predictors(ability))

    def log_probabilities(self, ability: Array) -> Array:
        curves, layout = self.curves(ability), self.layout
        return layout.rows_from(-curves.log_total, curves.logits - layout.by_step(curves.log_total))

    def derivatives(self, ability: Array) -> Array:
        layout = self.layout
        padded = np.vstack([self.curves(ability).probability, np.zeros(len(ability))])
        result = -padded[layout.padded_steps[layout.row_item]]
        result[layout.step_row, layout.category - 1] += 1
        return result


class RaschItems(AdjacentItems):
    free_slopes = False


class TwoParameterItems(AdjacentItems):
    pass


class PartialCreditItems(AdjacentItems):
    ratings = True
    free_slopes = False


class GeneralizedPartialCreditItems(AdjacentItems):
    ratings = True


class RatingScaleItems(PartialCreditItems):
    """Items with the same categories share thresholds, which sum to zero."""

    shared_thresholds = True

    @classmethod
    def coefficients(
        cls, names: list[str], layout: Layout, categories: CategorySets
    ) -> tuple[list[str], Array, Array | None]:
        labels = [f"b[{name}]" for name in names]
        columns = [block_diag(*(np.ones((count, 1)) for count in layout.steps))]
        distinct = list(dict.fromkeys(categories))
        for shared in distinct:
            members = np.array([own == shared for own in categories])
            first = int(members.argmax())
            last = layout.steps[first]
            prefix = f"{names[first]}," if len(distinct) > 1 else ""
            for step in range(1, last):
                labels.append(f"tau[{prefix}{step}]")
                contrast = np.select(
                    [layout.category == step, layout.category == last], [1.0, -1.0]
                )
                columns.append(np.where(members[layout.item], contrast, 0.0)[:, None])
        owners = np.full(len(labels), -1)
        owners[: len(names)] = np.arange(len(names))
        return labels, owners, np.hstack(columns)
