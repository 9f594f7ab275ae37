import numpy as np
import pandas as pd
import pytest
from support import MODELS, REAL, close, fitted, quietly, reference, responses
from test_abilities import PEERS

from robustirt import RobustRasch, datasets
from robustirt.exceptions import DataWarning, IdentificationError, SpecificationError
from robustirt.simulation import Condition, RandomResponding


@pytest.mark.parametrize("method", ["EAP", "WLE", "ML"])
@pytest.mark.parametrize(("name", "model", "key"), PEERS)
def test_residual_statistics_match_mirt(name, model, key, method):
    peer, fit = reference("peers", name)[key], fitted(name, model=model)
    persons = fit.person_fit(method.lower(), false_alarm=0.2)
    persons = persons.iloc[np.array(peer["persons_distinct10"]["row_among_used"]) - 1]
    # Here mirt misses some infinite estimates, and puts the others at its runaway values.
    overlooked = (name, model, method) == ("icar", "2pl", "ML")
    rows = slice(1, -1) if overlooked else slice(None)
    for ours, theirs in [("lz", "Zh"), ("infit", "infit"), ("outfit", "outfit")]:
        close(persons[ours][rows], peer["persons_distinct10"][method][theirs][rows], atol=2e-4)
    if overlooked:
        return
    items, expected = fit.item_fit(method.lower()), peer["item_infit_outfit"][method]
    for ours, theirs in [("infit", "infit"), ("outfit", "outfit"), ("infit_z", "z.infit")]:
        close(items[ours], expected[theirs], atol=2e-4)
    # With missing responses, mirt's variance of the outfit differs slightly from ours.
    close(items["outfit_z"], expected["z.outfit"], atol=0.1 if name == "icar" else 2e-4)


@pytest.mark.parametrize(("name", "model", "key"), PEERS)
def test_s_x2_matches_mirt(name, model, key):
    peer, found = reference("peers", name)[key]["S_X2"], fitted(name, model=model).item_fit()
    # mirt also takes a degree of freedom off every item for the latent variance.
    df = np.array(peer["df.S_X2"]) + (model in ("rasch", "pcm"))
    close(found["s_x2"], peer["S_X2"], atol=2e-3)
    close(found["s_x2_df"], df)


@pytest.mark.parametrize(("name", "model", "key"), PEERS)
def test_m2_and_reliability_match_mirt(name, model, key):
    peer, fit = reference("peers", name)[key], fitted(name, model=model)
    found, m2 = fit.model_fit(convention="mirt"), peer["M2"]
    # The GPCM's Jacobian is nearly singular here. test_m2_and_s_x2_hold_their_level covers it.
    tolerance = 0.011 if model == "gpcm" else 1e-4
    names = {
        "m2": "M2",
        "df": "df",
        "rmsea": "RMSEA",
        "rmsea_lower": "RMSEA_5",
        "rmsea_upper": "RMSEA_95",
    }
    close(found[list(names)], [m2[theirs] for theirs in names.values()], atol=2e-5, rtol=tolerance)
    close(found["srmsr"], m2["SRMSR"], atol=1e-3 if name == "icar" else 1e-5)
    expected = [peer["empirical_reliability"][method] for method in ("EAP", "WLE")]
    close(fit.reliability()[["empirical_eap", "empirical_wle"]], expected, atol=1e-4)


@pytest.mark.parametrize("name", [name for name in REAL if name != "icar"])
def test_the_default_m2_is_the_textbook_one(name):
    peer = reference("peers", name)["rasch_M2_equal_slopes"]
    close(
        fitted(name).model_fit()[["m2", "df", "pvalue"]],
        [peer["M2"], peer["df"], peer["p"]],
        atol=1e-4,
        rtol=1e-6,
    )


@pytest.mark.parametrize(("model", "missing"), [("rasch", 0), ("rasch", 0.3), ("gpcm", 0)])
@pytest.mark.filterwarnings("ignore::robustirt.exceptions.ExtremeScoreWarning")
@pytest.mark.slow
def test_m2_and_s_x2_hold_their_level(model, missing):
    n_items, n_categories = (8, 3) if model == "gpcm" else (5, 2)
    design = {"n_categories": n_categories, "difficulty": np.linspace(-1, 1, n_items)}
    condition = Condition(1000, n_items, model=model, missing=missing, **design)
    m2, s_x2 = [], []
    for seed in range(120):
        fit = MODELS[model](condition.generate(seed).responses, "mmle").fit()
        m2.append(fit.model_fit()[["m2", "df"]])
        s_x2.append(fit.item_fit()[["s_x2", "s_x2_df"]].dropna().sum())
    # S-X2 is known to be liberal when the complete cases are a small part of the fit.
    for statistics in (m2,) if missing else (m2, s_x2):
        total, df = np.sum(statistics, axis=0)
        assert 0.85 < total / df < 1.2


@pytest.mark.parametrize("name", REAL)
def test_andersen_matches_erm(name):
    fit = fitted(name, "conditional", 0)
    for split, peer in reference("peers", name)["eRm_cml"]["andersen_LR"].items():
        groups = split if split in ("median", "mean") else datasets.load(name).persons[split]
        if "error" in peer:
            with pytest.raises(IdentificationError, match="Fewer than 2 items vary"):
                fit.andersen_test(groups)
        else:
            test = fit.andersen_test(groups)
            close(
                [test.statistic, test.df, test.pvalue],
                [peer["LR"], peer["df"], peer["p"]],
                atol=1e-4,
            )


