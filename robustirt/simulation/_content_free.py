"""Ways of answering that ignore what the items say."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ..exceptions import SpecificationError
from ._behaviors import Array, Behavior, check_share, exactly


@dataclass(frozen=True)
class ContentFree(Behavior):
    """Some persons keep to a few categories of their own, whatever the item.

    Each picks their categories at random, and their chances uniformly from all that sum to 1.

    Parameters
    ----------
    prevalence : float
        The exact share of persons who do.
    n_preferred : int
        How many categories each of them prefers. If the items have fewer, they use all.
    """

    prevalence: float = 0.1
    n_preferred: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.n_preferred, Integral) and self.n_preferred >= 1):
            raise SpecificationError(
                f"n_preferred must be a whole number from 1, not {self.n_preferred!r}."
            )

    def draw(
        self, theta: Array, n_items: int, n_categories: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        n_persons, n_preferred = len(theta), min(self.n_preferred, n_categories)
        persons = exactly(self.prevalence, n_persons, rng)
        favorites = rng.random((n_persons, n_categories)).argsort(axis=1)
        # Uniform cuts share out the unit interval among a person's first favorites.
        cuts = rng.random((n_persons, 1, n_preferred - 1))
        choices = (rng.random((n_persons, n_items, 1)) > cuts).sum(axis=2)
        return persons[:, None], np.take_along_axis(favorites, choices, axis=1)


@dataclass(frozen=True)
class Midpoint(Behavior):
    """Some persons mostly or always choose the middle category.

    With an even number of categories, each keeps to one of the middle two. Items need at least
    three categories.

    Parameters
    ----------
    prevalence : float
        The exact share of persons who do.
    consistency : float
        The chance that such a person chooses it on an item, rather than a category next to it.
    """

    prevalence: float = 0.1
    consistency: float = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        check_share("consistency", self.consistency)

    def draw(
        self, theta: Array, n_items: int, n_categories: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        if n_categories < 3:
            raise SpecificationError(
                "Items with 2 categories have no midpoint. Use ContentFree or StraightLining."
            )
        shape = (len(theta), n_items)
        persons = exactly(self.prevalence, len(theta), rng)
        middle = rng.choice([(n_categories - 1) // 2, n_categories // 2], size=(len(theta), 1))
        beside = middle + rng.choice([-1, 1], size=shape)
        return persons[:, None], np.where(rng.random(shape) < self.consistency, middle, beside)


@dataclass(frozen=True)
class LongStrings(Behavior):
    """Some persons repeat one answer, and now and then switch to another.

    Parameters
    ----------
    prevalence : float
        The exact share of persons who do.
    switch : float
        The chance that an answer differs from the one before it. The first answer, and each
        new one, is picked at random.
    """

    prevalence: float = 0.1
    switch: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_share("switch", self.switch)

    def draw(
        self, theta: Array, n_items: int, n_categories: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        shape = (len(theta), n_items)
        persons = exactly(self.prevalence, len(theta), rng)
        switches = rng.random(shape) < self.switch
        first = rng.integers(n_categories, size=(len(theta), 1))
        jumps = np.where(switches, rng.integers(1, n_categories, size=shape), 0)
        return persons[:, None], (first + jumps.cumsum(axis=1)) % n_categories
