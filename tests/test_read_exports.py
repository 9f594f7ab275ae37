"""Each platform's export, in layouts that differ from the sample files in their details."""

import csv
import html
import warnings

import numpy as np
import pytest
from openpyxl import Workbook

from robustirt import RobustPCM, load_json, read_responses
from robustirt.cli import main
from robustirt.exceptions import DataError, DataWarning

N = 60
RANDOM = np.random.default_rng(5)
LATENT = RANDOM.normal(0, 2, (N, 1)) + RANDOM.logistic(size=(N, 5))
RATINGS = np.digitize(LATENT, [-2.5, -0.8, 0.8, 2.5]) + 1
RIGHT = 1 * (LATENT > 0)
LABELS = np.array(["", "Never", "Rarely", "Sometimes", "Often", "Always"])
GRID = [f"Q4_{j}" for j in range(1, 6)]
START, END = "2030-01-02 23:58:00", "2030-01-03 00:01:30"


@pytest.fixture
def read(tmp_path):
    def read(rows, suffix="csv", **options):
        path = tmp_path / f"export.{suffix}"
        rows = [[cell.item() if isinstance(cell, np.generic) else cell for cell in r] for r in rows]
        if suffix == "xlsx":
            book = Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        else:
            encoding, separator = ("utf-16", "\t") if suffix == "tsv" else ("utf-8-sig", ",")
            with path.open("w", encoding=encoding, newline="") as file:
                csv.writer(file, delimiter=separator).writerows(rows)
        return read_responses(path, **options)

    return read


def assert_responses(ds, expected):
    np.testing.assert_array_equal(ds.responses.astype(float), expected)


def qualtrics(ratings=RATINGS):
    names = ["StartDate", "Status", "Duration (in seconds)", "Finished", "ResponseId", "Q1", "Q2"]
    names += ["Q3_1", "Q3_2", *GRID, "Q4_DO_1", "Q5_Click Count", "Q6_7_TEXT", "SC0", "arm"]
    texts = ["Anfangsdatum", "Antworttyp", "Dauer", "Beendet", "Antwort-ID", "Your age", "Town"]
    texts += ["Pets - cat", "Pets - dog", *(f"How\noften? - {j}" for j in range(5)), *names[-5:]]
    ids = ["startDate", "status", "duration", "finished", "_recordId", "QID1_TEXT", "QID2"]
    ids += [
        "QID3",
        "QID3",
        *(f"QID4_{j}" for j in range(5)),
        "QID4_DO",
        "QID5",
        "QID6",
        "SC_0",
        "arm",
    ]
    rows = [names, texts, [f'{{"ImportId":"{each}"}}' for each in ids]]
    for i, answers in enumerate(ratings):
        about = [START, 0, 90 + i, 1, f"R_{i}x", 18 + i % 30, "ab"[i % 2] * 2, i % 2 or "", 1]
        rows.append([*about, *answers, i % 5 + 1, i % 4 + 1, "", 5, i % 2 + 1])
    return rows


@pytest.mark.parametrize(
    ("suffix", "dropped"),
    [("csv", ()), ("tsv", ()), ("xlsx", (2,)), ("csv", (1,)), ("csv", (1, 2))],
)
def test_qualtrics(read, suffix, dropped):
    rows = [row for i, row in enumerate(qualtrics()) if i not in dropped]
    ds = read(rows, suffix, exclude="arm" if 2 in dropped else None)
    assert_responses(ds, RATINGS)
    assert ds.responses.index[0] == "R_0x" and ds.persons["Q1"].iloc[0] == 18
    if 1 not in dropped:
        assert ds.items.loc["Q4_2", "wording"] == "How often? - 1"