def test_tests_that_do_not_hold_are_left_out():
    robust = fitted("math_exam", "dpd")
    assert robust.item_fit()["s_x2"].notna().all()
    assert robust.item_fit()["s_x2_pvalue"].isna().all()
    with pytest.warns(DataWarning, match="Only srmsr"):
        assert robust.model_fit().dropna().index.tolist() == ["srmsr"]
    with pytest.raises(SpecificationError, match="tuning=0"):
        fitted("math_exam", "conditional").andersen_test()


def test_classical_statistics_against_pandas():
    data, fit = responses("icar"), fitted("icar")
    rest = [data[item].corr(data.drop(columns=item).mean(axis=1)) for item in data]
    close(fit.item_fit()["item_rest"], rest, atol=1e-10)

    data, fit = responses("math_exam"), fitted("math_exam")
    found, wle = fit.reliability(), fit.abilities(method="wle")
    close(
        found["cronbach_alpha"],
        13 / 12 * (1 - data.var().sum() / data.sum(axis=1).var()),
        atol=1e-10,
    )
    reliability = 1 - (wle["se"] ** 2).mean() / wle["theta"].var()
    close(
        found[["person_reliability", "person_separation"]],
        [reliability, (reliability / (1 - reliability)) ** 0.5],
        atol=1e-10,
    )
    close(found["targeting"], -fit.difficulty.mean(), atol=1e-6)
    theta = fit.latent_sd * np.linspace(-6, 6, 601)
    information = fit.test_information(theta)["information"].to_numpy()
    marginal = np.average(
        information / (information + fit.latent_sd**-2),
        weights=np.exp(-((theta / fit.latent_sd) ** 2) / 2),
    )
    close(found["marginal"], marginal, atol=1e-6)


def test_residual_correlations_against_pandas():
    data, fit = responses("icar").dropna(how="all"), fitted("icar")
    expected = fit.predict(fit.abilities(method="wle")["theta"])
    residuals, pairs = data - expected, fit.local_dependence()
    close(pairs["q3"], residuals.corr().stack()[pairs.index], atol=1e-10)
    assert len(pairs) == 120 and abs(pairs["above_mean"].mean()) < 1e-12
    assert {name[:6] for name in pairs.index[0]} == {"rotate"}

    variance = (expected * (1 - expected)).clip(lower=1e-5**0.5)
    component = fit.residual_component()
    eigenvalue = np.linalg.eigvalsh((residuals / variance**0.5).corr())[-1]
    close(
        [component.attrs["eigenvalue"], (component["loading"] ** 2).sum()],
        [eigenvalue] * 2,
        atol=1e-9,
    )


def test_lz_star_follows_snijders():
    fit, data = fitted("math_exam", model="2pl"), responses("math_exam").to_numpy()
    persons, a = fit.person_fit(), fit.params[13:].to_numpy()
    p = fit.predict(persons["theta"]).to_numpy()
    w, pq = np.log(p / (1 - p)), p * (1 - p)
    c = (a * pq * w).sum(axis=1) / (a**2 * pq).sum(axis=1)
    r0 = (a**3 * pq * (1 - 2 * p)).sum(axis=1) / (2 * (a**2 * pq).sum(axis=1))
    expected = (((data - p) * w).sum(axis=1) + c * r0) / np.sqrt(
        ((w - c[:, None] * a) ** 2 * pq).sum(axis=1)
    )
    close(persons["lz_star"], expected, atol=1e-7)


@pytest.mark.parametrize(("model", "missing"), [("rasch", 0), ("rasch", 0.3), ("gpcm", 0.1)])
def test_flags_keep_their_rate_and_find_random_responders(model, missing):
    data = Condition(8000, 20, RandomResponding(0.03), model=model, missing=missing).generate(1)
    with quietly():
        flags = (
            MODELS[model](data.responses).fit().person_fit(false_alarm=0.02)["unexpected_pattern"]
        )
    rates = pd.Series(flags).groupby(data.persons["aberrant"]).mean()
    assert 0.012 < rates[False] < 0.026
    assert rates[True] > 0.8


def test_person_fit_keeps_every_row():
    data = responses("icar").set_axis(["same"] * 1525)
    table = RobustRasch(data).fit().person_fit()
    empty = data.isna().all(axis=1).to_numpy()
    assert table.index.equals(data.index)
    assert table[empty].isna().all(axis=None)
    assert table["unexpected_pattern"][~empty].notna().all()


def test_mean_squares_where_thousands_share_an_ability():
    rng = np.random.default_rng(0)
    answers = (rng.logistic(size=(40_000, 6)) < rng.normal(size=(40_000, 1))).astype(float)
    answers[::3, 0] = np.nan
    with quietly():
        fit = RobustRasch(answers, "mmle").fit()
    persons = fit.person_fit()
    chance = fit.predict(persons["theta"]).where(~np.isnan(answers))
    squared, variance = (answers - chance) ** 2, chance * (1 - chance)
    close(persons["infit"], squared.sum(axis=1) / variance.sum(axis=1), atol=1e-9)
    close(fit.item_fit()["outfit"], (squared / variance).mean(), atol=1e-9)
    logit = np.log(chance / (1 - chance))
    lz = ((answers - chance) * logit).sum(axis=1) / np.sqrt((variance * logit**2).sum(axis=1))
    close(persons["lz"], lz, atol=1e-9)
