"""From the solver's parameters x to the engine's, and to the ones that users read.

The engine's natural parameters are linear in x, which keeps V simple. The reported parameters
are a smooth function of x, and the delta method carries the covariance over exactly.

    x         easiness coefficients, [latent mean], regression in latent SDs, [slopes or latent SD]
    reported  difficulty coefficients, [latent mean], regression, [slopes or latent SD]
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._items import Items, Layout, Natural
from ._types import Array


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A fitted model on the ability scale, in logits."""

    items: Items
    latent_mean: float  # at covariates of 0
    latent_sd: float
    regression: Array  # (C,)

    def means(self, covariates: Array) -> Array:
        return self.latent_mean + covariates @ self.regression


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """Step difficulties are ``offset + design @ coefficients``."""

    layout: Layout
    free_slopes: bool
    design: Array | None  # (S, K), or None when every step has its own coefficient
    offset: Array  # (S,)
    latent_sd: float | None  # None: estimated, unless the slopes are
    covariate_centre: Array  # (C,)
    covariate_scale: Array  # (C,)
    # A conditional likelihood has no latent distribution. Then, without a design, the last
    # difficulty is minus the sum of the others.
    conditional: bool = False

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
    def free_sd(self) -> bool:
        return self.latent_sd is None and not (self.free_slopes or self.conditional)

    @cached_property
    def _slices(self) -> tuple[slice, slice, slice, slice]:
        """Where x holds the coefficients, the mean, the regression and the slopes."""
        design = self._step_design
        a = self.layout.n_steps if design is None else design.shape[1]
        b = a + self.free_mean
        c = b + len(self.covariate_centre)
        d = c + (self.layout.n_items if self.free_slopes else self.free_sd)
        return slice(0, a), slice(a, b), slice(b, c), slice(c, d)

    @property
    def size(self) -> int:
        return self._slices[3].stop

    @cached_property
    def _n_slopes(self) -> int:
        return self.layout.n_items if self.free_slopes else 1

    @cached_property
    def n_natural(self) -> int:
        return self.layout.n_steps + self._n_slopes + len(self.covariate_centre)

    @cached_property
    def _basis(self) -> Array | None:
        """(n, P) the derivative of the natural parameters in x. None is the identity."""
        layout, design = self.layout, self._step_design
        plain = design is None and layout.binary and not self.covariate_centre.size
        if plain and self.size == self.n_natural:
            return None
        coefficients, mean, regression, slopes = self._slices
        n_steps, n_items_part = layout.n_steps, layout.n_steps + self._n_slopes
        basis = np.zeros((self.n_natural, self.size))
        basis[:n_steps, coefficients] = layout.cumulate(
            np.eye(n_steps) if design is None else design
        )
        basis[:n_steps, mean] = layout.category[:, None]
        np.fill_diagonal(basis[n_steps:n_items_part, slopes], 1)
        np.fill_diagonal(basis[n_items_part:, regression], 1)
        return basis

    @cached_property
    def _origin(self) -> Array:
        origin = np.zeros(self.n_natural)
        origin[: self.layout.n_steps] = -self.layout.cumulate(self.offset)
        if not (self.free_slopes or self.free_sd):
            origin[self.layout.n_steps] = self.latent_sd or 1.0
        return origin

    def push(self, move: Array) -> Array:
        """A change in x, as a change in the natural parameters."""
        return move if self._basis is None else self._basis @ move

    def pull(self, gradients: Array) -> Array:
        """Gradients (the last axis) in the natural parameters, as gradients in x."""
        return gradients if self._basis is None else gradients @ self._basis

    def pull_matrix(self, matrix: Array) -> Array:
        return matrix if self._basis is None else self._basis.T @ matrix @ self._basis

    def natural(self, x: Array) -> Natural:
        values = self._origin + self.push(x)
        a, b = self.layout.n_steps, self.layout.n_steps + self._n_slopes
        return Natural(self.layout, values[:a], values[a:b], values[b:])

    def standardised(self, covariates: Array) -> Array:
        return (covariates - self.covariate_centre) / self.covariate_scale

    def nearest(self, step_easiness: Array, slope: float) -> Array:
        """The x that comes closest to these adjacent-category logits at the mean ability."""
        coefficients, mean, _, slopes = self._slices
        x = np.zeros(self.size)
        x[slopes] = slope
        design, target = self._step_design, step_easiness + self.offset
        if design is None:
            x[coefficients] = target
        else:
            if self.shift is None:  # the last coefficient is the mean, kept only if it is free
                design = np.column_stack([design, np.ones(len(design))])
            x[: mean.stop] = np.linalg.lstsq(design, target, rcond=None)[0][: mean.stop]
        return x

    def collapsed(self, x: Array, least: float = 0.01) -> bool:
        """Whether the estimated spread of ability, in logits, has gone to zero."""
        slopes = x[self._slices[3]]
        return bool(slopes.size and np.abs(slopes).max() < least)

    def mirrored(self, x: Array) -> bool:
        """Whether ability points the wrong way. The model is the same either way."""
        return bool(x[self._slices[3]].sum() < 0)

    def mirror(self, x: Array) -> Array:
        return np.concatenate([x[: self._slices[2].start], -x[self._slices[2].start :]])

    def _sd(self, values: Array) -> float:
        """The latent SD, which stands last in x and in the reported values alike."""
        if self.free_sd:
            return float(values[-1])
        return 1.0 if self.free_slopes else self.latent_sd or 1.0

    @property
    def _origin_holder(self) -> tuple[slice, Array]:
        """The reported values that absorb the centring of the covariates, and with what sign."""
        coefficients, mean, _, _ = self._slices
        return (mean, -np.ones(1)) if self.shift is None else (coefficients, self.shift)

    def values(self, x: Array) -> Array:
        """The reported parameters, in logits."""
        coefficients, _, regression, slopes = self._slices
        if self.sums_to_zero:
            return np.append(-x, x.sum())
        values = x.copy()
        values[coefficients] /= -self.layout.by_step(x[slopes]) if self.free_slopes else -1
        if self.covariate_centre.size:
            values[regression] *= self._sd(x) / self.covariate_scale
            place, sign = self._origin_holder
            values[place] += sign * (self.covariate_centre @ values[regression])
        return values

    def derivative(self, x: Array) -> Array:
        """The derivative of `values`."""
        coefficients, _, regression, slopes = self._slices
        if self.sums_to_zero:
            return np.vstack([-np.eye(len(x)), np.ones(len(x))])
        derivative, steps = np.eye(self.size), np.arange(coefficients.stop)
        derivative[steps, steps] = -1
        if self.free_slopes:
            owners = slopes.start + self.layout.item
            derivative[steps, steps] /= x[owners]
            derivative[steps, owners] = x[coefficients] / x[owners] ** 2
        if self.covariate_centre.size:
            derivative[regression] *= (self._sd(x) / self.covariate_scale)[:, None]
            if self.free_sd:
                derivative[regression, -1] = x[regression] / self.covariate_scale
            place, sign = self._origin_holder
            derivative[place] += np.outer(sign, self.covariate_centre @ derivative[regression])
        return derivative

    def from_reported(self, values: Array) -> Array:
        """The inverse of `values`."""
        if self.sums_to_zero:
            return -(values - values.mean())[:-1]
        coefficients, _, regression, slopes = self._slices
        x = values.astype(float)
        place, sign = self._origin_holder
        x[place] -= sign * (self.covariate_centre @ values[regression])
        x[coefficients] *= -self.layout.by_step(x[slopes]) if self.free_slopes else -1
        x[regression] *= self.covariate_scale / self._sd(x)
        return x

    def step_difficulties(self, values: Array) -> Array:
        """(S, ...) the free part of the step difficulties, which is linear in reported values."""
        if self.design is None:
            return values[: self.layout.n_steps]
        return self.design @ values[: self.design.shape[1]]

    def calibrated(self, values: Array) -> Calibrated:
        """The model at these reported values."""
        layout = self.layout
        _, mean, regression, slopes = self._slices
        item_slopes = values[slopes] if self.free_slopes else np.ones(layout.n_items)
        steps = self.offset + self.step_difficulties(values)
        items = Items(layout, -layout.cumulate(steps * layout.by_step(item_slopes)), item_slopes)
        return Calibrated(items, float(values[mean].sum()), self._sd(values), values[regression])
