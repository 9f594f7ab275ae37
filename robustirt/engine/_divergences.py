"""The estimating functions, each written as a few integrals over ability.

With L_t the log of integral t for one person, and alpha the tuning constant::

    log w           = sum_t in_weight_t * L_t
    (1 + alpha) psi = -sum_t (weighted_t * w + plain_t) * gradient(L_t)

The engine derives everything else (V, influence, the MM surrogate) from these coefficients.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._threads import cached_property


@dataclass(frozen=True)
class Integrand:
    """The product, over the answered items, of ``P(answer)**power * sum(P**scale)**factor``.

    The sum runs over the item's categories.
    """

    power: float
    scale: float = 1.0
    factor: float = 0.0


def probability(scale: float = 1.0) -> Integrand:
    """The pattern's probability, after each item's are raised to `scale` and normalised."""
    if scale == 1:
        return Integrand(1.0)
    return Integrand(scale, scale, factor=-1.0)


def powered(power: float) -> Integrand:
    """The probability of the pattern, raised to `power`."""
    return Integrand(power)


def powered_sum(power: float) -> Integrand:
    """`powered`, summed over all patterns on the answered items."""
    return Integrand(0.0, power, factor=1.0)


@dataclass(frozen=True)
class Term:
    """One integral, with its three coefficients in the equations at the top of this module."""

    integrand: Integrand
    in_weight: float = 0.0
    weighted: float = 0.0
    plain: float = 0.0

    @property
    def differentiated(self) -> bool:
        return bool(self.weighted or self.plain)


@dataclass(frozen=True)
class Divergence(ABC):
    """An estimating function with its tuning constant."""

    tuning: float

    @abstractmethod
    def robust_terms(self, power: float) -> tuple[Term, ...]:
        """The terms for ``power = 1 + tuning``.

        The first holds the responses and has ``weighted=1``. The other differentiated terms
        come next, and none of them depends on the responses.
        """

    def pooled(self, gain: float) -> tuple[float, float]:
        """How the surrogate pools the persons' mean relative gain: a value and its derivative."""
        return gain, 1.0

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        if self.tuning == 0:
            return (Term(probability(), weighted=1),)
        return self.robust_terms(1 + self.tuning)


class DensityPower(Divergence):
    """``(1 + alpha) psi = -(w grad log N - grad log kappa)``, with ``w = N / (kappa m)``.

    N, kappa and m are the integrals of the three terms, in that order.
    """

    def robust_terms(self, power: float) -> tuple[Term, ...]:
        return (
            Term(powered(power), in_weight=1, weighted=1),
            Term(powered_sum(power), in_weight=-1, plain=-1),
            Term(probability(), in_weight=-1),
        )


class Gamma(Divergence):
    """``(1 + alpha) psi = -w (grad log N - grad log kappa)``, with w as in `DensityPower`."""

    def robust_terms(self, power: float) -> tuple[Term, ...]:
        return (
            Term(powered(power), in_weight=1, weighted=1),
            Term(powered_sum(power), in_weight=-1, weighted=-1),
            Term(probability(), in_weight=-1),
        )

    def pooled(self, gain: float) -> tuple[float, float]:
        return float(np.log1p(gain)), 1 / (1 + gain)


class Normalized(Divergence):
    """``(1 + alpha) psi = -w grad log N``, with ``w = N / m`` and N of the normalised powers."""

    def robust_terms(self, power: float) -> tuple[Term, ...]:
        return (
            Term(probability(power), in_weight=1, weighted=1),
            Term(probability(), in_weight=-1),
        )


@dataclass(frozen=True)
class Likelihood(Divergence):
    """What every divergence here becomes at tuning 0."""

    tuning: float = 0.0

    def robust_terms(self, power: float) -> tuple[Term, ...]:
        raise ValueError("The likelihood has no tuning constant.")
