"""One small table, saved in the ways that people and programs save text files."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robustirt import read_responses
from robustirt.exceptions import DataError, DataWarning, SpecificationError

CLEAN = """\
id,town,q1,q2,q3,weight
007,Zürich,1,0,1,1.5
010,Bern,0,,1,0.25
011,Bern,1,1,0,2.5
012,Genève,0,0,1,1.25
"""
INDEX = pd.Index(["007", "010", "011", "012"], name="id")
RESPONSES = pd.DataFrame(
    {"q1": [1, 0, 1, 0], "q2": [0, np.nan, 1, 0], "q3": [1, 1, 0, 1]}, INDEX, dtype=float
)
PERSONS = pd.DataFrame(
    {"town": ["Zürich", "Bern", "Bern", "Genève"], "weight": [1.5, 0.25, 2.5, 1.25]}, INDEX
)
SEMICOLONS = CLEAN.replace(",", ";")


def respell(zero, one, text=CLEAN):
    return re.sub(r"(?<=[,;])[01](?=[,;])", lambda m: one if m[0] == "1" else zero, text)


FORMS = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "utf-8 with mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Spring exam, form A\n\n" + CLEAN,
    "padded title": "Spring exam;;;;;\n;;;;;\n" + SEMICOLONS,
    "export details": "Exported,2024-01-31\nBy,office\n" + CLEAN,
    "group names": "who,who,test,test,test,design\n" + CLEAN,
    "sep line": "sep=;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("010", "\n,,,,,\n  \n010") + ",,,,,\n\n",
    "empty columns": re.sub(r"(?m)^(\w+),(.*)$", r",\1,,\2,", CLEAN),
    "separator after data rows": re.sub(r"(?m)(\d)$", r"\1,", CLEAN),
    "padding": CLEAN.replace(",", " ,\xa0"),
    "quoted and padded": re.sub(r"[^,\n]+", r' "\g<0>" ', CLEAN),
    "1.0": respell("0.0", "1.0"),
    "1,0": respell("0,0", "1,00", SEMICOLONS).replace(".", ","),
    "exponents": respell("0E+00", "1.000000000000000000e+00"),
    "true and false": respell("false", "TRUE"),
    "NA": CLEAN.replace(",,", ",NA,"),
    "dot": CLEAN.replace(",,", ",.,"),
}


def read(folder, content, **options):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_responses(path, **options)


@pytest.mark.parametrize("form", FORMS)
def test_resaved_forms_give_the_clean_result(tmp_path, form):
    ds = read(tmp_path, FORMS[form])
    pd.testing.assert_frame_equal(ds.responses, RESPONSES)
    pd.testing.assert_frame_equal(ds.persons, PERSONS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n,,\n", "is empty"),
        ("id,q1,q2\n", "no rows under its header"),
        (CLEAN.replace(",", " "), "Row 3 has 5 cells"),
        ("id,1,1,0\n7,0,1,0\n8,1,0,1\n", "'id' is unlike the cells below it. Pass header=True"),
        (CLEAN.replace("0,,1", "0,1"), "Row 3 has 5 cells"),
        (CLEAN.replace("Genève", "Genève, GE"), "Row 5 has 7 cells"),
        (CLEAN.replace("0.25", '"0.25'), "Line 3.*quotation mark"),
        (CLEAN + "Total,,1,1,1,5.5\n", "Row 6 is labelled 'Total'"),
        (CLEAN + ",,20,18,31,5.5\n", "Row 6 holds '20'.*totals"),
        (CLEAN.replace("007", "ID,Town,First,Second,Third,kg\n007"), "Row 2.*second header"),
        (CLEAN.replace("Zürich", "北京市").encode("gbk"), "line 2.*encoding="),
        (CLEAN.encode().replace("è".encode(), b"\xe8"), "line 5.*encoding="),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"\.xls"),
    ],
)
@pytest.mark.filterwarnings("ignore::robustirt.exceptions.DataWarning")
def test_refusals_name_the_cause(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)


def test_notes_say_how_the_file_was_read(tmp_path):
    notes = " ".join(read(tmp_path, ("Exam\n" + SEMICOLONS).encode("cp1252")).notes)
    for part in ("Windows-1252", "semicolons", "'Exam'", "'id' is the person ID", "1 blank"):
        assert part in notes
    assert "3 items: 'q1', 'q2', 'q3'" in notes and "'town', 'weight'" in notes


def test_a_named_encoding(tmp_path):
    content = "town,q1,q2\n北京,0,1\n北京,1,0\n".encode("gbk")
    assert read(tmp_path, content, encoding="gbk").persons["town"].tolist() == ["北京"] * 2
    with pytest.raises(SpecificationError, match="'klingon' is not known"):
        read(tmp_path, content, encoding="klingon")


@pytest.mark.parametrize("header", ['"","q1","q2"', '"q1","q2"'])
def test_row_names_from_r(tmp_path, header):
    responses = read(tmp_path, header + '\n"5",0,1\n"6",1,1\n"8",1,0\n').responses
    assert responses.to_dict("index") == {
        "5": {"q1": 0, "q2": 1},
        "6": {"q1": 1, "q2": 1},
        "8": {"q1": 1, "q2": 0},
    }


@pytest.mark.parametrize("names", ["1,2,3", "0,1,2"])
def test_items_named_by_numbers(tmp_path, names):
    with pytest.warns(DataWarning, match="could be a person's responses"):
        responses = read(tmp_path, names + "\n1,2,0\n0,1,2\n2,0,1\n1,2,2\n").responses
    assert list(responses) == names.split(",") and len(responses) == 4


def test_stray_quotes_that_swallow_rows_are_reported(tmp_path):
    with pytest.warns(DataWarning, match="line 2 to line 4"):
        read(tmp_path, 'q1,q2,note\n0,1,"\n1,1,ok\n1,0,"\n0,0,ok\n')


def test_bad_paths(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(DataError, match="Cannot read"):
            read_responses(path)
    with pytest.raises(SpecificationError, match="not a DataFrame"):
        read_responses(RESPONSES)


def test_the_file_is_left_as_it_was(tmp_path):
    read(tmp_path, CLEAN)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [CLEAN.encode()]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    cells=st.lists(st.lists(st.sampled_from([0, 1, np.nan]), min_size=3, max_size=3), min_size=1),
    separator=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    blank=st.sampled_from(["", "NA", "."]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    prefix=st.sampled_from(["00", "é ", 'a"b', "x,y;", "="]),
)
def test_what_pandas_writes_comes_back(
    tmp_path_factory, cells, separator, decimal, encoding, blank, ending, prefix
):
    index = pd.Index([f"{prefix}{i}" for i in range(len(cells) + 1)], name="id")
    frame = pd.DataFrame([*cells, [0, 1, 1]], index, ["q1", "q2", "q3"], dtype=float)
    text = frame.to_csv(sep=separator, decimal=decimal, na_rep=blank, lineterminator=ending)
    ds = read(tmp_path_factory.mktemp("csv"), text.encode(encoding))
    pd.testing.assert_frame_equal(ds.responses.astype(float), frame)


def test_quoted_text_comes_back_unchanged(tmp_path):
    text = 'note,q1,q2\n"said ""hi"" , ok" ,0,1\n"5"" ,",1,0\n"5"" ,",1,1\n'
    assert read(tmp_path, text).persons["note"].tolist() == ['said "hi" , ok', '5" ,', '5" ,']
