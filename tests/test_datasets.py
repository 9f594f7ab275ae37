import dataclasses
import runpy
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest

from robustirt import datasets
from robustirt.exceptions import SpecificationError

SHAPES = {
    "lsat6": (1000, 5),
    "lsat7": (1000, 5),
    "icar": (1525, 16),
    "verbal_aggression": (316, 24),
    "verbal_aggression_3cat": (316, 24),
    "math_exam": (729, 13),
    "guessing": (1000, 20),
    "bfi": (2800, 25),
}


def test_names():
    assert datasets.names() == list(SHAPES)


@pytest.mark.parametrize("name", SHAPES)
def test_parts_line_up(name):
    ds = datasets.load(name)
    assert ds.responses.shape == SHAPES[name]
    assert ds.persons.index.equals(ds.responses.index)
    assert list(ds.items.index) == list(ds.responses.columns)
    assert not ds.persons.drop(columns="education", errors="ignore").isna().any(axis=None)
    assert not ds.items.isna().any(axis=None)
    assert set(ds.responses.dtypes) == {np.dtype(float if name in ("icar", "bfi") else "int64")}
    codes = {"verbal_aggression_3cat": {0, 1, 2}, "bfi": {1, 2, 3, 4, 5, 6}}.get(name, {0, 1})
    assert set(ds.responses.melt()["value"].dropna()) == codes
    assert ds.notes == ()


@pytest.mark.parametrize("name", SHAPES)
def test_description_gives_source_and_terms(name):
    text = datasets.load(name).description
    assert "Source:" in text
    if name == "guessing":
        assert text.startswith("Simulated") and "Terms: BSD" in text
    else:
        assert "Cite:" in text and "Terms: GPL" in text


# The first sum scores as R's mirt prints them.
@pytest.mark.parametrize(
    ("name", "scores"),
    [
        ("icar", [2, 4, 5, 2, 5, 14, 15, 4, 7, 7]),
        ("verbal_aggression_3cat", [13, 1, 10, 15, 10, 19, 22, 8, 12, 28]),
    ],
)
def test_rows_keep_their_order(name, scores):
    assert datasets.load(name).responses.sum(axis=1).head(10).tolist() == scores


def test_icar_keeps_its_empty_rows():
    assert datasets.load("icar").responses.isna().all(axis=1).sum() == 16


def test_math_exam_persons_belong_to_their_rows():
    ds = datasets.load("math_exam")
    assert ds.responses.sum(axis=1).tolist() == ds.persons["nsolved"].tolist()
    assert list(ds.persons["group"].cat.categories) == [1, 2]


def test_binary_verbal_aggression_merges_perhaps_and_yes():
    three = datasets.load("verbal_aggression_3cat").responses
    pd.testing.assert_frame_equal(datasets.load("verbal_aggression").responses, three.clip(upper=1))


def test_verbal_aggression_has_the_usual_reference_levels():
    ds = datasets.load("verbal_aggression")
    design = patsy.dmatrix("btype + situ + mode", ds.items, return_type="dataframe")
    assert list(design)[1:] == ["btype[T.scold]", "btype[T.shout]", "situ[T.self]", "mode[T.do]"]
    assert ds.items.loc["S2WantShout"].tolist() == ["shout", "other", "want"]
    assert ds.items.loc["S3DoCurse"].tolist() == ["curse", "self", "do"]
    assert ds.persons["gender"].value_counts(sort=False).to_dict() == {"female": 243, "male": 73}
    assert ds.persons["gender"].cat.categories[0] == "female"


def test_bfi_is_raw_and_its_keys_point_the_right_way():
    ds = datasets.load("bfi")
    reverse = ds.items["reverse"]
    assert reverse.dtype == bool
    assert list(reverse.index[reverse]) == ["A1", "C4", "C5", "E1", "E2", "O2", "O5"]
    assert ds.items.loc["E1"].tolist() == ["E", True, "Don't talk a lot."]
    assert ds.responses.iloc[0, :5].tolist() == [2, 4, 3, 4, 4]
    for _, items in ds.items.groupby("scale"):
        sign = np.where(items["reverse"], -1, 1)
        assert (np.sign(ds.responses[items.index].corr()) == np.outer(sign, sign)).all(axis=None)


def test_bfi_persons():
    persons = datasets.load("bfi").persons
    assert persons["gender"].value_counts().to_dict() == {"female": 1881, "male": 919}
    assert persons["education"].isna().sum() == 223
    assert persons["age"].head(3).tolist() == [16, 18, 17]


def test_guessing_follows_its_stated_model():
    ds = datasets.load("guessing")
    guesser = ds.persons["guesser"].to_numpy()
    assert guesser.dtype == bool and guesser.sum() == 150
    np.testing.assert_allclose(ds.items["difficulty"], np.linspace(-2, 2, 20))
    gap = ds.persons["theta"].to_numpy()[:, None] - ds.items["difficulty"].to_numpy()
    chance = 1 / (1 + np.exp(-1.702 * gap))
    chance[guesser] = 0.8 * 0.5 + 0.2 * chance[guesser]
    for rows in (guesser, ~guesser):
        p = chance[rows]
        z = (ds.responses[rows].to_numpy() - p).sum(axis=0) / np.sqrt((p * (1 - p)).sum(axis=0))
        assert np.abs(z).max() < 4


def test_the_script_rebuilds_guessing(tmp_path):
    script = Path(__file__).parents[1] / "datasets" / "simulate_guessing.py"
    runpy.run_path(str(script))["main"](tmp_path)
    ds = datasets.load("guessing")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "guessing.csv"), ds.responses)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "guessing_persons.csv"), ds.persons)


def test_each_load_is_a_fresh_copy():
    first = datasets.load("lsat6")
    first.responses.iloc[0, 0] = 7
    assert datasets.load("lsat6").responses.iloc[0, 0] == 0


def test_dataset_is_frozen_and_prints_briefly():
    ds = datasets.load("icar")
    assert repr(ds) == "<Dataset: 1,525 persons x 16 items>"
    with pytest.raises(dataclasses.FrozenInstanceError):
        ds.description = ""


def test_unknown_name_lists_the_choices():
    with pytest.raises(SpecificationError, match="'lsat8'.*lsat6, lsat7"):
        datasets.load("lsat8")


def test_terms_ship_beside_the_data():
    folder = resources.files("robustirt.datasets") / "files"
    assert "psychotools" in (folder / "NOTICE.txt").read_text()
    for name in ("GPL-2.0.txt", "GPL-3.0.txt"):
        assert "GNU GENERAL PUBLIC LICENSE" in (folder / name).read_text()
