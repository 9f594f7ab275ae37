"""The graded and three-parameter models have all that the others have, and their own rules."""

import itertools
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit, logit
from statsmodels.stats import sandwich_covariance
from support import DENSITY, MODELS, Z, close, item_formulas, likelihood, quietly, responses

from robustirt import Robust2PL, Robust3PL, RobustGRM, compare, load_json
from robustirt.cli import main
from robustirt.diagnostics._abilities import abilities
from robustirt.diagnostics._cohort import Cohort
from robustirt.engine._item_types import ThreeParameterItems
from robustirt.engine._layout import Layout
from robustirt.exceptions import ItemWarning, SpecificationError
from robustirt.simulation import Condition, RandomResponding, run_study

N = 2000
both = pytest.mark.parametrize("model", ["grm", "3pl"])


def condition(model, n_persons=N, behavior=None, **options):
    categories = 4 if model == "grm" else 2
    options |= {"model": model, "n_categories": categories, "difficulty": np.linspace(-1.2, 1, 10)}
    return Condition(n_persons, 10, behavior, **options)


@cache
def sample(model):
    return condition(model, missing=0.05).generate(1)


@cache
def fit_of(model, method="dpd"):
    return MODELS[model](sample(model).responses, method, D=1).fit()


def textbook(fit, model):
    """The steps, slopes and formulas of support.py at the estimates."""
    table = fit.item_table()
    steps = [fit.step_table()["difficulty"][item].to_numpy() for item in table.index]
    return steps, table["slope"].to_numpy(), item_formulas(model, len(table), table.get("guessing"))


# Fitting.


@both
@pytest.mark.parametrize("method", ["mmle", "dpd", "gamma", "normalized"])
def test_the_truth_is_recovered(model, method):
    table, truth = fit_of(model, method).item_table(), sample(model).items
    assert (abs(table["difficulty"] - truth["difficulty"]) < 3.5 * table["se"]).all()
    assert (abs(table["slope"] - 1.702 * truth["slope"]) < 3.5 * table["slope_se"]).all()


@both
def test_the_likelihood_is_the_textbook_one(model):
    fit = fit_of(model, "mmle")
    steps, slopes, formulas = textbook(fit, model)
    patterns, counts = np.unique(np.nan_to_num(fit.model.endog, nan=-1), axis=0, return_counts=True)
    logs = np.zeros((len(patterns), len(Z)))
    for answers, own, slope, formula in zip(
        patterns.T.astype(int), steps, slopes, formulas, strict=True
    ):
        logs[answers >= 0] += np.log(formula(own, slope, Z))[answers[answers >= 0]]
    close(fit.llf, counts @ np.log(np.exp(logs) @ DENSITY), atol=1e-4)


@both
@pytest.mark.parametrize("method", ["mmle", "dpd", "gamma", "normalized"])
def test_plain_mm_goes_downhill_to_the_same_root(model, method):
    options = {"guessing": 0.1} if model == "3pl" else {}
    data = condition(model, 500).generate(2).responses.iloc[:, :5]
    with quietly():
        built = MODELS[model](data, method, **options)
        quick = built.fit()
        plain = built.fit(quick.params * 1.05, accelerate=False, tol=2e-3)
    assert plain.converged and set(plain.fit_history["step"][1:]) == {"mm"}
    assert max(plain.fit_history["surrogate_change"][1:]) < 0
    close(plain.params, quick.params, atol=5e-3)


@both
def test_a_start_is_used_and_checked(model):
    fit = fit_of(model)
    assert fit.model.fit(fit.params[::-1]).fit_history["iteration"] == 0
    close(fit.model.fit(0.7 * fit.params).params, fit.params, atol=1e-6)
    name, value, complaint = {
        "grm": ("b[item1,1]", 5, "thresholds in start_params must rise"),
        "3pl": ("c[item1]", 1, "between 0 and 1"),
    }[model]
    with pytest.raises(SpecificationError, match=complaint):
        fit.model.fit({**fit.params, name: value})


