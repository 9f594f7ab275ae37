"""Measure linking's intervals, plausible values' bias, and false gaps between groups.

python benchmarks/linking.py
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from _tables import run, show
from scipy import stats
from scipy.special import expit

import robustirt
from robustirt import Robust2PL, RobustGRM, RobustRasch

METHODS = ["stocking_lord", "haebara", "mean_mean", "mean_sigma"]
SLOPE, INTERCEPT = 1.2, 0.5  # the new population's SD and mean, on the old scale
FORMS = {
    "2pl": (Robust2PL, "mmle", 1),
    "2pl-dpd": (Robust2PL, "dpd", 1),
    "graded": (RobustGRM, "mmle", 3),
    "drift": (Robust2PL, "mmle", 1, 0.8),
}


def answers(
    theta: np.ndarray, slopes: np.ndarray, steps: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Graded answers in logits. `steps` are (items, thresholds); one threshold is the 2PL."""
    above = expit(slopes[:, None] * (theta[:, None, None] - steps))
    return pd.DataFrame((rng.random((*above.shape[:2], 1)) < above).sum(axis=2)).add_prefix("q")


def items(n_items: int, n_steps: int) -> tuple[np.ndarray, np.ndarray]:
    offsets = 0.9 * (np.arange(n_steps) - (n_steps - 1) / 2)
    reach = 1.5 if n_steps == 1 else 0.7
    return np.resize([1.0, 1.8, 1.4], n_items), np.linspace(-reach, reach, n_items)[
        :, None
    ] + offsets


def streams(part: int, count: int) -> Iterator[np.random.Generator]:
    return (np.random.default_rng([part, k]) for k in range(count))


def two_forms(
    rng: np.random.Generator, model: Callable, method: str, n_steps: int, drift: float = 0.0
) -> tuple[robustirt.IRTResults, robustirt.IRTResults]:
    slopes, steps = items(12 if n_steps == 1 else 6, n_steps)
    drifted = steps - drift * np.isin(np.arange(len(steps)), [7, 10])[:, None]
    new = answers(rng.normal(INTERCEPT, SLOPE, 1000), slopes, drifted, rng)
    old = answers(rng.standard_normal(1000), slopes, steps, rng)
    return model(new, method, D=1).fit(), model(old, method, D=1).fit()


def linking(name: str, replications: int) -> None:
    links = [(method, False) for method in (METHODS[:1] if name == "drift" else METHODS)]
    rows = []
    for rng in streams(list(FORMS).index(name), replications):
        forms = two_forms(rng, *FORMS[name])
        for method, robust in [*links, ("stocking_lord", True)]:
            found = robustirt.link(*forms, method, robust=robust)
            row: dict[str, object] = {"Method": f"{method}, robust" if robust else method}
            for constant, truth in (("slope", SLOPE), ("intercept", INTERCEPT)):
                low, high = found.conf_int().loc[constant]
                row[f"{constant}: bias"] = getattr(found, constant) - truth
                row[f"{constant}: coverage"] = low < truth < high
            rows.append(row | {"Items with p < 0.05": (found.drift["pvalue"] < 0.05).mean()})
    show(f"Linking: {name}", pd.DataFrame(rows).groupby("Method", sort=False).mean().reset_index())


