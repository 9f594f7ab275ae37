"""Anchors for every model, and calibrations from tables of parameters."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_items import MODEL_KEYS, answers, chances, class_of, true_table, whole_population
from support import close, numerical_jacobian, quietly

from robustirt import Robust2PL, RobustGRM, RobustPCM, RobustRSM, from_table, load_json
from robustirt.exceptions import DataError, DataWarning, LinkingWarning, SpecificationError


@cache
def calibration(model, D=1.702):
    rng = np.random.default_rng(1)
    data = answers(true_table(model, 6), model, rng.standard_normal(500), rng)
    with quietly():
        return data, class_of(model)(data, "mmle", D=D).fit()


@pytest.mark.parametrize("model", MODEL_KEYS)
@pytest.mark.parametrize("method", ["mmle", "dpd", "gamma", "normalized"])
def test_anchors_put_a_whole_population_on_their_scale(model, method):
    table = true_table(model)
    data, weights = whole_population(table, model, 0.8, 1.3)
    options = {"guessing": 0.15} if model == "3pl" else {}
    with quietly():
        fit = class_of(model)(
            data, method, D=1, anchors=table[1:3], sampling_weights=weights, **options
        ).fit()
    close(fit.params[["latent_mean", "latent_sd"]], [0.8, 1.3], atol=1e-5)
    close(fit.step_table()["difficulty"], table.filter(regex="^b"), atol=1e-5)
    items = fit.item_table()
    close(items.get("slope", 1), table.get("a", 1), atol=1e-5)
    assert items["anchored"].tolist() == (items["se"] == 0).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("model", MODEL_KEYS)
def test_a_calibration_anchors_its_own_data_where_they_were(model, tmp_path):
    data, first = calibration(model)
    with quietly():
        fit = class_of(model)(data, "mmle", D=1, anchors=first).fit()
    unit = 1 if "slope" in first.item_table() else 1.702
    close(fit.params, [0, first.latent_sd * unit], atol=1e-5)
    fit.to_json(tmp_path / "fit.json")
    for copy in (load_json(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        close(copy.abilities(data), first.abilities() * unit, atol=1e-5)


@pytest.mark.parametrize("method", ["mmle", "dpd", "mixture"])
def test_anchored_slopes_with_groups_and_covariates(method, tmp_path):
    table, rng = true_table("grm", 6), np.random.default_rng(2)
    persons = pd.DataFrame({"age": rng.normal(3, 1, 800), "year": np.repeat([2024, 2025], 400)})
    theta = -1 + 0.4 * persons["age"] + 0.5 * (persons["year"] - 2024) + rng.normal(0, 0.8, 800)
    frame = answers(table, "grm", theta.to_numpy(), rng).join(persons)
    options = {"classes": ["random"]} if method == "mixture" else {}
    with quietly():
        model = RobustGRM.from_formula(
            "~ age", frame, items=table.index, groups="year", method=method, D=1,
            anchors=table[:3], **options,
        )  # fmt: skip
        fit = model.fit()
    truth = pd.Series({"mean[2024]": -1, "age": 0.4, "mean[2025]": -0.5, "sd[2025]": 0.8})
    assert ((fit.params - truth) / fit.bse)[truth.index].abs().max() < 3
    point = fit.params.to_numpy() * 1.002
    hessian = model.hessian(point)
    close(hessian, numerical_jacobian(model.score, point), atol=2e-4 * np.abs(hessian).max())
    if method == "mmle":
        close(model.score(point), numerical_jacobian(model.loglike, point), atol=1e-3)
        close(
            model.fit(cov_type="nonrobust").cov_params(),
            np.linalg.inv(-model.hessian(fit.params)),
            1e-7,
        )
        assert fit.dif(np.arange(800) % 2)["pvalue_holm"].min() > 0.05
    else:
        assert fit.compare().table["pvalue_holm"].min() > 0.01


def test_an_anchored_2pl_has_every_diagnostic(tmp_path):
    data, first = calibration("2pl")
    fit = Robust2PL(data, "mmle", anchors=first.item_table()[:3]).fit(start_params=None)
    assert fit.model_fit()["df"] == 21 - 8
    assert fit.model_fit()["pvalue"] > 0.05
    assert (fit.item_fit()["s_x2_df"] - first.item_fit()["s_x2_df"]).tolist() == [2] * 3 + [0] * 3
    assert "3 anchored items set the origin and the unit" in " ".join(str(fit.summary()).split())
    assert fit.bootstrap(3, n_jobs=1).notna().all(axis=None)
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "could not be computed" not in page


def test_anchors_in_a_unit_of_their_own():
    data, first = calibration("2pl")
    table = first.item_table()[["difficulty", "slope"]]
    table = pd.DataFrame({"b": 500 + 100 * table["difficulty"], "a": table["slope"] / 100})
    with pytest.warns(DataWarning, match="does not show its unit"):
        fit = Robust2PL(data, "mmle", anchors=table[:3]).fit()
    close(fit.difficulty, table["b"], atol=1e-3)
    close([fit.latent_mean, fit.latent_sd], [500, 100], atol=1e-3)


def test_rating_scale_anchors():
    data, first = calibration("rsm")
    fit = RobustRSM(data, "mmle", anchors=first.difficulty[:2] + 1).fit()
    close(fit.params[["tau[1]", "latent_mean"]], [first.params["tau[1]"], 1], atol=1e-5)
    assert "tau[1]" not in RobustRSM(data, anchors=first.step_table()[:2]).exog_names
    with pytest.raises(SpecificationError, match="differ by more than a shift"):
        RobustRSM(data, D=1, anchors=true_table("pcm"))


def test_anchors_that_do_not_suit_are_refused():
    data, first = calibration("grm")
    with pytest.raises(SpecificationError, match="are not those of a Partial credit"):
        RobustPCM(data, anchors=first)
    with pytest.raises(SpecificationError, match="has a slope"):
        RobustPCM(data, anchors=first.step_table())
    with pytest.raises(DataError, match="share no item"):
        RobustGRM(data.add_prefix("x"), anchors=first)
    with pytest.raises(SpecificationError, match="2 finite step difficulties"):
        RobustGRM(data, anchors=first.item_table())
    with pytest.warns(LinkingWarning, match="'q0' is reversed in only one"):
        RobustGRM(data.assign(q0=2 - data["q0"]), anchors=first, reverse=["q0"])


@pytest.mark.parametrize("model", MODEL_KEYS)
@pytest.mark.parametrize("suffix", [None, ".csv", ".xlsx"])
def test_our_own_tables_score_as_the_fit_does(model, suffix, tmp_path):
    data, fit = calibration(model, D=1.0)
    tables = (
        [fit.step_table(), fit.item_table()] if "b" in true_table(model) else [fit.step_table()]
    )
    for table in tables:
        if suffix:
            path = tmp_path / f"table{suffix}"
            (table.to_csv if suffix == ".csv" else table.to_excel)(path)
            table = path
        given = from_table(table, model, latent_sd=fit.latent_sd)
        close(given.abilities(data), fit.abilities(), atol=1e-7)


def test_an_exported_workbook_and_a_stored_table(tmp_path):
    data, fit = calibration("grm")
    fit.export(tmp_path / "all.xlsx")
    given = from_table(tmp_path / "all.xlsx", "grm")
    given.to_json(tmp_path / "bank.json")
    for copy in (given, load_json(tmp_path / "bank.json"), pickle.loads(pickle.dumps(given))):
        close(copy.abilities(data), fit.abilities(), atol=1e-7)
        assert copy.method == "table"
        close(copy.bse, fit.bse, rtol=1e-9)
        assert "count as exact" in str(copy.summary())
    with pytest.raises(DataError, match="needs the fitted responses"):
        given.item_fit()


def test_a_step_table_keeps_labels_reversals_and_merged_categories():
    data, _ = calibration("gpcm")
    words = np.array(["never", "seldom", "often", "always"])
    data = data.assign(q0=2 - data["q0"]).map(words[[0, 1, 3]].__getitem__)
    with quietly():
        fit = RobustPCM(data, "mmle", categories=words, reverse=["q0"]).fit()
    close(from_table(fit.step_table()).abilities(data, "wle"), fit.abilities(method="wle"), 1e-7)
    other = data.replace("seldom", "often")
    listed = from_table(fit.step_table(), categories=words)
    close(listed.abilities(other, "wle"), fit.abilities(other, "wle"), atol=1e-7)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["grm", "gpcm"]),
    st.floats(0.3, 3),
    st.lists(st.floats(0.1, 1.5), min_size=1, max_size=4),
)
def test_difficulties_and_intercepts_give_the_textbook_curves(model, slope, rises):
    steps, theta = np.cumsum(rises) - 1, np.linspace(-2, 2, 5)
    intercepts = -slope * (steps if model == "grm" else steps.cumsum())
    item = pd.Series({"a": slope} | {f"b{k + 1}": b for k, b in enumerate(steps)})
    as_mirt = pd.Series({"a1": slope, "d0": 0} | {f"d{k + 1}": d for k, d in enumerate(intercepts)})
    for row, options in ((item, {"D": 1}), (as_mirt, {})):
        found = from_table(row.to_frame("q").T, model, **options).predict(theta, which="prob")
        close(found.T, chances(item, model, theta), atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        '"","a1","d","g","u"\n"q1",2,1,0.2,1\n"q2",1,-1,0,1\n',
        "Item;A;B;C\nq1;2;-0,5;0,2\n\nq2;1;1;0\n",
        "a b g\nq1 2 \u22120.5 0.2\nq2 1 1 0\n".replace(" ", "\t"),
        "Table 2. Parameters,,,,,\n,item,a,b,c,\n,q1,2,-0.5,0.2,\n,q2,1,1,0,\nNote. N = 500,,,,,\n",
        "frage,a,b1,b2,c\nq1,2,-0.5,NA,0.2\nq2,1,1,,0\nq3,,,,\n",
    ],
)
def test_layouts_of_other_software(text, tmp_path):
    Path(tmp_path / "bank.csv").write_text(text, encoding="utf-8")
    items = from_table(tmp_path / "bank.csv", D=1).item_table().loc[["q1", "q2"]]
    close(items[["slope", "difficulty", "guessing"]], [[2, -0.5, 0.2], [1, 1, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("columns", "model", "message"),
    [
        ({"a": [1.5], "b1": [0], "b2": [1]}, None, "model='grm' or model='gpcm'"),
        ({"a": [1.5], "b1": [1], "b2": [0]}, "grm", "out of order"),
        ({"a": [1.5], "b": [0], "d1": [1], "d2": [-1]}, "gpcm", "both b and d1"),
        ({"a": [1.5], "b1": [0], "b3": [1]}, "grm", "without a gap"),
        ({"a": [1.5], "b1": [None], "b2": [1]}, "grm", "lacks a step"),
        ({"a": [1.5], "b": ["hard"]}, "2pl", "'hard', not a finite number"),
        ({"a": [1.5], "b": [0]}, "rasch", "has a slope"),
        ({"a": [1.5], "b": [0], "c": [0.2]}, "2pl", "has a lower asymptote"),
        ({"a": [1.5], "b": [0], "c": [20]}, "3pl", "as a probability"),
        ({"a": [1.5], "b": [0]}, "3pl", "no guessing parameter"),
        ({"b": [0]}, "2pl", "has no slope"),
        ({"a1": [1], "a2": [1], "d": [0]}, "2pl", "second slope"),
        ({"a": [1], "b": [0], "u": [0.9]}, "2pl", "upper asymptote"),
        ({"p": [0.5]}, "rasch", "None of the columns"),
        ({"difficulty": [1], "mean_score": [2]}, "pcm", "Give step_table"),
        ({"difficulty": [1], "logit": [1.702]}, "rasch", "unit is D = 1.702"),
    ],
)
def test_doubtful_tables_are_refused(columns, model, message):
    with pytest.raises(ValueError, match=message):
        from_table(pd.DataFrame(columns, ["q"]), model, D=1)


def test_a_closing_row_of_means_is_no_item(tmp_path):
    (tmp_path / "bank.csv").write_text("item,a,b\nq1,2,0\nq2,1,1\nMean,1.5,0.5\n")
    with pytest.warns(DataWarning, match="closing row 'Mean'"):
        assert from_table(tmp_path / "bank.csv", D=1).difficulty.index.tolist() == ["q1", "q2"]


@pytest.mark.parametrize("headings", [["a", "b"], ["Discrimination", "Difficulty"]])
def test_a_foreign_table_without_a_unit_is_warned_of(headings):
    with pytest.warns(DataWarning, match="give D=1"):
        given = from_table(true_table("2pl").set_axis(headings, axis=1))
    assert given.model.D == 1.702
    assert given.bse.isna().all()


def test_a_table_has_no_wald_tests_without_a_covariance():
    fit, constraint = calibration("2pl")[1], "b[q1] = b[q2]"
    given = from_table(fit.item_table())
    for test in (given.wald_test, given.t_test, given.f_test):
        with pytest.raises(SpecificationError, match="does not hold their covariances"):
            test(constraint)
    with pytest.raises(SpecificationError, match="does not hold their covariances"):
        given.wald_test_terms(extra_constraints=[("equal", constraint)])
    found = given.wald_test(constraint, cov_p=fit.cov_params())
    close(found.statistic, fit.wald_test(constraint).statistic, rtol=1e-9)


def test_a_table_keeps_to_the_limit_on_parameters():
    with pytest.raises(DataError, match="6,002 parameters, and the limit is 6,000"):
        from_table(pd.DataFrame({"a": 1.5, "b": np.zeros(3001)}), D=1)


@cache
def with_a_reversed_item(categories):
    """Ratings in these categories, with the second item as it was answered, and their fit."""
    codes = calibration("grm")[0].copy()
    second = codes.columns[1]
    codes[second] = codes[second].max() - codes[second]
    labels = list(categories)[: int(codes.max(axis=None)) + 1]
    data = codes.map(lambda code: labels[int(code)])
    with quietly():
        return data, labels, RobustGRM(data, "mmle", categories=labels, reverse=[second]).fit()


@pytest.mark.parametrize("categories", [(1, 2, 3, 4, 5), (0, 1, 2, 3, 4), "abcde"])
@pytest.mark.parametrize("named_again", [False, True])
def test_a_step_table_keeps_its_reversal_in_any_coding(categories, named_again):
    fit = with_a_reversed_item((1, 2, 3, 4, 5))[2]
    data, labels, _ = with_a_reversed_item(categories)
    bank = from_table(
        fit.step_table(),
        "grm",
        categories=None if labels[0] == 1 else labels,
        reverse=[data.columns[1]] if named_again else None,
    )
    close(bank.abilities(data), fit.abilities(), atol=1e-9)


def test_a_table_of_words_does_not_guess_which_items_are_reversed():
    words, labels, fit = with_a_reversed_item("abcde")
    numbers, codes, _ = with_a_reversed_item((1, 2, 3, 4, 5))
    table, reverse = fit.step_table(), [words.columns[1]]
    with pytest.raises(SpecificationError, match="already holds its reversed items"):
        from_table(table, "grm", reverse=reverse)
    with pytest.raises(SpecificationError, match="other categories than yours"):
        from_table(table, "grm", categories=codes)
    for data, options in [
        (words, {}),
        (words, {"categories": labels, "reverse": reverse}),
        (numbers, {"categories": codes, "reverse": reverse}),
    ]:
        close(from_table(table, "grm", **options).abilities(data), fit.abilities(), atol=1e-9)


def test_anchors_notice_a_reversal_in_another_coding():
    data = with_a_reversed_item((0, 1, 2, 3, 4))[0]
    with pytest.warns(Warning) as caught:
        RobustGRM(data, anchors=with_a_reversed_item((1, 2, 3, 4, 5))[2])
    assert any("reversed in only one" in str(each.message) for each in caught)


def test_an_item_whose_calibration_merged_a_category_is_estimated_afresh():
    data = calibration("grm")[0]
    first = data.columns[0]
    with quietly():
        old = RobustGRM(data.replace({first: {1: 0}}), "mmle").fit()
    with pytest.warns(LinkingWarning, match="fewer categories in the anchors"):
        fit = RobustGRM(data, "mmle", anchors=old).fit()
    close(fit.params, RobustGRM(data, "mmle", anchors=old.step_table().drop(first)).fit().params)


def test_a_table_of_several_scales_is_not_scored_as_one():
    table = true_table("grm", 6).assign(scale=list("AAABBB"))
    with pytest.raises(DataError, match="scales 'A', 'B', which would be scored as one"):
        from_table(table, "grm", D=1)
    assert len(from_table(table[:3], "grm", D=1).item_table()) == 3


@pytest.mark.parametrize(
    ("columns", "model", "message"),
    [
        ({"b": [0, 1], "c": 0.2, "d": [0.9, 1]}, "3pl", "upper asymptote"),
        ({"b": [0, 1], "b1": -1, "b2": 1}, "gpcm", "sum to 0"),
        ({"ak0": 0, "ak1": [1, 1.4], "ak2": 2, "d1": 1, "d2": 0}, "gpcm", "nominal"),
    ],
)
def test_columns_that_change_the_curves_are_not_passed_over(columns, model, message):
    with pytest.raises(DataError, match=message):
        from_table(pd.DataFrame({"a": [1.2, 0.8], **columns}), model, D=1)


@pytest.mark.parametrize(
    ("columns", "model"),
    [
        ({"b": [0, 1], "c": 0.2, "d": 1}, "3pl"),
        ({"b": [0, 1], "c": 0.2, "d": [0, -0.8]}, "3pl"),
        ({"b": [0, 1], "b1": [-1, 0], "b2": [1, 2]}, "gpcm"),
    ],
)
def test_columns_that_add_nothing_are_passed_over(columns, model):
    close(
        from_table(pd.DataFrame({"a": [1.2, 0.8], **columns}), model, D=1).difficulty,
        [0, 1],
        atol=1e-9,
    )


def test_an_index_of_items_goes_before_a_column_of_numbers():
    table = calibration("rasch")[1].item_table()
    numbered = from_table(table.assign(id=range(len(table))))
    assert list(numbered.difficulty.index) == list(table.index)


def test_a_step_table_scores_its_own_data_if_the_lowest_category_was_empty():
    data = calibration("pcm")[0]
    raised = data.copy()
    raised.iloc[:, 0] = data.iloc[:, 0].clip(lower=1)
    with quietly():
        fit = RobustPCM(raised, "mmle").fit()
    close(
        from_table(fit.step_table()).abilities(raised, "wle"),
        fit.abilities(method="wle"),
        atol=1e-9,
    )
    declared = from_table(
        fit.step_table(), categories={data.columns[0]: np.unique(data.iloc[:, 0])}
    )
    close(declared.abilities(data, "wle"), fit.abilities(data, "wle"), atol=1e-9)