@both
def test_automatic_tuning_answers_contamination(model):
    dirty = condition(model, behavior=RandomResponding(0.15)).generate(1).responses
    with quietly():
        auto = MODELS[model](dirty, tuning="auto").fit()
        close(auto.params, MODELS[model](dirty, tuning=auto.tuning).fit().params, atol=1e-5)
    path = auto.tuning_path()
    assert auto.tuning == path["criterion"].idxmin() > path.index[0]


def closing_gap(seed, slope, n_persons=400):
    """Only two persons, who are very aberrant, chose the first item's middle category."""
    rng = np.random.default_rng(seed)
    ability = rng.normal(size=(n_persons, 1, 1))
    thresholds = np.array([-1.5, -0.5, 0.5, 1.5]) + rng.normal(0, 0.3, (10, 1))
    data = (rng.random((n_persons, 10, 1)) < expit(slope * (ability - thresholds))).sum(axis=2)
    data[data[:, 0] == 2, 0] = 1
    data[:2] = 4 * rng.integers(0, 2, (2, 10))
    data[:2, 0] = 2
    return data


def test_the_tuning_path_keeps_closing_thresholds_in_order():
    auto = RobustGRM(closing_gap(0, 2), tuning="auto").fit()
    assert len(auto.tuning_path()) == 6
    close(auto.params, RobustGRM(closing_gap(0, 2), tuning=auto.tuning).fit().params, atol=1e-5)


@pytest.mark.parametrize(("method", "tuning"), [("normalized", 0.25), ("dpd", 0.35)])
def test_thresholds_that_nearly_touch_give_the_fit_without_their_category(method, tuning):
    data = closing_gap(3, 3, 1500).astype(float)
    data[2:][np.random.default_rng(1).random((1498, 10)) < 0.05] = np.nan
    with quietly():
        fit = RobustGRM(data, method, tuning).fit(maxiter=40)
        data[:2, 0] = 1
        merged = RobustGRM(data, method, tuning).fit()
    assert fit.converged and 0 < fit.params["b[item1,3]"] - fit.params["b[item1,2]"] < 1e-5
    close(fit.params.drop("b[item1,3]"), merged.params, atol=1e-3)
    close(fit.bse.drop("b[item1,3]"), merged.bse, rtol=3e-4)


def test_the_last_step_keeps_closing_thresholds_in_order():
    fit = RobustGRM(closing_gap(1, 3), "normalized").fit(tol=0.01)
    assert fit.params["b[item1,3]"] > fit.params["b[item1,2]"]


def test_the_tuning_path_and_the_history_point_ability_the_way_that_the_fit_does():
    rng = np.random.default_rng(0)
    slopes = np.where(np.arange(10) < 4, -2.5, 1.5)
    data = rng.random((500, 10)) < expit(slopes * rng.normal(size=(500, 1)) + rng.normal(size=10))
    with quietly():
        auto = Robust2PL(data, tuning="auto").fit()
    close(auto.tuning_path().loc[auto.tuning, auto.params.index].astype(float), auto.params, 1e-4)
    close(auto.fit_history["params"][-1], auto.params, atol=1e-4)


@both
def test_weights_count_as_repeated_rows_on_any_scale(model):
    data, counts = sample(model).responses, 1 + np.arange(N) % 3
    weighted = MODELS[model](data, freq_weights=counts).fit()
    repeated = MODELS[model](data.loc[data.index.repeat(counts)].reset_index(drop=True)).fit()
    close(weighted.params, repeated.params, atol=1e-6)
    close(weighted.bse, repeated.bse, rtol=1e-5)
    small, large = (MODELS[model](data, sampling_weights=k * counts).fit() for k in (0.01, 500))
    close(small.params, large.params, atol=1e-6)
    close(small.bse, large.bse, rtol=1e-5)


