"""A number that is missing, bounded or borrowed from a prior says so."""

import os
import pickle
import signal
import subprocess
import sys
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from support import close, fitted, numerical_jacobian, quietly, responses

from robustirt import (
    Questionnaire,
    QuestionnaireResults,
    Robust2PL,
    Robust3PL,
    RobustGRM,
    RobustRasch,
    load_json,
    read_responses,
)
from robustirt.cli import main
from robustirt.exceptions import (
    DataWarning,
    ExtremeScoreWarning,
    IdentificationError,
    ItemWarning,
    SpecificationError,
)
from robustirt.simulation import Condition, ContentFree, QuestionnaireCondition, RandomResponding

SURVEY = QuestionnaireCondition(400, (5, 5), ContentFree(0.2)).generate(0)


@pytest.mark.parametrize("method", ["mmle", "dpd", "mixture"])
def test_a_prior_holds_a_3pl_slope_that_runs_away(method, tmp_path):
    with pytest.warns(ItemWarning, match="'payflow'.* has a slope that these data do not bound"):
        fit = Robust3PL(responses("math_exam"), method, D=1).fit()
    assert fit.converged and 4 < fit.params["a[payflow]"] < 7
    fit.to_json(tmp_path / "a.json")
    assert "Prior: each slope is flat up to 4" in str(load_json(tmp_path / "a.json").summary())
    close(pickle.loads(pickle.dumps(fit)).weights, fit.weights, atol=1e-5)


def test_the_estimates_maximise_the_likelihood_times_the_stated_prior():
    with quietly():
        fit = Robust3PL(responses("math_exam"), "mmle", guessing=0.2, D=1).fit()
    slopes = fit.params.index.str.startswith("a[")
    excess = np.maximum(fit.params - 4, 0) * slopes
    assert excess.max() > 0.1
    close(numerical_jacobian(fit.model.loglike, fit.params), excess, atol=1e-3)
    close(fit.model.score(fit.params), np.zeros(len(slopes)), atol=1e-4)


def test_a_repeated_item_is_still_refused_without_guessing():
    data = responses("lsat7").assign(twin=responses("lsat7").iloc[:, 2])
    with pytest.raises(IdentificationError, match="Runaway slope"):
        Robust2PL(data, "mmle").fit()


@pytest.mark.parametrize("end", [0, 4])
def test_a_group_or_a_level_at_one_end_is_refused_by_name(end):
    data = Condition(300, 5, model="grm").generate(0).responses
    items, group = list(data), np.where(np.arange(300) < 50, "well", "patients")
    data.iloc[:50] = end
    with pytest.raises(IdentificationError, match="Group 'well' has only the lowest or"):
        RobustGRM(data, groups=group)
    with pytest.raises(IdentificationError, match=r"'g\[T.well\]' sets apart 50 persons"):
        RobustGRM.from_formula("~ g", data.assign(g=group), items=items)
    data.iloc[0] = 2  # one person in between bounds the mean
    RobustGRM(data, groups=group)


@pytest.mark.parametrize("n_items", [1, 2])
def test_a_scale_that_is_too_short_is_left_out_by_name(n_items):
    long, other = (list(each.index) for _, each in SURVEY.items.groupby("scale"))
    reverse = SURVEY.items.loc[long, "reverse"]
    with pytest.warns(ItemWarning, match="scale 'B' is left out.*at least 3 items"):
        model = Questionnaire(SURVEY, {"A": long, "B": other[:n_items]}, reverse=reverse)
    fit = model.fit()
    assert list(fit.scales) == ["A"] and "scale 'B' is left out" in str(fit.summary())
    close(fit["A"].params, Questionnaire(SURVEY, {"A": long}, reverse=reverse).fit()["A"].params)
    with pytest.raises(IdentificationError, match="In scale 'B'"):
        Questionnaire(SURVEY, {"B": other[:n_items]})


def test_a_ceiling_is_ordinary_and_names_its_scale():
    data = QuestionnaireCondition(600, (6, 6), reverse=0).generate(0)
    answers = data.responses.copy()
    answers.iloc[:90, 6:] = 4
    with pytest.warns(ExtremeScoreWarning, match="^In scale 'scale2': .*no reason to remove"):
        Questionnaire(answers, data.items, method="mmle").fit()


def test_new_persons_checks_are_found_among_their_columns(tmp_path):
    chance = np.where(SURVEY.persons["aberrant"], 0.7, 0.02)
    checks = pd.DataFrame(np.random.default_rng(0).random((2, 400)) < chance, ["c1", "c2"]).T
    fit, everything = Questionnaire(SURVEY, checks=checks).fit(), SURVEY.responses.join(checks)
    assert (fit.abilities(SURVEY.responses)["careless"] - fit.careless).abs().max() > 0.1
    close(fit.abilities(everything)["careless"], fit.careless, atol=1e-6)
    one = fit.abilities(SURVEY.responses.loc[3], checks=checks.loc[3])
    close(one["careless"], fit.careless[3], atol=1e-6)

    fit.to_json(tmp_path / "a.json")
    everything.astype(int).to_csv(tmp_path / "a.csv", index=False)
    files = [tmp_path / "a.csv", "--calibration", tmp_path / "a.json", "-o", tmp_path / "s.csv"]
    assert main(["score", *map(str, files)]) == 0
    close(pd.read_csv(tmp_path / "s.csv")["careless"], fit.careless, atol=1e-6)
    fit.save(tmp_path / "a.pkl")
    close(QuestionnaireResults.load(tmp_path / "a.pkl").careless, fit.careless, atol=1e-6)


