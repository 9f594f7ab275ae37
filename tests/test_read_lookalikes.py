"""Rows that pass for persons, and columns that pass for items."""

import csv
import re

import numpy as np
import pandas as pd
import pytest

from robustirt import read_responses
from robustirt._messages import message_of
from robustirt.exceptions import DataError, DataWarning, SpecificationError

pytestmark = pytest.mark.filterwarnings("error::robustirt.exceptions.DataWarning")

N, J = 40, 8
RANDOM = np.random.default_rng(3)
LATENT = RANDOM.normal(0, 1.8, (N, 1)) + RANDOM.logistic(size=(N, J))
RIGHT = 1 * (LATENT > 0)
RATINGS = np.digitize(LATENT, [-2.5, -0.8, 0.8, 2.5]) + 1
KEY = list("BDACCABD")
OPTIONS = np.where(RIGHT, KEY, list("CABDDBCA"))
NAMES = [f"q{j + 1}" for j in range(J)]
WORDING = [
    f"I am {word}" for word in ["calm", "tidy", "kind", "bold", "shy", "open", "warm", "fair"]
]
GRID = [f"Q3_{j + 1}" for j in range(J)]
QUALTRICS = {"ResponseId": "R_{}", "Progress": 100, "Finished": 1}
LIMESURVEY = {"id": "{}", "submitdate": "2030-01-01", "lastpage": 2}
MOODLE = {"Last name": "L{}", "Status": "Finished", "Started": "1 May 2030"}