def test_qualtrics_labels_with_a_way_out(read):
    labels = LABELS[RATINGS].astype(object)
    labels[3, 1], labels[7, 2] = "Prefer not to say", -99
    with pytest.raises(DataError, match=r"missing=\[-99, 'Prefer not to say'\]"):
        read(qualtrics(labels))
    ds = read(qualtrics(labels), missing=[-99, "Prefer not to say"])
    assert ds.responses["Q4_1"].cat.codes.tolist() == (RATINGS[:, 0] - 1).tolist()


@pytest.mark.parametrize("names", [GRID, [f"Q{j}" for j in range(4, 9)]])
def test_a_background_question_with_more_options_is_no_item(read, names):
    rows = [["ResponseId", "Progress", "Finished", "Q1", *names]]
    rows += [[f"R_{i}", 100, 1, i % 6 + 1, *answers] for i, answers in enumerate(RATINGS)]
    with pytest.warns(DataWarning, match="Not taken as items.*'Q1'"):
        assert_responses(read(rows), RATINGS)


def test_the_report_shows_the_wording_whole_and_as_text(read, tmp_path):
    rows = qualtrics()
    rows[1][9] = "<b>Long</b> " + "and longer " * 20 + "still?"
    read(rows)
    page = tmp_path / "report.html"
    assert main(["report", str(tmp_path / "export.csv"), "--model", "pcm", "-o", str(page)]) == 0
    assert f"Q4_1: {html.escape(rows[1][9])}" in page.read_text(encoding="utf-8")


def test_a_wildcard_leaves_out_a_surveys_own_columns(read):
    assert list(read(qualtrics(), items="Q4*").responses) == GRID


def test_the_oldest_qualtrics_layout(read):
    names = "ResponseID ResponseSet Name ExternalDataReference EmailAddress IPAddress Status"
    rows = [[*(f"V{j}" for j in range(1, 11)), *GRID, "LocationAccuracy", ""]]
    rows.append([*names.split(), "StartDate", "EndDate", "Finished", *"abcde", "Accuracy", ""])
    for i, answers in enumerate(RIGHT):
        rows.append([f"R_{i}", "Default", "", "", "", "", 0, START, END, i % 2, *answers, -1, ""])
    ds = read(rows)
    assert_responses(ds, RIGHT)
    assert ds.responses.index.name == "ResponseID" and set(ds.persons["seconds"]) == {210}


def test_columns_called_v1_to_v10_are_no_export(read):
    answers = np.hstack([RIGHT, RIGHT[::-1]])
    for more in ([], ["note"]):
        ds = read([[f"V{j}" for j in range(1, 11)] + more, *([*r, *more] for r in answers)])
        assert_responses(ds, answers)
        assert not any("Qualtrics" in note for note in ds.notes)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_surveymonkey_with_a_column_for_each_choice(read, suffix):
    parts = [f"Row {j} - {label}" for j in range(5) for label in LABELS[1:]]
    rows = [["respondent_id", "collector_id", "date_created", "date_modified", "How often?"]]
    rows = [rows[0] + [""] * 24 + ["Why?"], [""] * 4 + parts + ["Open-Ended Response"]]
    for i, answers in enumerate(RATINGS):
        cells = [LABELS[k] if k == a else "" for a in answers for k in range(1, 6)]
        rows.append([1000 + i, 7, "01/02/2030 11:58:00 PM", "01/03/2030 12:01:30 AM", *cells, ""])
    ds = read(rows, suffix)
    assert ds.responses.astype(str).to_numpy().tolist() == LABELS[RATINGS].tolist()
    assert ds.items.loc["Row 0", "wording"] == "How often? - Row 0"
    assert set(ds.persons["seconds"]) == {210}


def test_a_google_quiz_with_weights_and_unmarked_questions(read):
    rows = [["Horodateur", "Score total"]]
    for question in ["Nom", *(f"Question {j}" for j in range(5))]:
        rows[0] += [question, f"{question} [Score]", f"{question} [Commentaires]"]
    for i, answers in enumerate(RIGHT):
        cells = [c for w, a in enumerate(answers, 1) for c in ("xy"[a], f"{w * a}.00 / {w}", "")]
        rows.append(["2030/01/22 3:49:23 PM UTC+1", "3.00 / 15", f"N{i}", "-- / 0", "", *cells])
    ds = read(rows)
    assert_responses(ds, RIGHT)
    assert ds.responses.index[0] == "N0"


