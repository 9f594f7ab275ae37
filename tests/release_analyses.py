"""Whole analyses through the public interface, whose tables a release pins."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import robustirt
from robustirt import datasets, simulation

_ROWS = 4  # from each end of a table


def numbers(table):
    """By column and row label."""
    table = pd.DataFrame(table).astype(float).round(8)
    return {str(name): column.rename(index=str).to_dict() for name, column in table.items()}


def ends(table):
    """The numeric columns of the first and the last rows."""
    table = pd.DataFrame(table).select_dtypes(["number", "bool", "boolean"])
    table.index = list(map(str, table.index))
    rows = np.arange(len(table))
    return numbers(table[(rows < _ROWS) | (rows >= len(table) - _ROWS)])


def values(**named):
    return numbers({"value": named})


def sample(model, behavior=None, n_persons=800, n_items=10, seed=3):
    data = simulation.Condition(n_persons, n_items, behavior, model=model).generate(seed)
    return data.responses, data.persons["theta"]


def halves(responses):
    return pd.Series(np.where(np.arange(len(responses)) % 2, "b", "a"), name="half")


def calibration(results):
    return {
        "estimates": ends({"params": results.params, "bse": results.bse}),
        "items": ends(results.item_table()),
        "steps": ends(results.step_table()),
        "eap": ends(results.abilities()),
    }


def diagnostics(model, name):
    responses, _ = sample(name, simulation.RandomResponding())
    results = model(responses).fit()
    comparison, influence = results.compare(), results.get_influence()
    return calibration(results) | {
        "item_fit": ends(results.item_fit(draws=20)),
        "person_fit": ends(results.person_fit()),
        "reliability": numbers(results.reliability()),
        "local_dependence": ends(results.local_dependence()),
        "residual_component": ends(results.residual_component()),
        "model_fit": numbers(comparison.classical.model_fit(statistic="c2")),
        "comparison": ends(comparison.table),
        "hausman": values(statistic=comparison.statistic, df=comparison.df),
        "influence": ends(influence.summary_frame().iloc[:, -4:]),
        "screening": ends(results.screening()),
        "score_table": ends(results.score_table(scale="T")),
        "information": ends(results.test_information([-2, 0, 1])),
        "dif": ends(results.dif(halves(responses))),
        "bootstrap": ends(results.bootstrap(2).iloc[:, :3]),
    }


def groups_and_clusters():
    responses, _ = sample("gpcm")
    weights = np.random.default_rng(0).uniform(0.5, 2, len(responses))
    model = robustirt.RobustGPCM(responses, groups=halves(responses), sampling_weights=weights)
    clusters = {"groups": np.arange(len(responses)) // 10}
    results = model.fit(cov_type="cluster", cov_kwds=clusters)
    return calibration(results) | {"score_table": ends(results.score_table())}


def formulas():
    data = datasets.load("verbal_aggression")
    model = robustirt.RobustRasch.from_formula(
        "~ gender + center(anger)", data, item_formula="~ mode + btype", tuning="auto"
    )
    results = model.fit()
    return calibration(results) | {
        "terms": ends(results.wald_test_terms().table),
        "path": ends(results.tuning_path().iloc[:, :6]),
    }


def conditional():
    results = robustirt.RobustRasch(sample("rasch")[0], "conditional", 0).fit()
    return calibration(results) | {"andersen": values(**vars(results.andersen_test()))}


def known_items():
    old, responses = robustirt.Robust2PL(sample("2pl")[0], "mmle").fit(), sample("2pl", seed=4)[0]
    anchored = robustirt.Robust2PL(responses, anchors=old.item_table().iloc[:5]).fit()
    new, found = robustirt.Robust2PL(responses, "mmle").fit(), calibration(anchored)
    for method in ("stocking_lord", "haebara", "mean_mean", "mean_sigma"):
        line = robustirt.link(new, old, method)
        found[method] = values(slope=line.slope, intercept=line.intercept, se=line.slope_se)
    bank = pd.DataFrame({"a": [1.2, 0.8], "b": [-1, 0.5], "c": 0.2}, responses.columns[:2])
    table = robustirt.from_table(bank, "3pl", D=1)
    return found | {"table": ends(table.abilities(responses.iloc[:, :2]))}


def mixture(model, name, behavior):
    results = model(sample(name, behavior, n_items=16)[0], "mixture").fit()
    return calibration(results) | {
        "classes": ends(results.classes[results.classes["kept"]].iloc[:, :3]),
        "fit": values(llf=results.llf, bic=results.bic),
    }


def questionnaire(method):
    condition = simulation.QuestionnaireCondition(500, (5, 5, 5), simulation.ContentFree(0.15))
    results = robustirt.Questionnaire(condition.generate(2), method=method).fit()
    return calibration(results[next(iter(results))]) | {
        "correlations": ends(results.correlation_table()),
        "abilities": ends(results.abilities()),
        "screening": ends(results.screening()),
    }


def exports():
    """Which tables are written, and their columns."""
    responses, _ = sample("pcm", n_persons=300, n_items=5)
    survey = simulation.QuestionnaireCondition(200, (4, 4)).generate(0)
    fits = {
        "test": robustirt.RobustPCM(responses).fit(),
        "survey": robustirt.Questionnaire(survey, method="mmle").fit(),
    }
    with tempfile.TemporaryDirectory() as folder:
        paths = [p for name, fit in fits.items() for p in fit.export(Path(folder, f"{name}.csv"))]
        return {
            path.name: values(**dict.fromkeys(pd.read_csv(path, encoding="utf-8-sig"), 1))
            for path in paths
        }


ANALYSES = {
    "rasch diagnostics": partial(diagnostics, robustirt.RobustRasch, "rasch"),
    "grm diagnostics": partial(diagnostics, robustirt.RobustGRM, "grm"),
    "groups and clusters": groups_and_clusters,
    "formulas": formulas,
    "conditional": conditional,
    "known items": known_items,
    "rasch mixture": partial(mixture, robustirt.RobustRasch, "rasch", simulation.Guessing(0.2)),
    "grm mixture": partial(mixture, robustirt.RobustGRM, "grm", simulation.ContentFree(0.15)),
    "questionnaire mixture": partial(questionnaire, "mixture"),
    "questionnaire dpd": partial(questionnaire, "dpd"),
    "exports": exports,
}
