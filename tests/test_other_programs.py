"""The item tables of TAM, mirt, ltm, Winsteps and girth."""

import io

import numpy as np
import pandas as pd
import pytest
from known_items import answers, chances, true_table
from scipy.special import expit, logit
from support import close, reference

from robustirt import Robust2PL, from_table, load_json
from robustirt.cli import main
from robustirt.exceptions import DataError, DataWarning, SpecificationError

PEERS = reference("peers", "tables")
# The layout is that of Winsteps' manual. The values are invented.
WINSTEPS = """\
; ITEM  Difficulty of a quiz  Jan 5 2026 10:00
;ENTRY MEASURE ST   COUNT    SCORE MODLSE IN.MSQ  DISPL DISCRM G M R NAME
     1   -1.25  1    70.0     55.0    .31   1.02   -.01    .90 1 R . sums, easy
;    2 9999.00 -3      .0       .0    .00   1.00    .00   1.00 1 R . dropped
     3     .40  2    70.0     30.0    .27    .95    .00   1.20 1 R . long division
"""


def peer_frame(fit, part):
    return pd.read_csv(io.StringIO(PEERS[fit][part]), index_col=0)


def probabilities(calibration):
    return calibration.predict([1.2], which="prob").to_numpy()


@pytest.mark.parametrize(
    ("fit", "part", "options"),
    [
        *[(f"tam {m}", "item", {}) for m in ("rasch", "twopl", "threepl", "pcm", "rsm", "gpcm")],
        *[(f"tam {m}", "item_irt", {}) for m in ("pcm", "pcm2", "rsm", "gpcm")],
        ("tam twopl", "item_irt", {"D": 1}),
        ("tam rasch", "xsi", {"model": "rasch"}),
        ("tam pcm", "xsi", {"model": "pcm"}),
        *[(f"mirt {m}", "items", {}) for m in ("rasch", "threepl", "gpcm", "rsm")],
        *[(f"mirt {m}", "IRTpars", {}) for m in ("rasch", "threepl")],
        ("mirt grm", "items", {"model": "grm"}),
        ("mirt grm", "IRTpars", {"model": "grm"}),
        ("mirt gpcm", "IRTpars", {"model": "gpcm", "D": 1}),
    ],
)
def test_tables_give_their_programs_probabilities(fit, part, options, tmp_path):
    (tmp_path / "table.csv").write_text(PEERS[fit][part])
    (tmp_path / "printed.txt").write_text(peer_frame(fit, part).to_string() + "\n\n$means\nF1\n0\n")
    for table in (tmp_path / "table.csv", tmp_path / "printed.txt", peer_frame(fit, part)):
        given = from_table(table, **options)
        assert list(given.difficulty.index) == ["q1", "q2", "q3", "q4"]
        close(probabilities(given), PEERS[fit]["probabilities"], atol=2e-4)


def test_columns_in_another_parameterisation():
    xsi = peer_frame("tam twopl", "xsi").assign(B=peer_frame("tam twopl", "item")["B.Cat1.Dim1"])
    close(probabilities(from_table(xsi)), PEERS["tam twopl"]["probabilities"], atol=2e-4)
    mirt = peer_frame("mirt threepl", "items")
    mirt = mirt[["a1", "d"]].assign(**{"logit(g)": logit(mirt["g"]), "logit(u)": 999})
    close(probabilities(from_table(mirt)), PEERS["mirt threepl"]["probabilities"], atol=2e-4)


@pytest.mark.parametrize(
    ("fit", "part", "model", "message"),
    [
        ("tam nominal", "item", None, "nominal"),
        ("tam rsm", "xsi", "pcm", "parts of the items' steps"),
        ("tam pcm2", "xsi", "pcm", "parts of the items' steps"),
        ("tam gpcm", "item", "grm", "Name the model"),
        ("mirt gpcm", "items", "grm", "Name the model"),
        ("mirt grsm", "items", "gpcm", "column c is a shift"),
    ],
)
def test_tables_of_other_models_are_refused(fit, part, model, message):
    with pytest.raises((DataError, SpecificationError), match=message):
        from_table(peer_frame(fit, part), model)


@pytest.mark.parametrize(
    ("fit", "part", "message"),
    [("tam twopl", "xsi", "holds no slopes"), ("tam threepl", "item_irt", "lower asymptotes")],
)
def test_tables_that_may_lack_parameters_are_warned_of(fit, part, message):
    with pytest.warns(DataWarning, match=message):
        from_table(peer_frame(fit, part))


