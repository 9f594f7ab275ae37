"""Groups, tables of parameters and links on the command line."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_items import answers, true_table
from support import close

from robustirt import Robust2PL, from_table, link, load_json
from robustirt.cli import main

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in (
        "misleading/chained-booklets",
        "files/one-person-known-bank",
        "files/bank.anchors",
    ):
        shutil.copy(FIXTURES / f"{name}.csv", tmp_path)

    def run(line, status=0):
        code = main(line.split())
        said = capsys.readouterr()
        assert code == status, said.err
        return said

    return run


def scores(said):
    return pd.read_csv(io.StringIO(said.out), index_col=0)


def write_form(name, model, mean, seed, lowest=0):
    rng = np.random.default_rng(seed)
    data = answers(true_table(model, 6), model, rng.normal(mean, 1, 400), rng)
    (data + lowest).rename("p{}".format).rename_axis("id").to_csv(name)
    return data


@pytest.mark.parametrize("flag", ["--multigroup", "--groups"])
def test_groups_mend_chained_booklets(run, flag):
    assert "warning" not in run(f"fit chained-booklets.csv {flag} grade -o fit.json").err
    truth = pd.read_csv(FIXTURES / "misleading/chained-booklets.truth.csv", index_col=0)
    errors = load_json("fit.json").difficulty - truth["difficulty"]
    assert errors.std(ddof=0) < 0.15


def test_the_booklet_warning_names_the_flag(run):
    assert "--multigroup" in run("fit chained-booklets.csv").err


def test_a_report_keeps_groups_for_dif(run):
    data = write_form("a.csv", "rasch", 0, 1)
    data.assign(sex=["f", "m"] * 200, year=["x", "x", "y", "y"] * 100).to_csv("a.csv", index=False)
    run("report a.csv --groups sex --multigroup year -o a.xlsx -o a.json")
    assert load_json("a.json").model.exog_names[6:] == ["mean[y]", "sd[x]", "sd[y]"]
    assert "difficulty[m]" in pd.read_excel("a.xlsx", "dif", engine="openpyxl")


def test_scoring_finds_the_groups(run):
    run("fit chained-booklets.csv --multigroup grade -o fit.json")
    data, stored = pd.read_csv("chained-booklets.csv", index_col=0), load_json("fit.json")
    line = "score {} --calibration fit.json --plausible-values 2 --seed 3 --scale 500,100"
    found = scores(run(line.format("chained-booklets.csv")))
    close(found.iloc[:, :4], stored.abilities(data, scale=(500, 100)), atol=1e-9)
    close(
        found[["pv1", "pv2"]], stored.plausible_values(2, 3, responses=data, scale=(500, 100)), 1e-9
    )
    data.rename(columns={"grade": "year"}).to_csv("other.csv")
    assert "--multigroup" in run(line.format("other.csv"), status=1).err
    close(scores(run(line.format("other.csv") + " --multigroup year")), found, atol=1e-9)


def test_one_person_is_scored_from_a_bank(run):
    refusal = run("fit one-person-known-bank.csv --anchors bank.anchors.csv", status=1).err
    said = run(refusal.partition("with: robustirt ")[2] + " --method ml")
    difficulty = pd.read_csv("bank.anchors.csv")["difficulty"]
    chances = 1 / (1 + np.exp(1.702 * (difficulty - scores(said).loc["P001", "theta"])))
    close(chances.sum(), 2, atol=1e-8)


def test_ratings_are_scored_from_a_published_table(run):
    data = write_form("a.csv", "grm", 0, 1, lowest=1)
    true_table("grm", 6).to_excel("bank.xlsx")
    line = "score a.csv --calibration bank.xlsx -D 1"
    assert "--model grm or --model gpcm" in run(line, status=1).err
    run(line + " --model grm", status=1)  # the answers count from 1
    found = scores(run(line + " --model grm --categories 1,2,3 --reverse q0 --scale T"))
    given = from_table(true_table("grm", 6), "grm", 1)
    close(found, given.abilities(data.assign(q0=2 - data["q0"]), scale="T"), atol=1e-9)
    assert "for a table" in run("score a.csv --calibration fit.json -D 1", status=2).err


def test_anchors_with_slopes(run):
    data = write_form("a.csv", "2pl", 0.5, 1)
    table = true_table("2pl", 6)[:3]
    table.assign(d=-table["a"] * table.pop("b")).rename(str.upper).to_csv("bank.csv")
    assert "from D = 1 to" in run("fit a.csv --model 2pl --anchors bank.csv -o a.json").err
    expected = Robust2PL(data, anchors=from_table(true_table("2pl", 6)[:3], D=1)).fit()
    close(load_json("a.json").params, expected.params, atol=1e-7)
    run("fit a.csv --model 2pl --anchors a.json -o b.json")
    close(load_json("b.json").params, expected.params[["latent_mean", "latent_sd"]], atol=1e-5)


def test_link(run):
    for name, mean in (("new", 0.5), ("old", 0.0)):
        write_form(f"{name}.csv", "2pl", mean, len(name) + int(2 * mean))
        run(f"fit {name}.csv --model 2pl -o {name}.json")
    expected = link(load_json("new.json"), load_json("old.json"), "haebara", robust=True)
    said = run("link new.json old.json --method haebara --robust -o link.xlsx")
    assert said.out.strip() == repr(expected)
    sheets = pd.read_excel("link.xlsx", None, index_col=0, engine="openpyxl")
    close(sheets["line"]["estimate"], [expected.slope, expected.intercept], atol=1e-9)
    close(sheets["true_scores"]["old_score"], expected.true_scores()["old_score"], atol=1e-9)
    true_table("2pl", 6).to_csv("bank.csv")
    assert "on 3 common items" in run("link new.json bank.csv -D 1 --items q0,q2,q5").out


def test_scales_do_not_choose_the_model_of_a_table(run):
    Path("steps.csv").write_text("item,a,b1,b2\nq1,1,-1,1\nq2,2,0,1\n")
    Path("new.csv").write_text("id,q1,q2\nann,0,2\n")
    said = run("score new.csv --calibration steps.csv -D 1 --scales scales.csv", status=1)
    assert "--model grm or --model gpcm" in said.err
