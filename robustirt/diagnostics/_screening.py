"""Checks of the responses that come before a fit, or straight after it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._arrays import MISSING, Array, chunks
from ..engine._equations import Equations
from ..engine._sample import Sample, thinned


def category_counts(codes: Array, weight: Array, n_categories: int) -> Array:
    """(J, categories) weighted counts."""
    counts = np.zeros((n_categories, codes.shape[1]))
    for part in chunks(*codes.shape):
        for category in range(n_categories):
            chosen = (codes[part] == category).view(np.uint8)
            counts[category] += weight[part] @ chosen.astype(float)
    return counts.T


def _narrow_chunks(codes: Array) -> Iterator[tuple[Array | slice, Array | slice, Array]]:
    """Rows, items and their codes. With booklets, a chunk leaves out the items that it lacks."""
    few = codes[thinned(len(codes), 100)]
    if 3 * np.count_nonzero(few != MISSING) > few.size:
        yield from ((part, slice(None), codes[part]) for part in chunks(*codes.shape))
        return
    first = [(codes[part] != MISSING).argmax(axis=1) for part in chunks(len(codes), 8)]
    order = np.concatenate(first).argsort()
    for part in chunks(*codes.shape):
        own = codes.take(order[part], axis=0)
        items = np.flatnonzero(own.max(axis=0) != MISSING)
        yield order[part], items, own[:, items]


def item_rest_correlations(
    codes: Array, weight: Array, expected: tuple[Array, Array] | None = None
) -> Array:
    """(J,) each item's correlation with the mean of the person's other answers.

    With ``expected = (levels, loadings)``, an answer counts by how far it is above
    ``levels[item] + answered @ loadings``.
    """
    sums = np.zeros((3, 6, codes.shape[1]))
    is_binary = expected is None and codes.max() <= 1
    for part, items, own in _narrow_chunks(codes):
        answered, ones = (own != MISSING).view(np.int8), np.ones(own.shape[1])
        masks, answers = answered.astype(float), (own * answered).astype(float)
        if expected is not None:
            levels, loadings = expected
            answers -= (levels[items] + (masks @ loadings[items])[:, None]) * masks
        others = masks @ ones - 1
        share = 1 / np.maximum(others, 1)  # rest = mean - share * answer
        mean = share * (answers @ ones)
        factors = np.array([np.ones_like(mean), mean, mean**2, share, share * mean, share**2])
        factors *= np.where(others > 0, weight[part], 0.0)
        linear = factors @ answers
        square = linear if is_binary else factors @ answers**2
        sums[:, :, items] += [factors @ masks, linear, square]
    with np.errstate(divide="ignore", invalid="ignore"):
        plain, linear, square = sums / sums[0, 0]
        item, rest = linear[0], plain[1] - linear[3]
        rest_variance = plain[2] - 2 * linear[4] + square[5] - rest**2
        product = (square[0] - item**2) * rest_variance
        covariance = linear[1] - square[3] - item * rest
        return np.where(product > 1e-14, covariance / np.sqrt(product), np.nan)


def item_blocks(sample: Sample, anchored: Array) -> list[Array]:
    """Sets of items that no person, and no pair of anchors, links to each other."""
    n_items = sample.layout.n_items
    if sample.most_answered == n_items:
        return [np.arange(n_items)]
    linked = np.outer(anchored, anchored)
    for block in sample.blocks:
        masks = block.compact.masks
        booklet, item = np.nonzero(masks)
        linked[masks.argmax(axis=1)[booklet], item] = True
    return _components(linked, "weak")


def comparable_blocks(sample: Sample, anchored: Array) -> list[Array]:
    """Sets of items within which conditional estimates are finite (Fischer, 1981).

    Two items are comparable if, directly or through other items, each is sometimes solved by a
    person who fails the other.
    """
    beats = np.outer(anchored, anchored)
    for part in chunks(len(sample.codes), 16):
        codes = sample.codes[part]
        # Not in float32, where some BLAS builds now and then flag an invalid value.
        beats |= (codes == 1).astype(float).T @ (codes == 0).astype(float) > 0
        blocks = _components(beats, "strong")
        if len(blocks) == 1:
            break
    return blocks


def _components(edges: Array, connection: str) -> list[Array]:
    count, labels = connected_components(csr_array(edges, dtype=float), connection=connection)
    return [np.flatnonzero(labels == label) for label in range(count)]


@dataclass(frozen=True)
class Excess:
    """Too many persons with the lowest, or the highest, score that their items allow."""

    highest: bool
    observed: float
    expected: float


def at_end(sample: Sample, highest: bool) -> Array:
    """(N,) who has the highest, or else the lowest, score that their items allow."""
    found = np.empty(len(sample.codes), dtype=bool)
    for block in sample.blocks:
        cells = block.compact
        end = (cells.masks @ sample.layout.steps)[cells.booklet] if highest else 0
        found[block.rows] = (cells.scores.sum(axis=1) == end)[block.cell]
    return found


def extreme_excesses(equations: Equations, x: Array, frequency: Array) -> list[Excess]:
    """Excesses over what the model expects at x, both far beyond chance and sizeable."""
    sample, n_persons, excesses = equations.sample, frequency.sum(), []
    least = max(10, 0.02 * n_persons)
    for highest in (False, True):
        observed = n_persons * (sample.weight @ at_end(sample, highest)) / sample.total_weight
        if observed >= least:
            expected = n_persons * _expected_share(equations, x, highest)
            if observed - expected > max(least, 0.5 * expected, 4 * np.sqrt(expected)):
                excesses.append(Excess(highest, observed, expected))
    return excesses


def _expected_share(equations: Equations, x: Array, highest: bool) -> float:
    sample = equations.sample
    if sample.complete and not sample.covariates.size:
        sample = sample.subset(slice(1))
    else:
        sample = sample.subset(thinned(len(sample.codes), 5000))
    end = sample.layout.steps.astype(np.int8) if highest else np.int8(0)
    extreme = replace(sample, codes=np.where(sample.codes == MISSING, sample.codes, end))
    chances = np.exp(replace(equations, sample=extreme).adapted(x).log_probabilities(x))
    return float(np.average(chances, weights=sample.weight))
