"""Simulated test designs, in logits, that share no code with the package."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Array = NDArray[np.float64]


def scores(
    rng: Generator, ability: Array, n_items: int, n_categories: int = 2, slopes: bool = False
) -> Array:
    """Partial credit scores on items from -2 to 2, with lognormal slopes if asked."""
    thresholds = np.linspace(-1.5, 1.5, n_categories - 1) if n_categories > 2 else np.zeros(1)
    steps = np.linspace(-2, 2, n_items)[:, None] + thresholds
    slope = np.exp(0.3 * rng.standard_normal((n_items, 1))) if slopes else 1.0
    rises = slope * (ability[:, None, None] - steps)
    logits = np.pad(rises.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
    return (logits + rng.gumbel(size=logits.shape)).argmax(axis=2).astype(float)


def omitted(rng: Generator, data: Array, share: float) -> Array:
    return np.where(rng.random(data.shape) < share, np.nan, data)


def chained(data: Array) -> Array:
    """Five booklets in rotation, each with a third of the items, half of them in the next."""
    half = data.shape[1] // 6
    place = np.arange(data.shape[1]) - half * (np.arange(len(data)) % 5)[:, None]
    return np.where((place >= 0) & (place < 2 * half), data, np.nan)


def sparse(rng: Generator, data: Array, length: int) -> Array:
    """Each person gets `length` items at random."""
    return np.where(rng.random(data.shape).argsort(axis=1) < length, data, np.nan)


def adaptive(rng: Generator, data: Array, length: int) -> Array:
    """Each item is one of the five nearest to the person's posterior mean so far."""
    difficulty, grid = np.linspace(-2, 2, data.shape[1]), np.linspace(-4, 4, 41)
    persons, seen = np.arange(len(data)), np.zeros(data.shape, dtype=bool)
    posterior = np.tile(np.exp(-(grid**2) / 2), (len(data), 1))
    for _ in range(length):
        distance = np.abs((posterior @ grid / posterior.sum(axis=1))[:, None] - difficulty)
        nearest = np.where(seen, np.inf, distance).argsort(axis=1)
        item = nearest[persons, rng.integers(5, size=len(data))]
        seen[persons, item] = True
        sign = 2 * data[persons, item] - 1
        posterior /= 1 + np.exp(-sign[:, None] * (grid - difficulty[item, None]))
    return np.where(seen, data, np.nan)


def two_stage(data: Array) -> Array:
    """The score on the middle third of the items leads to the easy or the hard third."""
    third = np.arange(data.shape[1]) * 3 // data.shape[1]
    passed = data[:, third == 1].mean(axis=1) > 0.5
    return np.where(third == np.where(passed, 0, 2)[:, None], np.nan, data)
