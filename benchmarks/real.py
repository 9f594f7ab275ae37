"""Measure the methods on real data with known careless respondents.

    python benchmarks/real.py FOLDER

FOLDER holds a folder for each dataset, or is one. Each has responses.csv (codes from 0, not
reverse-scored), items.csv (item, scale, reverse, n_categories) and persons.csv, whose column
`flagged` comes from outside the responses. Rows match by position. Where persons.csv has
the single checks that `PASSED` knows, a further table says what they add as evidence.

The distance between two calibrations is the total variation between their category probabilities,
averaged over the items and a standard normal trait, in percentage points. "Error" is a method on
everyone against MMLE on the unflagged, and "shift" against the same method on the unflagged.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _tables import show
from scipy import stats

from robustirt import Questionnaire, QuestionnaireResults
from robustirt.exceptions import IdentificationError, RobustIRTWarning

METHODS = ("mmle", "dpd", "mixture")
# The values with which the sources' attention checks are passed, and their columns of times.
PASSED = {
    **{"bogus_item": [1, 2], "instructed_item": [0]},
    **{"flex_answer4": [4], "inflex_answer2": [2], "rs_answer6": [6], "mlq_answer6": [6]},
    **{f"infreq_{scale}": [0] for scale in ("gad7", "7u7d", "bisbas", "shaps")},
    **{f"{scale}_infreq": [0, 0.5] for scale in ("nfc10", "pcf", "sns")},
}
CONTAMINATED = 0.15  # the share of the persons who are flagged
TIMES = ("duration_seconds", "survey_rt")
TRAIT = np.linspace(-5, 5, 81)
DENSITY = stats.norm.pdf(TRAIT) / stats.norm.pdf(TRAIT).sum()


class RealData:
    def __init__(self, folder: Path, rating_model: str) -> None:
        self.name = folder.name
        self.responses = pd.read_csv(folder / "responses.csv")
        self.items = pd.read_csv(folder / "items.csv")
        persons = pd.read_csv(folder / "persons.csv")
        self.flagged = persons["flagged"].to_numpy(bool)
        failed = {name: ~persons[name].isin(PASSED[name]) for name in PASSED if name in persons}
        self.checks = pd.DataFrame(failed)
        self.seconds = next((persons[name] for name in TIMES if name in persons), None)
        self.ratings = self.items["n_categories"].max() > 2
        self.model = rating_model if self.ratings else "rasch"

    def fit(self, method: str, screened: bool, **evidence: Any) -> QuestionnaireResults | None:
        responses = self.responses[~self.flagged] if screened else self.responses
        try:
            results = Questionnaire(responses, self.items, self.model, method, **evidence).fit()
        except IdentificationError:
            return None
        return results if results.converged else None


def distance(first: QuestionnaireResults | None, second: QuestionnaireResults | None) -> float:
    if first is None or second is None:
        return np.nan
    gaps = chances(first).sub(chances(second), fill_value=0).abs()
    return 50 * (DENSITY @ gaps).sum() / gaps.columns.get_level_values("item").nunique()


def chances(results: QuestionnaireResults) -> pd.DataFrame:
    scales = (results[name] for name in results)
    tables = (scale.predict(scale.latent_sd * TRAIT, which="prob") for scale in scales)
    return pd.concat([table.reset_index(drop=True) for table in tables], axis=1)


def suspicion(results: QuestionnaireResults) -> pd.Series:
    if results.method == "mixture":
        return results.careless
    return -np.log(pd.concat([results[name].weights for name in results], axis=1)).sum(axis=1)


def auc(results: QuestionnaireResults | None, flagged: np.ndarray) -> float:
    if results is None:
        return np.nan
    score = suspicion(results).fillna(0).to_numpy()
    return stats.mannwhitneyu(score[flagged], score[~flagged]).statistic / (
        flagged.sum() * (~flagged).sum()
    )


def measures(data: RealData) -> dict[str, Any]:
    everyone = {method: data.fit(method, screened=False) for method in METHODS}
    screened = {method: data.fit(method, screened=True) for method in METHODS}
    row: dict[str, Any] = {"Data": data.name, "Flagged": data.flagged.mean()}
    row["Careless"] = np.nan if everyone["mixture"] is None else everyone["mixture"].careless.mean()
    row |= {f"Error: {m}": distance(everyone[m], screened["mmle"]) for m in METHODS}
    row |= {f"Shift: {m}": distance(everyone[m], screened[m]) for m in METHODS}
    return row | {f"AUC: {m}": auc(everyone[m], data.flagged) for m in METHODS[1:]}


def with_evidence(data: RealData) -> list[dict[str, Any]]:
    """Give every other check as evidence, and find those who failed any of the rest."""
    checks, seconds = data.checks, data.seconds
    plain, rows = data.fit("mixture", screened=False), []
    for first in (0, 1):
        given = checks.iloc[:, first::2]
        others = checks.drop(columns=given.columns).max(axis=1).to_numpy() == 1
        failures = given.sum(axis=1).to_numpy()
        row = {"Data": data.name, "Given": ", ".join(given), "Answers": auc(plain, others)}
        pairs = others.sum() * (~others).sum()
        row["Checks"] = stats.mannwhitneyu(failures[others], failures[~others]).statistic / pairs
        row["Both"] = auc(data.fit("mixture", False, checks=given), others)
        row["And time"] = np.nan
        if seconds is not None:
            row["And time"] = auc(data.fit("mixture", False, checks=given, seconds=seconds), others)
        rows.append(row)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="gpcm", help="for ratings; tests are fitted as Rasch")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RobustIRTWarning)
    files = sorted(arguments.folder.glob("**/responses.csv"))
    datasets = [RealData(file.parent, arguments.model) for file in files]
    for title, ratings in (("Questionnaires", True), ("Right/wrong tests", False)):
        table = pd.DataFrame([measures(data) for data in datasets if data.ratings == ratings])
        if len(table):
            show(title, table, 2)
        if ratings and len(table) and len(heavy := table[table["Flagged"] > CONTAMINATED]):
            print(f"\nWith over {CONTAMINATED:.0%} flagged, the mixture's mean AUC is", end=" ")
            print(f"{heavy['AUC: mixture'].mean(skipna=False):.3f}. Over MMLE's:")
            for measure in ("Error", "Shift"):
                ratios = heavy[f"{measure}: mixture"] / heavy[f"{measure}: mmle"]
                mean, most = stats.gmean(ratios), ratios.max()
                print(f"{measure} {mean:.3f} (geometric mean), and at most {most:.3f}")
    rows = [row for data in datasets if data.checks.shape[1] > 1 for row in with_evidence(data)]
    if rows:
        show("AUC for those who failed the checks that were not given", pd.DataFrame(rows), 2)


if __name__ == "__main__":
    main()
