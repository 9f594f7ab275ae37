"""Measure how often compare() and dif() reject at the 5% level.

python benchmarks/significance.py
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from _tables import run, show
from joblib import Parallel, delayed
from models import MODELS

from robustirt.exceptions import DataError, RobustIRTWarning
from robustirt.simulation import Behavior, Condition, Guessing, RandomResponding


def rates(trial: Callable[..., list[float]], replications: int, *arguments: Any) -> list[Any]:
    """The trial's mean outcomes, and how many of its samples were refused."""

    def attempt(seed: int) -> list[float] | None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RobustIRTWarning)
            try:
                return trial(seed, *arguments)
            except DataError:
                return None

    found = Parallel(-1)(delayed(attempt)(seed) for seed in range(replications))
    return [*np.mean([row for row in found if row is not None], axis=0), found.count(None)]


def compare_trial(seed: int, condition: Condition, options: dict[str, Any]) -> list[float]:
    comparison = (
        MODELS[condition.model](condition.generate(seed).responses, **options).fit().compare()
    )
    return [comparison.pvalue < 0.05, (comparison.table["pvalue"] < 0.05).mean()]


def compare(replications: int) -> None:
    def row(condition: Condition, label: str, count: int, **options: Any) -> list[Any]:
        method = " ".join(options.values())
        design = f"{condition.model}, {condition.n_persons} × {condition.n_items}"
        return [label, design, method, *rates(compare_trial, count, condition, options)]

    rows = [
        row(Condition(500, 15), "clean", replications, method=m)
        for m in ("dpd", "gamma", "normalized", "conditional")
    ]
    rows += [
        row(Condition(1000, 30), "clean", replications, method="dpd"),
        row(Condition(1000, 15, missing=0.2), "clean, 20% missing", replications, method="dpd"),
        row(Condition(500, 15), "clean", replications, method="dpd", tuning="auto"),
        row(Condition(1000, 10, model="2pl"), "clean", replications, method="dpd"),
        row(Condition(500, 8, model="pcm", n_categories=4), "clean", replications, method="dpd"),
        row(
            Condition(1000, 100, missing=0.8), "clean, 80% missing", replications // 4, method="dpd"
        ),
    ]
    behaviors = {
        "1% random": RandomResponding(0.01),
        "3% random": RandomResponding(0.03),
        "10% guess on 30%": Guessing(0.1, 0.3),
    }
    for label, behavior in behaviors.items():
        rows += [
            row(Condition(n, j, behavior), label, replications // 5, method="dpd")
            for n, j in [(500, 15), (1000, 30)]
        ]
    show(
        "compare()",
        pd.DataFrame(
            rows, columns=["Data", "Design", "Method", "Overall test", "Each shift", "Refused"]
        ),
    )


def dif_trial(
    seed: int,
    model: str,
    method: str,
    n: int,
    n_groups: int,
    shift: float,
    behavior: Behavior | None,
) -> list[float]:
    """15 items. The last group is 0.7 SD less able, and three items may be harder for it."""
    rng = np.random.default_rng(seed)
    difficulty, biased = np.linspace(-1.5, 1.5, 15), np.isin(np.arange(15), (3, 7, 10))
    design = {"model": model, "n_categories": 2 if model in ("rasch", "2pl") else 3}
    conditions = [Condition(n, 15, difficulty=difficulty, **design)] * (n_groups - 1)
    conditions.append(
        Condition(n, 15, behavior, difficulty=difficulty + 0.7 + shift * biased, **design)
    )
    responses = pd.concat([each.generate(rng).responses for each in conditions], ignore_index=True)
    table = MODELS[model](responses, method).fit().dif(np.repeat(range(n_groups), n))
    fair = ~biased if shift else slice(None)
    ours, classic = table["pvalue"] < 0.05, table.get("mh_pvalue", table["pvalue"] * np.nan)
    classic = (classic < 0.05).where(classic.notna()).astype(float)
    power = [ours[biased].mean(), classic[biased].mean()] if shift else [np.nan] * 2
    return [ours[fair].mean(), classic[fair].mean(), *power]


def dif(replications: int) -> None:
    cases: list[tuple[Any, ...]] = [
        ("no DIF", "rasch", method, 500, 2, 0, None)
        for method in ("mmle", "dpd", "gamma", "normalized", "conditional")
    ]
    cases += [
        ("no DIF", "rasch", "dpd", 200, 2, 0, None),
        ("no DIF", "rasch", "dpd", 500, 3, 0, None),
    ]
    cases += [("no DIF", model, "dpd", 1000, 2, 0, None) for model in ("2pl", "pcm", "rsm", "gpcm")]
    for method in ("mmle", "dpd"):
        cases += [
            (f"3 items harder by {shift}", "rasch", method, 500, 2, shift, None)
            for shift in (0.25, 0.5)
        ]
    for method in ("mmle", "dpd", "normalized"):
        cases.append(
            ("no DIF, 15% of one group random", "rasch", method, 500, 2, 0, RandomResponding(0.15))
        )
    rows = [
        [
            label,
            case[0],
            case[1],
            f"{case[3]} × {case[2]}",
            *rates(dif_trial, replications // 4, *case),
        ]
        for label, *case in cases
    ]
    names = [
        "Data",
        "Model",
        "Method",
        "Groups",
        "False alarms",
        "False alarms, MH",
        "Power",
        "Power, MH",
        "Refused",
    ]
    show("dif()", pd.DataFrame(rows, columns=names))


def skewed_ratings(rng: np.random.Generator, ability: np.ndarray, shift: float) -> np.ndarray:
    """Graded answers to 8 items with 5 categories. The top one holds from 2% to 17% of them."""
    thresholds = np.linspace(-0.6, 0.8, 8)[:, None] + [-0.8, 0.2, 1.2, 2.0]
    thresholds[3] += shift
    slopes = np.linspace(1.3, 2.3, 8)[[3, 0, 6, 4, 1, 7, 2, 5], None]
    noise = rng.logistic(size=(len(ability), 8, 1))
    return (slopes * (ability[:, None, None] - thresholds) > noise).sum(axis=2)


def skewed_trial(
    seed: int, method: str, sizes: tuple[int, int], careless: tuple[float, float], weights: str
) -> list[float]:
    """The second group is 0.3 SD lower. For the power, one item is then 0.6 SD harder for it."""
    rng = np.random.default_rng(seed)
    groups = np.repeat([0, 1], sizes)
    sampling_weights = {
        "equal": None,
        "log-normal, SD 1": rng.lognormal(0, 1, len(groups)),
        "a fifth at 0.001": np.where(rng.random(len(groups)) < 0.2, 0.001, 1),
    }[weights]

    def tested(shift: float) -> pd.DataFrame:
        responses = np.vstack(
            [
                skewed_ratings(rng, rng.normal(-0.3 * g, 1, n), shift * g)
                for g, n in enumerate(sizes)
            ]
        )
        random = rng.random(len(groups)) < np.array(careless)[groups]
        responses[random] = rng.integers(5, size=(random.sum(), 8))
        return MODELS["grm"](responses, method, sampling_weights=sampling_weights).fit().dif(groups)

    fair, biased = tested(0.0), tested(0.6)
    return [
        (fair["pvalue"].dropna() < 0.05).mean(),
        (fair["pvalue_holm"] < 0.05).any(),
        biased["pvalue_holm"].iloc[3] < 0.05,
    ]


def skewed(replications: int) -> None:
    even, nobody = (200, 200), (0.0, 0.0)
    cases = [
        ("mmle", even, nobody, "equal"),
        ("dpd", even, nobody, "equal"),
        ("mixture", even, (0.15, 0.15), "equal"),
        ("mixture", even, (0.0, 0.2), "equal"),
        ("mmle", even, nobody, "log-normal, SD 1"),
        ("mmle", even, nobody, "a fifth at 0.001"),
        ("mmle", (400, 80), nobody, "equal"),
    ]
    rows = []
    for method, sizes, careless, weights in cases:
        found = rates(skewed_trial, replications // 10, method, sizes, careless, weights)
        shares = " + ".join(f"{share:.0%}" for share in careless) if any(careless) else "none"
        rows.append([method, " + ".join(map(str, sizes)), shares, weights, *found])
    names = ["Method", "Groups", "Random answerers", "Sampling weights"]
    names += ["False alarms", "Any, after Holm", "Power, after Holm", "Refused"]
    show("dif() with skewed ratings", pd.DataFrame(rows, columns=names))


def clustered_trial(
    seed: int, model: str, schools: tuple[int, ...], spread: float, mixed: bool
) -> list[float]:
    """10 fair items, whose difficulties vary between schools with an SD of 0.15.

    `schools` are counted by group. Their sizes are log-normal about 60, with an SD of `spread`
    in the logarithm. If `mixed`, every school has persons of every group instead.
    """
    rng = np.random.default_rng(seed)
    sizes = np.maximum(rng.lognormal(np.log(60), spread, sum(schools)), 10).astype(int)
    design = {"model": model, "n_categories": 2 if model in ("rasch", "2pl") else 3}
    frames = []
    for size in sizes:
        difficulty = np.linspace(-1, 1, 10) + rng.normal(0, 0.15, 10) + rng.normal(0, 0.3)
        frames.append(Condition(size, 10, difficulty=difficulty, **design).generate(rng).responses)
    school = np.repeat(range(len(sizes)), sizes)
    groups = np.repeat(range(len(schools)), schools)[school]
    fit = MODELS[model](pd.concat(frames, ignore_index=True)).fit(
        cov_type="cluster", cov_kwds={"groups": school}
    )
    return [(fit.dif(rng.permutation(groups) if mixed else groups)["pvalue"] < 0.05).mean()]


def clustered(replications: int) -> None:
    cases = [
        ("rasch", (27, 3), 0, False),
        ("rasch", (26, 4), 0, False),
        ("rasch", (4, 4), 0, False),
        ("rasch", (15, 15), 0, False),
        ("rasch", (24, 6), 0.8, False),
        ("rasch", (5, 5, 5, 5), 0, False),
        ("rasch", (4, 4), 0, True),
        ("2pl", (20, 8), 0, False),
        ("pcm", (20, 5), 0, False),
    ]
    rows = []
    for model, schools, spread, mixed in cases:
        label = f"{sum(schools)}, each with both" if mixed else " + ".join(map(str, schools))
        found = rates(clustered_trial, replications // 5, model, schools, spread, mixed)
        rows.append([model, label, "unequal" if spread else "60", *found])
    names = ["Model", "Schools by group", "School size", "False alarms", "Refused"]
    show("dif() with clusters", pd.DataFrame(rows, columns=names))


if __name__ == "__main__":
    run(__doc__, {"compare": compare, "dif": dif, "skewed": skewed, "clustered": clustered}, 1000)
