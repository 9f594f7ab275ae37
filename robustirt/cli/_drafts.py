"""A first guess at a questionnaire's scales and reversed items, for the user to correct."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..diagnostics._keys import opposed_side

_FEWEST_ITEMS, _MOST_ITEMS, _MOST_ROWS = 3, 400, 5_000


def draft_scales(codes: pd.DataFrame, blocks: Mapping[str, str], rated: bool) -> pd.DataFrame:
    """The columns item, scale and reverse.

    Items are grouped by their question or the stem of their names, and rated ones further by their
    correlations. The fewer of a scale's items that go against the rest are called reversed.
    """
    codes = codes.iloc[:: len(codes) // _MOST_ROWS + 1]
    groups: dict[str, list[str]] = {}
    stems = {name: blocks.get(name) or _stem(name) for name in codes}
    sizes = Counter(stems.values())
    for name, stem in stems.items():
        groups.setdefault(stem if rated and sizes[stem] >= _FEWEST_ITEMS else "", []).append(name)
    scale_of: dict[str, str] = {}
    reverse: set[str] = set()
    for stem, names in groups.items():
        label = stem if len(stem) > 1 or stem and len(groups) > 1 else "scale"
        if len(names) > _MOST_ITEMS:
            scale_of |= dict.fromkeys(names, label)
            continue
        correlations = codes[names].corr(min_periods=10).fillna(0).to_numpy(copy=True)
        np.fill_diagonal(correlations, 1)
        persons = max(float(codes[names].count().median()), 1)
        parts = _factors(correlations, persons) if rated else np.zeros(len(names), int)
        for number, part in enumerate(pd.unique(parts), start=1):
            members = np.flatnonzero(parts == part)
            own = f"{label}_{number}" if len(set(parts)) > 1 else label
            scale_of |= {names[j]: own for j in members}
            turned = opposed_side(correlations[np.ix_(members, members)], persons)
            reverse |= {names[j] for j in members[turned]}
    rows = [(name, scale_of[name], int(name in reverse)) for name in codes]
    return pd.DataFrame(rows, columns=["item", "scale", "reverse"])


def _stem(name: str) -> str:
    """What stands before an item's number: "anx" in anx_03, anx_q3 or anx3r."""
    numbered = re.fullmatch(r"(.*?)(?:[ _.-](?:q|item))?[ _.-]?\d+[ _.-]?(?:r|rev)?", name, re.I)
    return numbered[1] if numbered else ""


def _factors(correlations: np.ndarray, persons: float) -> np.ndarray:
    """The rotated component on which each item loads most."""
    from statsmodels.multivariate.factor_rotation import rotate_factors

    values, vectors = np.linalg.eigh(correlations)
    # The largest eigenvalue that unrelated items would reach, with a margin for answer styles.
    by_chance = (1 + np.sqrt(len(values) / persons)) ** 2
    count = int((values > 1.2 * by_chance).sum())
    while count > 1:
        loadings = vectors[:, -count:] * np.sqrt(values[-count:])
        parts = np.abs(rotate_factors(loadings, "varimax")[0]).argmax(axis=1)
        if np.bincount(parts, minlength=count).min() >= _FEWEST_ITEMS:
            return _without_twins(parts, correlations)
        count -= 1
    return np.zeros(len(values), int)


def _without_twins(parts: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Join the parts that measure one trait, as a scale's plain and reversed items do."""
    strength = np.abs(correlations - np.eye(len(parts)))

    def mean(one: int, other: int) -> float:
        block = strength[np.ix_(parts == one, parts == other)]
        return float(block.sum() / (block.size - (len(block) if one == other else 0)))

    while len(found := np.unique(parts).tolist()) > 1:
        pairs = [(a, b) for a in found for b in found if a < b]
        likeness = [mean(a, b) / np.sqrt(mean(a, a) * mean(b, b)) for a, b in pairs]
        if max(likeness) < 0.7:
            break
        one, other = pairs[int(np.argmax(likeness))]
        parts = np.where(parts == other, one, parts)
    return parts