def test_omissions_count_for_new_persons_as_they_did_in_the_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = Condition(200, 8, missing=0.2).generate(0).responses
    data.to_csv("a.csv", index=False)
    expected = RobustRasch(data.fillna(0)).fit().abilities()
    assert main(["fit", "a.csv", "--omitted", "wrong", "-o", "shell.json", "-o", "t.xlsx"]) == 0
    RobustRasch.from_formula("~ 1", read_responses("a.csv", omitted="wrong")).fit().to_json(
        "p.json"
    )
    for stored in ("shell.json", "p.json", "t.xlsx"):
        assert main(["score", "a.csv", "--calibration", stored, "-o", "s.csv"]) == 0
        close(pd.read_csv("s.csv")[["theta", "se"]], expected, atol=1e-6)
    with pytest.warns(DataWarning, match="counted omitted answers as wrong"):
        as_missing = load_json("p.json").abilities(data)
    assert (
        main(["score", "a.csv", "--calibration", "p.json", "--omitted", "missing", "-o", "s.csv"])
        == 0
    )
    close(pd.read_csv("s.csv")[["theta", "se"]], as_missing, atol=1e-6)


def test_model_fit_says_why_it_has_no_test_and_where_to_get_one():
    fit = fitted("lsat7", "dpd")
    with pytest.warns(DataWarning, match=r"only for MMLE.*compare\(\).classical.model_fit\(\)"):
        assert fit.model_fit().isna().sum() == 8
    assert fit.compare().classical.model_fit().notna().all()


def test_abilities_name_the_rows_without_a_score_and_those_at_an_end():
    people = pd.DataFrame([[1, 0, 1, 0, 1], [np.nan] * 5, [1, 1, np.nan, 1, 1]], list("abc"))
    fit = fitted("lsat7")
    people.columns = fit.difficulty.index
    absent, extreme = fit.abilities(people, "ml").attrs["notes"]
    assert "no calibrated item was answered: 1 row, the first being 'b'" in absent
    assert "is infinite: 1 row, the first being 'c'" in extreme
    assert fit.abilities(people[:1]).attrs["notes"] == []


def test_careless_says_that_it_needs_the_groups():
    data = Condition(600, 16, RandomResponding(0.2)).generate(0).responses
    fit = RobustRasch(data, "mixture", groups=np.arange(600) % 2, classes=["random"]).fit()
    with pytest.warns(
        DataWarning, match="careless is NaN, since it depends on the persons' groups"
    ):
        assert fit.abilities(data[:2], "wle")["careless"].isna().all()


def test_anchors_have_no_item_reliability():
    fit, data = fitted("lsat7"), responses("lsat7")
    assert np.isnan(RobustRasch(data, anchors=fit).fit().reliability()["item_reliability"])


def test_the_bundled_scales_are_used(capsys):
    assert main(["fit", "--dataset", "bfi", "--method", "mmle"]) == 0
    assert "Correlations of the traits" in capsys.readouterr().out


def test_a_table_of_scales_may_hold_numbers_as_a_spreadsheet_writes_them(tmp_path, capsys):
    SURVEY.responses.to_csv(tmp_path / "a.csv", index=False)
    table = SURVEY.items[["scale", "reverse"]].astype({"reverse": float}).assign(n_categories=5.0)
    table.to_csv(tmp_path / "scales.csv", index_label="item")
    files = [str(tmp_path / "a.csv"), "--scales", str(tmp_path / "scales.csv")]
    assert main(["fit", *files, "--method", "mmle"]) == 0
    assert f"Reversed: {table.index[table['reverse'] == 1][0]!r}" in capsys.readouterr().err


def test_sizes_that_cannot_be_held_are_refused():
    fit = fitted("lsat7")
    for call in (fit.plausible_values, fit.bootstrap, lambda size: fit.item_fit(draws=size)):
        with pytest.raises(SpecificationError, match="limit"):
            call(10**12)


def test_the_bootstrap_runs_on_the_multiprocessing_backend():
    fit = fitted("lsat7")
    with joblib.parallel_config(backend="multiprocessing"):
        found = fit.bootstrap(2, n_jobs=2)
    close(found, fit.bootstrap(2), atol=1e-6)


def test_plausible_values_of_other_scales_and_occasions_are_independent():
    condition = QuestionnaireCondition(3000, (3, 3), correlation=0)
    fit = Questionnaire(condition.generate(0), method="mmle").fit()
    first = fit["scale1"].plausible_values()
    later = condition.generate(1).responses[fit.scales["scale1"]]
    for other in (
        fit["scale2"].plausible_values(),
        fit["scale1"].plausible_values(responses=later),
    ):
        assert abs(first.corrwith(other).mean()) < 0.05
    close(fit["scale1"].plausible_values(), first)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGTERM")
def test_sigterm_leaves_no_temporary_file(tmp_path):
    script = (
        "import time, pathlib; from robustirt.cli import main;"
        "pathlib.Path.write_text = lambda *_, **__: ("
        "pathlib.Path('writing').touch(), time.sleep(60));"
        "main(['fit', '--dataset', 'lsat7', '-o', 'a.json'])"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as process:
        while not (tmp_path / "writing").exists() and process.poll() is None:
            time.sleep(0.05)
        assert list(tmp_path.glob(".robustirt-*"))
        process.terminate()
    assert process.returncode == -signal.SIGTERM
    assert [path.name for path in tmp_path.iterdir()] == ["writing"]
