"""Posteriors, and the weighted second moments that the integrals' Hessians share."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Array

_WIDE, _SPARSE = 1000, 0.04  # columns, and the share of them that is not zero


def over_peak(logs: Array) -> tuple[Array, Array]:
    """Each row's highest log, and the values as shares of the highest, which overwrite `logs`."""
    peak = logs.max(axis=1)
    logs -= peak[:, None]
    if logs.min(initial=0) < -200:  # subnormal numbers are slow in every later product
        np.maximum(logs, -200.0, out=logs)
    return peak, np.exp(logs, out=logs)


def normalise(logs: Array) -> tuple[Array, Array]:
    """Each row's log total, and its shares, which overwrite `logs`."""
    peak, shares = over_peak(logs)
    total = shares @ np.ones(shares.shape[1])
    shares *= 1 / total[:, None]
    return peak + np.log(total), shares


def add_columns(total: Array, positions: Array, values: Array) -> None:
    """``total[:, positions] += values``, by runs of neighbours, which is several times faster."""
    edges = [0, *np.flatnonzero(np.diff(positions) != 1) + 1, len(positions)]
    for start, stop in pairwise(edges):
        total[:, positions[start] : positions[start] + stop - start] += values[:, start:stop]


def scaled_rows(rows: Array, factors: Array) -> Array:
    """Each row times its factor, in the rows' precision."""
    return rows * factors.astype(rows.dtype, copy=False)[:, None]


def single_shares(shares: Array) -> Array:
    """Shares in single precision, floored so that even their squares are not subnormal."""
    return np.maximum(shares, 1e-15, dtype=np.float32)


def weighted_gram(rows: Array, weights: Array) -> Array:
    """``rows.T @ diag(weights) @ rows`` for weights of one sign, in half a full product's work."""
    scaled = scaled_rows(rows, np.sqrt(np.abs(weights)))
    return np.sign(weights.sum()) * cross_product(scaled, scaled)


def cross_product(left: Array, right: Array) -> Array:
    """``left.T @ right``. In an item bank, each person's row is nearly all zeros."""
    some = left[:: len(left) // 16 + 1]
    if left.shape[1] < _WIDE or np.count_nonzero(some) > _SPARSE * some.size:
        return left.T @ right
    first = _compressed(left)
    return (first.T @ (first if right is left else _compressed(right))).toarray()


def _compressed(rows: Array) -> Any:
    """Several times faster than scipy's own conversion."""
    places = np.flatnonzero(rows != 0)
    starts = np.searchsorted(places, rows.shape[1] * np.arange(len(rows) + 1))
    return sparse.csr_array((rows.take(places), places % rows.shape[1], starts), rows.shape)


def pair_moment(masks: Array, weights: Array, table: Array) -> Array:
    """``sum over b, q of weights[q, b] * masks[b, j] * masks[b, k] * table[j, q] * table[k, q]``.

    The work grows with the square of the answered or of the missing items, whichever are fewer.
    """
    answered = masks > 0
    if 2 * np.count_nonzero(answered) <= answered.size:
        return _marked_pair_moment(answered, weights, table)
    moment = (table * weights.sum(axis=1)) @ table.T
    if not answered.all():
        one_missing = (table * (weights @ (1 - masks)).T) @ table.T
        moment += _marked_pair_moment(~answered, weights, table) - one_missing - one_missing.T
    return moment


def _marked_pair_moment(marked: Array, weights: Array, table: Array) -> Array:
    """`pair_moment` with `marked` as the masks, by visiting each booklet's marked pairs."""
    size, n_nodes = table.shape
    if size**2 <= 4 * len(marked):
        return _tallied_pair_moment(marked, weights, table)
    moment = np.zeros(size * size, dtype=table.dtype)
    counts = marked.sum(axis=1)
    weights = np.ascontiguousarray(weights.T)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        batch = max(1, 2**17 // (count * max(count, n_nodes)))
        for start in range(0, len(alike), batch):
            booklets = alike[start : start + batch]
            columns = (np.flatnonzero(marked[booklets]) % size).reshape(-1, count)
            rows = table[columns]
            products = (rows * weights[booklets, None]) @ rows.transpose(0, 2, 1)
            places = columns[:, :, None] * size + columns[:, None, :]
            np.add.at(moment, places.ravel(), products.ravel())
    return moment.reshape(size, size)


def _tallied_pair_moment(marked: Array, weights: Array, table: Array) -> Array:
    """The same for many booklets of few items, by summing the weights of each pair first."""
    size = len(table)
    places = np.flatnonzero(marked)
    booklet = places // size
    item = places - size * booklet
    counts = np.bincount(booklet, minlength=len(marked))
    # Each mark pairs with itself, and with the later marks of its booklet.
    marks = np.arange(len(item))
    partners = counts.cumsum()[booklet] - marks
    second = np.arange(partners.sum()) - np.repeat(partners.cumsum() - partners - marks, partners)
    pair = np.repeat(item * size, partners) + item.take(second)
    starts = np.append(0, np.cumsum(counts * (counts + 1) // 2))
    ones = np.ones(len(pair), weights.dtype)
    has_pair = sparse.csc_array((ones, pair, starts), (size**2, len(marked)))
    by_pair = (has_pair @ weights.T).reshape(size, size, -1)
    upper = ((by_pair * table) @ table[:, :, None])[:, :, 0]
    return upper + np.triu(upper, 1).T
