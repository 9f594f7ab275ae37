"""Multi-group fits: against mirt, a textbook likelihood, and every other feature."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from known_items import MODEL_KEYS, class_of, true_table, whole_population
from support import Z, close, likelihood, numerical_jacobian, quietly, reference

import robustirt
from robustirt import Robust2PL, RobustGRM, RobustRasch, datasets, load_json
from robustirt.exceptions import DataError, DataWarning, IdentificationError, SpecificationError


def simulated(n=900, n_items=8, steps=1, seed=0, means=(0.0, 0.7, -0.4), sds=(1.0, 1.4, 0.7)):
    rng = np.random.default_rng(seed)
    code = np.arange(n) % len(means)
    theta = np.take(means, code) + np.take(sds, code) * rng.standard_normal(n)
    cuts = np.linspace(-1, 1, n_items)[:, None] + np.arange(steps) - (steps - 1) / 2
    latent = theta[:, None] + rng.logistic(size=(n, n_items)) / 1.5
    data = pd.DataFrame((latent[:, :, None] > cuts).sum(axis=2)).add_prefix("q").astype(float)
    return data, pd.Series(np.array(list("abcde"))[code], name="form")


@cache
def two_pl(method="dpd"):
    data, groups = simulated()
    return Robust2PL(data, method, groups=groups).fit()


def test_the_graded_model_agrees_with_mirt():
    bfi, peer = datasets.load("bfi"), reference("peers", "groups")["bfi_N_graded"]
    male_first = bfi.persons["gender"].astype(str).map({"male": 1, "female": 2})
    with quietly():
        model = RobustGRM(
            bfi.responses[peer["items"]], "mmle", D=1, categories=range(1, 7), groups=male_first
        )
        fit = model.fit(cov_type="nonrobust")
    close(fit.step_table()["difficulty"], peer["b"], atol=1e-5)
    close(fit.item_table()["slope"], peer["a"], atol=1e-5)
    close(fit.item_table()["slope_se"], peer["se_a"], rtol=1e-4)
    mean, sd = fit.params[["mean[2]", "sd[2]"]]
    close([mean, sd**2, fit.llf], [peer["mean"][1], peer["var"][1], peer["logLik"]], atol=1e-4)
    errors = [fit.bse["mean[2]"], 2 * sd * fit.bse["sd[2]"]]
    close(errors, [peer["se_mean"][1], peer["se_var"][1]], rtol=1e-4)


def test_the_rasch_model_agrees_with_mirt():
    data = datasets.load("verbal_aggression")
    peer = reference("peers", "groups")["verbal_aggression_rasch"]
    fit = RobustRasch.from_formula("~ 1", data, groups="gender", method="mmle", D=1)
    fit = fit.fit(cov_type="nonrobust")
    sds = ["sd[female]", "sd[male]"]
    close(fit.difficulty, peer["b"], atol=1e-5)
    close([fit.params["mean[male]"], fit.llf], [peer["mean"][1], peer["logLik"]], atol=1e-5)
    close(fit.params[sds] ** 2, peer["var"], atol=1e-5)
    close(2 * fit.params[sds] * fit.bse[sds], peer["se_var"], rtol=1e-4)
    assert fit.df_model == peer["n_parameters"]


@pytest.mark.parametrize("model", MODEL_KEYS)
@pytest.mark.parametrize("method", ["mmle", "dpd", "gamma", "normalized"])
def test_whole_populations_give_back_their_means_and_sds(model, method):
    table = true_table(model)
    parts = [whole_population(table, model, *each) for each in [(0, 1), (0.7, 1.4), (-0.4, 0.6)]]
    data = pd.concat([patterns for patterns, _ in parts], ignore_index=True)
    options = {"guessing": 0.15} if model == "3pl" else {}
    options["sampling_weights"] = np.concatenate([chances for _, chances in parts])
    groups = np.repeat(list("abc"), len(data) // 3)
    with quietly():
        fit = class_of(model)(data, method, D=1, groups=groups, **options).fit()
    close(fit.params[["mean[b]", "mean[c]", "sd[b]", "sd[c]"]], [0.7, -0.4, 1.4, 0.6], atol=1e-5)
    close(fit.step_table()["difficulty"], table.filter(regex="^b"), atol=1e-5)


@pytest.mark.parametrize("method", ["mmle", "dpd", "gamma", "normalized", "mixture"])
@pytest.mark.parametrize("model", [RobustRasch, Robust2PL])
def test_the_jacobian_is_that_of_the_equations(model, method):
    data, groups = simulated(n=240, n_items=5)
    frame = data.mask(np.random.default_rng(1).random(data.shape) < 0.05)
    frame = frame.assign(form=groups, age=40 + np.arange(240) % 7)
    options = {"classes": ["random"]} if method == "mixture" else {}
    with quietly():
        built = model.from_formula(
            "~ age", frame, items=data.columns, groups="form", method=method, **options
        )
        fit = built.fit()
    point = fit.params.to_numpy() * 1.002
    hessian = built.hessian(point)
    close(hessian, numerical_jacobian(built.score, point), atol=2e-4 * np.abs(hessian).max())
    if method == "mmle":
        close(built.score(point), numerical_jacobian(built.loglike, point), atol=1e-3, rtol=1e-5)


def test_abilities_use_each_groups_prior():
    fit, (data, groups) = two_pl(), simulated()
    items = fit.item_table()
    eap, mode = fit.abilities(), fit.abilities(method="map")
    for row in range(3):
        mean = fit.params.get(f"mean[{groups[row]}]", 0.0)
        theta = mean + fit.params.get(f"sd[{groups[row]}]", 1.0) * Z
        steps = items[["difficulty"]].to_numpy()
        posterior = likelihood(data.loc[row], steps, items["logit_slope"], theta)
        posterior *= np.exp(-(Z**2) / 2)
        centre = np.average(theta, weights=posterior)
        spread = np.average((theta - centre) ** 2, weights=posterior) ** 0.5
        close(eap.loc[row], [centre, spread], atol=1e-6)
        close(mode["theta"][row], theta[posterior.argmax()], atol=0.04)


def test_new_persons_name_their_group_in_any_of_three_ways():
    fit, (data, groups) = two_pl(), simulated()
    own = fit.abilities()
    close(fit.abilities(data, groups=groups[::-1]), own, atol=1e-7)
    close(fit.abilities(data.assign(form=groups)), own, atol=1e-7)
    close(fit.abilities(data[1::3], groups="b"), own[1::3], atol=1e-7)
    close(fit.abilities(data, "wle"), fit.abilities(method="wle"), atol=1e-9)
    with pytest.raises(DataError, match="groups=, or add the column 'form'"):
        fit.abilities(data)
    with pytest.raises(DataError, match="no group 'z'"):
        fit.abilities(data, groups="z")
    with pytest.warns(DataWarning, match="group is missing in 1 row"):
        assert fit.abilities(data[:2], groups=["a", None])["theta"].isna().tolist() == [0, 1]
    close(fit.get_influence().at(data, groups=groups), fit.get_influence().values, atol=1e-5)


def test_storage_keeps_the_groups(tmp_path):
    fit, (data, groups) = two_pl(), simulated()
    fit.to_json(tmp_path / "fit.json")
    stored, copy = load_json(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))
    assert str(stored.summary()) == str(fit.summary())
    close(stored.abilities(data.assign(form=groups)), fit.abilities(), atol=1e-7)
    close(copy.person_fit()["influence"], fit.person_fit()["influence"], rtol=1e-4)


def test_refits_and_diagnostics_keep_the_groups(tmp_path):
    fit = two_pl()
    comparison = fit.compare()
    close(comparison.table["classical"], two_pl("mmle").params, atol=1e-6)
    assert comparison.pvalue > 0.01
    errors = fit.bootstrap(25, n_jobs=1).std()
    close(errors[["mean[b]", "sd[b]"]], fit.bse[["mean[b]", "sd[b]"]], rtol=0.45)
    assert two_pl("mmle").item_fit()["s_x2_pvalue"].min() > 0.005
    with pytest.warns(DataWarning, match="Only srmsr"):
        assert np.isnan(two_pl("mmle").model_fit()["m2"])
    assert fit.person_fit()["unexpected_pattern"].mean() < 0.025
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "sd[b]" in page
    assert "could not be computed" not in page


def booklets(n=1500):
    data, groups = simulated(n, 12, means=(-1.0, 0.0, 1.0), sds=(0.7, 0.7, 0.7))
    first = groups.map({"a": 0, "b": 3, "c": 6}).to_numpy()[:, None]
    return data.where((np.arange(12) >= first) & (np.arange(12) < first + 6)), groups


def test_groups_are_the_remedy_for_booklets():
    data, groups = booklets()
    with pytest.warns(robustirt.exceptions.RobustIRTWarning, match="groups="):
        pooled = RobustRasch(data, "mmle", D=1.5).fit()
    fit = RobustRasch(data, "mmle", D=1.5, groups=groups).fit()
    errors = [(each.difficulty - np.linspace(-1, 1, 12)).std() for each in (fit, pooled)]
    assert fit.notes == ()
    assert errors[0] < 0.12 < 0.4 < errors[1]
    with pytest.warns(DataWarning, match="Only srmsr"):
        assert fit.model_fit()["srmsr"] < 0.05


def test_dif_allows_for_booklets():
    data, groups = booklets(4500)
    # One sex is mostly in the ablest group, and nothing else tells the sexes apart.
    girls = np.random.default_rng(2).random(4500) < groups.map({"a": 0.2, "b": 0.5, "c": 0.8})
    table = RobustRasch(data, "mmle", D=1.5, groups=groups).fit().dif(girls)
    assert table["pvalue_holm"].min() > 0.05
    close(table.attrs["group_means"][True], 0.8, atol=0.15)


def test_each_group_has_its_own_careless_share(tmp_path):
    data, groups = simulated(2000, 12, steps=3, means=(0, 0), sds=(1, 1))
    careless = (groups == "b") & (np.arange(2000) < 400)
    data[careless] = np.random.default_rng(3).integers(0, 4, (200, 12))
    with quietly():
        fit = RobustGRM(data, "mixture", classes=["random"], groups=groups).fit()
    shares = fit.classes.attrs["careless_by_group"]
    assert shares["a"][0] < 0.03
    assert shares["b"][1] < 0.2 < shares["b"][2]
    close(fit.careless.groupby(groups).mean(), [shares["a"][0], shares["b"][0]], atol=0.002)
    close(fit.classes.attrs["careless"][0], fit.careless.mean(), atol=0.002)
    assert "Careless, by group: a" in str(fit.summary())
    fit.to_json(tmp_path / "fit.json")
    close(load_json(tmp_path / "fit.json").abilities(data, groups=groups), fit.abilities(), 1e-5)
    close(pickle.loads(pickle.dumps(fit)).careless, fit.careless, atol=1e-5)


def test_labels():
    data, groups = simulated(300)
    numbers = groups.map({"a": 10, "b": 9, "c": 11}).mask(np.arange(300) == 0)
    with pytest.warns(DataWarning, match="1 row with a missing group"):
        model = RobustRasch(data, groups=numbers)
    assert model.exog_names[8:] == ["mean[10]", "mean[11]", "sd[9]", "sd[10]", "sd[11]"]
    ordered = pd.Categorical(groups, ["c", "unused", "b", "a"])
    assert RobustRasch(data, groups=ordered).exog_names[8:11] == ["mean[b]", "mean[a]", "sd[c]"]


def test_refusals():
    data, groups = simulated(300)
    with pytest.raises(DataError, match="2 to 200 groups"):
        RobustRasch(data, groups=np.arange(300))
    with pytest.raises(IdentificationError, match="'z' has 2 persons"):
        RobustRasch(data, groups=groups.mask(np.arange(300) < 2, "z"))
    with pytest.raises(SpecificationError, match="conditions ability away"):
        RobustRasch(data, "conditional", groups=groups)
    apart = data.where((groups == "a").to_numpy()[:, None] == (np.arange(8) < 4))
    with pytest.raises(IdentificationError, match="'b', 'c' shares no item with 'a'"):
        RobustRasch(apart, groups=groups)
    with pytest.raises(IdentificationError, match="constant or a combination"):
        RobustRasch.from_formula(
            "~ form", data.assign(form=groups), items=data.columns, groups="form"
        )
    data[groups == "c"] = np.resize([[0, 1] * 4, [1, 0] * 4], (100, 8))
    with pytest.raises(IdentificationError, match="SD of group 'c'"), quietly():
        RobustRasch(data, "mmle", groups=groups).fit()
