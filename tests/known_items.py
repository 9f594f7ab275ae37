"""Tables of true parameters in logits, and textbook responses to them."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import expit
from support import DENSITY, Z, category_probabilities

import robustirt

MODEL_KEYS = ["rasch", "2pl", "3pl", "pcm", "rsm", "gpcm", "grm"]


def class_of(model):
    return getattr(robustirt, "Robust" + (model.title() if model == "rasch" else model.upper()))


def true_table(model, n_items=4):
    place = np.linspace(-1, 1, n_items)
    table = pd.DataFrame(index=[f"q{j}" for j in range(n_items)])
    if model in ("2pl", "3pl", "gpcm", "grm"):
        table["a"] = np.resize([1.0, 1.8, 1.3], n_items)
    if model in ("rasch", "2pl", "3pl"):
        table["b"] = place
    else:
        half = 0.6 if model == "rsm" else np.resize([0.4, 0.8], n_items)
        table["b1"], table["b2"] = place - half, place + half
    return table.assign(c=0.15) if model == "3pl" else table


def chances(item, model, theta):
    """(categories, abilities)"""
    steps, slope = item.filter(regex="^b").to_numpy(), item.get("a", 1.0)
    if model not in ("grm", "3pl"):
        return category_probabilities(steps, slope, theta)
    floor = item.get("c", 0.0)
    above = floor + (1 - floor) * expit(slope * (theta - steps[:, None]))
    return -np.diff(np.vstack([np.ones(len(theta)), above, np.zeros(len(theta))]), axis=0)


def whole_population(table, model, mean=0.0, sd=1.0):
    """Every pattern, and its probability."""
    tables = [chances(item, model, mean + sd * Z) for _, item in table.iterrows()]
    patterns = np.array(list(itertools.product(*(range(len(each)) for each in tables))))
    joint = np.prod([each[column] for each, column in zip(tables, patterns.T, strict=True)], axis=0)
    return pd.DataFrame(patterns, columns=table.index), joint @ DENSITY


def answers(table, model, theta, rng):
    return pd.DataFrame(
        {
            name: (chances(item, model, theta).cumsum(axis=0)[:-1] < rng.random(len(theta))).sum(0)
            for name, item in table.iterrows()
        }
    )