@pytest.mark.parametrize(("model", "options"), [("grm", {}), ("3pl", {"guessing": 0.2})])
def test_sandwiches_match_statsmodels(model, options):
    built, groups = MODELS[model](sample(model).responses, **options), np.arange(N) % 80
    plain, clustered = built.fit(), built.fit(cov_type="cluster", cov_kwds={"groups": groups})
    pieces = built.score_obs(plain.params), np.linalg.inv(built.hessian(plain.params))
    close(plain.cov_params(), sandwich_covariance.cov_white_simple(pieces, False), atol=1e-7)
    close(clustered.cov_params(), sandwich_covariance.cov_cluster(pieces, groups), atol=1e-7)


def test_with_a_prior_clusters_of_one_give_the_plain_errors():
    fit = fit_of("3pl")
    alone = fit.model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(N)})
    close(alone.bse, fit.bse, rtol=0.01)  # the small-sample factor is 1.007


@both
def test_influence_predicts_the_effect_of_a_person(model):
    fit, data = fit_of(model), sample(model).responses
    change = fit.get_influence().dfbeta.iloc[7]
    without = MODELS[model](data.drop(index=7), tuning=fit.tuning, D=1).fit()
    close(change, fit.params - without.params, atol=0.05 * change.abs().max())


@both
def test_a_latent_regression_recovers_its_effect(model):
    drawn = sample(model)
    # Ability is 0.6 x + 0.8 e, so the effect in residual SDs is 0.75.
    x = 0.6 * drawn.persons["theta"] + 0.8 * np.random.default_rng(0).normal(size=N)
    data = drawn.responses.assign(x=x)
    fit = MODELS[model].from_formula("~ x", data, items=list(drawn.responses)).fit()
    close(fit.params["x"], 0.75, atol=3 * fit.bse["x"])
    assert fit.wald_test_terms().table.loc["x", "pvalue"] < 1e-10
    close(fit.abilities(data.iloc[:5]), fit.abilities().iloc[:5], atol=1e-6)
    long = (
        data.rename_axis("id").reset_index().melt(["id", "x"], var_name="item", value_name="resp")
    )
    close(MODELS[model].from_long(long, formula="~ x").fit().params, fit.params, atol=1e-7)


# Abilities.

GRID = np.linspace(-12, 12, 4801)


@cache
def scored(model):
    """Patterns, among them random and extreme ones, with textbook curves on a fine grid."""
    fit, top = fit_of(model, "mmle"), 3 if model == "grm" else 1
    random = np.random.default_rng(0).integers(top + 1, size=(150, 10))
    upside_down = top * (np.arange(10) >= np.arange(11)[:, None])  # only the hardest are right
    patterns = np.vstack([fit.model.endog[:50], random, upside_down])
    steps, slopes, formulas = textbook(fit, model)
    chances = np.array([f(b, a, GRID) for b, a, f in zip(steps, slopes, formulas, strict=True)])
    answers = np.nan_to_num(patterns).astype(int)
    logs = np.log(np.maximum(chances, 1e-300))[np.arange(10), answers]
    return fit, patterns, chances, np.where(np.isnan(patterns)[:, :, None], 0, logs)


def derivative(values):
    return np.gradient(values, GRID, axis=-1)


@both
def test_eap_is_the_posterior_mean(model):
    fit, patterns, _, logs = scored(model)
    posterior = np.exp(logs.sum(axis=1) - GRID**2 / 2)
    posterior /= posterior.sum(axis=1, keepdims=True)
    found, mean = fit.abilities(patterns), posterior @ GRID
    close(found["theta"], mean, atol=1e-5)
    close(found["se"], np.sqrt(posterior @ GRID**2 - mean**2), atol=1e-5)


@both
@pytest.mark.parametrize("method", ["map", "wle", "ml"])
def test_modes_are_the_highest_ones(model, method):
    fit, patterns, chances, logs = scored(model)
    objective, answered = logs.sum(axis=1), 1.0 * ~np.isnan(patterns)
    inner = np.abs(GRID) < 7  # beyond it, the textbook formulas lose their digits
    if method == "map":
        objective = objective - GRID**2 / 2
    if method == "wle":
        first, floored = derivative(chances), np.maximum(chances, 1e-300)
        information = answered @ (first**2 / floored).sum(axis=1)
        skew = answered @ (first * derivative(first) / floored).sum(axis=1)
        weight = (skew[:, inner] / (2 * information[:, inner])).cumsum(axis=1) * (GRID[1] - GRID[0])
        objective[:, inner] += weight
    best = GRID[inner][objective[:, inner].argmax(axis=1)]
    found = fit.abilities(patterns, method)["theta"].to_numpy()
    inside = np.abs(best) < 6.9
    close(found[inside], best[inside], atol=0.006)
    assert (found[~inside] * np.sign(best[~inside]) > 6.9).all()


