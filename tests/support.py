"""Reference data, and slow textbook models that share no code with the package."""

import itertools
import json
import warnings
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from robustirt import (
    Robust2PL,
    Robust3PL,
    RobustGPCM,
    RobustGRM,
    RobustPCM,
    RobustRasch,
    RobustRSM,
    datasets,
)
from robustirt.exceptions import RobustIRTWarning

REFERENCE = Path(__file__).parent / "reference"
REAL = ["lsat6", "lsat7", "icar", "verbal_aggression", "math_exam"]
MODELS = {
    "rasch": RobustRasch,
    "2pl": Robust2PL,
    "3pl": Robust3PL,
    "pcm": RobustPCM,
    "rsm": RobustRSM,
    "gpcm": RobustGPCM,
    "grm": RobustGRM,
}
FREE_SLOPES = ("2pl", "3pl", "gpcm", "grm")
RATINGS = ("pcm", "rsm", "gpcm", "grm")
Z = np.linspace(-9, 9, 361)
DENSITY = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()


@cache
def reference(kind, name):
    return json.loads((REFERENCE / f"{kind}_{name}.json").read_text())


def responses(name):
    return datasets.load(name).responses


@contextmanager
def quietly():
    """For data that rightly raise a warning which is not the test's subject."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RobustIRTWarning)
        yield


@cache
def fitted(name, method="mmle", tuning=None, model="rasch", cov_type="sandwich"):
    """A fit in logits to a bundled dataset, without its empty rows."""
    data = responses(name).dropna(how="all")
    with quietly():
        return MODELS[model](data, method, tuning, D=1).fit(cov_type=cov_type)


def close(actual, expected, atol=0.0, rtol=0.0, nan=False):
    """A NaN fails, unless `nan` allows it on both sides. R writes NA and Inf as text."""
    expected = np.array(
        [np.nan if v == "NA" else float(v) for v in np.ravel(np.array(expected, object))]
    )
    actual = np.ravel(np.asarray(actual, dtype=float))
    assert_allclose(actual, expected, atol=atol, rtol=rtol, equal_nan=nan)


def category_probabilities(steps, slope, theta):
    """(categories, abilities) for one item."""
    rises = slope * (theta - np.asarray(steps, dtype=float)[:, None])
    odds = np.exp(np.vstack([np.zeros(len(theta)), rises.cumsum(axis=0)]))
    return odds / odds.sum(axis=0)


def graded_probabilities(thresholds, slope, theta):
    at_least = 1 / (1 + np.exp(-slope * (theta - np.asarray(thresholds, dtype=float)[:, None])))
    return -np.diff(np.vstack([np.ones(len(theta)), at_least, np.zeros(len(theta))]), axis=0)


def three_parameter_probabilities(guessing, steps, slope, theta):
    wrong = (1 - guessing) / (1 + np.exp(slope * (theta - steps[0])))
    return np.array([wrong, 1 - wrong])


def item_formulas(model, n_items, guessing=None):
    """Each item's function from its steps, its slope and abilities to probabilities."""
    if model == "3pl":
        return [partial(three_parameter_probabilities, own) for own in guessing]
    if model == "grm":
        return [graded_probabilities] * n_items
    return [category_probabilities] * n_items


def likelihood(pattern, steps, slopes, theta, formulas=None):
    formulas = formulas or [category_probabilities] * len(steps)
    result = np.ones(len(theta))
    for answer, own, slope, formula in zip(pattern, steps, slopes, formulas, strict=True):
        if not np.isnan(answer):
            result *= formula(own, slope, theta)[int(answer)]
    return result


def population(steps, slopes=None, sd=1.0, mean=0.0, answered=None, formulas=None):
    """Every pattern on the answered items, and its probability."""
    slopes = np.ones(len(steps)) if slopes is None else slopes
    answered = range(len(steps)) if answered is None else answered
    options = [range(len(own) + 1) if j in answered else [np.nan] for j, own in enumerate(steps)]
    patterns = np.array(list(itertools.product(*options)), dtype=float)
    theta = mean + sd * Z
    chances = [likelihood(row, steps, slopes, theta, formulas) @ DENSITY for row in patterns]
    return pd.DataFrame(patterns).add_prefix("i"), np.array(chances)


def numerical_jacobian(function, point, step=1e-5):
    point = np.asarray(point, dtype=float)
    offsets = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in offsets]).T
