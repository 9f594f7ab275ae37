"""From the solver's parameters x to the engine's, and to the ones that users read.

The engine's natural parameters are linear in x, which keeps V simple. The reported parameters
are a smooth function of x, and the delta method carries the covariance over exactly. Both have
the same blocks, of which any can be empty:

    block          in x                            reported
    difficulty     easiness coefficients           difficulty coefficients
    mean           the latent mean                 the same
    regression     in latent SDs, standardised     in the covariates' units
                   and then the groups' means      on the ability scale
    sd             the latent SD                   the same
    group_log_sds  logs of the groups' SD ratios   the groups' SDs
    slopes         the slopes                      the same
    asymptotes     logits                          probabilities
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._arrays import Array
from .._threads import cached_property
from ._items import Items, asymptote_logits
from ._layout import Layout
from ._natural import Calibrated, Natural
from ._prior import NO_PRIOR, SLOPE_PRIOR, Penalty, Prior


class Blocks(NamedTuple):
    """Where each kind of parameter lies."""

    difficulty: slice
    mean: slice
    regression: slice
    sd: slice
    group_log_sds: slice
    slopes: slice
    asymptotes: slice

    @property
    def scale(self) -> slice:
        """The slopes, or else the latent SD, which is the common slope."""
        return self.slopes if self.slopes.stop > self.slopes.start else self.sd

    @property
    def group_means(self) -> slice:
        count = self.group_log_sds.stop - self.group_log_sds.start
        return slice(self.regression.stop - count, self.regression.stop)


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """Which parameters are free, and the maps between their three forms.

    The natural parameters are ``origin + basis @ x``, and the reported ones are ``values(x)``. Step
    difficulties are ``offset + design @ coefficients``.
    """

    model: type[Items]
    layout: Layout
    design: Array | None  # (S, coefficients), or None when every step has its own
    offset: Array  # (S,)
    latent_sd: float | None  # None: estimated, unless the slopes are
    fixed_asymptotes: Array  # (E, J) as logits, NaN where estimated
    covariate_centre: Array  # (C,)
    covariate_scale: Array  # (C,)
    # A conditional likelihood has no latent distribution. Then, without a design, the last
    # difficulty is minus the sum of the others.
    conditional: bool = False
    n_other_groups: int = 0  # the groups besides the first, which the last covariates mark
    slope_prior: bool = False

    @property
    def sums_to_zero(self) -> bool:
        return self.conditional and self.design is None

    @cached_property
    def _step_design(self) -> Array | None:
        if self.sums_to_zero:
            free = self.layout.n_steps - 1
            return np.vstack([np.eye(free), -np.ones(free)])
        return self.design

    @cached_property
    def shift(self) -> Array | None:
        """The coefficients that raise every difficulty by 1, if any do."""
        design = self._step_design
        if design is None:
            return np.ones(self.layout.n_steps)
        if not design.any(axis=1).all():
            return None
        coefficients = np.linalg.lstsq(design, np.ones(len(design)), rcond=None)[0]
        return coefficients if np.allclose(design @ coefficients, 1, atol=1e-8) else None

    @cached_property
    def free_mean(self) -> bool:
        """The latent mean is estimable exactly when the difficulties cannot shift together."""
        return self.shift is None and not self.conditional

    @property
    def free_slopes(self) -> bool:
        return self.model.free_slopes

    @cached_property
    def estimated_slopes(self) -> Array:
        """(J,) whether each item's slope is a parameter."""
        return np.full(self.layout.n_items, self.free_slopes)

    @property
    def free_sd(self) -> bool:
        return self.latent_sd is None and not (self.free_slopes or self.conditional)

    @cached_property
    def free_asymptotes(self) -> Array:
        """(E, J) whether each asymptote is a parameter."""
        return np.isnan(self.fixed_asymptotes)

    @cached_property
    def blocks(self) -> Blocks:
        design = self._step_design
        sizes = [
            self.layout.n_steps if design is None else design.shape[1],
            1 if self.free_mean else 0,
            len(self.covariate_centre),
            1 if self.free_sd else 0,
            self.n_other_groups,
            int(self.estimated_slopes.sum()),
            int(self.free_asymptotes.sum()),
        ]
        return Blocks(*(slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))))

    @property
    def size(self) -> int:
        return self.blocks[-1].stop

    @cached_property
    def priors(self) -> list[Prior]:
        """The prior of each element of x."""
        kinds = self.model.asymptote_parameters
        of_asymptotes = [kinds[kind].prior for kind in np.nonzero(self.free_asymptotes)[0]]
        priors = [NO_PRIOR] * self.blocks.asymptotes.start + of_asymptotes
        if self.slope_prior:
            priors[self.blocks.slopes] = [SLOPE_PRIOR] * int(self.estimated_slopes.sum())
        return priors

    @cached_property
    def penalty(self) -> Penalty | None:
        return Penalty(self.priors) if self.slope_prior or self.free_asymptotes.any() else None

    # The natural parameters.

    @cached_property
    def _origin(self) -> Natural:
        """The natural parameters at x = 0."""
        return self._unanchored_origin()

    def _unanchored_origin(self) -> Natural:
        n_slopes = self.layout.n_items if self.free_slopes else 1
        slopes = np.zeros(n_slopes)
        if not (self.free_slopes or self.free_sd):
            slopes[0] = self.latent_sd or 1.0
        intercepts = -self.model.to_intercepts(self.layout, self.offset)
        asymptotes = np.where(self.free_asymptotes, 0.0, self.fixed_asymptotes).ravel()
        population = np.zeros(len(self.covariate_centre) + self.n_other_groups)
        vector = np.concatenate([intercepts, slopes, asymptotes, population])
        return Natural(self.model, self.layout, n_slopes, vector, self.n_other_groups)

    @property
    def n_natural(self) -> int:
        return self._origin.size

    @cached_property
    def _basis(self) -> Array | None:
        """(natural, P) the derivative of the natural parameters in x. None is the identity."""
        layout, design, origin = self.layout, self._step_design, self._origin
        plain = design is None and layout.binary and not self.covariate_centre.size
        if plain and self.size == self.n_natural:
            return None
        blocks, n_steps = self.blocks, layout.n_steps
        basis = np.zeros((self.n_natural, self.size))
        easiness = np.eye(n_steps) if design is None else design
        basis[:n_steps, blocks.difficulty] = self.model.to_intercepts(layout, easiness)
        basis[:n_steps, blocks.mean] = self.model.rates(layout)[:, None]
        self._fill_scale(basis)
        asymptotes = origin.first_asymptote + np.flatnonzero(self.free_asymptotes)
        basis[asymptotes, np.arange(blocks.asymptotes.start, blocks.asymptotes.stop)] = 1
        np.fill_diagonal(basis[origin.first_regression :, blocks.regression], 1)
        np.fill_diagonal(basis[self.n_natural - self.n_other_groups :, blocks.group_log_sds], 1)
        return basis

    def _fill_scale(self, basis: Array) -> None:
        """Write into `basis` how the natural slopes follow x."""
        np.fill_diagonal(basis[self.layout.n_steps :, self.blocks.scale], 1)

    def natural_change(self, move: Array) -> Array:
        """A change in x, as a change in the natural parameters."""
        return move if self._basis is None else self._basis @ move

    def gradient_in_x(self, gradients: Array) -> Array:
        """The chain rule: gradients (the last axis) from the natural parameters to x."""
        return gradients if self._basis is None else gradients @ self._basis

    def matrix_in_x(self, matrix: Array) -> Array:
        """(P, P) the chain rule on both sides of a matrix: ``basis.T @ matrix @ basis``."""
        return matrix if self._basis is None else self._basis.T @ matrix @ self._basis

    def natural(self, x: Array) -> Natural:
        origin = self._origin
        vector = origin.vector + self.natural_change(x)
        return Natural(self.model, self.layout, origin.n_slopes, vector, self.n_other_groups)

    def standardised(self, covariates: Array) -> Array:
        return (covariates - self.covariate_centre) / self.covariate_scale

    # Starting points, and the region in which x must stay.

    @property
    def start_asymptotes(self) -> Array:
        """(E, J) logits to start from: the prior's middle, or the fixed value."""
        starts = np.array([asymptote.start for asymptote in self.model.asymptote_parameters])
        return np.where(self.free_asymptotes, starts[:, None], self.fixed_asymptotes)

    def nearest(self, step_easiness: Array, slope: float) -> Array:
        """The x that comes closest to this easiness of the steps at the mean ability."""
        blocks = self.blocks
        x = np.zeros(self.size)
        x[blocks.scale] = slope
        x[blocks.asymptotes] = self.start_asymptotes[self.free_asymptotes]
        design, target = self._step_design, step_easiness + self.offset
        if design is None:
            x[blocks.difficulty] = target
            return x
        if self.shift is None:  # the last coefficient is the mean, kept only if it is free
            design = np.column_stack([design, np.ones(len(design))])
        x[: blocks.mean.stop] = np.linalg.lstsq(design, target, rcond=None)[0][: blocks.mean.stop]
        return x

    def gaps(self, x: Array) -> Array:
        """The gaps between neighbouring thresholds at x, which must all be positive."""
        return self.model.gaps(self.layout, self.natural(x).intercepts)

    def gap_basis(self) -> Array:
        """(gaps, P) the derivative of `gaps`, which is linear in x."""
        return self.gradient_in_x(
            self.model.gaps(self.layout, np.eye(self.layout.n_steps, self.n_natural))
        )

    @cached_property
    def _has_gaps(self) -> bool:
        return self.model.gaps(self.layout, np.zeros(self.layout.n_steps)).size > 0

    def admissible(self, x: Array) -> bool:
        return not self._has_gaps or bool((self.gaps(x) > 0).all())

    def kept_inside(self, x: Array, move: Array) -> Array:
        """The move, halved until a quarter more of it would still leave the thresholds in order."""
        for _ in range(60):
            if self.admissible(x + 1.25 * move):
                break
            move = move / 2
        return move

    def collapsed(self, x: Array, least: float = 0.01) -> bool:
        """Whether the estimated latent SD, or every slope, has gone to zero."""
        slopes = x[self.blocks.scale]
        return bool(slopes.size and np.abs(slopes).max() < least)

    def mirrored(self, x: Array) -> bool:
        """Whether ability points the wrong way. The model is the same either way."""
        return bool(x[self.blocks.scale].sum() < 0)

    def upright(self, x: Array) -> Array:
        """The same model, with ability pointing the right way."""
        if not self.mirrored(x):
            return x
        turned = x.copy()
        for block in (self.blocks.regression, self.blocks.sd, self.blocks.slopes):
            turned[block] *= -1
        return turned

    # The reported parameters.

    @property
    def linear(self) -> bool:
        """Whether the reported parameters are linear in x."""
        return not (self.free_slopes or self.covariate_centre.size or self.free_asymptotes.any())

    def _sd(self, values: Array) -> float:
        """The latent SD, which is the same in x and in the reported values."""
        if self.free_sd:
            return float(values[self.blocks.sd.start])
        return self.latent_sd or 1.0

    def _item_slopes(self, values: Array) -> Array:
        """(J,) each item's slope, from the reported values."""
        return values[self.blocks.slopes] if self.free_slopes else np.ones(self.layout.n_items)

    @cached_property
    def _slope_places(self) -> Array:
        """With free slopes, where the slope of each difficulty's item lies."""
        places = np.arange(self.blocks.slopes.start, self.blocks.slopes.stop)
        return np.repeat(places, self.layout.steps[self.estimated_slopes])

    def _easiness_per_difficulty(self, values: Array) -> Array | float:
        return -values[self._slope_places] if self.free_slopes else -1.0

    @property
    def origin_holder(self) -> tuple[slice, Array]:
        """The reported values that absorb the centring of the covariates, and with what sign."""
        if self.shift is None:
            return self.blocks.mean, -np.ones(1)
        return self.blocks.difficulty, self.shift

    def values(self, x: Array) -> Array:
        """The reported parameters, in logits."""
        if self.sums_to_zero:
            return np.append(-x, x.sum())
        blocks, values = self.blocks, x.copy()
        values[blocks.difficulty] /= self._easiness_per_difficulty(x)
        values[blocks.asymptotes] = expit(x[blocks.asymptotes])
        if self.covariate_centre.size:
            values[blocks.regression] *= self._sd(x) / self.covariate_scale
            place, sign = self.origin_holder
            values[place] += sign * (self.covariate_centre @ values[blocks.regression])
            values[blocks.group_means] += values[blocks.mean].sum()
            values[blocks.group_log_sds] = self._sd(x) * np.exp(x[blocks.group_log_sds])
        return values

    def derivative(self, x: Array) -> Array:
        """(reported, P) the derivative of `values` in x, for the delta method."""
        if self.sums_to_zero:
            return np.vstack([-np.eye(len(x)), np.ones(len(x))])
        blocks, diagonal = self.blocks, np.ones(self.size)
        diagonal[blocks.difficulty] /= self._easiness_per_difficulty(x)
        diagonal[blocks.regression] = self._sd(x) / self.covariate_scale
        diagonal[blocks.asymptotes] = expit(x[blocks.asymptotes]) * expit(-x[blocks.asymptotes])
        diagonal[blocks.group_log_sds] = self._sd(x) * np.exp(x[blocks.group_log_sds])
        derivative = np.diag(diagonal)
        if self.free_slopes:
            steps, owners = np.arange(blocks.difficulty.stop), self._slope_places
            derivative[steps, owners] = x[steps] / x[owners] ** 2
        if self.covariate_centre.size:
            if self.free_sd:
                by_sd = x[blocks.regression] / self.covariate_scale
                derivative[blocks.regression, blocks.sd.start] = by_sd
                derivative[blocks.group_log_sds, blocks.sd.start] = np.exp(x[blocks.group_log_sds])
            place, sign = self.origin_holder
            centre = self.covariate_centre @ derivative[blocks.regression]
            derivative[place] += np.outer(sign, centre)
            derivative[blocks.group_means] += derivative[blocks.mean].sum(axis=0)
        return derivative

    def from_reported(self, values: Array) -> Array:
        """The inverse of `values`."""
        if self.sums_to_zero:
            return -(values - values.mean())[:-1]
        blocks, x = self.blocks, values.astype(float)
        place, sign = self.origin_holder
        x[place] -= sign * (self.covariate_centre @ values[blocks.regression])
        x[blocks.difficulty] *= self._easiness_per_difficulty(values)
        x[blocks.group_means] -= values[blocks.mean].sum()
        x[blocks.regression] *= self.covariate_scale / self._sd(values)
        x[blocks.group_log_sds] = np.log(values[blocks.group_log_sds] / self._sd(values))
        x[blocks.asymptotes] = asymptote_logits(values[blocks.asymptotes])
        return x

    def step_difficulties(self, values: Array) -> Array:
        """(S, ...) the free part of the step difficulties, which is linear in reported values."""
        if self.design is None:
            return values[: self.layout.n_steps]
        return self.design @ values[: self.design.shape[1]]

    def calibrated(self, values: Array) -> Calibrated:
        """The model at these reported values."""
        layout, blocks = self.layout, self.blocks
        slopes = self._item_slopes(values)
        easiness = -(self.offset + self.step_difficulties(values)) * layout.by_step(slopes)
        asymptotes = self.fixed_asymptotes.copy()
        asymptotes[self.free_asymptotes] = asymptote_logits(values[blocks.asymptotes])
        items = self.model(layout, self.model.to_intercepts(layout, easiness), slopes, asymptotes)
        mean, sd, centred = float(values[blocks.mean].sum()), self._sd(values), values.copy()
        centred[blocks.group_means] -= mean
        group_log_sds = np.log(values[blocks.group_log_sds] / sd)
        return Calibrated(items, mean, sd, centred[blocks.regression], group_log_sds)