@pytest.mark.parametrize("method", ["map", "wle", "ml"])
def test_steep_items_give_several_modes_and_the_highest_is_found(method):
    b = np.array([-1.8, -1.5, -1.2, -0.9, -0.6, 0.9, 1.0, 1.1, 1.2, 1.3])
    a = np.array([2.0, 0.8, 1.5, 1.0, 2.5, 6.0, 5.0, 4.0, 6.0, 5.0])
    patterns = np.array(list(itertools.product([0, 1], repeat=10)), dtype=np.int8)
    items = ThreeParameterItems(Layout(np.ones(10, int)), -a * b, a, np.full((1, 10), logit(0.2)))
    found = abilities(Cohort(items, patterns, np.ones(1024), np.zeros(1024), 1.0), method)[0]

    grid = np.linspace(-6, 6, 6001)
    known = expit(a[:, None] * (grid - b[:, None]))
    right = 0.2 + 0.8 * known
    objective = patterns @ np.log(right) + (1 - patterns) @ np.log(0.8 * (1 - known))
    if method == "map":
        objective -= grid**2 / 2
    if method == "wle":
        information = (0.8 * a[:, None] * known * (1 - known)) ** 2 / (right * (1 - right))
        skew = information * a[:, None] * (1 - 2 * known)
        objective += cumulative_trapezoid(skew.sum(0) / (2 * information.sum(0)), grid, initial=0)
    peaks = (np.diff(np.sign(np.diff(objective))) < 0).sum(axis=1)
    assert (peaks > 1).sum() > 20
    reached = [np.interp(theta, grid, row) for theta, row in zip(found, objective, strict=True)]
    inside = np.abs(grid[objective.argmax(axis=1)]) < 6
    close(np.array(reached)[inside], objective.max(axis=1)[inside], atol=1e-4)
    assert (np.abs(found[~inside]) > 6).all()


def test_a_score_below_chance_has_an_infinite_ml_estimate():
    fit = fit_of("3pl", "mmle")
    only_the_hardest = [[0] * 9 + [1]]
    found = fit.abilities(only_the_hardest, "ml").iloc[0]
    assert found["theta"] == -np.inf and np.isnan(found["se"])
    for method in ("eap", "map", "wle"):
        assert np.isfinite(fit.abilities(only_the_hardest, method)).all(axis=None)


@both
@pytest.mark.parametrize(
    ("method", "weight"),
    [
        ("huber", lambda distance: 1 / np.maximum(np.abs(distance), 1)),
        ("bisquare", lambda distance: np.maximum(1 - (distance / 4) ** 2, 0) ** 2),
    ],
)
def test_robust_abilities_solve_their_equation(model, method, weight):
    fit, patterns, _, logs = scored(model)
    table = fit.item_table()
    distance = table[["slope"]].to_numpy() * (GRID - table[["difficulty"]].to_numpy())
    equations = (weight(distance) * derivative(logs)).sum(axis=1)
    with quietly():
        found = fit.abilities(patterns, method)["theta"].to_numpy()
        assert fit.abilities(method=method)["theta"].notna().all()
    inside = np.abs(found) < 6
    assert inside.mean() > 0.6 and not np.isnan(found).any()
    for theta, equation in zip(found[inside], equations[inside], strict=True):
        before, at, after = np.interp(theta + np.array([-0.02, 0, 0.02]), GRID, equation)
        assert abs(at) < 2e-3 and before > after


