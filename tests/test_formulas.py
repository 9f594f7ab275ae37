"""Latent regression, item properties, long data and anchors."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import DENSITY, MODELS, Z, close, fitted, likelihood, quietly, responses

from robustirt import Robust2PL, RobustRasch, datasets
from robustirt.exceptions import DataError, DataWarning, IdentificationError, SpecificationError

DATA = datasets.load("verbal_aggression")
ITEMS = list(DATA.responses)
FRAME = pd.concat([DATA.responses, DATA.persons], axis=1)


def fit_formula(formula, frame=FRAME, **options):
    return RobustRasch.from_formula(formula, frame, items=ITEMS, **options).fit()


def test_items_go_on_the_left_or_in_a_list():
    left = RobustRasch.from_formula(" + ".join(ITEMS) + " ~ gender + anger", FRAME).fit()
    assert list(left.params.index[-3:]) == ["gender[T.male]", "anger", "latent_sd"]
    close(fit_formula("~ gender + anger").params, left.params, atol=1e-12)
    close(fit_formula("~ 0 + gender + anger").params, left.params, atol=1e-12)
    close(fit_formula("~ 1", D=1).params, fitted("verbal_aggression", "dpd").params, atol=1e-12)
    assert "mean ability is 0 at the covariates' reference levels" in " ".join(
        str(left.summary()).split()
    )


def test_a_long_left_side_with_odd_names():
    names = [f"q.{j}" for j in range(598)] + ["a + b~", "c d"]
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 1)) > rng.logistic(size=(300, 600)), columns=names)
    left = " + ".join([*names[:-2], "Q('a + b~')", 'Q("c d")'])
    model = RobustRasch.from_formula(f"{left} ~ x", frame.assign(x=rng.normal(size=300)))
    assert model.exog_names[:600] == [f"b[{name}]" for name in names]


def test_an_item_may_share_its_name_with_a_function():
    frame = FRAME.rename(columns={ITEMS[0]: "C"})
    fit = RobustRasch.from_formula("~ C(gender)", frame, items=["C", *ITEMS[1:]]).fit()
    close(fit.params, fit_formula("~ gender").params, atol=1e-12)


def test_rescaling_a_covariate_only_rescales_its_effect():
    def per_million(x):
        return 1e6 * x + 1e7

    plain = fit_formula("~ anger")
    scaled = RobustRasch.from_formula("~ per_million(anger)", DATA).fit()
    close(scaled.params.iloc[-2] * 1e6, plain.params["anger"], rtol=1e-7)
    close(scaled.tvalues.iloc[-2:], plain.tvalues[-2:], rtol=1e-6)
    close(scaled.difficulty, plain.difficulty + 10 * plain.params["anger"], atol=1e-6)


def test_a_missing_response_keeps_the_person_and_a_missing_covariate_does_not():
    frame = FRAME.astype({"S1DoCurse": float, "anger": "Int64", "gender": "string"})
    frame.loc[:40, "S1DoCurse"] = np.nan
    frame.loc[[3, 100], "anger"] = pd.NA
    frame.loc[7, "gender"] = pd.NA
    with pytest.warns(DataWarning, match="3 rows with a missing covariate"):
        fit = fit_formula("~ gender + center(anger)", frame)
    assert fit.nobs == 313 and "3 rows with a missing covariate" in str(fit.summary())
    close(
        fit.params,
        fit_formula("~ gender + center(anger)", frame.drop([3, 7, 100])).params,
        atol=1e-10,
    )
    assert list(fit.weights.index[fit.weights.isna()]) == [3, 7, 100]
    assert fit.abilities()["theta"].isna().sum() == 3
    assert fit.abilities(method="wle")["theta"].notna().all()


def test_whole_terms_are_tested():
    frame = FRAME.assign(band=pd.qcut(FRAME["anger"], 3, labels=list("abc")))
    fit = fit_formula("~ band * gender", frame, item_formula="~ btype + mode", item_data=DATA.items)
    table = fit.wald_test_terms(
        combine_terms=["gender"], extra_constraints=[("sd", "latent_sd = 1")]
    ).table
    assert list(table.index) == [
        "Intercept",
        "btype",
        "mode",
        "band",
        "gender",
        "band:gender",
        "gender",
        "sd",
    ]
    assert list(table["df_constraint"]) == [1, 2, 1, 2, 1, 2, 3, 1]
    names = ["band[T.b]", "band[T.c]"]
    expected = fit.params[names] @ np.linalg.solve(
        fit.cov_params().loc[names, names], fit.params[names]
    )
    close(table.loc["band", "statistic"], expected, rtol=1e-9)
    assert list(fit.wald_test_terms(skip_single=True).table.index) == [
        "btype",
        "band",
        "band:gender",
    ]
    with pytest.raises(SpecificationError, match="no formula terms"):
        fitted("lsat6").wald_test_terms()


def test_new_data_are_scored_through_the_same_design():
    fit = fit_formula("~ gender + standardize(anger)", D=1)
    person = FRAME[FRAME["gender"] == "male"].iloc[0]
    anger = (person["anger"] - FRAME["anger"].mean()) / FRAME["anger"].std(ddof=0)
    theta = fit.params.iloc[-3] + fit.params.iloc[-2] * anger + fit.latent_sd * Z
    q = likelihood(
        person[ITEMS].to_numpy(float), fit.difficulty.to_numpy()[:, None], np.ones(24), theta
    )
    close(fit.abilities(person)["theta"], np.average(theta, weights=q * DENSITY), atol=1e-7)
    close(fit.abilities(person), fit.abilities().loc[person.name], atol=1e-7)

    with pytest.raises(DataError, match="needs the columns 'gender', 'anger'"):
        fit.abilities(DATA.responses)
    with pytest.raises(DataError, match="'other'"):
        fit.abilities({**person, "gender": "other"})
    close(fit.abilities(DATA.responses, "wle"), fit.abilities(method="wle"))


def test_item_properties_give_each_items_difficulty():
    fit = fit_formula("~ 1", item_formula="~ btype + situ", item_data=DATA.items[::-1])
    contrast = fit.t_test("Intercept + btype[T.shout] + situ[T.self]")
    close(
        fit.item_table().loc["S3DoShout", ["difficulty", "se"]],
        [contrast.effect[0], np.ravel(contrast.sd)[0]],
        atol=1e-12,
    )


@pytest.mark.parametrize("method", ["mmle", "dpd", "conditional"])
def test_a_saturated_item_formula_is_the_rasch_model(method):
    properties = pd.DataFrame({"name": ITEMS}, ITEMS)
    fit = fit_formula("~ 1", item_formula="~ name", item_data=properties, method=method, D=1)
    columns = ["difficulty", "se"]
    expected = fitted("verbal_aggression", method).item_table(center=True)[columns]
    close(fit.item_table(center=True)[columns], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("gender", {}, SpecificationError, "must look like"),
        ("S1DoCurse ~ gender", {}, SpecificationError, "Name the items once"),
        ("~ height", {}, SpecificationError, "height"),
        ("~ gender +", {}, SpecificationError, "Cannot read"),
        ("~ anger + I(2 * anger)", {}, IdentificationError, r"'I\(2 \* anger\)' is constant or"),
        ("~ I(0 * anger + 1)", {}, IdentificationError, "is constant"),
        ("~ gender", {"method": "conditional"}, SpecificationError, "no latent regression"),
        ("~ 1", {"item_formula": "~ mode"}, SpecificationError, "needs item_data"),
        ("~ 1", {"item_data": DATA.items}, SpecificationError, "only with an item_formula"),
        (
            "~ 1",
            {"item_formula": "~ mode", "item_data": DATA.items[1:]},
            DataError,
            "no row for 'S1WantCurse'",
        ),
        (
            "~ 1",
            {"item_formula": "~ mode", "item_data": DATA.items.shift()},
            DataError,
            "missing value for 'S1WantCurse'",
        ),
        (
            "~ 1",
            {"item_formula": "~ mode + C(mode)", "item_data": DATA.items},
            IdentificationError,
            "item properties",
        ),
        (
            "~ 1",
            {"item_formula": "~ mode", "item_data": DATA.items, "anchors": {"S1DoCurse": 0}},
            SpecificationError,
            "one or the other",
        ),
        ("~ 1", {"freq_weights": "n"}, DataError, "not a column"),
    ],
)
def test_what_makes_no_sense_is_refused(formula, options, error, message):
    with pytest.raises(error, match=message):
        fit_formula(formula, **options)


def test_only_the_rasch_model_takes_an_item_formula():
    with pytest.raises(SpecificationError, match="RobustRasch alone"):
        Robust2PL.from_formula("~ 1", DATA, item_formula="~ mode")


def test_robust_fits_recover_effects_that_guessing_hides_from_mmle():
    rng = np.random.default_rng(0)
    x, load = rng.normal(size=6000), np.linspace(-1, 1, 24)
    theta = 0.6 * x + 0.8 * rng.normal(size=6000)
    chance = expit(1.702 * (theta[:, None] - 0.2 - 1.8 * load))
    chance[:900] = 0.5
    frame = pd.DataFrame(rng.random(chance.shape) < chance, columns=ITEMS).assign(x=x)
    options = {"item_formula": "~ load", "item_data": pd.DataFrame({"load": load}, ITEMS)}
    truth = pd.Series({"Intercept": 0.2, "load": 1.8, "x": 0.6, "latent_sd": 0.8})
    classical = fit_formula("~ x", frame, method="mmle", **options).params - truth
    assert classical["load"] < -0.4 and classical["x"] < -0.15
    for method in ("dpd", "gamma", "normalized"):
        errors = fit_formula("~ x", frame, method=method, **options).params - truth
        assert (errors.abs() < 0.3 * classical.abs())[1:].all()


@pytest.mark.parametrize(("model", "name"), [("rasch", "icar"), ("gpcm", "verbal_aggression_3cat")])
def test_long_data(model, name):
    wide = responses(name).dropna(how="all")
    long = (
        wide.rename_axis("who")
        .reset_index()
        .melt("who", var_name="item", value_name="resp")
        .dropna()
    )
    fit, expected = (
        MODELS[model].from_long(long, person="who", D=1).fit(),
        fitted(name, "dpd", model=model),
    )
    pd.testing.assert_series_equal(fit.params, expected.params, atol=1e-8)
    close(fit.weights[wide.index], expected.weights, atol=1e-8)


def test_long_data_with_covariates_and_weights():
    frame = FRAME.assign(id=FRAME.index, n=FRAME.index % 3 + 1)
    long = frame.melt(["id", "gender", "n"], ITEMS, "item", "resp")
    fit = RobustRasch.from_long(long, formula="~ gender", freq_weights="n").fit()
    close(fit.bse, fit_formula("~ gender", frame, freq_weights="n").bse, atol=1e-10)
    with pytest.raises(DataError, match=r"Duplicate person-item pairs: \(5, 'S1WantCurse'\)"):
        RobustRasch.from_long(pd.concat([long, long[5:6]]))
    with pytest.raises(DataError, match="'item' varies within person"):
        RobustRasch.from_long(long, formula="~ item")
    with pytest.raises(DataError, match="column named 'score'"):
        RobustRasch.from_long(long, response="score")
    with pytest.raises(DataError, match="holds 9"):
        RobustRasch.from_long(long.assign(resp=long["resp"].mask(long.index == 1, 9)))


@pytest.mark.parametrize("count", [1, 4, 13])
@pytest.mark.parametrize("method", ["mmle", "dpd", "conditional"])
def test_anchors_move_the_origin(method, count):
    data, free = responses("math_exam"), RobustRasch(responses("math_exam"), method).fit()
    anchors = free.difficulty[:count] + 0.7
    if (method, count) == ("conditional", 13):
        with pytest.raises(SpecificationError, match="nothing to estimate"):
            RobustRasch(data, method, anchors=anchors)
        return
    fit = RobustRasch(data, method, anchors=anchors).fit()
    close(fit.difficulty, free.difficulty + 0.7, atol=1e-6)
    close([fit.latent_mean, fit.latent_sd], [free.latent_mean + 0.7, free.latent_sd], atol=1e-6)
    close(fit.abilities()["theta"], free.abilities()["theta"] + 0.7, atol=1e-6)
    table = fit.item_table()
    assert table["anchored"].sum() == (table["se"] == 0).sum() == count
    assert "b[quad]" not in fit.params and ("latent_mean" in fit.params) == (
        method != "conditional"
    )


def test_an_anchored_item_needs_no_variation():
    fit = RobustRasch(responses("lsat7").assign(easy=1), anchors={"easy": -5, "Q1": -1}).fit()
    assert fit.difficulty["easy"] == pytest.approx(-5)


def test_difficulties_that_nothing_holds_finite_are_refused():
    data = responses("lsat7").assign(easy=1, unseen=np.nan)
    for anchors in ({"easy": -2}, {"unseen": 0}):
        with quietly(), pytest.raises(IdentificationError, match="cannot place these persons"):
            RobustRasch(data, anchors=anchors)

    def lltm(kinds):
        table = pd.DataFrame({"kind": list(kinds)}, data.columns)
        return RobustRasch.from_formula(
            "~ 1", data, items=data, item_formula="~ kind", item_data=table
        )

    with pytest.raises(IdentificationError, match="Item 'easy' has one observed value"):
        lltm("aabbbca")
    assert np.isfinite(lltm("aabbbba").fit().difficulty).all()


def test_a_rare_level_is_reported():
    with pytest.raises(IdentificationError, match=r"'rare\[T.True\]' rests on about 1 person"):
        fit_formula("~ anger + rare", FRAME.assign(rare=FRAME.index < 1))
    with pytest.warns(DataWarning, match=r"'rare\[T.True\]' rests on about 4 persons"):
        fit_formula("~ rare + gender", FRAME.assign(rare=FRAME.index < 4))


def test_transforms_learn_from_frequency_weights():
    counts = np.where(FRAME["anger"] > 20, 4, 1)
    repeated = fit_formula("~ standardize(anger)", FRAME.loc[FRAME.index.repeat(counts)])
    weighted = fit_formula("~ standardize(anger)", freq_weights=counts)
    close([weighted.params, weighted.bse], [repeated.params, repeated.bse], atol=1e-7)
    older = FRAME["anger"] > 14
    subset = fit_formula("~ anger", subset=older, freq_weights=counts)
    assert subset.nobs == counts[older].sum()


def test_covariates_that_would_mislead():
    with pytest.warns(DataWarning, match="depends on who else is in the data"):
        fit_formula("~ I(anger - anger.mean())")
    with pytest.raises(DataError, match="holds times"):
        fit_formula("~ day", FRAME.assign(day=pd.date_range("2020", periods=316)))
    with pytest.raises(DataError, match="two columns named 'anger'"):
        fit_formula("~ anger", pd.concat([FRAME, FRAME["anger"]], axis=1))


def test_a_long_tables_row_numbers_are_not_taken_for_person_ids():
    long = FRAME.assign(id=FRAME.index).melt(["id", "gender"], ITEMS, "item", "resp")
    long = long.sort_values("id", kind="stable", ignore_index=True)
    fit = RobustRasch.from_long(long, D=1).fit()
    with pytest.raises(DataError, match="groupby"):
        fit.dif(long["gender"])
    expected = fitted("verbal_aggression", "dpd").dif(FRAME["gender"])
    close(fit.dif(long.groupby("id")["gender"].first())["pvalue"], expected["pvalue"], atol=1e-7)
