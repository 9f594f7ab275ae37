"""Measure each item model's robustness, and its default tuning's efficiency and stability.

python benchmarks/models.py
"""

import warnings
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from _tables import run, show
from joblib import Parallel, delayed

import robustirt
from robustirt import simulation as sim

MODELS = {
    "rasch": robustirt.RobustRasch,
    "2pl": robustirt.Robust2PL,
    "pcm": robustirt.RobustPCM,
    "rsm": robustirt.RobustRSM,
    "gpcm": robustirt.RobustGPCM,
    "grm": robustirt.RobustGRM,
    "3pl": robustirt.Robust3PL,
}
# Persons in the study of robustness. Without a sum score, a fit takes longer, so those models
# get a tenth of the replications.
ADJACENT = dict.fromkeys(("rasch", "2pl", "pcm", "rsm", "gpcm"), 1000)
GENERAL = {"grm": 1000, "3pl": 3000}
FORMATS = [("rasch", 2), ("2pl", 2), *product(("pcm", "rsm", "gpcm"), (3, 5, 7))]
GENERAL_FORMATS = [("grm", 3, 4000), ("grm", 5, 4000), ("grm", 7, 4000), ("3pl", 2, 20_000)]
LENGTHS = (5, 10, 15, 20, 40)
BEHAVIORS = {
    "clean": None,
    "10% random": sim.RandomResponding(0.1),
    "10% straight": sim.StraightLining(0.1),
}


def robustness(persons: dict[str, int], replications: int) -> None:
    cases = list(product(persons, BEHAVIORS))
    conditions = [
        sim.Condition(persons[model], 20, BEHAVIORS[name], model=model) for model, name in cases
    ]
    estimators = {method: {"method": method} for method in ("mmle", "dpd", "normalized")}
    found = sim.run_study(conditions, estimators, replications, seed=3, n_jobs=-1)
    cells = found.set_index(["condition", "estimator"])
    rows = []
    for model, (parameter, prefix) in product(persons, [("b", ""), ("a", "slope_")]):
        if prefix and model in ("rasch", "pcm", "rsm"):
            continue
        rmse, coverage = cells[prefix + "rmse"], cells[prefix + "coverage"]
        floor = rmse[cases.index((model, "clean")), "mmle"]
        for name in BEHAVIORS:
            case = cases.index((model, name))
            row = {"Model": f"{model}, {parameter}", "Data": name}
            row |= {key: f"{rmse[case, key]:.3f} ({coverage[case, key]:.2f})" for key in estimators}
            left = (
                (rmse[case, "dpd"] - floor) / (rmse[case, "mmle"] - floor)
                if name != "clean"
                else None
            )
            rows.append(row | {"Excess left by dpd": "" if left is None else f"{left:.0%}"})
    show("RMSE (coverage)", pd.DataFrame(rows))
    print(f"\nFailures: {found['failures'].sum()} of {found['replications'].sum()} fits.")


def efficiencies(
    model: str, n_categories: int, n_items: int, n_persons: int = 20_000
) -> list[float]:
    """Variance ratios in one large clean sample: the lower of the steps' and the slopes'."""
    condition = sim.Condition(n_persons, n_items, model=model, n_categories=n_categories)
    responses = condition.generate(4).responses

    def variances(method: str) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", robustirt.exceptions.ItemWarning)
            fit = MODELS[model](responses, method).fit()
        slopes = fit.item_table().get("slope_se", fit.step_table()["se"])
        return np.array([(fit.step_table()["se"] ** 2).mean(), (slopes**2).mean()])

    classical = variances("mmle")
    return [(classical / variances(method)).min() for method in ("dpd", "gamma", "normalized")]


def percentages(kept: Sequence[float]) -> str:
    return "/".join(f"{100 * value:.0f}" for value in kept)


def general_efficiency(_: int) -> None:
    def cell(model: str, n_categories: int, n_items: int, n_persons: int) -> str:
        try:
            return percentages(efficiencies(model, n_categories, n_items, n_persons))
        except robustirt.exceptions.IdentificationError:
            return "refused"

    rows = [
        {"Model": model, "Categories": k} | {f"{j} items": cell(model, k, j, n) for j in LENGTHS}
        for model, k, n in GENERAL_FORMATS
    ]
    show("Efficiency in %, for dpd/gamma/normalized", pd.DataFrame(rows))


def general_failures(replications: int) -> None:
    conditions = [sim.Condition(500, 10, model="grm")]
    conditions += [sim.Condition(n, 20, model="3pl") for n in (500, 1000, 3000)]
    found = sim.run_study(conditions, None, max(1, replications // 10), seed=5, n_jobs=-1)
    failures = found.pivot_table(
        "failures", ["model", "n_persons", "n_items"], "estimator", sort=False
    )
    show(f"Failures in {found['replications'][0]} samples", failures.astype(int).reset_index())


def defaults(replications: int) -> None:
    cases = [(model, k, n_items) for model, k in FORMATS for n_items in LENGTHS]
    kept = np.array(Parallel(-1)(delayed(efficiencies)(*case) for case in cases))
    conditions = [sim.Condition(500, j, model=model, n_categories=k) for model, k, j in cases]
    estimators = {method: {"method": method} for method in ("mmle", "dpd", "gamma", "normalized")}
    found = sim.run_study(conditions, estimators, max(1, replications // 5), seed=5, n_jobs=-1)
    cells = np.array([percentages(row) for row in kept])
    table = pd.DataFrame(cells.reshape(-1, len(LENGTHS)), columns=[f"{j} items" for j in LENGTHS])
    table = pd.concat([pd.DataFrame(FORMATS, columns=["Model", "Categories"]), table], axis=1)
    show("Efficiency in %, for dpd/gamma/normalized", table)
    print(f"\nLowest efficiency: {kept.min():.1%}.")
    failures = found.pivot_table(
        "failures", ["model", "n_categories", "n_items"], "estimator", sort=False
    )
    show(
        f"Failures in {found['replications'][0]} samples of 500",
        failures[failures.any(axis=1)].astype(int).reset_index(),
    )


if __name__ == "__main__":
    parts = {
        "robustness": partial(robustness, ADJACENT),
        "defaults": defaults,
        "general-robustness": lambda replications: robustness(GENERAL, max(1, replications // 10)),
        "general-efficiency": general_efficiency,
        "general-failures": general_failures,
    }
    run(__doc__, parts, 200)