@both
def test_predictions_follow_the_model_equation(model):
    fit, _, chances, _ = scored(model)
    places = [2000, 2400, 2700]
    close(fit.predict(GRID[places], which="prob").T, chances[:, :, places], atol=1e-12)
    information = (derivative(chances)[:, :, places] ** 2 / chances[:, :, places]).sum(axis=1)
    close(fit.predict(GRID[places], which="information").T, information, rtol=1e-3)


# Diagnostics.


@both
def test_lz_and_outfit_follow_their_definitions(model):
    fit = fit_of(model, "mmle")
    table, (steps, slopes, formulas) = fit.person_fit(), textbook(fit, model)
    for row in range(5):
        pattern, theta = fit.model.endog[row], table["theta"].to_numpy()[[row]]
        expected, variance, ratios = 0.0, 0.0, []
        for j in np.flatnonzero(~np.isnan(pattern)):
            p = formulas[j](steps[j], slopes[j], theta)[:, 0]
            expected += p @ np.log(p)
            variance += p @ np.log(p) ** 2 - (p @ np.log(p)) ** 2
            k = np.arange(len(p))
            ratios.append((pattern[j] - p @ k) ** 2 / (p @ k**2 - (p @ k) ** 2))
        observed = np.log(likelihood(pattern, steps, slopes, theta, formulas))
        close(table["lz"][row], (observed - expected) / np.sqrt(variance), atol=1e-8)
        close(table["outfit"][row], np.mean(ratios), atol=1e-8)
    assert 0.003 < table["unexpected_pattern"].mean() < 0.02
    close(table["lz_star"].std(), 1, atol=0.1)


@both
def test_reliability_and_residuals(model):
    fit, truth = fit_of(model, "mmle"), sample(model).persons["theta"]
    close(fit.reliability()["empirical_eap"], fit.abilities()["theta"].corr(truth) ** 2, atol=0.03)
    data = sample(model).responses
    copied = data["item5"].where(np.arange(N) % 4 == 0, data["item6"])
    dependent = MODELS[model](data.assign(item6=copied), "mmle").fit()
    assert dependent.local_dependence().index[0] == ("item5", "item6")
    assert set(dependent.residual_component()["loading"].nlargest(2).index) == {"item5", "item6"}


@pytest.mark.slow
@both
def test_the_tests_of_fit_hold_their_level(model):
    found = []
    for seed in range(16):
        data = condition(model, 3000).generate(seed).responses
        with quietly():
            comparison = MODELS[model](data).fit().compare()
            fit = comparison.classical
            m2, items, dif = fit.model_fit(), fit.item_fit(), fit.dif(np.arange(3000) % 2)
        statistics = [m2["m2"], items["s_x2"].sum(), dif["statistic"].sum(), comparison.statistic]
        df = [m2["df"], items["s_x2_df"].sum(), dif["df"].sum(), comparison.df]
        found.append(np.divide(statistics, df))
    close(np.mean(found, axis=0), np.ones(4), atol=0.2)


@both
def test_dif_finds_the_one_shifted_item_when_the_groups_differ(model):
    shifted = np.linspace(-1.2, 1, 10) + 0.3 + 0.6 * (np.arange(10) == 3)
    focal = Condition(
        N, 10, model=model, n_categories=condition(model).n_categories, difficulty=shifted
    )
    data = pd.concat([sample(model).responses, focal.generate(5).responses], ignore_index=True)
    table = MODELS[model](data).fit().dif(np.repeat(["a", "b"], N))
    assert list(table.index[table["pvalue_holm"] < 0.05]) == ["item4"]
    close(table.loc["item4", "difference"], 0.6, atol=3 * table.loc["item4", "se"])
    close(table.attrs["group_means"]["b"], -0.3, atol=0.12)


@both
def test_compare_finds_contamination(model):
    clean = fit_of(model).compare()
    assert clean.pvalue > 0.01
    close(clean.classical.params, fit_of(model, "mmle").params, atol=1e-6)
    assert compare(fit_of(model), clean.classical).shape == (len(clean.table), 4)
    with quietly():
        dirty = MODELS[model](condition(model, 4000, RandomResponding(0.15)).generate(1).responses)
        assert dirty.fit().compare().pvalue < 0.001


