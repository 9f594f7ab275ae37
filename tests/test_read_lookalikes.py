"""Rows that pass for persons, and columns that pass for items."""

import csv
import re

import numpy as np
import pytest

from robustirt import read_responses
from robustirt._messages import message_of
from robustirt.exceptions import DataError, DataWarning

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
