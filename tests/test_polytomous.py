"""Categories, labels, reversed items and slopes."""

import numpy as np
import pandas as pd
import pytest
from support import MODELS, close, fitted, quietly, responses

from robustirt import Robust2PL, RobustGPCM, RobustPCM, RobustRSM
from robustirt.exceptions import DataError, IdentificationError, ItemWarning, SpecificationError
from robustirt.simulation import Condition, RandomResponding, run_study

NAME = "verbal_aggression_3cat"
POLYTOMOUS = ["pcm", "rsm", "gpcm"]


@pytest.mark.parametrize("model", POLYTOMOUS)
def test_categories_start_at_0_unless_declared(model):
    data, expected = responses(NAME), fitted(NAME, "dpd", model=model)
    with pytest.raises(DataError, match=r"from 1 to 3.*categories=\[1, 2, 3\]"):
        MODELS[model](data + 1)
    close(
        MODELS[model](data + 1, D=1, categories=[1, 2, 3]).fit().params, expected.params, atol=1e-10
    )

    labels = ["no", "perhaps", "yes"]
    fit = MODELS[model](data.map(labels.__getitem__), D=1, categories=labels).fit()
    close(fit.params, expected.params, atol=1e-10)
    assert list(fit.step_table()["category"][:2]) == labels[1:]
    assert list(fit.predict([0], which="prob")["S1DoCurse"]) == labels


@pytest.mark.parametrize("model", POLYTOMOUS)
def test_reversed_items(model):
    data = responses(NAME)
    flipped = data.assign(S1DoCurse=2 - data["S1DoCurse"])
    with pytest.warns(ItemWarning, match="'S1DoCurse' has a negative item-rest"):
        MODELS[model](flipped)
    fit, expected = (
        MODELS[model](flipped, D=1, reverse=["S1DoCurse"]).fit(),
        fitted(NAME, "dpd", model=model),
    )
    close(fit.params, expected.params, atol=1e-10)
    close(fit.abilities(flipped[:9]), expected.abilities()[:9], atol=1e-7)
    assert list(fit.step_table().loc["S1DoCurse", "category"]) == [1, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda d: d.assign(S1DoCurse=d["S1DoCurse"].mask(d.index == 3, 9)),
            r"'S1DoCurse' holds 9.*replace\(9",
        ),
        (
            lambda d: d.assign(S1DoCurse=d["S1DoCurse"].mask(d.index == 3, 99)),
            "'S1DoCurse' holds 99",
        ),
        (
            lambda d: d.assign(S1DoCurse=d["S1DoCurse"].mask(d.index == 3, -1)),
            "'S1DoCurse' holds -1",
        ),
        (lambda d: d.assign(id=range(316)), "'id' holds"),
        (lambda d: d.iloc[:, :4].assign(total=d.iloc[:, :4].sum(axis=1)), "'total' is the total"),
    ],
)
def test_stray_values_are_refused(change, message):
    with pytest.raises(DataError, match=message):
        RobustPCM(change(responses(NAME)))


@pytest.mark.filterwarnings("ignore::robustirt.exceptions.ExtremeScoreWarning")
def test_parameter_names_with_mixed_formats():
    data = responses(NAME).iloc[:, :4].set_axis(list("wxyz"), axis=1)
    data[["x", "z"]] = data[["x", "z"]].clip(upper=1)
    steps = ["b[w,1]", "b[w,2]", "b[x,1]", "b[y,1]", "b[y,2]", "b[z,1]"]
    assert RobustPCM(data).exog_names == [*steps, "latent_sd"]
    assert RobustGPCM(data).exog_names == [*steps, "a[w]", "a[x]", "a[y]", "a[z]"]
    fit = RobustRSM(data, categories={"x": [0, 1], "z": [0, 1]}).fit()
    assert list(fit.params.index) == ["b[w]", "b[x]", "b[y]", "b[z]", "tau[w,1]", "latent_sd"]
    b, tau = fit.params["b[y]"], fit.params["tau[w,1]"]
    close(
        fit.step_table().loc[["y", "z"], "difficulty"],
        [b + tau, b - tau, fit.params["b[z]"]],
        atol=1e-12,
    )


@pytest.mark.parametrize("model", [RobustPCM, RobustGPCM])
def test_an_empty_category_is_reported_and_merged(model):
    data = responses(NAME)
    merged = data.assign(S1DoCurse=data["S1DoCurse"].clip(upper=1))
    with pytest.warns(ItemWarning, match=r"'S1DoCurse' \(1\).*merged"):
        fit = model(merged.assign(S1DoCurse=2 * merged["S1DoCurse"])).fit()
    close(fit.params, model(merged).fit().params, atol=1e-10)
    assert list(fit.step_table().loc["S1DoCurse", "category"]) == [2]
    as_coded = merged.assign(S1DoCurse=2 * merged["S1DoCurse"])
    close(fit.item_table()["mean_score"], as_coded.mean(), atol=1e-12)
    if model is RobustPCM:
        with pytest.warns(ItemWarning, match="raw scores count its steps"):
            assert fit.score_table().index[-1] == 47
    close(fit.abilities({"S1DoCurse": 1}), fit.abilities({"S1DoCurse": 0}))


