import csv
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook

from robustirt import read_responses
from robustirt.exceptions import RobustIRTError, SpecificationError
from robustirt.io._write import atomic_write, write_tables

IDS = ["007", "=1+1", "+A1", "-A1", "@SUM(A1)", "#N/A"]
TABLE = pd.DataFrame(
    {"=theta": [-1.5, 0.1, np.nan, np.inf, 2, 3], "n": range(6)}, pd.Index(IDS, name="id")
)


def csv_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_the_target_changes_only_on_success(tmp_path):
    target = tmp_path / "report.html"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old" and list(tmp_path.iterdir()) == [target]
    with atomic_write(target) as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path.resolve(), ".html")
        temporary.write_text("new")
        assert target.read_text() == "old"
    assert target.read_text() == "new" and list(tmp_path.iterdir()) == [target]


@pytest.mark.skipif(os.name != "posix", reason="permission bits and links")
def test_permissions_and_links(tmp_path):
    plain, target, link = tmp_path / "plain", tmp_path / "target", tmp_path / "link"
    plain.touch()
    with atomic_write(target) as temporary:
        temporary.write_text("first")
    assert target.stat().st_mode == plain.stat().st_mode
    target.chmod(0o600)
    link.symlink_to(target)
    with atomic_write(link) as temporary:
        temporary.write_text("second")
    assert link.is_symlink() and target.read_text() == "second"
    assert target.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("name", "message"), [("no/out.csv", "does not exist"), (".", "a folder")])
def test_impossible_targets(tmp_path, name, message):
    with pytest.raises(RobustIRTError, match=message), atomic_write(tmp_path / name):
        pass


def test_csv_disarms_formulas_and_keeps_numbers(tmp_path):
    assert write_tables({"persons": TABLE}, tmp_path / "out.csv") == [tmp_path / "out.csv"]
    assert csv_rows(tmp_path / "out.csv") == [
        ["id", "'=theta", "n"],
        ["007", "-1.5", "0"],
        ["'=1+1", "0.1", "1"],
        ["'+A1", "", "2"],
        ["'-A1", "inf", "3"],
        ["'@SUM(A1)", "2.0", "4"],
        ["#N/A", "3.0", "5"],
    ]


def test_several_csv_tables(tmp_path):
    plain = pd.DataFrame({"name": ["Zoë"]})
    paths = write_tables({"items": TABLE, "a/b": plain, "A b": plain}, tmp_path / "out.csv")
    assert [path.name for path in paths] == ["out_items.csv", "out_a_b.csv", "out_A_b_2.csv"]
    assert paths[0].read_bytes().startswith(b"id,")
    assert paths[1].read_bytes() == "name\r\nZoë\r\n".encode("utf-8-sig")


def test_no_csv_is_replaced_unless_all_can_be(tmp_path):
    (tmp_path / "out_a.csv").write_text("old")
    (tmp_path / "out_b.csv").mkdir()
    with pytest.raises(RobustIRTError, match="out_b.csv"):
        write_tables({"a": TABLE, "b": TABLE}, tmp_path / "out.csv")
    assert (tmp_path / "out_a.csv").read_text() == "old"


def test_workbook_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    before = TABLE.copy()
    other = pd.DataFrame({"n": pd.array([1, None], "Int64"), "flag": [True, False]})
    write_tables({"persons": TABLE, "fit: " + "x" * 40: other}, tmp_path / "out.xlsx")
    persons, fit = load_workbook(tmp_path / "out.xlsx")
    assert (persons.title, fit.title) == ("persons", "fit_ " + "x" * 26)
    assert [(c.value, c.data_type) for c in persons["A"]] == [(t, "s") for t in ["id", *IDS]]
    assert [cell.value for cell in persons["B"]] == ["=theta", -1.5, 0.1, None, "inf", 2, 3]
    assert persons["B1"].data_type == "s"
    assert list(fit.values) == [("n", "flag"), (1, True), (None, False)]
    pd.testing.assert_frame_equal(TABLE, before)


def test_refusals(tmp_path):
    with pytest.raises(SpecificationError, match=r"\.csv or \.xlsx"):
        write_tables({"a": TABLE}, tmp_path / "out.txt")
    with pytest.raises(SpecificationError, match="more than an Excel sheet holds"):
        write_tables({"a": pd.DataFrame(np.zeros((1, 20_000)))}, tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.text("=+-@'\",\n\t 0aé", min_size=1, max_size=5), min_size=1, max_size=5))
def test_any_name_survives_and_none_is_a_formula(tmp_path_factory, names):
    folder = tmp_path_factory.mktemp("out")
    tables = {"a": pd.DataFrame({"name": names})}
    write_tables(tables, folder / "out.xlsx")
    cells = load_workbook(folder / "out.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]
    write_tables(tables, folder / "out.csv")
    for name, (cell,) in zip(names, csv_rows(folder / "out.csv")[1:], strict=True):
        assert cell in (name, "'" + name)
        assert not cell.lstrip().startswith(("=", "+", "-", "@")) or cell[1:].isdigit()


def test_our_own_csv_is_read_without_its_protective_apostrophes(tmp_path):
    answers = pd.DataFrame({"@1": [0, 1, 1], "-b": [1, 0, 1], "c": [0, 0, 1]}, ["=a", "+b", "'c"])
    write_tables({"responses": answers.rename_axis("id")}, tmp_path / "a.csv")
    found = read_responses(tmp_path / "a.csv").responses
    assert list(found) == list(answers) and list(found.index) == list(answers.index)
