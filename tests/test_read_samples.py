"""A small file in each form that users bring gives the right responses on the command line."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from robustirt import read_responses
from robustirt._messages import message_of
from robustirt.cli import _fitting, main
from robustirt.cli._console import Messages, flags
from robustirt.data._frames import encode

FOLDER = Path(__file__).parent / "fixtures/files"
FIVE = "--model pcm --categories 1,2,3,4,5"
AGREE = "--model pcm --categories 'Strongly disagree,Disagree,Neutral,Agree,Strongly agree'"
AS_THEY_ARE = f"""\
arrow.parquet
benchmark-long.csv
benchmark-long.csv --long model,question_id,is_correct
bipolar-scale.csv --model pcm --categories -2,-1,0,1,2
canvas-student-analysis.csv
clean.csv
column-number-row.csv {FIVE}
conquest-fixed.dat --key bdaccabd
duplicate-item-names.csv
gforms-answer-text.csv --key gforms.key.csv --omitted wrong
gforms-arithmetic-answers.csv --key arithmetic.key.csv
gforms-likert.csv --model pcm
gforms-quiz-scores.csv
gforms-quiz-scores.csv --categories '0.00 / 1,1.00 / 1'
gforms-quiz-scores.csv --key gforms.key.csv
gzipped.csv.gz
headerless.csv
headerless.csv --no-header
headerless-labels.csv {AGREE}
headerless-with-id.csv
key-one-column-header.csv --key headed.key.csv
libreoffice.ods
limesurvey-answer-codes.csv --model pcm
limesurvey-answer-codes.csv --model pcm --categories A1,A2,A3,A4,A5
max-points-row.csv
mixed-format.csv --model pcm
mixed-format-named.csv --model pcm
moodle-grades.csv
moodle-grades.csv --missing -
moodle-half-marks.csv
moodle-unequal-marks.csv
msforms-quiz.xlsx
negative-missing-codes.csv --missing -9,-8
numbered-header.csv
old-excel.xls
pandas-default-header.csv
pyirt.jsonlines
qualtrics-3-headers.csv {FIVE}
qualtrics-headers-deleted.csv
qualtrics-keyed-words.csv --key words.key.csv --omitted wrong
qualtrics-labels.csv {AGREE}
qualtrics-labels.csv --model pcm
r-gzip.rds
r-xz.rda
redcap-complete-flag.csv --model pcm
response-string.csv
space-separated.dat
surveymonkey-keyed-words.csv --key gforms.key.csv
surveymonkey-keyed-words.csv --key gforms.key.csv --items 'Which*'
two-label-sets.csv --model pcm
winsteps-control.txt
zipgrade.csv
zipgrade.csv --items 'Points*'
zipped.zip""".splitlines()
# Each with a word of its warning or refusal.
RIGHT_WITH_A_WARNING = {
    "half-points.csv --model pcm": "part marks",
    f"limesurvey-coded-demographics.csv {FIVE}": "'Q02SEX'.*'Q03HAND'",
    f"surveymonkey-matrix.csv {FIVE}": "'Which site",
}
WARNED = {
    "benchmark-items-in-rows.csv": "'item_id'",
    "binary-covariate-named-items.csv --model pcm": "'Ward'",
    f"gforms-scale-and-year.csv {FIVE}": "'Which year.*'How many siblings",
    "labels-order-from-message.csv --model pcm --categories "
    "'Agree,Disagree,Neutral,Strongly agree,Strongly disagree'": "contradicted",
    f"rounded-mean-column.csv {FIVE}": "'q9'",
    f"two-label-sets.csv {AGREE}": "other rating labels",
    "zero-means-missing.csv --model pcm": "code 0",
}
REFUSED = {
    "bipolar-scale.csv": "'-1'",
    f"dash-code.csv {FIVE}": "'-oth-'",
    "gforms-likert.csv": "right and wrong",
    "irw-waves.csv": "'wave'",
    "key-row-left-in.csv --key BDACCABD": "'KEY'",
    "mixed-format.csv": "'q7'",
    "negative-missing-codes.csv": "-9",
    "qualtrics-3-headers.csv": "right and wrong",
    "scanner-blank-mult.csv --key BDACCABD --omitted wrong": "'MULT'",
    "spss-dont-know.sav --model pcm": "5 = 'Strongly agree', 6 = \"Don't know\"",
}
# The file does not hold the IDs of the expected table, or has none.
NUMBERED = ("headerless.csv", "space-separated", "pandas-default", "gforms-likert", "gforms-scale")


@pytest.fixture
def fit(monkeypatch, capsys):
    """Runs a command, and gives its status, its warnings and errors, and the codes it fitted."""
    monkeypatch.chdir(FOLDER)
    real_fit, real_say = _fitting.fit, Messages.say

    def run(words):
        said, fitted = [], []

        def spy_fit(args, data, from_files, messages):
            polytomous, categories = args.model == "pcm", from_files["categories"]
            codes = encode(data.responses, polytomous=polytomous, categories=categories)[1]
            fitted.append(pd.DataFrame(codes, data.responses.index).replace(-1, np.nan))
            monkeypatch.setattr(Messages, "say", real_say)  # the rest is about the fit
            return real_fit(args, data, from_files, messages)

        def spy_say(self, kind, message):
            if kind != "note":
                said.append(message_of(message))
            real_say(self, kind, message)

        monkeypatch.setattr(_fitting, "fit", spy_fit)
        monkeypatch.setattr(Messages, "say", spy_say)
        status = main(["fit", *words])
        return status, said, fitted, capsys.readouterr().err

    return run


def assert_expected(name, fitted):
    expected = pd.read_csv(FOLDER / f"{name.split('.')[0]}.expected.csv", dtype={"id": str})
    expected = expected.set_index("id")
    np.testing.assert_array_equal(fitted[0], expected - expected.min().min())
    if not name.startswith(NUMBERED):
        assert fitted[0].index.tolist() == expected.index.tolist()


@pytest.mark.parametrize("line", AS_THEY_ARE)
def test_read_without_a_doubt(fit, line):
    status, said, fitted, _ = fit(shlex.split(line))
    assert (status, said) == (0, [])
    assert_expected(line, fitted)


@pytest.mark.parametrize("line", RIGHT_WITH_A_WARNING)
def test_read_with_a_warning(fit, line):
    status, (warning,), fitted, _ = fit(shlex.split(line))
    assert status == 0 and re.search(RIGHT_WITH_A_WARNING[line], warning)
    assert_expected(line, fitted)


@pytest.mark.parametrize("line", [*WARNED, *REFUSED])
def test_the_first_remedy_works_when_pasted(fit, line):
    status, said, _, printed = fit(shlex.split(line))
    assert status == (1 if line in REFUSED else 0)
    assert re.search((WARNED | REFUSED)[line], said[-1])
    remedy = shlex.join(flags(said[-1].remedies[0]))
    assert remedy in printed
    status, _, fitted, _ = fit(shlex.split(f"{line} {remedy}"))
    assert status == 0
    assert_expected(line, fitted)


@pytest.mark.parametrize("name", sorted({line.split()[0] for line in AS_THEY_ARE + [*REFUSED]}))
def test_inspect_ends_with_a_command_that_works(fit, capsys, name):
    keyed = next((x for x in AS_THEY_ARE + [*REFUSED] if x.startswith(f"{name} --key")), name)
    assert main(["inspect", *shlex.split(keyed)]) == 0
    program, command, *words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert (program, command) == ("robustirt", "report")
    assert fit(words)[0] == 0


def test_key_versions_are_pointed_out(fit):
    status, said, _, _ = fit(["zipgrade-two-versions.csv", "--items", "Points*"])
    assert status == 0 and "'Key Version' varies" in said[0]


def test_two_occasions_side_by_side_are_one_test(fit):
    status, said, fitted, _ = fit(["two-occasions-wide.csv"])
    assert (status, said, fitted[0].shape) == (0, [], (36, 8))


def test_one_person_is_scored_from_a_table_of_difficulties(fit, capsys):
    status, _, _, printed = fit(["one-person-known-bank.csv", "--anchors", "bank.anchors.csv"])
    assert status == 1
    assert main(shlex.split(printed.rpartition("robustirt ")[2])) == 0
    theta = float(capsys.readouterr().out.splitlines()[1].split(",")[1])
    grid = np.linspace(-8, 8, 801)
    logits = 1.702 * (grid[:, None] - pd.read_csv("bank.anchors.csv")["difficulty"].to_numpy())
    answers = np.array([1, 0, 1, 0, 0, 0, 0, 0])
    posterior = np.exp(logits @ answers - np.logaddexp(0, logits).sum(axis=1) - grid**2 / 2)
    assert theta == pytest.approx(np.average(grid, weights=posterior), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "platform", "wording"),
    [
        ("qualtrics-3-headers.csv", "Qualtrics", "How far do you agree? - I enjoy maps"),
        ("surveymonkey-matrix.csv", "SurveyMonkey", "How far do you agree? - I enjoy maps"),
        ("gforms-quiz-scores.csv", "Google Forms", "Which word belongs in gap 1?"),
        ("msforms-quiz.xlsx", "Microsoft Forms", "Which word belongs in gap 1?"),
        ("canvas-student-analysis.csv", "Canvas", "Which word belongs in gap 1?"),
        ("limesurvey-answer-codes.csv", "LimeSurvey", None),
        ("redcap-complete-flag.csv", "REDCap", None),
        ("moodle-grades.csv", "Moodle", None),
        ("zipgrade.csv", "ZipGrade", None),
    ],
)
@pytest.mark.filterwarnings("ignore:Not taken as items")
def test_the_notes_name_the_platform_and_the_wording_is_kept(name, platform, wording):
    ds = read_responses(FOLDER / name)
    assert f"Recognised as an export from {platform}." in ds.notes
    assert ds.items.iloc[0].get("wording") == wording


@pytest.mark.parametrize(
    ("name", "column", "first"),
    [
        ("qualtrics-3-headers.csv", "Duration (in seconds)", 200),
        ("moodle-grades.csv", "seconds", 300),
    ],
)
def test_the_completion_time_is_offered(name, column, first):
    ds = read_responses(FOLDER / name)
    assert ds.persons[column].iloc[0] == first
    assert any(repr(column) in note and "`seconds`" in note for note in ds.notes)


def test_part_marks_count_from_zero_in_python():
    with pytest.warns(UserWarning, match="part marks"):
        responses = read_responses(FOLDER / "half-points.csv").responses
    expected = pd.read_csv(FOLDER / "half-points.expected.csv", index_col="id")
    pd.testing.assert_frame_equal(responses, expected)
