"""Files without a header, with strings of answers, with items in rows, or with rating labels."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robustirt import RobustPCM, RobustRasch, read_responses
from robustirt._messages import message_of
from robustirt.data._labels import in_rating_order
from robustirt.exceptions import DataError, DataWarning, SpecificationError

N = 80
RANDOM = np.random.default_rng(8)
LATENT = RANDOM.normal(0, 2, (N, 1)) + RANDOM.logistic(size=(N, 8))
RIGHT = 1 * (LATENT > 0)
RATINGS = pd.DataFrame(np.digitize(LATENT, [-2.5, -0.8, 0.8, 2.5]) + 1, columns=list("abcdefgh"))
RATINGS = RATINGS.add_prefix("item_")
STRINGS = ["".join(map(str, row)) for row in RIGHT]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        text = content if isinstance(content, str) else "\n".join(content) + "\n"
        (tmp_path / "data.txt").write_text(text, encoding="utf-8")
        return read_responses(tmp_path / "data.txt", **options)

    return read


def with_first_remedy(read, content, **options):
    with pytest.raises(DataError) as refusal:
        read(content, **options)
    return read(content, **options | message_of(refusal.value).remedies[0].options)


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ([], "{s}"),
        ([], "{spaced}"),
        ([], "{commas},"),
        ([], "{i},{commas}"),
        ([], "Ann Lee{i},p{i}@example.org,{i}.5,2030-01-01,{commas}"),
        ([], "{i:>5}   {spaced}"),
        ([], "{i:<6}{s}"),
        ([], "{name:<16}{s}  F"),
        ([], "{name} {s}"),
        ([], "S{i},{s}"),
        ([], "S{i:05}\t{s}"),
        (["Spring exam, form A"], "{i:<6}{s}"),
        (["Spring exam"], "{commas}"),
        (["id    answers"], "{i:<6}{s}"),
        (["id,sex,marks"], "{i},F,{s}"),
        (["id a b c d e f g h"], "p{i} {spaced}"),
        (['"a" "b" "c" "d" "e" "f" "g" "h"'], '"Ann {i}" {spaced}'),
        (["id|a|b|c|d|e|f|g|h"], "p{i}|{bars}"),
    ],
)
def test_layouts_of_plain_text(read, head, line):
    lines = [
        line.format(
            i=i + 1,
            s=s,
            name=f"{['Bo', 'Annabel', 'Chris'][i % 3]}{i}",
            spaced=" ".join(s),
            commas=",".join(s),
            bars="|".join(s),
        )
        for i, s in enumerate(STRINGS)
    ]
    np.testing.assert_array_equal(read(head + lines).responses, RIGHT)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    gaps=st.sets(st.tuples(st.integers(0, 9), st.integers(0, 7)), max_size=12), fixed=st.booleans()
)
def test_omissions_never_move_an_answer_or_lose_a_person(tmp_path_factory, gaps, fixed):
    cells, expected = RIGHT.astype(str), RIGHT.astype(float)
    for place in gaps:
        cells[place], expected[place] = " ", np.nan
    joint = "" if fixed else ","
    lines = [f"P{i:03}{joint or '  '}{joint.join(row)}".rstrip() for i, row in enumerate(cells)]
    path = tmp_path_factory.mktemp("text") / "data.txt"
    path.write_text("\n".join(lines))
    np.testing.assert_array_equal(read_responses(path).responses, expected)


def test_a_sparse_first_person_is_no_title(read):
    lines = ["1,,,,,,,", *map(",".join, STRINGS)]
    for header in (None, False):
        assert len(read(lines, header=header).responses) == N + 1
    with pytest.raises(SpecificationError, match="True or False"):
        read(lines, header=0)


def test_an_id_that_touches_the_answers_is_pointed_out(read):
    with pytest.warns(DataWarning, match="first 4 characters"):
        ds = read([f"P{i:03}{s}" for i, s in enumerate(STRINGS)])
    np.testing.assert_array_equal(ds.responses, RIGHT)


def test_strings_that_lost_their_leading_zeros_are_refused(read):
    with pytest.raises(DataError, match="cannot be placed"):
        read(["id,responses", *(f"p{i},{int(s)}" for i, s in enumerate(STRINGS))])


def test_a_pattern_beside_its_items_is_not_split(read):
    assert read(pd.DataFrame(RIGHT).add_prefix("q").assign(pattern=STRINGS)).responses.shape[1] == 8


def test_a_code_beside_a_few_items_is_no_string_of_answers(read):
    codes = ["".join(row) for row in RANDOM.choice(list("ABCD"), (N, 12))]
    table = pd.DataFrame(RIGHT[:, :3]).add_prefix("q")
    np.testing.assert_array_equal(read(table.assign(code=[c[:6] for c in codes])).responses, table)
    with pytest.warns(DataWarning, match=r"items=\['form'\]"):
        read(table.assign(form=codes))
    assert read(table.assign(form=codes), items="form", key="A" * 12).responses.shape == (N, 12)


def test_winsteps_with_wide_codes_and_a_data_file(read, tmp_path):
    lines = [f"P{i:03} " + "".join(f"{a:>2}" for a in row) for i, row in enumerate(RATINGS.values)]
    lines[0] = lines[0][:-2] + "99"
    (tmp_path / "my data.txt").write_text("\n".join(lines))
    control = ["TITLE=NI=3 items", "ITEM1=6 ; NI=2", "ni = 8", "XWIDE=2", "NAMELENGTH=4"]
    control += [
        'CODES=" 1 2 3 4 5"',
        'NEWSCORE=" 0 0 1 2 2"',
        'DATA="C:\\old\\my data.txt"',
        "&END",
    ]
    ds = read(control)
    expected = np.array([0, 0, 0, 1, 2, 2.0])[RATINGS]
    expected[0, -1] = np.nan
    np.testing.assert_array_equal(ds.responses, expected)
    assert ds.responses.index[1] == "P001"
    with pytest.raises(DataError, match="'RESCORE'"):
        read(["RESCORE=10000000", *control])
    with pytest.warns(DataWarning, match="'IDELETE'"):
        read(["IDELETE=3", *control])


def test_json_records(read):
    records = [
        {"id": f"p{i}", **{f"q{j}": int(a) for j, a in enumerate(r)}} for i, r in enumerate(RIGHT)
    ]
    np.testing.assert_array_equal(read(json.dumps(records, indent=1)).responses, RIGHT)
    np.testing.assert_array_equal(read(json.dumps(RIGHT.tolist())).responses, RIGHT)
    with pytest.raises(DataError, match="not valid JSON"):
        read(json.dumps(records)[:-9])


@pytest.mark.parametrize(
    "table", [{"q1": [1, 0], "q2": [0, 1]}, {"q1": {"a": 1, "b": 0}, "q2": {"a": 0, "b": 1}}]
)
def test_a_table_in_one_json_object_is_not_one_person(read, table):
    with pytest.raises(DataError, match='orient="records"'):
        read(json.dumps(table))


def test_a_gap_in_json_responses_is_not_filled_from_another_field(read):
    given = [{"q1": 1}, {"q1": 0, "q2": 1}, {"q2": 0}]
    records = [{"seen": {"q1": 1, "q2": 1}, "responses": each} for each in given]
    responses = read(json.dumps(records), items="q*").responses
    np.testing.assert_array_equal(responses, [[1, np.nan], [0, 1], [np.nan, 0]])


def test_a_winsteps_data_file_has_the_stated_encoding(read, tmp_path):
    (tmp_path / "answers.dat").write_text("Иван 101\nПётр 011\n", encoding="cp1251")
    ds = read("NI=3\nITEM1=6\nDATA=answers.dat\n&END\n", encoding="cp1251")
    assert list(ds.responses.index) == ["Иван", "Пётр"]
    with pytest.raises(DataError, match="not a table"):
        read('{"a": {"b": {"c": 1}}}')


def test_items_in_rows_with_their_properties(read):
    table = pd.DataFrame(RIGHT.T).add_prefix("p").assign(topic=list("xy") * 4, total=RIGHT.sum(0))
    table.insert(0, "question", list("abcdefgh"))
    ds = read(table, transpose=True, exclude=["h", "topic"])
    np.testing.assert_array_equal(ds.responses, RIGHT[:, :7])
    assert list(ds.items) == ["topic", "total"] and ds.responses.index[1] == "p1"
    bare = read([",".join(map(str, row)) for row in RIGHT.T], transpose=True)
    np.testing.assert_array_equal(bare.responses, RIGHT)


def test_waves_and_raters(read):
    index = pd.MultiIndex.from_product(
        [range(20), ["A", "B"], [1, 2]], names=["id", "judge", "time"]
    )
    long = pd.DataFrame(RIGHT, index).rename_axis(columns="item").stack().reset_index(name="resp")
    ds = with_first_remedy(read, long.assign(rt=np.arange(len(long))))
    np.testing.assert_array_equal(ds.responses, RIGHT)
    assert list(ds.persons) == ["id", "judge", "time"] and ds.responses.index[1] == "0/A/2"


def test_long_data_under_unknown_names(read):
    long = pd.DataFrame(RIGHT).add_prefix("t").stack().rename_axis(["who", "what"])
    np.testing.assert_array_equal(
        with_first_remedy(read, long.reset_index(name="y")).responses, RIGHT
    )


@pytest.mark.parametrize(
    "scale",
    [
        "Strongly disagree,Disagree,Somewhat disagree,Neither agree nor disagree,Slightly agree",
        "Disagree strongly,Disagree a little,Neutral,Agree a little,Agree strongly",
        "Very Inaccurate,Moderately Inaccurate,Neither Accurate Nor Inaccurate,Very Accurate",
        "Extremely unlikely,Unlikely,Likely,Extremely likely",
        "Not at all,Several days,More than half the days,Nearly every day",
        "Not at all useful,Slightly useful,Moderately useful,Very useful,Extremely useful",
        "Never,Almost never,Sometimes,Fairly often,Very often",
        "Not at all,A little,Moderately,Quite a bit,Extremely",
        "1 - Nie,2,3,4,5 - Immer",
        "Cold (1),Warm (2),Hot (3)",
    ],
)
def test_ordinary_labels_are_ordered(scale):
    assert in_rating_order(sorted(scale.split(","))) == scale.split(",")


@pytest.mark.parametrize("labels", ["Agree,Often", "A,B,C", "Rarely,Seldom", "Agree,Don't know"])
def test_other_labels_are_not(labels):
    assert in_rating_order(labels.split(",")) is None


def test_models_take_ordinary_labels_and_ordered_categoricals():
    expected = RobustPCM(RATINGS - 1).fit().params.to_numpy()
    usual = RATINGS.map(["", "Never", "Rarely", "Sometimes", "Often", "Always"].__getitem__)
    own = RATINGS.map("_zyxwv".__getitem__).astype(pd.CategoricalDtype(list("zyxwv"), ordered=True))
    for frame in (usual, own):
        np.testing.assert_allclose(RobustPCM(frame).fit().params, expected)
    assert "lowest to highest: 'z', 'y', 'x', 'w', 'v'." in str(RobustPCM(own).fit().summary())
    with pytest.raises(DataError, match="categories"):
        RobustPCM(own.astype(object))
    with pytest.raises(DataError):
        RobustRasch(usual)


def test_unknown_labels_are_ordered_by_the_data_and_a_wrong_order_is_contradicted(read):
    order = ["nie", "selten", "manchmal", "oft", "immer"]
    table = RATINGS.assign(item_a=6 - RATINGS["item_a"]).map(lambda code: order[code - 1])
    with pytest.raises(DataError) as refusal:
        read(table)
    assert message_of(refusal.value).remedies[0].options["categories"] in (order, order[::-1])
    assert "lowest to highest: 'nie', 'selten'" in " ".join(read(table, categories=order).notes)
    with pytest.warns(DataWarning, match="contradicted by the data"):
        read(table, categories=sorted(order))


def test_ends_with_labels_and_a_middle_without(read):
    table = RATINGS.replace({1: "1 = Not at all", 5: "5 = Very much"})
    codes = read(table).responses.apply(lambda column: column.cat.codes)
    np.testing.assert_array_equal(codes, RATINGS - 1)


def test_a_misspelt_label_is_refused_and_not_offered_as_missing(read):
    table = RATINGS.map(["", "Never", "Rarely", "Sometimes", "Often", "Always"].__getitem__)
    table.iloc[4, 2] = "Ofen"
    with pytest.raises(DataError, match="'item_c' holds 'Ofen'") as refusal:
        read(table)
    assert "missing" not in message_of(refusal.value).remedies[0].options


@pytest.mark.parametrize(
    "ratings",
    [
        RATINGS - 3,
        RATINGS.replace(3, 2),
        RATINGS.clip(upper=4).assign(item_a=RATINGS["item_a"]),
        RATINGS.astype(float).assign(item_a=[2.5, *RATINGS["item_a"][1:]]),
        pd.DataFrame(RIGHT).add_prefix("q").assign(q7=[2, *RIGHT[1:, 7]]),
    ],
)
def test_a_first_remedy_keeps_every_answer(read, ratings):
    np.testing.assert_array_equal(with_first_remedy(read, ratings).responses.astype(float), ratings)


def test_one_remedy_covers_gaps_answers_and_other_columns(read):
    table = (RATINGS - 3).set_axis([f"q{j}" for j in range(8)], axis=1)
    table.iloc[0, 0] = -99
    ds = with_first_remedy(read, table.assign(q8=["north", "south"] * 40))
    np.testing.assert_array_equal(ds.responses, table.mask(table == -99))


def test_a_rating_that_few_items_reach_down_to_is_kept(read):
    table = RATINGS.clip(lower=2).assign(item_a=RATINGS["item_a"])
    pd.testing.assert_frame_equal(read(table).responses, table)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("item_z", RATINGS.mean(axis=1).round()),
        ("item_z", RATINGS.mean(axis=1) // 1),
        ("anxMean", RATINGS["item_a"]),
        ("flag", [1, 2] * 40),
        ("education", np.resize([1, 2, 3, 4, 5], N)),
    ],
)
def test_columns_in_the_items_codes_are_pointed_out(read, name, values):
    with pytest.warns(DataWarning, match=rf"exclude=\['{name}'\]"):
        read(RATINGS.assign(**{name: values}))


@pytest.mark.parametrize(
    "key", ["Answer\nB\nD\nA", "no,correct,points\n1,B,1\n2,D,1\n3,A,2", "KEY,B,D,A", "B D A"]
)
def test_key_files_with_headings(read, tmp_path, key):
    (tmp_path / "key.csv").write_text(key)
    ds = read("id,q1,q2,q3\nx,B,D,C\ny,A,D,A\nz,C,B,A", key=tmp_path / "key.csv")
    assert ds.responses.values.tolist() == [[1, 1, 0], [0, 1, 1], [0, 0, 1]]
