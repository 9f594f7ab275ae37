"""Simulated tests with known parameters."""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._messages import check_option
from ..data._dataset import Dataset
from ..exceptions import SpecificationError
from ._behaviors import Array, Behavior

D = 1.702


@dataclass(frozen=True)
class Condition:
    """A population, a test and a way of answering it, in the unit D = 1.702.

    Parameters
    ----------
    n_persons, n_items : int
    behavior : Behavior, optional
        How some answers depart from the model. By default none does.
    model : {"rasch", "2pl", "pcm", "rsm", "gpcm"}
        Slopes, where free, are spread from 0.6 to 1.4, unrelated to difficulty. Thresholds are
        spread from -1 to 1 about the difficulty; in "pcm" and "gpcm" that spread varies by item.
    n_categories : int, optional
        The default is 2 for "rasch" and "2pl", and 5 otherwise.
    difficulty : tuple of float, optional
        By default evenly spaced: from -2 to 2 with two categories, otherwise from -1 to 1.
    latent_sd : float
    missing : float
        The chance that a response is missing, completely at random.
    standardize : bool
        Give each sample of abilities exactly the population's mean and SD. This matches the
        tables of Itaya and Hayashi, but makes intervals look too wide.
    """

    n_persons: int = 1000
    n_items: int = 15
    behavior: Behavior | None = None
    _: KW_ONLY
    model: Literal["rasch", "2pl", "pcm", "rsm", "gpcm"] = "rasch"
    n_categories: int | None = None
    difficulty: tuple[float, ...] | None = None
    latent_sd: float = 1.0
    missing: float = 0.0
    standardize: bool = False

    def __post_init__(self) -> None:
        check_option("model", self.model, ("rasch", "2pl", "pcm", "rsm", "gpcm"))
        binary = self.model in ("rasch", "2pl")
        if self.n_categories is None:
            object.__setattr__(self, "n_categories", 2 if binary else 5)
        for name in ("n_persons", "n_items", "n_categories"):
            if not (isinstance(getattr(self, name), Integral) and getattr(self, name) >= 2):
                raise SpecificationError(f"{name} must be a whole number from 2.")
        if binary and self.n_categories != 2:
            raise SpecificationError(f"model={self.model!r} has 2 categories. Use 'pcm' or 'gpcm'.")
        if self.difficulty is not None:
            object.__setattr__(self, "difficulty", tuple(map(float, self.difficulty)))
            if len(self.difficulty) != self.n_items:
                raise SpecificationError(f"difficulty needs {self.n_items} values, one per item.")
        if not (0 <= self.missing < 1 and self.latent_sd > 0):
            raise SpecificationError("missing must be from 0 to below 1, and latent_sd positive.")
        if self._free_slopes and self.latent_sd != 1:
            raise SpecificationError("With free slopes the latent SD is 1. Omit latent_sd.")
        if not isinstance(self.behavior, Behavior | None):
            raise SpecificationError("behavior must be None or a Behavior, such as Guessing().")

    @property
    def _free_slopes(self) -> bool:
        return self.model in ("2pl", "gpcm")

    def _parameters(self) -> tuple[Array, Array]:
        """(items, steps) step difficulties, and the slopes."""
        n_steps = (self.n_categories or 2) - 1
        reach = 2 if n_steps == 1 else 1
        locations = np.array(self.difficulty or np.linspace(-reach, reach, self.n_items))
        # Multiples of an irrational number shuffle the items without a random stream.
        order = np.arange(self.n_items)
        slope_rank, spread_rank = (
            (order * step % 1).argsort().argsort() for step in (0.618034, 0.414214)
        )
        thresholds = np.linspace(-1, 1, n_steps) * (n_steps > 1)
        spreads = np.linspace(0.7, 1.3, self.n_items)[spread_rank] ** (self.model != "rsm")
        slopes = np.linspace(0.6, 1.4, self.n_items)[slope_rank] ** self._free_slopes
        return locations[:, None] + spreads[:, None] * thresholds, slopes

    def generate(self, seed: int | np.random.Generator | None = None) -> Dataset:
        """Draw one sample.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        Dataset
            Its ``persons`` has ``theta`` and ``aberrant``. Its ``items`` has the true
            ``difficulty`` and ``slope``, and with several steps ``step1``, ``step2``, ...
        """
        rng = np.random.default_rng(seed)
        theta = rng.standard_normal(self.n_persons)
        if self.standardize:
            theta = (theta - theta.mean()) / theta.std()
        theta *= self.latent_sd
        steps, slopes = self._parameters()
        answers = np.empty((self.n_persons, self.n_items), dtype=np.int8)
        for j in range(self.n_items):
            rises = D * slopes[j] * (theta - steps[j][:, None])
            logits = np.vstack([np.zeros(self.n_persons), rises.cumsum(axis=0)])
            answers[:, j] = (logits + rng.gumbel(size=logits.shape)).argmax(axis=0)
        aberrant: Any = np.zeros(self.n_persons, dtype=bool)
        if self.behavior is not None:
            where, given = self.behavior.draw(theta, self.n_items, steps.shape[1] + 1, rng)
            where = np.broadcast_to(where, answers.shape)
            answers, aberrant = np.where(where, given, answers).astype(np.int8), where.any(axis=1)

        names = pd.Index([f"item{j + 1}" for j in range(self.n_items)])
        responses = pd.DataFrame(answers, columns=names)
        if self.missing:
            responses = responses.astype(float).mask(rng.random(answers.shape) < self.missing)
        items = {"difficulty": steps.mean(axis=1), "slope": slopes}
        if steps.shape[1] > 1:
            items |= {f"step{k + 1}": column for k, column in enumerate(steps.T)}
        persons = pd.DataFrame({"theta": theta, "aberrant": aberrant})
        return Dataset(responses, persons, pd.DataFrame(items, names), f"Simulated: {self}")
