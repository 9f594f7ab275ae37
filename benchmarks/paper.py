"""Regenerate the simulation and influence tables of Itaya and Hayashi, beside theirs.

python benchmarks/paper.py
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _tables import run, show
from scipy.special import expit
from scipy.stats import gmean

from robustirt import RobustRasch
from robustirt.simulation import paper_conditions, paper_estimators, run_study

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
OURS = {
    "auto": {"tuning": "auto", "latent_sd": 1},
    "length rule": {"latent_sd": 1},
    "auto, SD estimated": {"tuning": "auto"},
    "length rule, SD estimated": {},
}
TABLES = {
    "Uniform guessing, right half the time": slice(0, 16),
    "Uniform guessing, right a fifth of the time": slice(16, 32),
    "Guessing that depends on ability": slice(32, 48),
    "No guessing": slice(48, 60),
}


def simulation(replications: int) -> None:
    methods = list(paper_estimators())
    found = run_study(paper_conditions(), paper_estimators() | OURS, replications, n_jobs=-1)
    published = pd.read_csv(REFERENCE / "simulation_tables.csv")
    ours, theirs = {}, {}
    for metric in ("bias", "rmse"):
        ours[metric] = found.pivot(index="condition", columns="estimator", values=metric)
        theirs[metric] = published[published["metric"] == metric].reset_index(drop=True)
    design = theirs["rmse"]
    labels = [
        {"uniform": f"{row.prevalence}, {row.severity}", "none": "–"}.get(
            row.guessing, f"{row.guessing}, {row.p_correct}"
        )
        for row in design.itertuples()
    ]
    rows = pd.DataFrame(
        {"Guessing": labels, "I × J": [f"{r.persons} × {r.items}" for r in design.itertuples()]}
    )
    gap = (ours["rmse"][methods] - design[methods]).abs()
    within = gap <= np.maximum(0.02, 0.15 * design[methods])

    for metric in ("bias", "rmse"):
        own, published_here = (
            (1000 * side[metric][methods]).round().astype(int).astype(str)
            for side in (ours, theirs)
        )
        cells = own + "/" + published_here
        if metric == "rmse":
            cells = cells.where(within, "**" + cells + "**")
            cells["auto"] = (1000 * ours[metric]["auto"]).round().astype(int)
        for title, part in TABLES.items():
            show(f"{title}: {metric} × 1000, ours/paper", pd.concat([rows, cells], axis=1)[part])

    bias_gap = (ours["bias"][methods] - theirs["bias"][methods]).abs()
    print(f"\nRMSE cells within 15% or 0.02: {within.sum(axis=None).sum()} of {within.size}.")
    print(f"Bias cells within 0.02: {(bias_gap <= 0.02).sum(axis=None).sum()} of {within.size}.")
    print(f"Failures: {found['failures'].sum()} of {found['replications'].sum()} fits.")
    if found["failures"].any():
        show(
            "Failures",
            found.loc[
                found["failures"] > 0,
                ["behavior", "n_persons", "n_items", "estimator", "failures"],
            ],
        )
    ratios = ours["rmse"][[*OURS, "mmle"]].div(design[methods].min(axis=1), axis=0)
    ratios["best of the paper's 8, as we fit them"] = ours["rmse"][methods].min(axis=1) / design[
        methods
    ].min(axis=1)
    summary = {
        "Estimator": ratios.columns,
        "All 60": gmean(ratios),
        "Clean 12": gmean(ratios[48:]),
        "Worst": ratios.max(),
    }
    show("RMSE over the paper's best in each condition (geometric mean)", pd.DataFrame(summary))


def mixture(replications: int) -> None:
    """With the latent SD estimated, which the paper's robust fits take as known."""
    estimators = {"mixture": {"method": "mixture"}, "mmle": {"method": "mmle"}, "dpd": {}}
    found = run_study(paper_conditions(), estimators, replications // 2, seed=3, n_jobs=-1)
    published = pd.read_csv(REFERENCE / "simulation_tables.csv").query("metric == 'rmse'")
    best = published[list(paper_estimators())].min(axis=1).to_numpy()
    ratios = found.pivot(index="condition", columns="estimator", values="rmse").div(best, axis=0)
    parts = {"All 60": slice(None), **TABLES}
    table = pd.DataFrame({title: ratios[part].agg(gmean) for title, part in parts.items()})
    table["Worst"] = ratios.max()
    show("RMSE over the paper's best (geometric mean)", table.T.reset_index(names="Conditions"), 3)
    design = published.iloc[:, :6].reset_index(drop=True).assign(ratio=ratios["mixture"])
    show("Conditions in which the mixture is above 1.1", design[design["ratio"] > 1.1], 2)
    print(f"\nFailures: {found['failures'].sum()} of {found['replications'].sum()} fits.")


def influence(replications: int) -> None:
    """Population values, which the paper's averages over samples estimate."""
    published = pd.read_csv(REFERENCE / "influence_table.csv", dtype={"pattern": str})
    patterns = np.array([list(map(int, pattern)) for pattern in published["pattern"]])
    theta = np.linspace(-9, 9, 361)
    right = expit(1.702 * (theta - np.arange(-2, 3)[:, None]))
    chances = np.where(patterns[..., None], right, 1 - right).prod(axis=1) @ np.exp(-(theta**2) / 2)
    table, worst = published[["pattern"]].copy(), 0.0
    for method, tuning in [("mmle", 0), *product(("dpd", "gamma"), (0.1, 0.3, 0.5))]:
        model = RobustRasch(
            patterns, method, tuning, latent_sd=1, nodes=21, sampling_weights=chances
        )
        norms = np.linalg.norm(model.fit().get_influence().at(patterns), axis=1)
        name = f"{method}_{tuning}" if tuning else method
        table[name] = [f"{a:.2f}/{b:.2f}" for a, b in zip(norms, published[name], strict=True)]
        worst = max(worst, np.abs(norms / published[name] - 1).max())
    show("Norm of the influence function, ours/paper", table)
    print(f"\nLargest relative difference among the 224 cells: {worst:.1%}.")


if __name__ == "__main__":
    run(__doc__, {"simulation": simulation, "mixture": mixture, "influence": influence}, 200)
