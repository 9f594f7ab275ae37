"""Excel, SPSS and Stata files."""

import sys

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from robustirt import read_responses
from robustirt.exceptions import DataError, DataWarning, SpecificationError

ROWS = [["id", "q1", "q2", "q3"], ["007", 1, 0, 1], ["010", 0, None, 1], ["011", 1, 1, 0]]
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0])
RESPONSES = FRAME.set_index("id").astype(float)


def workbook(path, id_format=None, **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if id_format:
            for cell in sheet["A"]:
                cell.number_format = id_format
    book.save(path)
    return path


def recast(kind):
    return [[kind(cell) if isinstance(cell, int) else cell for cell in row] for row in ROWS]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Data": ROWS},
        {"Data": recast(bool)},
        {"Data": recast(lambda cell: f" {cell},0")},
        {"Data": [["Spring exam"], [], *ROWS[:2], [], *ROWS[2:]]},
        {"Data": [[], *([None, *row] for row in ROWS)]},
        {"Notes": [["About"], ["Collected in May"]], "Data": ROWS, "Empty": []},
    ],
)
def test_resaved_workbooks_give_the_clean_result(tmp_path, sheets):
    ds = read_responses(workbook(tmp_path / "data.XLSX", **sheets))
    pd.testing.assert_frame_equal(ds.responses, RESPONSES)


def test_zeros_that_are_only_a_number_format(tmp_path):
    rows = [ROWS[0], *([int(row[0]), *row[1:]] for row in ROWS[1:])]
    ds = read_responses(workbook(tmp_path / "data.xlsx", id_format="000", Data=rows))
    pd.testing.assert_frame_equal(ds.responses, RESPONSES)


def test_choosing_among_sheets(tmp_path):
    path = workbook(tmp_path / "data.xlsx", Autumn=ROWS[:3], Spring=ROWS)
    with pytest.warns(DataWarning, match="not read: 'Spring'"):
        assert len(read_responses(path).responses) == 2
    for sheet in ("spring", 1):
        assert len(read_responses(path, sheet=sheet).responses) == 3
    with pytest.raises(SpecificationError, match="'Autumn', 'Spring'"):
        read_responses(path, sheet="Summer")


def test_duplicate_names_in_a_workbook(tmp_path):
    path = workbook(tmp_path / "data.xlsx", Data=[["id", "q1", "q2", "q1"], *ROWS[1:]])
    with pytest.raises(DataError, match="duplicate column names: 'q1'"):
        read_responses(path)


def test_a_formula_without_a_result_is_not_a_blank(tmp_path):
    path = workbook(tmp_path / "data.xlsx", Data=[*ROWS, ["012", "=1-1", 1, 0]])
    with pytest.warns(DataWarning, match="'B5'"), pytest.raises(DataError, match="holds '=1-1'"):
        read_responses(path)


def test_a_key_in_a_workbook(tmp_path):
    data = workbook(tmp_path / "data.xlsx", Data=[["q1", "q2"], ["A", "B"], ["C", "B"]])
    key = workbook(tmp_path / "key.xlsx", Key=[["item", "answer"], ["q1", "C"], ["q2", "B"]])
    assert read_responses(data, key=key).responses.values.tolist() == [[0, 1], [1, 1]]


def test_a_workbook_under_the_wrong_suffix(tmp_path):
    ds = read_responses(workbook(tmp_path / "data.csv", Data=ROWS))
    pd.testing.assert_frame_equal(ds.responses, RESPONSES)


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "sav"])
def test_damaged_files(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    path.write_bytes(b"half a download")
    with pytest.raises(DataError, match="damaged|needs pyreadstat"):
        read_responses(path)


def test_spss(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    pyreadstat.write_sav(
        FRAME.fillna(9).assign(sex=[2, 1, 98]),
        str(tmp_path / "data.sav"),
        column_labels={"q1": "Adds fractions"},
        missing_ranges={"q2": [9], "sex": [{"lo": 97, "hi": 99}]},
        variable_value_labels={"sex": {1: "male", 2: "female"}, "q1": {0: "wrong", 1: "right"}},
    )
    ds = read_responses(tmp_path / "data.sav")
    pd.testing.assert_frame_equal(ds.responses, RESPONSES)
    assert ds.persons["sex"].tolist() == ["female", "male", np.nan]
    assert ds.items.loc["q1", "label"] == "Adds fractions"
    assert "Read as missing, as the file declares: 2 values." in ds.notes
    labelled = read_responses(tmp_path / "data.sav", items="q1", categories=["wrong", "right"])
    assert labelled.responses["q1"].tolist() == ["right", "wrong", "right"]


def test_spss_without_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "data.sav").write_bytes(b"$FL2")
    with pytest.raises(DataError, match="pip install pyreadstat"):
        read_responses(tmp_path / "data.sav")


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    FRAME.assign(sex=[2, 1, 2]).to_stata(
        tmp_path / "data.dta",
        write_index=False,
        version=version,
        value_labels={"sex": {1: "male", 2: "female"}, "q1": {0: "wrong", 1: "right"}},
    )
    ds = read_responses(tmp_path / "data.dta")
    pd.testing.assert_frame_equal(ds.responses, RESPONSES)
    assert ds.persons["sex"].tolist() == ["female", "male", "female"]
