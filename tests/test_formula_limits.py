"""Formulas and calibration files past a limit are refused before their memory is taken."""

import json
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from support import close

from robustirt import RobustRasch, datasets, load_json
from robustirt.data import _limits
from robustirt.exceptions import CalibrationFileError, DataError, DataWarning, SpecificationError
from robustirt.results.storage import _format
from robustirt.results.storage import _limits as file_limits

DATA = datasets.load("verbal_aggression")
FRAME = pd.concat([DATA.responses, DATA.persons], axis=1)


@contextmanager
def refused_cheaply(error, message):
    tracemalloc.start()
    try:
        with pytest.raises(error, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("C(n % 7000)", DataError, "6,999 columns, and a formula's limit is 6,000"),
        ("C(n % 100):C(n // 600)", DataError, "limit is 6,000"),
        ("C(n % 4000) + C(n // 15)", DataError, "7,998 columns"),
        ("C(n % 5000)", DataError, "limit is 250,000,000 cells"),
        ("bs(n, 10**8)", DataError, "limit is 6,000"),
        ("cr(n, 10**8)", DataError, "limit is 6,000"),
        ("bs(n, 50, degree=40)", DataError, "from 0 to 15"),
        (":".join(f"I(n > {k})" for k in range(30)), DataError, "limit is 6,000"),
        (" * ".join(f"x{k}" for k in range(30)), SpecificationError, "6,000 terms"),
        (f"({' + '.join(f'x{k}' for k in range(30))}) ** 9", SpecificationError, "6,000 terms"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_formula_past_a_limit(formula, error, message):
    n = np.arange(60_000)
    frame = pd.DataFrame({"a": n % 2, "b": n // 2 % 2, "n": n})
    with refused_cheaply(error, message):
        RobustRasch.from_formula(f"a + b ~ {formula}", frame)


def test_too_many_new_persons_at_once(fit, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_DESIGN_CELLS", 200)
    assert len(fit.abilities(FRAME[:100])) == 100
    with pytest.raises(DataError, match=r"101 rows by 2 columns.*in batches"):
        fit.abilities(FRAME[:101])


@pytest.fixture(scope="module")
def fit():
    return RobustRasch.from_formula("~ gender + anger", DATA, item_formula="~ mode").fit()


def rewritten(fit, folder, change):
    """A file with a valid checksum, which anybody can compute."""
    path = folder / "a.json"
    fit.to_json(path)
    state = json.loads(path.read_text())
    del state["checksum"]
    change(state)
    path.write_text(json.dumps({**state, "checksum": _format._checksum(state)}))
    return path


def persons(state):
    return state["model"]["person_design"]


def with_code(fit, folder, code):
    return rewritten(fit, folder, lambda state: persons(state)["factors"][1].update(code=code))


@pytest.mark.parametrize(
    "code",
    [
        "anger + 9**9**9",
        "anger + (1 << 10**10)",
        "anger + np.left_shift(99999999999999999999, 10**10)",
        "gender == 'a' * 10**9",
        "gender == '%999999999d' % 1",
        "anger + [0] * 10**9 + [[1], [2]]",
        f"np.where(anger > 0, '{'a' * 2000}', 'b')",
        "np.add(anger, 1, anger)",
        "np.where(anger)",
        "anger * (3 in anger)",
        "bs(anger, df=1000000000)",
        "bs(anger, knots=[], degree=1)",
        "bs(anger, knots=[], degree=1, lower_bound=0, upper_bound=anger)",
        "-" * 100_000 + "anger",
        "anger +",
    ],
    ids=lambda code: code[:30],
)
def test_stored_code_that_is_unbounded_or_not_by_row_is_not_run(code, fit, tmp_path):
    loaded = load_json(with_code(fit, tmp_path, code))
    with refused_cheaply(CalibrationFileError, "cannot evaluate"):
        loaded.abilities(FRAME)


@pytest.mark.parametrize(
    "code",
    [
        "gender * 10**6",
        "np.multiply(gender, 10**6)",
        "'%999999d' % anger",
        "anger ** 9**9",
        "bs(anger, knots=[], degree=10**8, lower_bound=0, upper_bound=99)",
        "bs(anger, knots=[], degree=3, lower_bound=0, upper_bound=99)",
    ],
)
def test_stored_code_cannot_blow_up_the_data(code, fit, tmp_path):
    loaded = load_json(with_code(fit, tmp_path, code))
    with refused_cheaply(DataError, "needs numbers|infinite|degree|gives 3 columns"):
        loaded.abilities(FRAME)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s["items"][0].update(scores=[0, 10**9]), "scores do not match"),
        (lambda s: s["items"][0].update(categories=list(range(33))), "32 categories"),
        (lambda s: s.update(items=s["items"] * 300), "6,000 items"),
        (lambda s: s["model"]["item_design"].update(names=["b"] * 10**5), "item properties"),
        (lambda s: s["fit"].update(covariance=[[1.0]]), "covariance does not match"),
        (lambda s: persons(s).update(names=["x"] * 10**5), "6,000 columns"),
        (lambda s: persons(s)["factors"][1].update(width=10**9), "6,000 columns"),
        (lambda s: persons(s)["factors"][1].update(width=2), "do not match its coefficients"),
        (lambda s: persons(s)["factors"][1].update(code="1" * 10**7), "1,000,000 characters"),
        (lambda s: persons(s)["factors"][0].update(levels=["female"]), "contrast"),
        (lambda s: persons(s)["column_types"][0].update(kind="time"), "type is unknown"),
        (lambda s: s.update(fit=3), "damaged"),
    ],
)
def test_the_sizes_that_a_file_states_are_checked(change, message, fit, tmp_path):
    path = rewritten(fit, tmp_path, change)
    with refused_cheaply(CalibrationFileError, message):
        load_json(path)


def test_a_large_file_is_not_read(tmp_path):
    path = tmp_path / "a.json"
    with path.open("wb") as file:
        file.truncate(10**9 + 1)
    with refused_cheaply(CalibrationFileError, "limit of 1,000,000,000 bytes"):
        load_json(path)
    path.write_text("[" + "[]," * 3_000_000 + "[]]")
    with refused_cheaply(CalibrationFileError, "limit of 1,000,000 lists"):
        load_json(path)


def test_a_file_that_could_not_be_opened_is_not_written(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(file_limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(CalibrationFileError, match="limit of 1,000 bytes"):
        fit.to_json(tmp_path / "a.json")
    assert not list(tmp_path.iterdir())


def test_a_file_without_column_types(tmp_path):
    levels = pd.Categorical.from_codes(FRAME.index % 3, ["low", "mid", "high"], ordered=True)
    frame = FRAME.assign(edu=levels)
    fit = RobustRasch.from_formula("~ I(edu >= 'mid') + anger", frame, items=DATA.responses).fit()
    loaded = load_json(rewritten(fit, tmp_path, lambda state: persons(state).pop("column_types")))
    close(loaded.abilities(frame.astype({"anger": "category"})), fit.abilities(), atol=1e-9)
    with pytest.warns(DataWarning, match="compares it alphabetically"):
        loaded.abilities(frame.astype({"edu": str}))
    with pytest.raises(DataError, match="holds 'unknown'"):
        loaded.abilities(frame.assign(anger="unknown"))