def test_a_google_form_answered_twice(read):
    rows = [["Timestamp", "Email Address", *(f"How often? [{j}]" for j in "abcde")]]
    rows += [[START, f"p{i % 59}@example.org", *LABELS[r]] for i, r in enumerate(RATINGS)]
    with pytest.warns(DataWarning, match="1 person answered more than once"):
        assert read(rows).responses.shape == (N, 5)


def test_a_microsoft_quiz_with_weights_and_a_question_without_points(read):
    rows = [["Id", "Start time", "Completion time", "Email", "Name", "Total points"]]
    for question in ["Class", *"abcde"]:
        rows[0] += [question, f"Points - {question}", f"Feedback - {question}"]
    for i, answers in enumerate(RIGHT):
        cells = [cell for a in answers for cell in (a + 1, 5 * a, None)]
        rows.append([i + 1, START, END, "anonymous", None, 5, i % 2, None, None, *cells])
    ds = read(rows, "xlsx")
    assert_responses(ds, RIGHT)
    assert set(ds.persons["seconds"]) == {210}


@pytest.mark.parametrize(
    ("about", "heading"),
    [
        (["id", "submitdate", "lastpage", "interviewtime"], "G1[SQ{}]"),
        (["Response ID", "Date submitted", "Last page", "Total time"], "How often? [row {}]"),
        (["id. ID", "submitdate. Date", "lastpage. Page", "interviewtime. T"], "G1[SQ{}]. Often?"),
    ],
)
def test_limesurvey(read, about, heading):
    rows = [[*about, *map(heading.format, range(5))]]
    rows += [[i, START, i % 3 + 1, 80.5, *(f"AO0{a}" for a in r)] for i, r in enumerate(RATINGS)]
    ds = read(rows)
    np.testing.assert_array_equal(ds.responses.apply(lambda c: c.cat.codes), RATINGS - 1)
    assert any("`seconds`" in note for note in ds.notes)


