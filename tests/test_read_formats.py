"""Workbooks, typed formats and archives, and their limits."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook, load_workbook
from openpyxl.styles import PatternFill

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
    assert list(read_responses(path).responses) == ["q1", "q2", "q1 (2)"]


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


def save(frame, path):
    if path.suffix == ".sav":
        pytest.importorskip("pyreadstat").write_sav(frame, str(path))
    elif path.suffix == ".rds":
        pytest.importorskip("rdata").write_rds(path, frame.astype({"id": object}))
    elif path.suffix == ".parquet":
        pytest.importorskip("pyarrow")
        frame.to_parquet(path)
    elif path.suffix == ".dta":
        frame.to_stata(path, write_index=False)
    elif path.suffix == ".xlsx":
        frame.to_excel(path, index=False)
    elif path.suffix == ".jsonl":
        frame.to_json(path, orient="records", lines=True)
    else:
        frame.to_csv(path, index=False)
    return path


def edited(path, edit):
    book = load_workbook(path)
    edit(book.active)
    book.save(path)
    return path


def rewritten(source, target, member, pattern, replacement):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == member:
                content, count = re.subn(pattern, replacement, content, count=1, flags=re.DOTALL)
                assert count
            new.writestr(name, content)
    return target


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "sav", "parquet", "jsonl", "rds"])
def test_typed_cells_are_never_reinterpreted(tmp_path, suffix):
    more = {"w": [1.234, 2.345, 3.456], "chosen": pd.Series(["1,2", "2", "1,3"], dtype=object)}
    ds = read_responses(save(FRAME.assign(**more), tmp_path / f"data.{suffix}"))
    pd.testing.assert_frame_equal(ds.responses, RESPONSES)
    assert ds.persons.to_dict("list") == {name: list(values) for name, values in more.items()}


def test_stata_labels_keep_the_order_of_their_codes_and_may_repeat(tmp_path):
    labels = {"edu": {1: "low", 2: "mid", 3: "high"}, "area": {1: "x", 2: "other", 3: "other"}}
    frame = FRAME.assign(edu=[3, 1, 2], area=[3, 2, 1])
    frame.to_stata(tmp_path / "data.dta", write_index=False, value_labels=labels)
    persons = read_responses(tmp_path / "data.dta", items="q*").persons
    assert persons["edu"].cat.categories.tolist() == ["low", "mid", "high"]
    assert persons.values.tolist() == [["high", "other"], ["low", "other"], ["mid", "x"]]


def test_a_dont_know_that_is_a_rating_elsewhere_is_removed_by_its_label(tmp_path):
    frame = pd.DataFrame({"q1": [1, 2, 3, 4], "q2": [1, 2, 3, 4]})
    labels = {"q1": {1: "low", 3: "high", 4: "Don't know"}}
    frame.to_stata(tmp_path / "data.dta", write_index=False, value_labels=labels)
    with pytest.warns(DataWarning, match="""missing=\\["Don't know"\\]"""):
        read_responses(tmp_path / "data.dta", items="q*")
    responses = read_responses(tmp_path / "data.dta", items="q*", missing="Don't know").responses
    np.testing.assert_array_equal(responses.iloc[3], [np.nan, 4])


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        (b'<c r="B3" t="str"><f>1+0</f></c>', "=1\\+0"),
        (b'<c t="e" r="B3"><f>1/0</f><v>#DIV/0!</v></c>', "#DIV/0!"),
    ],
)
@pytest.mark.filterwarnings("ignore:The formulas in 'B3'")
def test_errors_and_text_formulas_are_no_blanks(tmp_path, cell, shown):
    source, sheet = workbook(tmp_path / "a.xlsx", Data=ROWS), "xl/worksheets/sheet1.xml"
    path = rewritten(source, tmp_path / "b.xlsx", sheet, rb'<c r="B3".*?</c>', cell)
    with pytest.raises(DataError, match=f"holds '{shown}'"):
        read_responses(path)


def test_an_old_workbook_keeps_its_errors_and_leading_zeros():
    path = Path(__file__).parent / "fixtures" / "files" / "old-excel-error.xls"
    with pytest.raises(DataError, match="holds '#DIV/0!'"):
        read_responses(path)
    pd.testing.assert_frame_equal(read_responses(path, missing="#DIV/0!").responses, RESPONSES)


def test_merged_cells(tmp_path):
    rows = [[*row, school] for row, school in zip(ROWS, ["school", "n", None, "s"], strict=True)]
    path = edited(workbook(tmp_path / "a.xlsx", Data=rows), lambda s: s.merge_cells("E2:E3"))
    assert read_responses(path).persons["school"].tolist() == ["n", "n", "s"]
    with pytest.warns(DataWarning, match="'B4:C4' are merged across"):
        read_responses(edited(path, lambda sheet: sheet.merge_cells("B4:C4")))


def test_a_far_cell_counts_only_if_it_holds_something(tmp_path):
    def colour(sheet):
        sheet["XFD1048576"].fill = PatternFill("solid", fgColor="FFFF00")

    path = edited(workbook(tmp_path / "a.xlsx", Data=ROWS), colour)
    pd.testing.assert_frame_equal(read_responses(path).responses, RESPONSES)
    with pytest.raises(DataError, match="50,000,000 cells.*XFD1048576"):
        read_responses(edited(path, lambda sheet: sheet.cell(1_048_576, 16_384, "x")))


def test_repeats_in_an_opendocument_sheet_count_against_the_limit(tmp_path):
    row = (
        b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
        b'table:number-columns-repeated="1000" office:value-type="float" office:value="1"/>'
        b"</table:table-row></table:table>"
    )
    source = Path(__file__).parent / "fixtures/files/libreoffice.ods"
    with pytest.raises(DataError, match="50,000,000 cells"):
        read_responses(rewritten(source, tmp_path / "a.ods", "content.xml", b"</table:table>", row))


@pytest.mark.parametrize("suffix", ["dta", "sav", "parquet", "jsonl", "rds", "csv.gz", "csv.zip"])
def test_every_format_has_a_limit(tmp_path, monkeypatch, suffix):
    path = save(pd.concat([FRAME] * 200, ignore_index=True), tmp_path / f"data.{suffix}")
    monkeypatch.setattr("robustirt.io._limits.MAX_FILE_CELLS", 1_000)
    monkeypatch.setattr("shutil.copyfileobj", None if "csv" in suffix else shutil.copyfileobj)
    with pytest.raises(DataError, match="more than 1,000 cells"):
        read_responses(path)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta"])
def test_compressed_files(tmp_path, module, suffix):
    packed = tmp_path / f"packed.{suffix}.gz"
    packed.write_bytes(module.compress(save(FRAME, tmp_path / f"data.{suffix}").read_bytes()))
    pd.testing.assert_frame_equal(read_responses(packed).responses, RESPONSES)
    packed.write_bytes(packed.read_bytes()[:-20])
    with pytest.raises(DataError, match="damaged"):
        read_responses(packed)


def test_choosing_in_a_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("CSV/data.csv", FRAME.to_csv(index=False))
        archive.writestr("__MACOSX/CSV/._data.csv", "x")
        archive.writestr("key.csv", "A")
    with pytest.raises(DataError, match="sheet='CSV/data.csv'"):
        read_responses(tmp_path / "a.zip")
    ds = read_responses(tmp_path / "a.zip", sheet="CSV/data.csv")
    pd.testing.assert_frame_equal(ds.responses, RESPONSES)


def test_an_r_workspace_with_a_matrix_and_a_frame(tmp_path):
    objects = {"note": "x", "m": RESPONSES.to_numpy(), "d": FRAME.astype({"id": object})}
    pytest.importorskip("rdata").write_rda(tmp_path / "a.RData", objects)
    with pytest.warns(DataWarning, match="Read 'm', and not 'd'"):
        np.testing.assert_array_equal(read_responses(tmp_path / "a.RData").responses, RESPONSES)
    ds = read_responses(tmp_path / "a.RData", sheet="d")
    pd.testing.assert_frame_equal(ds.responses, RESPONSES)


def test_parquet_keeps_its_index_and_its_order_of_categories(tmp_path):
    scale = pd.CategoricalDtype(["z", "y", "x"], ordered=True)
    frame = RESPONSES.map({0: "z", 1: "x"}.get).astype(scale)
    responses = read_responses(save(frame, tmp_path / "a.parquet")).responses
    pd.testing.assert_frame_equal(responses, frame)


@pytest.mark.parametrize(
    ("module", "start", "extra"),
    [("pyarrow.parquet", b"PAR1", "parquet"), ("rdata", b"RDX3\n", "r")],
)
def test_a_missing_extra_gives_its_install_command(tmp_path, monkeypatch, module, start, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "data").write_bytes(start)
    with pytest.raises(DataError, match=rf"pip install {module.split('.')[0]} .*\[{extra}\]"):
        read_responses(tmp_path / "data")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"%PDF-1.7", "a PDF document"),
        (b"<!DOCTYPE html><table>", "an HTML"),
        (b"ARROW1\x00\x00", "a Feather file"),
        (bytes(range(256)), "a binary file"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, name):
    (tmp_path / "data.xls").write_bytes(content)
    with pytest.raises(DataError, match=name):
        read_responses(tmp_path / "data.xls")
