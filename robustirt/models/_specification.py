"""Everything about a model except the persons: options, items, and the parameters that follow."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from .._messages import check_option, listing
from ..core._layout import Layout
from ..core._parameters import Parametrisation
from ..core._types import MISSING, Array, chunks
from ..data._frames import Coding, positions
from ..data._limits import check_parameters
from ..data._matching import by_step
from ..exceptions import SpecificationError
from ..formulas._designs import ItemDesign, PersonDesign
from ._families import METHODS, RASCH, Family, Method

Tuning = float | Literal["auto"] | None
Anchors: TypeAlias = Mapping[Any, Any] | pd.Series


@dataclass(frozen=True)
class Options:
    method: str
    tuning: Tuning
    latent_sd: float | None
    D: float
    nodes: int | None

    def checked(self, family: Family) -> "Options":
        """These options as plain Python values, or a refusal."""
        check_option("method", self.method, METHODS)
        if METHODS[self.method].rasch_only and family is not RASCH:
            raise SpecificationError(
                f"method={self.method!r} is for the Rasch model alone. The {family.title} model "
                f"takes {listing(k for k in METHODS if not METHODS[k].rasch_only)}."
            )
        method = METHODS[self.method]
        sd = None if self.latent_sd is None else _positive("latent_sd", self.latent_sd)
        if family.free_slopes and sd not in (None, 1):
            raise SpecificationError(
                "With free slopes the latent SD is fixed at 1 to set the scale. Omit latent_sd."
            )
        nodes = self.nodes
        if nodes is not None and not (isinstance(nodes, Integral) and 3 <= nodes <= 1000):
            raise SpecificationError(
                f"nodes must be a whole number from 3 to 1000, or None, not {nodes!r}."
            )
        nodes = None if nodes is None else int(nodes)
        return Options(self.method, self._tuning(method), sd, _positive("D", self.D), nodes)

    def _tuning(self, method: Method) -> Tuning:
        tuning = self.tuning
        if tuning is None:
            return None
        automatic = isinstance(tuning, str) and tuning == "auto"
        if not (automatic or (_is_number(tuning) and 0 <= float(tuning) <= 1)):
            raise SpecificationError(
                f"tuning must be a number from 0 to 1, None or 'auto', not {tuning!r}."
            )
        if method.length_rule is None and tuning != 0:
            raise SpecificationError(
                f"method={self.method!r} has no tuning constant. Omit tuning, or choose a robust "
                "method such as 'dpd'."
            )
        return "auto" if automatic else float(tuning)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _positive(name: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value < np.inf):
        raise SpecificationError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def checked_anchors(
    anchors: Anchors | None, coding: Coding, family: Family
) -> dict[int, tuple[float, ...]]:
    """Each anchored item's position, with its step difficulties."""
    if anchors is None:
        return {}
    if not isinstance(anchors, Mapping | pd.Series):
        raise SpecificationError("anchors must be a dict or Series from item to difficulty.")
    if family.free_slopes or family.one_scale:
        raise SpecificationError(
            f"Difficulties alone do not fix the {family.title} model's items, so it takes no "
            "anchors. Use RobustRasch or RobustPCM, or score the new persons with abilities()."
        )
    pairs = list(anchors.items())
    if isinstance(anchors, pd.Series) and set(anchors.index.names) == {"item", "step"}:
        by_item = anchors.groupby(level="item", sort=False, observed=True)  # from step_table()
        pairs = [(item, steps.droplevel("item")) for item, steps in by_item]
    result = {}
    for j, (item, given) in zip(
        positions((item for item, _ in pairs), coding.items, "anchors"), pairs, strict=True
    ):
        if j in result:
            raise SpecificationError(f"anchors names {item!r} twice. Keep one of the values.")
        given = by_step(given, f"The anchor for {item!r}")
        steps = np.atleast_1d(given)
        expected = len(coding.labels[j]) - 1
        if (
            steps.shape != (expected,)
            or steps.dtype.kind not in "iuf"
            or not np.isfinite(steps).all()
        ):
            wanted = "a finite number" if expected == 1 else f"{expected} finite step difficulties"
            raise SpecificationError(
                f"The anchor for {item!r} must be {wanted}, not {given!r}. Correct or remove it "
                "from anchors."
            )
        result[j] = tuple(map(float, steps))
    return result