@pytest.mark.parametrize(("model", "options"), [("grm", {}), ("3pl", {"guessing": 0.2})])
def test_the_bootstrap_agrees_with_the_sandwich(model, options):
    fit = MODELS[model](sample(model).responses, "mmle", **options).fit()
    close((fit.bootstrap(20).std() / fit.bse).median(), 1, atol=0.15)


# The graded model's own rules.


def test_items_may_differ_in_their_categories():
    data = sample("grm").responses
    mixed = data.assign(item2=data["item2"].clip(upper=1), item5=data["item5"].clip(upper=2))
    fit, whole = RobustGRM(mixed, "mmle", D=1).fit(), fit_of("grm", "mmle")
    assert set(whole.params.index) - set(fit.params.index) == {
        "b[item2,2]",
        "b[item2,3]",
        "b[item5,3]",
    }
    # Joining categories leaves the other thresholds what they were.
    assert (abs(fit.params - whole.params[fit.params.index]) < 2.5 * fit.bse).all()


def test_with_two_categories_it_is_the_2pl():
    graded, plain = (model(responses("lsat7")).fit() for model in (RobustGRM, Robust2PL))
    close(graded.params, plain.params, atol=1e-6)
    close(graded.bse, plain.bse, rtol=1e-5)


def test_a_reversed_item_is_named_and_mirrored():
    data, fit = sample("grm").responses, fit_of("grm")
    flipped = data.assign(item3=3 - data["item3"])
    with pytest.warns(ItemWarning, match="'item3'"):
        unaware = RobustGRM(flipped, D=1).fit()
    close(unaware.params["a[item3]"], -fit.params["a[item3]"], atol=1e-6)
    steps = [each.step_table()["difficulty"]["item3"] for each in (unaware, fit)]
    close(steps[0][::-1], steps[1], atol=1e-6)
    assert not unaware.step_table()["disordered"].any()
    for method in ("eap", "wle", "ml"):
        close(unaware.abilities(method=method), fit.abilities(method=method), atol=1e-5, nan=True)
    close(RobustGRM(flipped, D=1, reverse=["item3"]).fit().params, fit.params, atol=1e-9)


@pytest.mark.parametrize("method", ["mmle", "dpd", "gamma", "normalized"])
@pytest.mark.parametrize("left", [0, 1, 3])
def test_thresholds_stay_in_order_around_a_rare_category(method, left):
    data = sample("grm").responses.iloc[:600].copy()
    data.loc[data.index[data["item4"] == 2][left:], "item4"] = 1
    with quietly():
        fit = RobustGRM(data, method).fit()
    columns = [name.startswith("b[item4,") for name in fit.params.index]
    assert fit.converged and sum(columns) == (3 if left else 2)
    assert (np.diff(np.array(fit.fit_history["params"])[:, columns]) > 0).all()
    assert np.isfinite(fit.bse).all()


@pytest.mark.parametrize("method", ["dpd", "gamma", "normalized"])
def test_a_category_that_only_an_outlier_chose(method):
    data = sample("grm").responses.iloc[:600].copy()
    data["item4"] = data["item4"].replace(2, 1)
    data.iloc[0] = [0, 0, 0, 2, 0, 3, 0, 3, 3, 3]
    with quietly():
        fit = RobustGRM(data, method, 0.3).fit()
    assert fit.converged and (fit.step_table()["difficulty"]["item4"].diff().dropna() > 0).all()


# The three-parameter model's own rules.