@pytest.fixture
def read(tmp_path):
    def read(rows, **options):
        with (tmp_path / "data.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)
        return read_responses(tmp_path / "data.csv", **options)

    return read


def table(cells, names=NAMES, lead=None):
    lead = lead or {"id": "P{}"}
    body = [[*(str(v).format(i + 1) for v in lead.values()), *row] for i, row in enumerate(cells)]
    return [[*lead, *names], *body]


def under_header(rows, *more):
    return [rows[0], *more, *rows[1:]]


def interleaved(*blocks):
    return np.stack([np.broadcast_to(b, (N, J)).astype(str) for b in blocks], 2).reshape(N, -1)


def assert_responses(ds, expected):
    np.testing.assert_array_equal(ds.responses.astype(float), expected)


@pytest.mark.parametrize(
    "footer",
    [
        [["Total", *RATINGS.sum(0)]],
        [["Summe", *RATINGS.sum(0)]],
        [["", *RATINGS.mean(0).round(2)]],
        [["Median", *np.median(RATINGS, 0)], ["Mode", *[3] * J]],
        [["Min", *RATINGS.min(0)], ["Mean", *RATINGS.mean(0)], ["SD", *RATINGS.std(0)]],
    ],
)
def test_rows_that_sum_up_the_persons_are_skipped(read, footer):
    ds = read(table(RATINGS) + footer)
    assert_responses(ds, RATINGS)
    assert any("sum up" in note for note in ds.notes)


def test_a_person_called_max_stays_above_the_totals(read):
    rows = table(RATINGS)
    rows[-1][0] = "Max"
    assert_responses(read([*rows, ["Total", *RATINGS.sum(0)]]), RATINGS)


def test_a_person_who_gives_the_median_throughout_stays(read):
    cells = np.vstack([RATINGS, np.median(RATINGS, 0).astype(int)])
    assert_responses(read(table(cells)), cells)


def test_totals_that_do_not_add_up_are_refused(read):
    with pytest.raises(DataError, match="row of totals"):
        read([*table(RIGHT), ["Total", *RIGHT.sum(0) + 3]])


@pytest.mark.parametrize("third", [[], [["", *(f'{{"ImportId":"QID{j}"}}' for j in range(J))]]])
def test_a_second_header_is_the_wording(read, third):
    ds = read(under_header(table(RATINGS), ["Who", *WORDING], *third))
    assert_responses(ds, RATINGS)
    assert ds.items["wording"].tolist() == WORDING and ds.responses.index[0] == "P1"


def test_the_header_of_a_joined_file_is_skipped(read):
    rows = table(RIGHT)
    assert_responses(read([*rows[:21], rows[0], *rows[21:]]), RIGHT)


@pytest.mark.parametrize("label", ["Points", "Point Value", "Total possible", "Weight"])
def test_other_names_for_the_maximum_points(read, label):
    assert_responses(read(under_header(table(RIGHT), [label, *[1] * J])), RIGHT)


@pytest.mark.parametrize("label", ["KEY", "Key A", "ANSWERS", "Master"])
def test_a_key_row_with_a_running_number(read, label):
    rows = under_header(table(OPTIONS, lead={"no": "{}", "name": "N{}"}), [0, label, *KEY])
    with pytest.raises(DataError) as refusal:
        read(rows, key=KEY)
    assert_responses(read(rows, **message_of(refusal.value).remedies[0].options), RIGHT)


def test_the_first_remedy_keeps_ratings_with_a_gap_in_their_codes(read):
    cells = np.array([0, 1, 2, 3, 6, 7])[RATINGS]
    with pytest.raises(DataError) as refusal:
        read(table(cells))
    assert_responses(read(table(cells), **message_of(refusal.value).remedies[0].options), cells)


RANKS = RANDOM.permuted(np.tile(np.arange(1, 6), (N, 1)), axis=1)
SHUFFLED_CODES = np.array(["", "A1", "A2", "A5", "A3", "A4"])[RATINGS]


@pytest.mark.parametrize(
    ("rows", "options", "warning"),
    [
        ([*table(RIGHT), ["Max", *[1] * J]], {}, "'Max', counts as a person"),
        (under_header(table(OPTIONS), ["0000", *KEY]), {"key": KEY}, "equals the key"),
        (table(np.c_[RATINGS, 6 - RATINGS[:, 1]], [*NAMES, "q9"]), {}, "is 'q2' reversed"),
        (table(RIGHT.T, [f"P{i}" for i in range(N)], {"": "q{}"}), {}, "transpose=True"),
        (table(RATINGS + np.repeat([0, 10], [5, 3]), GRID, QUALTRICS), {}, "among the.*'Q3_6'"),
        (
            table(np.c_[RATINGS, RANKS], [*GRID, *(f"Q5_{k}" for k in range(1, 6))], QUALTRICS),
            {},
            "a ranking: 'Q5_1'",
        ),
        (table(SHUFFLED_CODES, [f"G[{n}]" for n in NAMES], LIMESURVEY), {}, "by the data"),
    ],
)
def test_what_cannot_be_settled_gets_a_warning(read, rows, options, warning):
    with pytest.warns(DataWarning) as caught:
        read(rows, **options)
    assert any(re.search(warning, str(each.message)) for each in caught)


@pytest.mark.parametrize(
    ("lead", "names"),
    [
        (QUALTRICS, [f"{scale}{k}" for scale in ("SC", "BF") for k in range(1, 5)]),
        (LIMESURVEY, [f"{word[5:]}Time" for word in WORDING]),
    ],
)
def test_items_named_like_a_platforms_side_columns(read, lead, names):
    assert_responses(read(table(RATINGS, names, lead)), RATINGS)


def test_redcap_checkboxes_are_no_items_beside_a_test(read):
    cells = np.c_[np.eye(2, dtype=int)[np.arange(N) % 2], RIGHT, [2] * N]
    names = ["race___1", "race___2", *NAMES, "quiz_complete"]
    assert_responses(read(table(cells, names, {"record_id": "{}"})), RIGHT)


BOXES = np.where(RANDOM.random((N, 3)) < 0.4, "1", "")


@pytest.mark.parametrize(
    ("more", "names", "options", "sign"),
    [
        (BOXES, ["q9_1", "q9_2", "q9_3"], {}, "tick boxes"),
        (BOXES, ["q9_1", "q9_2", "q9_3"], {"omitted": "wrong"}, "tick boxes"),
        (RIGHT[::-1, :2], ["q9___1", "q9___2"], {}, "tick boxes"),
        (RIGHT[::-1, :3], ["q1_flag", "q2_flag", "q3_flag"], {}, "named after 'q1'"),
        (RIGHT.sum(axis=1), ["q_tot"], {"items": "q*"}, "the sum of other items"),
    ],
)
def test_columns_that_go_with_right_and_wrong_items(read, more, names, options, sign):
    rows = table(np.c_[RIGHT, more], [*NAMES, *names])
    with pytest.warns(DataWarning, match=sign) as caught:
        read(rows, **options)
    (remedy,) = message_of(caught[0].message).remedies
    assert_responses(read(rows, **options, **remedy.options), RIGHT)


def test_an_easy_item_is_no_tick_box(read):
    cells = RIGHT.astype(str)
    cells[:, 0], cells[:2, 0] = "1", ""
    assert list(read(table(cells)).responses) == NAMES
    cells[::2, :4], cells[1::2, 4:] = "", ""  # two booklets
    assert list(read(table(cells)).responses) == NAMES


@pytest.mark.parametrize("name", ["Marks", "MAX"])
def test_a_person_named_like_the_maximum_points(read, name):
    rows = table(RIGHT)
    assert_responses(read(under_header(rows, [name, *[1] * J])), RIGHT)
    person = [0, 1] * (J // 2)
    assert_responses(read(under_header(rows, [name, *person])), [person, *RIGHT])


def test_a_gap_in_the_maximum_points(read):
    rows = under_header(table(RIGHT), ["Points\xa0Possible", "", *[1] * (J - 1)])
    with pytest.warns(DataWarning, match="no maximum points: 'q1'"):
        assert_responses(read(rows), RIGHT[:, 1:])


def test_moodle_averages_once_the_names_are_deleted(read):
    rows = table(RIGHT, [f"Q. {j + 1} /1.00" for j in range(J)], MOODLE)
    rows.append(["Overall average", "", "", *[0.5] * J])
    assert_responses(read([row[1:] for row in rows]), RIGHT)


def turned(rows):
    return [["item", *(row[0] for row in rows[1:])], *list(zip(*rows, strict=True))[1:]]


def test_persons_and_item_facts_in_columns(read):
    rows = table(RIGHT)
    with pytest.warns(DataWarning, match="Taken as persons.*'part'"):
        read(turned([*rows, ["part", *[1, 2] * (J // 2)]]), transpose=True)
    assert_responses(read(turned([*rows, ["Max", *[1] * J]]), transpose=True), RIGHT)
    rows = [rows[0], ["Maxine", *[1] * J], ["Max", *[0, 1] * 4], ["Ann", *[1, 0] * 4]]
    assert list(read(turned(rows), transpose=True).responses.index) == ["Maxine", "Max", "Ann"]


def test_a_key_in_a_column(read):
    rows = turned(under_header(table(OPTIONS), ["KEY", *KEY]))
    assert_responses(read(rows, transpose=True, key="KEY"), RIGHT)


def test_a_covariate_among_long_items(read):
    header, *body = table(np.c_[RIGHT, np.arange(N) % 2], [*NAMES, "gender"])
    rows = [["id", "item", "resp"]]
    rows += [[row[0], *pair] for row in body for pair in zip(header[1:], row[1:], strict=True)]
    with pytest.warns(DataWarning, match=r"exclude=\['gender'\]"):
        read(rows)
    assert_responses(read(rows, exclude="gender"), RIGHT)


def test_a_key_follows_its_labels_or_is_refused(read):
    rows = table(OPTIONS, range(1, J + 1))
    for key in (pd.Series(KEY), pd.Series(KEY, range(1, J + 1)).sort_values()):
        assert_responses(read(rows, key=key), RIGHT)
    for key in (pd.DataFrame([KEY], columns=NAMES), set(KEY)):
        with pytest.raises(SpecificationError, match="which answer is each item's"):
            read(table(OPTIONS), key=key)


def test_a_key_in_other_words_than_the_file(read):
    rows = table(np.where(RIGHT, "Paris", "Rome"))
    with pytest.warns(DataWarning, match="Nobody gave the key's answer to 'q8', such as 'Paris.'"):
        read(rows, key=[*["Paris"] * (J - 1), "Paris."], items=NAMES)


def test_surveymonkey_choices_with_a_dash_of_their_own(read):
    labels = ["1 - Never", "2", "3", "4", "5 - Always"]
    cells = np.where(RATINGS[:, :, None] == np.arange(1, 6), labels, "").reshape(N, -1)
    names = [name for words in WORDING for name in (words, "", "", "", "")]
    rows = table(cells, names, {"Respondent ID": "{}", "Collector ID": 7})
    responses = read(under_header(rows, ["", "", *labels * J])).responses
    np.testing.assert_array_equal(responses.apply(lambda column: column.cat.codes) + 1, RATINGS)


def test_a_microsoft_quiz_in_german(read):
    names = [prefix + words for words in WORDING for prefix in ("", "Punkte – ", "Feedback – ")]
    assert_responses(read(table(interleaved(OPTIONS, 2 * RIGHT, ""), names, {"ID": "{}"})), RIGHT)


def test_moodle_grades_in_german(read):
    names = [f"F {j + 1} /1,25" for j in range(J)]
    assert_responses(read(table(np.where(RIGHT, "1,25", "0,00"), names, MOODLE)), RIGHT)


def test_moodle_responses(read):
    omitted = np.eye(N, J, dtype=bool)
    chosen = np.where(omitted, "-", np.char.add(OPTIONS, " major"))
    key, expected = np.char.add(KEY, " major").tolist(), np.where(omitted, np.nan, RIGHT)
    names = [f"{kind} {j + 1}" for j in range(J) for kind in ("Response", "Right answer")]
    with pytest.warns(DataWarning, match="only if its text"):
        assert_responses(read(table(interleaved(chosen, key), names, MOODLE)), expected)
    rows = table(chosen, names[::2], MOODLE)
    assert_responses(read(rows, key=key, omitted="missing"), expected)
    assert_responses(read(rows, key=key, missing="-"), expected)
    with pytest.warns(DataWarning, match="A dash was scored as wrong"):
        read(rows, key=key)
