"""Whatever is stored or exported, and read back, scores persons as the fit did."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from known_items import MODEL_KEYS, answers, class_of, true_table
from support import RATINGS, close, quietly

from robustirt import Questionnaire, from_table, load_json
from robustirt.exceptions import DataError, DataWarning

quick = settings(max_examples=5, deadline=None, derandomize=True, database=None)
CODINGS = [
    (0, 1, 2),
    (1, 2, 3),
    (-1, 0, 1),
    ("no", "yes", "very"),
    ("--", "+/-", "=top"),
    (False, True, 2),
]
NAMES = ["@1a", "=sum", "-x", "b", "NA", 7, "007", 'a "b", c', "größe;", "it's", "+1", "'=q"]


def responses(model, names, coding, reverse, seed):
    """In these categories, with the reversed items as they were answered."""
    rng, labels = np.random.default_rng(seed), coding[: 3 if model in RATINGS else 2]
    codes = answers(true_table(model, len(names)), model, rng.normal(0.3, 1.3, 400), rng)
    codes.columns = pd.Index(names, dtype=object)
    codes[reverse] = len(labels) - 1 - codes[reverse]
    return codes.map(labels.__getitem__).mask(rng.random(codes.shape) < 0.03), labels


def assert_same_scores(copy, fit, data, methods=("eap", "wle"), **options):
    for method in methods:
        expected = fit.abilities(data, method, **options)
        assert np.isfinite(expected).all(axis=None)
        close(copy.abilities(data, method, **options), expected, atol=1e-6)


def stored_copies(fit, folder):
    fit.to_json(folder / "fit.json")
    return load_json(folder / "fit.json"), pickle.loads(pickle.dumps(fit))


@quick
@example("rasch", NAMES[:5] + NAMES[-1:], CODINGS[4], {1, 4}, "plain", ".csv")
@example("2pl", NAMES[5:11], CODINGS[1], {0}, "anchors", ".xlsx")
@example("3pl", NAMES[6:], CODINGS[5], {2}, "plain", ".csv")
@example("pcm", NAMES[:6], CODINGS[3], {0, 5}, "groups", ".xlsx")
@example("rsm", NAMES[6:], CODINGS[1], {3}, "anchors", ".csv")
@example("gpcm", NAMES[3:9], CODINGS[2], set(), "plain", ".xlsx")
@example("grm", [*NAMES[:5], "Total"], CODINGS[4], {1}, "plain", ".csv")
@given(
    st.sampled_from(MODEL_KEYS),
    st.permutations(NAMES).map(lambda names: names[:6]),
    st.sampled_from(CODINGS),
    st.sets(st.integers(0, 5), max_size=3),
    st.sampled_from(["groups", "plain", "anchors"]),
    st.sampled_from([".csv", ".xlsx"]),
)
def test_every_form_of_a_calibration(model, names, coding, turned, design, suffix):
    reverse = [names[j] for j in sorted(turned)]
    data, labels = responses(model, names, coding, reverse, len(turned))
    options = {"guessing": 0.15} if model == "3pl" else {}
    groups = {"groups": np.arange(len(data)) % 2} if design == "groups" else {}
    if design == "anchors":
        options["anchors"] = from_table(true_table(model, 6).set_axis(names)[:3], model, 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with quietly():
            fit = class_of(model)(
                data, "mmle", categories=labels, reverse=reverse, **options, **groups
            ).fit()
            fit.export(folder / f"out{suffix}")
        for copy in stored_copies(fit, folder):
            assert_same_scores(copy, fit, data, **groups)
        part = "" if suffix == ".xlsx" else "_steps" if model in RATINGS else "_items"
        for table in (fit.step_table(), folder / f"out{part}{suffix}"):
            if groups:
                with pytest.warns(DataWarning, match="distributions of its groups"):
                    assert_same_scores(from_table(table, model), fit, data, ["wle"])
            else:
                assert_same_scores(from_table(table, model), fit, data)
    if model in RATINGS:
        with pytest.raises(DataError, match="does not tell its steps"):
            from_table(fit.item_table(), model)
    else:
        bank = from_table(fit.item_table(), model)
        assert_same_scores(bank, fit, data, ["wle"])


@pytest.mark.parametrize("method", ["mmle", "conditional", "mixture"])
def test_a_centred_table_moves_its_population_too(method):
    data, _ = responses("rasch", list("abcdef"), CODINGS[0], [], 0)
    with quietly():
        fit = class_of("rasch")(data, method).fit()
    found = from_table(fit.step_table(center=True)).abilities(data)["theta"]
    close(found + fit.difficulty.mean(), fit.abilities()["theta"], atol=1e-6)


def test_an_item_that_could_not_be_estimated_keeps_its_place(tmp_path):
    data, labels = responses("rasch", list("abcdef"), CODINGS[3], ["b"], 0)
    data["c"] = "yes"
    with quietly():
        fit = class_of("rasch")(data, "mmle", categories=labels, reverse=["b"]).fit()
        fit.export(tmp_path / "out.xlsx")
    assert_same_scores(from_table(tmp_path / "out.xlsx"), fit, data)


@pytest.mark.parametrize(("model", "part"), [("rasch", "items"), ("grm", "steps")])
def test_every_form_of_a_questionnaire(model, part, tmp_path):
    scales, reverse = {"one": NAMES[:5], "two": NAMES[6:11]}, [NAMES[0], NAMES[2]]
    first, labels = responses(model, scales["one"], CODINGS[0], reverse, 1)
    data = first.join(responses(model, scales["two"], CODINGS[0], [], 2)[0])
    with quietly():
        fit = Questionnaire(
            data, scales, model=model, method="mmle", categories=labels, reverse=reverse
        ).fit()
        fit.export(tmp_path / "out.csv")
    for copy in stored_copies(fit, tmp_path):
        close(copy.abilities(data), fit.abilities(data), atol=1e-6)
    with pytest.raises(DataError, match="would be scored as one trait"):
        from_table(tmp_path / f"out_{part}.csv", model)
    header, *rows = (tmp_path / f"out_{part}.csv").read_text("utf-8-sig").splitlines()
    for scale, items in scales.items():
        kept = [row for row in rows if row.startswith(scale)]
        (tmp_path / "scale.csv").write_text("\n".join([header, *kept]), "utf-8")
        assert_same_scores(from_table(tmp_path / "scale.csv", model), fit[scale], data[items])