@pytest.mark.parametrize("method", ["mmle", "dpd"])
def test_without_guessing_it_is_the_2pl(method):
    data = responses("lsat7")
    fixed, plain = Robust3PL(data, method, guessing=0).fit(), Robust2PL(data, method).fit()
    pd.testing.assert_series_equal(fixed.params, plain.params, atol=1e-6)
    close(fixed.bse, plain.bse, rtol=1e-5)
    for ability in ("eap", "map", "wle", "ml", "huber"):
        found, expected = (fit.abilities(method=ability)["theta"] for fit in (fixed, plain))
        close(found, expected, atol=1e-5)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_some_asymptotes_may_be_fixed(kind, tmp_path):
    given = {"item9": 0.25, "item2": 0.0}
    fit = Robust3PL(sample("3pl").responses, guessing=kind(given)).fit()
    fit.to_json(tmp_path / "fit.json")
    for results in (fit, load_json(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        table = results.item_table()
        assert table.loc[table["guessing_se"] == 0, "guessing"].to_dict() == given
        assert "c[item9]" not in results.params and len(results.params) == 28
        close(results.predict([-100]), table["guessing"], atol=1e-12)


@pytest.mark.parametrize(
    "guessing", [1, -0.1, np.nan, True, "0.2", [0.2] * 10, {"item1": 25}, {"item99": 0.2}]
)
def test_a_bad_asymptote_is_refused(guessing):
    with pytest.raises(ValueError, match="guessing"):
        Robust3PL(sample("3pl").responses, guessing=guessing)


def test_a_reversed_item_is_named_in_the_3pl():
    data = sample("3pl").responses
    flipped = data.assign(item3=1 - data["item3"])
    with pytest.warns(ItemWarning, match="'item3'"):
        assert Robust3PL(flipped).fit().params["a[item3]"] < 0
    close(Robust3PL(flipped, D=1, reverse=["item3"]).fit().params, fit_of("3pl").params, atol=1e-9)


# Output.


@both
def test_stored_fits_score_alike(model, tmp_path):
    fit, new = fit_of(model), sample(model).responses.iloc[:20]
    fit.to_json(tmp_path / "fit.json")
    unpickled = pickle.loads(pickle.dumps(fit))
    for stored in (load_json(tmp_path / "fit.json"), unpickled):
        assert type(stored.model) is MODELS[model] and str(stored.summary()) == str(fit.summary())
        close(stored.abilities(new, "wle"), fit.abilities(new, "wle"), atol=1e-12)
    close(unpickled.weights, fit.weights, rtol=1e-5)


@both
def test_the_plotted_curves_are_the_models(model):
    fit = fit_of(model)
    steps, slopes, formulas = textbook(fit, model)
    axes = Figure().subplots()
    fit.plot_category_curves("item4", ax=axes)
    curves = [line for line in axes.lines if len(line.get_xdata()) > 50]
    expected = formulas[3](steps[3], slopes[3], curves[0].get_xdata())
    close([line.get_ydata() for line in curves], expected, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "words"),
    [("grm", ["graded response", "Samejima"]), ("3pl", ["Birnbaum", "Prior: the logit"])],
)
def test_the_report_and_the_tables(model, words, tmp_path):
    fit = fit_of(model)
    page = fit.report(tmp_path / "report.html", groups=np.arange(N) % 2).read_text("utf-8")
    assert [word for word in words if word not in page] == []
    fit.export(tmp_path / "tables.xlsx")
    items = pd.read_excel(tmp_path / "tables.xlsx", "items", index_col=0, engine="openpyxl")
    shown = ["slope", "guessing"] if model == "3pl" else ["slope"]
    close(items[shown], fit.item_table()[shown], atol=1e-9)


def test_the_guessing_flag(tmp_path, capsys):
    data, stored = sample("3pl").responses, str(tmp_path / "fit.json")
    data.to_csv(tmp_path / "exam.csv", index=False)
    command = ["fit", str(tmp_path / "exam.csv"), "-o", stored, "--guessing", "0.25"]
    assert main([*command, "--model", "3pl"]) == 0
    close(load_json(stored).params, Robust3PL(data, guessing=0.25).fit().params, atol=1e-9)
    assert main(command) == 2
    assert "--guessing needs --model 3pl" in capsys.readouterr().err


def test_a_study_takes_the_asymptote_where_there_is_one():
    estimators = {"known": {"guessing": 0.2}, "ignored": {"guessing": 0}}
    known, ignored = run_study(condition("3pl"), estimators, 3)["rmse"]
    assert known < ignored / 2
    with pytest.raises(SpecificationError, match="guessing"):
        run_study([condition("3pl"), condition("grm")], estimators, 3)