def test_a_rating_scale_keeps_a_category_that_other_items_use():
    data = responses(NAME)
    with pytest.warns(ItemWarning, match=r"'S3DoShout' \(2\).*keeps the threshold"):
        fit = RobustRSM(data.assign(S3DoShout=data["S3DoShout"].clip(upper=1))).fit()
    assert len(fit.step_table()) == 48


def test_disordered_thresholds_are_reported_by_item():
    fit = fitted(NAME, model="pcm")
    steps = fit.step_table()
    by_item = steps["difficulty"].unstack()
    expected = set(by_item.index[by_item[2] < by_item[1]])
    assert expected and expected == {item for item, _ in steps.index[steps["disordered"]]}
    (note,) = fit.notes
    assert "disordered" in note and all(item in note for item in expected)


@pytest.mark.parametrize(
    ("model", "name", "top"), [(Robust2PL, "verbal_aggression", 1), (RobustGPCM, NAME, 2)]
)
def test_a_negative_slope_is_reported(model, name, top):
    data = responses(name)
    with quietly():
        built = model(data.assign(S1DoCurse=top - data["S1DoCurse"]))
    with pytest.warns(ItemWarning, match="'S1DoCurse' has a negative slope"):
        fit = built.fit()
    straight = model(data).fit()
    close(fit.params["a[S1DoCurse]"], -straight.params["a[S1DoCurse]"], atol=1e-6)
    for method in ("eap", "wle", "ml"):
        close(fit.abilities(method=method), straight.abilities(method=method), atol=1e-5, nan=True)


@pytest.mark.parametrize("tuning", [0, None, "auto"])
@pytest.mark.parametrize("method", ["dpd", "normalized"])
def test_a_runaway_slope_is_never_returned(method, tuning):
    data = responses("math_exam")
    with pytest.raises(IdentificationError, match="Runaway slope.*'(quad|copy)'"):
        Robust2PL(data.assign(copy=data["quad"]), method, tuning).fit()


def test_a_divergence_that_rewards_steep_slopes_is_caught():
    data = Condition(150, 20, model="2pl").generate(0).responses
    with quietly():
        assert Robust2PL(data, "mmle").fit().converged
        with pytest.raises(IdentificationError, match="Runaway slope.*lower the tuning"):
            Robust2PL(data, "gamma", 0.9).fit()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("2pl", {"method": "conditional"}, "Rasch model alone"),
        ("pcm", {"method": "weighted"}, "Rasch model alone"),
        ("gpcm", {"latent_sd": 2}, "fixed at 1"),
        ("2pl", {"anchors": {"quad": 0}}, "takes no anchors"),
    ],
)
def test_options_that_do_not_apply(model, options, message):
    with pytest.raises(SpecificationError, match=message):
        MODELS[model](responses("math_exam"), **options)


def test_partial_credit_anchors():
    free = fitted(NAME, "dpd", model="pcm")
    anchors = free.step_table()["difficulty"] + 1
    fit = RobustPCM(responses(NAME), D=1, anchors=anchors).fit()
    pd.testing.assert_series_equal(
        fit.params, pd.Series({"latent_mean": 1, "latent_sd": free.latent_sd}), atol=1e-6
    )


@pytest.mark.parametrize("model", ["2pl", *POLYTOMOUS])
def test_the_default_fit_resists_random_responders(model):
    conditions = [
        Condition(1000, 20, behavior, model=model) for behavior in (None, RandomResponding())
    ]
    estimators = {"mmle": {"method": "mmle"}, "dpd": {}, "auto": {"tuning": "auto"}}
    table = run_study(conditions, estimators, 2)
    # With free slopes, it is mostly the slopes that random responders distort.
    clean, _, _, classical, robust, automatic = table.get("slope_rmse", table["rmse"])
    assert table["failures"].sum() == 0
    assert max(robust, automatic) - clean < 0.5 * (classical - clean)


def test_too_many_categories_are_refused_with_the_limit():
    data = np.random.default_rng(0).integers(0, 33, (500, 5))
    with pytest.raises(DataError, match="33 different values, and the limit is 32 categories"):
        RobustPCM(data)
    with pytest.raises(SpecificationError, match="33 values, and the limit is 32 categories"):
        RobustPCM(data, categories=range(33))