def test_redcap_events(read):
    rows = [["study_id", "redcap_event_name", *GRID, "mood_complete"]]
    rows += [[i // 2 + 1, ["pre", "post"][i % 2], *r, 2] for i, r in enumerate(RATINGS - 1)]
    with pytest.warns(DataWarning, match="occasion='redcap_event_name'"):
        assert_responses(read(rows), RATINGS - 1)
    ds = read(rows, occasion="redcap_event_name")
    assert_responses(ds, RATINGS - 1)
    assert list(ds.responses.index[:2]) == ["1/pre", "1/post"] and "study_id" in ds.persons


def moodle(marks, maxima, emails=N):
    rows = [["Nachname", "Vorname", "E-Mail-Adresse", "Status", "Bewertung/10,00"]]
    rows[0] += [
        f"F. {j} /{top:.2f}".replace(".", ",").replace("F,", "F.")
        for j, top in enumerate(maxima, 1)
    ]
    for i, row in enumerate(marks):
        cells = [f"{mark:.2f}".replace(".", ",") for mark in row]
        rows.append([f"L{i}", "F", f"p{i % emails}@example.org", "Beendet", "5,00", *cells])
    footers = ("Gruppendurchschnitt", "Gesamtdurchschnitt")
    return rows + [[label, "", "", "", "5,00", *["0,50"] * len(maxima)] for label in footers]


def test_moodle_in_german_with_thirds_and_repeated_attempts(read):
    scores, maxima = np.minimum(RATINGS - 1, 3), [1, 0.5, 2, 3, 1.25]
    assert_responses(read(moodle(scores * maxima / 3, maxima)), scores)
    with pytest.warns(DataWarning, match="repeated attempts"):
        assert_responses(read(moodle(RIGHT, [1] * 5, emails=50)), RIGHT)


def test_an_answer_that_is_not_yet_marked_is_never_wrong(read):
    rows = moodle(RIGHT, [1] * 5)
    rows[1][5:7] = ["Requires grading", "-"]
    with pytest.warns(DataWarning, match="no marks yet"):
        first = read(rows, omitted="wrong").responses.iloc[0]
    assert np.isnan(first.iloc[0]) and first.iloc[1] == 0


def test_marks_on_no_even_steps_are_refused(read):
    marks = RIGHT.astype(float)
    marks[:4, 0] = [0.13, 0.41, 0.77, 0.98]
    with pytest.raises(DataError, match=r"0.13.*exclude=\['F. 1 /1,00'\]"):
        read(moodle(marks, [1] * 5))


@pytest.mark.parametrize("exported", [True, False])
def test_a_file_with_only_some_of_the_marks_is_scored_on_the_calibrated_steps(
    read, tmp_path, capsys, exported
):
    scores = np.minimum(RATINGS - 1, 2)

    def write(scores):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            read(moodle(scores / 2, [1] * 5) if exported else [GRID, *scores / 2])
        return str(tmp_path / "export.csv")

    stored = str(tmp_path / "fit.json")
    assert main(["fit", write(scores), "--model", "pcm", "-o", stored]) == 0
    whole = np.array([[2, 2, 0, 2, 0], [0, 2, 0, 0, 0], [2, 0, 0, 0, 0]])
    capsys.readouterr()
    assert main(["score", write(whole), "--calibration", stored]) == 0
    found = [float(line.split(",")[1]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert load_json(stored).converged
    np.testing.assert_allclose(found, RobustPCM(scores).fit().abilities(whole)["theta"], atol=1e-6)


def test_canvas_with_drawn_questions_and_no_names(read):
    rows = [["section", "submitted", "9: Your name?", "0.0"]]
    rows[0] += [cell for j in range(5) for cell in (f"{j}: Same words", "2.5")] + ["score"]
    for answers in RIGHT:
        rows.append(["A", START, "x", "0.0", *(c for a in answers for c in (a, 2.5 * a)), 1])
    rows[1][4:6] = ["", ""]
    expected = RIGHT.astype(float)
    expected[0, 0] = np.nan
    assert_responses(read(rows, omitted="wrong"), expected)


def test_canvas_new_quizzes(read):
    rows = [["Name", "ID", "Attempt"]]
    rows[0] += [c for j in range(5) for c in ("ItemID", f"Question {j}?", "EarnedPoints", "Status")]
    for i, answers in enumerate(RIGHT):
        rows.append([f"N{i}", i, 1, *(c for a in answers for c in (1, "x", 2 * a, "Graded"))])
    ds = read(rows)
    assert_responses(ds, RIGHT)
    assert ds.responses.columns[0] == "Question 0?"


def test_zipgrade_in_its_standard_format(read):
    rows = [["Quiz Name", "ZipGrade Id", "Num Questions", "Num Correct", "Key Version"]]
    rows[0] += [f"Q{j}" for j in range(1, 6)]
    rows += [["T", 500 + i, 5, r.sum(), "A", *2 * r] for i, r in enumerate(RIGHT)]
    assert_responses(read(rows), RIGHT)


@pytest.mark.parametrize("place", [0, 1, N])
def test_a_row_of_maximum_points_gives_the_weights(read, place):
    weights = np.array([1, 2, 5, 1, 0.5])
    rows = [[f"p{i}", *r * weights, r @ weights] for i, r in enumerate(RIGHT)]
    rows.insert(place, ["Max. points", *weights, weights.sum()])
    assert_responses(read([["id", *"abcde", "points"], *rows]), RIGHT)
