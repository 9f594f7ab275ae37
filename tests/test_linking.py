"""link(), sum-score tables, reporting scales and plausible values."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from known_items import MODEL_KEYS, answers, chances, class_of, true_table, whole_population
from statsmodels.stats.multitest import multipletests
from support import DENSITY, Z, close, numerical_jacobian, quietly, reference

from robustirt import Robust2PL, RobustGRM, RobustRasch, datasets, from_table, link
from robustirt.exceptions import (
    DataError,
    DataWarning,
    ItemWarning,
    LinkingWarning,
    SpecificationError,
)

METHODS = ["stocking_lord", "haebara", "mean_mean", "mean_sigma"]


@cache
def by_gender(name):
    data = datasets.load(name)
    with quietly():
        return [
            Robust2PL(data.responses[data.persons["gender"] == gender], "mmle", D=1).fit()
            for gender in ("male", "female")
        ]


def fit_to(table, model, n, seed, mean=0.0, sd=1.0, method="mmle", **options):
    rng = np.random.default_rng(seed)
    with quietly():
        data = answers(table, model, rng.normal(mean, sd, n), rng)
        return class_of(model)(data, method, **{"D": 1, **options}).fit()


def moved(table, slope, intercept):
    """The same items on a scale where old = slope * new + intercept."""
    steps = (table.filter(regex="^b") - intercept) / slope
    return table.assign(**steps, **({"a": table["a"] * slope} if "a" in table else {}))


@pytest.mark.parametrize("name", ["verbal_aggression", "math_exam"])
@pytest.mark.parametrize("weights", ["uniform", "normal"])
@pytest.mark.parametrize("symmetric", [False, True])
def test_constants_agree_with_plink(name, weights, symmetric):
    setting = f"{weights}_{'symmetric' if symmetric else 'nonsymmetric'}"
    peer = reference("peers", "linking")[name]["linking"][setting]
    for method in METHODS:
        with quietly():
            found = link(*by_gender(name), method, weights=weights, symmetric=symmetric)
        close([found.slope, found.intercept], [peer[method]["A"], peer[method]["B"]], atol=1e-5)


@pytest.mark.parametrize("model", MODEL_KEYS)
@pytest.mark.parametrize("method", METHODS)
def test_an_exact_line_is_found(model, method):
    table = true_table(model, 6)
    slope = 1.3 if "a" in table else 1.0
    new, old = from_table(moved(table, slope, -0.6)[:0:-1], model, 1), from_table(table, model, 1)
    found = link(new, old, method)
    close([found.slope, found.intercept], [slope, -0.6], atol=1e-8)
    close(found.drift["difference"], np.zeros(5), atol=1e-8)
    assert np.isnan(found.intercept_se)


@pytest.mark.parametrize("method", METHODS)
def test_errors_are_the_delta_methods_over_both_covariances(method):
    table = true_table("grm", 3)
    fits = fit_to(table, "grm", 400, 1, 0.5, 1.2), fit_to(table, "grm", 400, 2)

    def line(params):
        frames = (
            pd.DataFrame({"b1": own[:6:2], "b2": own[1:6:2], "a": own[6:]}, table.index)
            for own in np.split(params, 2)
        )
        found = link(*(from_table(frame, "grm", 1) for frame in frames), method)
        return np.array([found.slope, found.intercept, *found.drift["difference"]])

    rows = np.split(numerical_jacobian(line, np.concatenate([f.params for f in fits]), 1e-3), 2, 1)
    expected = sum(
        row @ f.cov_params().to_numpy() @ row.T for row, f in zip(rows, fits, strict=True)
    )
    found = link(*fits, method)
    close(found.covariance, expected[:2, :2], rtol=2e-3, atol=1e-7)
    close(found.drift["se"], np.sqrt(expected.diagonal()[2:]), rtol=2e-3)


def test_a_regression_whose_origin_is_far_from_the_items():
    table, rng = true_table("2pl", 6), np.random.default_rng(5)
    year = rng.standard_normal(2000)
    data = answers(table, "2pl", 0.6 * year + rng.standard_normal(2000), rng).assign(year=year + 90)
    old = Robust2PL.from_formula("~ year", data, items=table.index, method="mmle", D=1).fit()
    found = link(from_table(table, D=1), old)
    close([found.slope, found.intercept / old.params["year"]], [1, 90], atol=0.2)


def test_equal_slopes_only_shift_and_change_the_unit():
    table = true_table("rasch", 8)
    new, old = fit_to(table, "rasch", 1500, 1, 0.5, D=2.0), fit_to(table, "rasch", 1500, 2)
    for method in METHODS:
        found = link(new, old, method)
        assert (found.slope, found.slope_se) == (2, 0)
        assert abs(found.intercept - 0.5) < 2.5 * found.intercept_se < 0.15
    conditional = fit_to(table + 0.7, "rasch", 1500, 3, method="conditional")
    close(link(conditional, from_table(table + 0.7, D=1), "mean_mean").intercept, 0.7, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_drifting_items_are_named_and_can_be_discounted(method):
    table = true_table("2pl", 12)
    drifted = table.assign(b=table["b"] - np.isin(np.arange(12), [7, 10]))
    new, old = fit_to(drifted, "2pl", 4000, 1, 0.3), fit_to(table, "2pl", 4000, 2)
    with pytest.warns(LinkingWarning, match=r"items 'q7', 'q10' drifts.*robust=True"):
        plain = link(new, old, method)
    found = link(new, old, method, robust=True)
    assert found.drift.index[found.drift["weight"] == 0].tolist() == ["q7", "q10"]
    close(found.drift.loc[["q7", "q10"], "difference"], [-1, -1], atol=0.15)
    assert abs(found.intercept - 0.3) < 0.07 < abs(plain.intercept - 0.3)
    close(found.drift["pvalue_holm"], multipletests(found.drift["pvalue"], method="holm")[1], 1e-15)
    assert "old = " in repr(pickle.loads(pickle.dumps(found)))


def test_tables_without_errors_can_be_discounted_too():
    table = true_table("2pl", 7)
    new = moved(table.assign(b=table["b"] + (np.arange(7) == 2)), 1.2, 0.4)
    found = link(from_table(new, D=1), from_table(table, D=1), robust=True)
    close([found.slope, found.intercept], [1.2, 0.4], atol=1e-8)


@pytest.mark.parametrize("model", ["rasch", "3pl", "grm"])
def test_true_scores(model):
    table = true_table(model, 9)
    slope = 1.2 if "a" in table else 1.0
    new, old = from_table(moved(table[:6], slope, 0.4), model, 1), from_table(table[2:], model, 1)
    converted = link(new, old).true_scores()
    inner = converted[np.isfinite(converted["theta"])]

    def expected(items):
        tables = (chances(item, model, inner["theta"].to_numpy()) for _, item in items.iterrows())
        return sum(np.arange(len(each)) @ each for each in tables)

    close(expected(table[:6]), inner.index, atol=1e-7)
    close(expected(table[2:]), inner["old_score"], atol=1e-7)
    assert len(inner) == len(converted) - 2
    close(converted["old_score"].iloc[[0, -1]], [0, 14 if model == "grm" else 7])


def test_links_that_cannot_be_made():
    table = true_table("grm")
    graded = from_table(table, "grm", 1)
    with pytest.raises(SpecificationError, match="different curves"):
        link(graded, from_table(table, "gpcm", 1))
    with pytest.raises(DataError, match="no item in common"):
        link(graded, from_table(table.rename(str.upper), "grm", 1))
    with pytest.raises(SpecificationError, match="two calibrations"):
        link(graded, table)
    shorter = from_table(table.assign(b2=table["b2"][1:]), "grm", 1)
    with pytest.warns(LinkingWarning, match="'q0' has other steps"):
        assert len(link(graded, shorter).drift) == 3
    with pytest.raises(DataError, match=r"Every common item \('q0'\) has other steps"):
        link(graded, shorter, items=["q0"])


def test_the_sum_score_table_agrees_with_mirt():
    peer = reference("peers", "graded")["bfi"]["N"]["complete_cases"]
    data = datasets.load("bfi").responses[peer["items"]].dropna()
    with quietly():
        table = RobustGRM(data, "mmle", categories=range(1, 7)).fit().score_table()
    close(table["theta"], peer["EAPsum"]["theta"], atol=1e-5)
    close(table["se"], peer["EAPsum"]["se"], atol=1e-5)


@pytest.mark.parametrize("model", ["2pl", "3pl", "gpcm"])
def test_a_sum_scores_eap_is_the_mean_of_its_patterns(model):
    table = true_table(model)
    patterns, weights = whole_population(table, model, 0.5, 1.5)
    given = from_table(table, model, 1, latent_mean=0.5, latent_sd=1.5)
    sums = pd.DataFrame({"w": weights, "wx": weights * given.abilities(patterns)["theta"]})
    sums = sums.groupby(patterns.sum(axis=1)).sum()
    close(given.score_table()["theta"], sums["wx"] / sums["w"], atol=1e-6)
    with pytest.raises(SpecificationError, match="method='eap'"):
        given.score_table("wle")


def test_each_group_has_its_own_score_table():
    data = datasets.load("verbal_aggression")
    with quietly():
        fit = RobustRasch(data.responses, "mmle", groups=data.persons["gender"]).fit()
    keys = list(zip(data.persons["gender"], data.responses.sum(axis=1), strict=True))
    close(fit.score_table("eap").loc[keys], fit.abilities(), atol=1e-6)
    assert fit.score_table().index.names == ["raw_score"]


def test_reporting_scales():
    table = true_table("rasch", 8)
    fit = fit_to(table, "rasch", 3000, 1, sd=1.6, D=1.702)
    draws = fit.plausible_values(3, scale="T").to_numpy()
    close([draws.mean(), draws.std()], [50, 10], atol=0.4)
    line = fit.score_table(scale={"slope": 20, "intercept": 500})
    close(line[["score", "score_se"]], 20 * line[["theta", "se"]] + [500, 0], atol=1e-9)
    linked = link(fit, from_table(table, D=1))
    scores = fit.abilities(scale=linked)
    close(scores["score"], linked.slope * scores["theta"] + linked.intercept, atol=1e-12)
    with pytest.raises(SpecificationError, match="no norm population"):
        fit_to(table, "rasch", 100, 1, anchors=table).abilities(scale="T")
    with pytest.raises(SpecificationError, match="scale must be"):
        fit.abilities(scale=(50, 0))
    # Anchored T-scores stay on the norms of the anchors, whatever the new persons' mean.
    anchored = fit_to(true_table("grm"), "grm", 300, 1, mean=1.0, anchors=true_table("grm"))
    close(anchored.abilities(scale="T")["score"].mean(), 60, atol=2)


def test_plausible_values_follow_the_posterior():
    table = true_table("3pl")
    pattern = pd.DataFrame([[1, 0, 1, np.nan]] * 20_000, columns=table.index)
    draws = from_table(table, D=1).plausible_values(2, responses=pattern).to_numpy().ravel()
    posterior = DENSITY.copy()
    for name, answer in pattern.iloc[0].dropna().items():
        posterior *= chances(table.loc[name], "3pl", Z)[int(answer)]
    reached = (posterior.cumsum() - posterior / 2) / posterior.sum()
    close(np.mean(draws[:, None] < Z[::10], axis=0), reached[::10], atol=0.008)


@pytest.mark.parametrize(
    ("model", "method"), [("rasch", "dpd"), ("grm", "mmle"), ("2pl", "mixture")]
)
def test_plausible_values_keep_covariates_and_groups(model, method):
    table, rng = true_table(model, 8), np.random.default_rng(4)
    persons = pd.DataFrame({"x": rng.standard_normal(4000), "g": np.arange(4000) % 2})
    theta = 0.5 * persons["x"] + (1 + 0.5 * persons["g"]) * rng.standard_normal(4000)
    frame = answers(table, model, theta.to_numpy(), rng).join(persons)
    frame.loc[0, table.index] = np.nan
    options = {"groups": "g", "method": method, "D": 1, "anchors": table}
    fit = class_of(model).from_formula("~ x", frame, items=table.index, **options).fit()
    draws = fit.plausible_values(5, seed=1)
    assert draws.isna().sum(axis=1).tolist() == [5] + [0] * 3999
    assert draws.equals(fit.plausible_values(5, seed=1))
    assert not draws.equals(fit.plausible_values(5, seed=2))
    close(fit.plausible_values(5, seed=1, responses=frame)[1:], draws[1:], atol=1e-12)
    close(np.polyfit(persons["x"][1:], draws[1:], 1)[0].mean(), 0.5, atol=0.06)
    close(draws.groupby(persons["g"]).std().mean(axis=1), theta.groupby(persons["g"]).std(), 0.1)


@pytest.mark.parametrize("method", ["stocking_lord", "haebara"])
def test_a_median_gap_of_rounding_error_does_not_stop_the_search(method):
    old = pd.Series([-1, -0.3, 0.1, 0.7, 1.3])
    new = old + [0, 0, 0, 0.5, 0.6]
    exact, rounded = (
        link(from_table(new + error, D=1), from_table(old, D=1), method) for error in (0, 1e-15)
    )
    assert exact.intercept < -0.15
    close(rounded.intercept, exact.intercept, atol=1e-7)


def test_true_scores_warn_of_merged_categories():
    steps = pd.DataFrame({"b1": [-1.0, 0.0], "b2": [0.5, 1.0]}, ["p", "q"])
    whole = from_table(steps, D=1)
    merged = from_table(whole.step_table(), categories={"q": [0, 1, 2, 3]})
    with pytest.warns(ItemWarning, match="'q' has merged categories"):
        link(merged, whole, items=["p"]).true_scores()


@pytest.mark.parametrize(("origin", "unit"), [(50, 10), (0, 100), (8, 1)])
def test_a_table_far_from_the_standard_population_is_matched_around_its_items(origin, unit):
    table = true_table("2pl", 8)
    new, bank = fit_to(table, "2pl", 500, 1), moved(table, 1 / unit, -origin / unit)
    with pytest.warns(DataWarning, match="Give latent_mean and latent_sd"):
        found = link(new, from_table(bank, D=1))
    expected = link(new, from_table(table, D=1))
    line = [found.slope / unit, (found.intercept - origin) / unit]
    close(line, [expected.slope, expected.intercept], atol=0.01)
    close(found.intercept_se / unit, expected.intercept_se, rtol=0.05)


@pytest.mark.parametrize("model", MODEL_KEYS)
def test_our_own_table_links_with_nearly_the_errors_of_its_fit(model):
    table, options = true_table(model, 8), {"guessing": 0.15} if model == "3pl" else {}
    new, old = (fit_to(table, model, n, n, **options) for n in (2000, 800))
    expected, found = link(new, old), link(new, from_table(old.step_table(), model))
    close([found.slope, found.intercept], [expected.slope, expected.intercept], atol=1e-7)
    close(found.conf_int().diff(axis=1)[1], expected.conf_int().diff(axis=1)[1], rtol=0.15)
    close(found.drift["se"], expected.drift["se"], rtol=0.15)
    close(found.drift["statistic"].mean(), expected.drift["statistic"].mean(), rtol=0.15)


def test_a_warning_of_drift_says_that_a_table_counts_as_exact():
    table = true_table("2pl", 8)
    drifted = from_table(table.assign(b=table["b"] + (np.arange(8) == 3)), D=1)
    with pytest.warns(LinkingWarning, match="'q3' drifts.*counts as exact"):
        link(fit_to(table, "2pl", 1000, 1), drifted)