@dataclass(frozen=True, eq=False)
class Specification:
    family: Family
    options: Options
    coding: Coding
    # By item, the score of each category, or None if the item is left out of the fit.
    # Empty categories are merged, so scores can differ from codes.
    scoring: tuple[tuple[int, ...] | None, ...]
    anchors: dict[int, tuple[float, ...]]
    item_design: ItemDesign | None = None
    person_design: PersonDesign | None = None

    def with_options(self, **changes: Any) -> "Specification":
        return replace(self, options=replace(self.options, **changes).checked(self.family))

    @property
    def method(self) -> Method:
        return METHODS[self.options.method]

    @property
    def unit(self) -> float:
        """The engine's ability units in one reported unit."""
        return 1.0 if self.family.free_slopes else self.options.D

    @cached_property
    def fitted(self) -> Array:
        """Positions of the items in the fit."""
        return np.flatnonzero([scores is not None for scores in self.scoring])

    @cached_property
    def anchored(self) -> Array:
        """Which of the fitted items are anchored."""
        return np.array([j in self.anchors for j in self.fitted.tolist()])

    @cached_property
    def layout(self) -> Layout:
        return Layout(np.array([scores[-1] for scores in self.scoring if scores is not None]))

    @property
    def item_index(self) -> pd.Index:
        return self._item_labels.copy()

    @cached_property
    def _item_labels(self) -> pd.Index:
        return pd.Index(list(self.coding.items), name="item", tupleize_cols=False)

    @property
    def covariate_names(self) -> list[str]:
        return [] if self.person_design is None else self.person_design.names

    def by_item(self, values: Array) -> Array:
        """Values for the fitted items (the first axis) among all items, with NaN between."""
        result = np.full((len(self.scoring), *values.shape[1:]), np.nan)
        result[self.fitted] = values
        return result

    def scored_labels(self, j: int, counts: Array | None) -> list[Any]:
        """A fitted item's label for each score. Merged categories go by the one that was used."""
        scores, labels = np.array(self.scoring[j]), self.coding.labels[j]
        if counts is None or scores[-1] == len(scores) - 1:
            used = np.ones(len(scores))
        elif self.family.one_scale:
            peers = [k for k in self.fitted if self.coding.scale(k) == self.coding.scale(j)]
            used = counts[peers, : len(scores)].sum(axis=0)
        else:
            used = counts[j, : len(scores)]
        return [labels[np.where(scores == k, used, -1).argmax()] for k in range(scores[-1] + 1)]

    @cached_property
    def merged(self) -> list[int]:
        """Which of the fitted items have fewer scores than categories."""
        kept = [scores for scores in self.scoring if scores is not None]
        return [j for j, scores in enumerate(kept) if scores[-1] < len(scores) - 1]

    def scores(self, codes: Array) -> Array:
        """Codes of all items, as scores on the fitted ones."""
        if len(self.fitted) < codes.shape[1]:
            codes = codes.take(self.fitted, axis=1)
        if self.merged:
            codes = codes.copy()
        for j in self.merged:
            codes[:, j] = np.array([*(self.scoring[self.fitted[j]] or ()), MISSING])[codes[:, j]]
        return codes

    @cached_property
    def _difficulties(self) -> tuple[list[str], Array | None, Array]:
        """Names, design and offset of the step difficulties."""
        layout, fitted = self.layout, self.fitted.tolist()
        check_parameters(layout.n_steps + layout.n_items * self.family.free_slopes)
        offset = np.zeros(layout.n_steps)
        if self.item_design is not None:
            return self.item_design.names, self.item_design.matrix[fitted], offset
        scales = [self.coding.scale(j) for j in fitted]
        names, _, design = self.family.items.coefficients(self._fitted_names, layout, scales)
        if self.anchors:
            fixed = self.anchored[layout.item]
            offset[fixed] = self.unit * np.concatenate(
                [self.anchors[j] for j in sorted(self.anchors)]
            )
            names = [name for name, skip in zip(names, fixed, strict=True) if not skip]
            design = np.eye(layout.n_steps)[:, ~fixed]
        return names, design, offset

    @property
    def _fitted_names(self) -> list[str]:
        return [str(self.coding.items[j]) for j in self.fitted.tolist()]

    def parametrisation(self, covariates: Array | None = None) -> Parametrisation:
        """With the fitted persons' covariates, the solver works on their standardised values."""
        _, design, offset = self._difficulties
        count, sd = len(self.covariate_names), self.options.latent_sd
        centre, scale = np.zeros(count), np.ones(count)
        if covariates is not None and count:
            centre, scale = covariates.mean(axis=0), covariates.std(axis=0)
        fixed_sd = None if sd is None or self.family.free_slopes else sd * self.unit
        return Parametrisation(
            self.family.items,
            self.layout,
            design,
            offset,
            fixed_sd,
            np.full((len(self.family.items.shape_parameters), self.layout.n_items), np.nan),
            centre,
            scale,
            self.method.conditional,
        )

    @cached_property
    def parameters(self) -> Parametrisation:
        return self.parametrisation()

    @cached_property
    def names(self) -> list[str]:
        names = self._difficulties[0] + ["latent_mean"] * self.parameters.free_mean
        names += self.covariate_names + ["latent_sd"] * self.parameters.free_sd
        if self.family.free_slopes:
            names += [f"a[{item}]" for item in self._fitted_names]
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if repeated:
            raise SpecificationError(
                f"Two parameters would be named {listing(repeated)}. Rename one of the columns."
            )
        return names

    @cached_property
    def units(self) -> Array:
        """(P,) what the engine's values are divided by to give the reported ones."""
        units = np.full(len(self.names), self.unit)
        if self.family.free_slopes:
            units[-self.layout.n_items :] = self.options.D
        return units


def has_answer(codes: Array) -> Array:
    """Which rows hold a response."""
    if codes.min(initial=0) != MISSING:
        return np.full(len(codes), codes.shape[1] > 0)
    return np.concatenate([codes[part].max(axis=1) != MISSING for part in chunks(len(codes), 8)])
