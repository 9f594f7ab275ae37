"""Every refit keeps the options of the model and of the fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import MODELS, RATINGS, close, quietly, responses

from robustirt import RobustRasch
from robustirt.exceptions import ConvergenceWarning, IdentificationError
from robustirt.simulation import Condition

DATA = Condition(600, 8).generate(0).responses
HALVES = np.arange(600) % 2
WEIGHTS = 1 + np.arange(600) % 3


def restored(results):
    return pickle.loads(pickle.dumps(results))


live_and_pickled = pytest.mark.parametrize("kept", [lambda fit: fit, restored], ids=["", "pickled"])


@live_and_pickled
def test_refits_stay_at_the_root_that_the_start_chose(kept):
    b = np.linspace(-2, 2, 20)
    few, many = Condition(450, 20, difficulty=b), Condition(550, 20, difficulty=b[::-1])
    data = pd.concat([few.generate(0).responses, many.generate(1).responses], ignore_index=True)
    with quietly():
        model = RobustRasch(data, "gamma", 0.5)
        assert model.fit().params.iloc[0] > 1
        fit = kept(model.fit(np.append(b, 1)))
    close(fit.bootstrap(5).iloc[:, 0], [-2] * 5, atol=0.6)
    close(fit.dif(np.arange(1000) % 2).iloc[0, :2], [-2] * 2, atol=0.6)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((model, {}) for model in MODELS),
        ("rasch", {"method": "conditional"}),
        ("rasch", {"anchors": {"item2": 4.0}}),
        ("pcm", {"anchors": {"item2": [2.0, 4.0]}, "latent_sd": 1.2}),
    ],
)
def test_a_start_carries_over_to_groups_with_other_parameters(model, options):
    categories = 3 if model in RATINGS else 2
    difficulty = np.linspace(-1, 1, 7)
    sample = Condition(1200, 7, model=model, n_categories=categories, difficulty=difficulty)
    data, groups = sample.generate(0).responses, np.arange(1200) % 2
    data.loc[groups == 1, "item1"] = 1
    data.loc[groups == 1, "item4"] = data["item4"].clip(upper=1)
    formula = "~ 1" if "method" in options else "~ year"
    frame = data.assign(year=2000 + np.arange(1200) % 5)
    with quietly():
        built = MODELS[model].from_formula(formula, frame, items=list(data), **options)
        plain = built.fit()
        started = built.fit(plain.params).dif(groups)
        close(started["statistic"], plain.dif(groups)["statistic"], atol=1e-3, nan=True)
    assert started["statistic"].notna().sum() >= 5


@live_and_pickled
@pytest.mark.parametrize(
    ("model_options", "fit_options"),
    [
        ({}, {"tol": 0.2}),
        ({}, {"accelerate": False, "tol": 1e-3}),
        ({}, {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(600) // 20}}),
        ({"nodes": 7, "D": 1, "latent_sd": 1.5}, {}),
        ({"sampling_weights": WEIGHTS, "anchors": {"item1": -2}}, {}),
        ({"freq_weights": WEIGHTS}, {}),
    ],
)
def test_the_classical_fit_is_the_one_that_the_options_give(model_options, fit_options, kept):
    found = kept(RobustRasch(DATA, **model_options).fit(**fit_options)).compare().classical
    direct = RobustRasch(DATA, "mmle", **model_options).fit(**fit_options)
    assert found.fit_history["step"] == direct.fit_history["step"]
    close(found.params, direct.params, atol=1e-12)
    close(found.bse, direct.bse, atol=1e-12)


@live_and_pickled
def test_maxiter_binds_every_refit(kept):
    def at_its_root(*arguments):
        model = RobustRasch(DATA, *arguments)
        return kept(model.fit(model.fit(tol=1e-12).params, maxiter=1))

    fit = at_its_root()
    assert fit.converged
    with pytest.warns(ConvergenceWarning, match="3 of 3 replications failed"):
        fit.bootstrap(3)
    for refit in (
        fit.compare,
        lambda: fit.dif(HALVES),
        lambda: at_its_root("conditional", 0).andersen_test(HALVES),
    ):
        with pytest.raises(IdentificationError, match="[Rr]aise maxiter"):
            refit()


def test_the_reports_refits_keep_the_options(tmp_path):
    model = RobustRasch(DATA, "mmle")
    page = model.fit(model.fit(tol=1e-12).params, maxiter=1).report(tmp_path / "a.html")
    text = page.read_text(encoding="utf-8")
    assert "The robust fit did not converge" in text
    assert "conditional likelihood ratio" not in text


def test_a_nonrobust_fit_has_a_robust_counterpart_with_the_sandwich(tmp_path):
    RobustRasch(DATA, "mmle").fit(cov_type="nonrobust").export(tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out_comparison.csv")
    close(table["robust_se"], RobustRasch(DATA).fit().bse, rtol=1e-6)


def test_a_later_change_to_the_start_does_not_reach_the_fit():
    start = np.append(np.linspace(-2, 2, 8), 1)
    fit = RobustRasch(DATA).fit(start)
    start[:] = np.nan
    close(restored(fit).compare().statistic, RobustRasch(DATA).fit().compare().statistic, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::robustirt.exceptions.ExtremeScoreWarning")
def test_the_bootstrap_keeps_the_method_and_the_weights():
    data = responses("lsat7")
    weights = np.where(data.sum(axis=1) < 3, 6, 1)
    for name in ("sampling_weights", "freq_weights"):
        fit = RobustRasch(data, "gamma", 0.6, **{name: weights}).fit()
        draws = fit.bootstrap(60)
        assert (abs(draws.mean() - fit.params) < 0.6 * fit.bse).all()
        close((draws.std() / fit.bse).mean(), 1, atol=0.15)


@pytest.mark.parametrize("rule", ["median", "mean"])
@pytest.mark.parametrize("missing", [False, True])
def test_andersens_split_counts_frequencies(rule, missing):
    data = responses("math_exam").astype(float)
    data.iloc[:300, : 3 * missing] = np.nan
    counts = np.where(data.sum(axis=1) < 6, 4, 1) * (data.index % 7 > 0)
    repeated = data.loc[data.index.repeat(counts)].reset_index(drop=True)
    scores = repeated.sum(axis=1)
    cut = scores.groupby(repeated.iloc[:, 0].isna()).transform(rule)
    high = scores > cut if rule == "median" else scores >= cut
    with quietly():
        expected = RobustRasch(repeated, "conditional", 0).fit().andersen_test(high).statistic
        for factor in (1, 10**8):
            fit = RobustRasch(data, "conditional", 0, freq_weights=counts * factor).fit()
            close(fit.andersen_test(rule).statistic / factor, expected, rtol=1e-6)