@pytest.mark.parametrize(
    ("model", "headings"),
    [
        ("2pl", ["Dscrmn", "Dffclt"]),
        ("3pl", ["Dscrmn", "Dffclt", "Gussng"]),
        ("grm", ["Dscrmn", "Extrmt1", "Extrmt2"]),
        ("gpcm", ["Dscrmn", "Catgr.1", "Catgr.2"]),
    ],
)
def test_ltm_and_girth(model, headings, tmp_path):
    table = true_table(model)
    expected = [chances(item, model, np.array([1.2])) for _, item in table.iterrows()]
    table.set_axis(headings, axis=1).to_csv(tmp_path / "ltm.csv")
    close(probabilities(from_table(tmp_path / "ltm.csv")), expected, atol=1e-12)
    girth = {
        "Discrimination": table["a"].to_numpy(),
        "Difficulty": table.filter(regex="^b").to_numpy().squeeze(),
        "Ability": np.zeros(50),
    } | ({"Guessing": table["c"].to_numpy()} if "c" in table else {})
    close(probabilities(from_table(girth, model)), expected, atol=1e-12)


def test_a_winsteps_item_file(tmp_path):
    (tmp_path / "ifile.txt").write_text(WINSTEPS)
    with pytest.warns(DataWarning, match="'dropped' has no measure"):
        given = from_table(tmp_path / "ifile.txt")
    found = given.predict([0.0])[["sums, easy", "long division"]]
    close(found, expit([1.25, -0.4]), atol=1e-12)
    assert np.isnan(given.difficulty["dropped"])


def test_winsteps_measures_that_are_no_difficulties_in_logits():
    table = pd.DataFrame({"ENTRY": [1, 2, 3], "MEASURE": [-1.0, 9999, 0.5]})
    with pytest.warns(DataWarning, match="'2' has 9999"):
        assert from_table(table).difficulty.dropna().to_dict() == {"1": -1, "3": 0.5}
    rescaled, population = table.assign(MEASURE=[40, 50, 55]), {"latent_mean": 50, "latent_sd": 10}
    with pytest.warns(DataWarning, match="USCALE"):
        from_table(rescaled, **population)
    close(from_table(rescaled, D=0.1, **population).predict([50]), expit([1, 0, -0.5]), atol=1e-12)
    with pytest.raises(DataError, match="does not tell its steps"):
        from_table(rescaled.assign(COUNT=70, SCORE=[150, 100, 60]))


@pytest.mark.parametrize("column", ["alpha", "a3", "D", "location"])
def test_an_unused_column_of_numbers_is_named(column):
    table = pd.DataFrame({"b": [-1, 1], column: 1.7, "SE(b)": 0.1, "text": ["one", "two"]})
    with pytest.warns(DataWarning, match=f"numbers under '{column}' are not used"):
        from_table(table, D=1)


def test_anchors_are_read_as_their_program_means_them():
    table, rng = peer_frame("tam twopl", "item"), np.random.default_rng(0)
    data = answers(true_table("2pl", 7), "2pl", rng.standard_normal(400), rng)
    items = Robust2PL(data, "mmle", anchors=table).fit().item_table().loc[table.index]
    close(items[["logit_slope", "logit"]], table[["B.Cat1.Dim1", "AXsi_.Cat1"]], atol=1e-9)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table, rng = true_table("rasch", 6), np.random.default_rng(0)
    data = answers(table, "rasch", rng.standard_normal(300), rng)
    data.to_csv("data.csv", index=False)
    table.set_axis(["MEASURE"], axis=1).to_csv("bank.csv", index_label="NAME")
    assert main(["fit", "data.csv", "--anchors", "bank.csv", "-o", "fit.json"]) == 0
    close(load_json("fit.json").item_table()["logit"], table["b"], atol=1e-9)
    assert main(["link", "fit.json", "bank.csv", "--items", "Q0,Q2,Q5"]) == 0
    assert "on 3 common items" in capsys.readouterr().out
    assert (
        main(
            ["score", "data.csv", "--calibration", "bank.csv", "--reverse", "Q1", "--method", "eap"]
        )
        == 0
    )
    expected = from_table(table, D=1).abilities(data.assign(q1=1 - data["q1"]))["theta"]
    close(pd.read_csv(io.StringIO(capsys.readouterr().out))["theta"], expected, atol=1e-9)
