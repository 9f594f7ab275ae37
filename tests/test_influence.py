import itertools

import numpy as np
import pandas as pd
import pytest
from support import MODELS, REFERENCE, close, fitted, population, quietly, responses

from robustirt import RobustRasch, datasets
from robustirt.diagnostics import _sensitivity
from robustirt.simulation import Condition, Guessing

TABLE = pd.read_csv(REFERENCE / "influence_table.csv", dtype={"pattern": str}, index_col="pattern")


@pytest.mark.parametrize("column", TABLE.columns[1:])
def test_the_papers_influence_table(column):
    method, _, tuning = column.partition("_")
    patterns, chances = population([[b] for b in range(-2, 3)], [1.702] * 5)
    model = RobustRasch(
        patterns, method, float(tuning or 0), latent_sd=1, nodes=21, sampling_weights=chances
    )
    wanted = [list(map(int, pattern)) for pattern in TABLE.index]
    norms = np.linalg.norm(model.fit().get_influence().at(wanted), axis=1)
    close(norms, TABLE[column], rtol=0.05)


@pytest.mark.parametrize(
    ("model", "method"),
    [("rasch", m) for m in ("mmle", "dpd", "gamma", "normalized", "conditional")]
    + [("2pl", "dpd"), ("pcm", "gamma"), ("rsm", "dpd"), ("gpcm", "normalized")],
)
def test_influence_predicts_leave_one_out_refits(model, method):
    data = Condition(2000, 6, Guessing(), model=model, missing=0.1).generate(0).responses
    with quietly():
        fit = MODELS[model](data, method).fit()
        influence = fit.get_influence()
        for person in [*influence.norm.nlargest(2).index, 0, 1]:
            change = fit.params - MODELS[model](data.drop(person), method, fit.tuning).fit().params
            assert (
                np.linalg.norm(influence.dfbeta.loc[person] - change)
                <= 0.06 * np.linalg.norm(change) + 1e-9
            )


def test_the_measures_agree_with_each_other():
    fit = RobustRasch(responses("icar")).fit()
    influence, used = fit.get_influence(), fit.weights.notna()
    values, dfbeta = influence.values[used], influence.dfbeta[used]
    assert influence.values.index.equals(responses("icar").index)
    assert influence.values[~used].isna().all(axis=None) and influence.norm[~used].isna().all()
    close(values.T @ values / fit.nobs**2, fit.cov_params(), atol=1e-12)
    close(influence.norm[used], np.linalg.norm(values, axis=1), rtol=1e-12)
    close(influence.dfbetas[used], dfbeta / fit.bse, rtol=1e-12)
    cooks = ((dfbeta @ np.linalg.inv(fit.cov_params())) * dfbeta.to_numpy()).sum(axis=1) / 17
    close(influence.summary_frame()["cooks_d"][used], cooks, rtol=1e-9)


@pytest.mark.parametrize("method", ["dpd", "conditional", "weighted"])
def test_new_patterns_get_the_influence_of_equal_fitted_ones(method):
    data = responses("icar")
    influence = RobustRasch(data, method).fit().get_influence()
    close(influence.at(data.iloc[100:300, ::-1]), influence.values[100:300], atol=1e-5, nan=True)


def test_with_covariates_too():
    data = datasets.load("verbal_aggression")
    influence = RobustRasch.from_formula("~ gender + anger", data).fit().get_influence()
    close(influence.at(data), influence.values, atol=1e-6)
    assert not influence.gross_error_sensitivity.exact


def test_gross_error_sensitivity_is_exact_on_short_tests():
    influence = fitted("lsat7", "dpd").get_influence()
    norms = np.linalg.norm(influence.at(list(itertools.product([0, 1], repeat=5))), axis=1)
    found = influence.gross_error_sensitivity
    close([found, np.linalg.norm(influence.at(found.pattern))], [norms.max()] * 2, rtol=1e-10)
    assert found.exact and "exact" in repr(found)


@pytest.mark.parametrize("method", ["mmle", "dpd", "normalized"])
def test_the_search_is_labelled_and_comes_close(method, monkeypatch):
    exact = (
        RobustRasch(responses("math_exam"), method).fit().get_influence().gross_error_sensitivity
    )
    monkeypatch.setattr(_sensitivity, "MOST_ENUMERATED", 2)
    found = (
        RobustRasch(responses("math_exam"), method).fit().get_influence().gross_error_sensitivity
    )
    assert not found.exact and "lower bound" in str(found)
    assert 0.97 * exact <= found <= exact + 1e-9