def pooled(estimates: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """The estimate, and half its 95% interval, by Rubin's rules."""
    count = len(estimates)
    between = (1 + 1 / count) * estimates.var(ddof=1)
    total = variances.mean() + between
    return estimates.mean(), stats.t.isf(0.025, (count - 1) * (total / between) ** 2) * total**0.5


def plausible(replications: int) -> None:
    """The true slope is 0.5, and the trait's SD is 1."""
    rows = []
    for number, method in enumerate(["mmle", "dpd"]):
        for rng in streams(10 + number, replications // 2):
            x = rng.standard_normal(1000)
            theta = 0.5 * x + 0.75**0.5 * rng.standard_normal(1000)
            data = answers(theta, np.ones(10), items(10, 1)[1], rng)
            model = RobustRasch.from_formula(
                "~ x", data.assign(x=x), items=data.columns, method=method, D=1
            )
            fit = model.fit()
            scores = {
                f"Plausible values, {method}": fit.plausible_values(seed=int(rng.integers(2**31))),
                f"EAP, {method}": fit.abilities()[["theta"]],
                f"WLE, {method}": fit.abilities(method="wle")[["theta"]],
            }
            for name, values in scores.items():
                lines = [stats.linregress(x, column) for _, column in values.items()]
                slope, reach = lines[0].slope, 1.96 * lines[0].stderr
                if len(lines) > 1:
                    slope, reach = pooled(*np.array([(k.slope, k.stderr**2) for k in lines]).T)
                row = {"Slope": slope, "Coverage": abs(slope - 0.5) < reach}
                rows.append({"Scores": name, **row, "SD": values.std().mean()})
    by_scores = pd.DataFrame(rows).groupby("Scores", sort=False)
    errors = by_scores[["Slope", "SD"]].sem().add_suffix(": Monte Carlo SE")
    show("Plausible values", by_scores.mean().join(errors).reset_index())


def false_gap(replications: int) -> None:
    """Two equally able groups of 1,000. In the second, 15% answer at random."""
    tests = {
        "Rasch, 30 items, guesses right 25%": (RobustRasch, 30, 1, [0.75, 0.25]),
        "Graded, 12 items of 5 categories": (RobustGRM, 12, 4, [0.2] * 5),
    }
    groups, rows = np.repeat(["a", "b"], 1000), []
    for number, (name, (model, n_items, n_steps, chances)) in enumerate(tests.items()):
        slopes, steps = items(n_items, n_steps)
        if model is RobustRasch:
            slopes = np.full(n_items, 1.4)
        for rng in streams(20 + number, max(replications // 25, 2)):
            # Most persons pass or agree, so random answers look like a low trait.
            theta = rng.standard_normal(1000)
            data = answers(np.tile(theta, 2), slopes, steps - 0.8, rng)
            data.iloc[-150:] = rng.choice(len(chances), (150, n_items), p=chances)
            for method in ("mmle", "dpd", "mixture"):
                fit = model(data, method, groups=groups).fit()
                row = {"Gap": fit.params["mean[b]"] / fit.latent_sd}
                row["SD ratio"] = fit.params["sd[b]"] / fit.latent_sd
                if method == "mixture":
                    shares = fit.classes.attrs["careless_by_group"]
                    row |= {f"Careless in {group}": shares[group][0] for group in "ab"}
                rows.append({"Test": name, "Method": method, **row})
    by_method = pd.DataFrame(rows).groupby(["Test", "Method"], sort=False)
    table = by_method.mean().join(by_method["Gap"].sem().rename("Gap: Monte Carlo SE"))
    show("The false gap, in SDs of the first group", table.reset_index())


def cost(replications: int) -> None:
    """CPU time with two groups, over that without."""
    rng, rows = np.random.default_rng(30), []
    for model, n_steps in ((RobustRasch, 1), (Robust2PL, 1), (RobustGRM, 4)):
        data = answers(rng.standard_normal(5000), *items(20, n_steps), rng)
        seconds = np.full(2, np.inf)
        for _ in range(3):
            for place, groups in enumerate([None, np.arange(5000) % 2]):
                start = time.process_time()
                model(data, groups=groups).fit()
                seconds[place] = min(seconds[place], time.process_time() - start)
        rows.append({"Model": model.__name__, "Ratio": seconds[1] / seconds[0]})
    show("The cost of groups", pd.DataFrame(rows), 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", robustirt.exceptions.RobustIRTWarning)
    links = {name: partial(linking, name) for name in FORMS}
    run(__doc__, {**links, "plausible": plausible, "gap": false_gap, "cost": cost}, 500)
