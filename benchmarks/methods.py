"""Measure the Rasch estimators' errors under each aberrant behavior, and their coverage.

python benchmarks/methods.py
"""

from itertools import product

import pandas as pd
from _tables import run, show

from robustirt import simulation as sim

BEHAVIORS = {
    "None": None,
    "30% guess on half the items": sim.Guessing(0.3, 0.5),
    "10% answer at random": sim.RandomResponding(0.1),
    "20% are random on the last 30%": sim.LateRandom(0.2, 0.3),
    "10% know 30% of the items": sim.Preknowledge(0.1, 0.3),
    "The weak guess (R2)": sim.AbilityGuessing("R2"),
    "10% give all 0 or all 1": sim.StraightLining(0.1),
    "10% give all 1": sim.StraightLining(0.1, 1),
}
ROBUST = {method: {"method": method} for method in ("dpd", "gamma", "normalized", "conditional")}
AUTO = {"dpd auto": {"tuning": "auto"}}


def wide(found: pd.DataFrame, measure: str, rows: list[tuple], names: list[str]) -> pd.DataFrame:
    table = found.pivot(index="condition", columns="estimator", values=measure)
    return pd.concat(
        [pd.DataFrame(rows, columns=names), table[found["estimator"].unique()]], axis=1
    )


def behaviors(replications: int) -> None:
    rows = list(product(BEHAVIORS, (15, 30)))
    conditions = [sim.Condition(1000, n_items, BEHAVIORS[name]) for name, n_items in rows]
    estimators = {method: {"method": method} for method in ("mmle", "weighted")} | ROBUST | AUTO
    estimators["dpd auto, SD fixed"] = {"tuning": "auto", "latent_sd": 1}
    found = sim.run_study(conditions, estimators, replications, seed=1, n_jobs=-1)
    show("RMSE", wide(found, "rmse", rows, ["Behavior", "Items"]))
    coverage = wide(found, "coverage", rows, ["Behavior", "Items"])
    show("Coverage", coverage[["Behavior", "Items", "mmle", "dpd", "dpd auto", "conditional"]], 2)
    print(f"\nFailures: {found['failures'].sum()} of {found['replications'].sum()} fits.")


def coverage(replications: int) -> None:
    rows = [(n, j, missing) for n, j in [(500, 15), (1000, 30)] for missing in (0, 20)]
    conditions = [sim.Condition(n, j, missing=missing / 100) for n, j, missing in rows]
    estimators = {"mmle": {"method": "mmle"}} | ROBUST | AUTO
    found = sim.run_study(conditions, estimators, 3 * replications, seed=2, n_jobs=-1)
    show("Coverage on clean data", wide(found, "coverage", rows, ["Persons", "Items", "% missing"]))
    print(f"\nFailures: {found['failures'].sum()} of {found['replications'].sum()} fits.")


if __name__ == "__main__":
    run(__doc__, {"behaviors": behaviors, "coverage": coverage}, 200)
