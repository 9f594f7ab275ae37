"""Remedies are data, which Python shows as arguments and the command line as flags."""

import ast
import pickle
import re
from pathlib import Path

import pytest

import robustirt
from robustirt._messages import (
    Advice,
    Option,
    Paragraphs,
    Phrase,
    Remedy,
    Setting,
    Topic,
    message_of,
    topic_of,
    warn,
)
from robustirt.cli._console import as_flags
from robustirt.cli._options import parse
from robustirt.estimation.cautions._advice import HEADLINES
from robustirt.exceptions import DataError, DataWarning, ExtremeScoreWarning


@pytest.mark.parametrize(
    ("options", "python", "shell"),
    [
        ({"missing": [9, "-x-"]}, "missing=[9, '-x-']", "--missing 9,-x-"),
        ({"missing": ["-oth-"]}, "missing=['-oth-']", "--missing=-oth-"),
        ({"exclude": ["a, b", "c"]}, "exclude=['a, b', 'c']", "--exclude '\"a, b\",c'"),
        ({"id_column": ...}, "id_column=", "--id-column"),
        (
            {"header": False, "transpose": True},
            "header=False, transpose=True",
            "--no-header --transpose",
        ),
        (
            {"categories": [[0, 1], ["a", "b"]]},
            "categories=[[0, 1], ['a', 'b']]",
            "--categories 0,1 --categories a,b",
        ),
    ],
)
def test_a_remedy_in_both_languages(options, python, shell):
    advice = Advice(Advice("Column key=1 is odd. Pass ", Remedy(**options)), ".")
    assert advice == f"Column key=1 is odd. Pass {python}."
    assert as_flags(advice) == f"Column key=1 is odd. Pass {shell}."


def test_errors_and_warnings_carry_their_remedies():
    advice = Advice("Pass ", Remedy(missing=[9]), ".")
    with pytest.warns(DataWarning) as caught:
        warn(advice, DataWarning)
    for problem in (DataError(advice), caught[0].message):
        assert str(problem) == "Pass missing=[9]."
        assert message_of(problem).remedies[0].options == {"missing": [9]}


def test_advice_is_stored_as_plain_text():
    stored = pickle.dumps(Advice("Pass ", Remedy(missing=[9]), "."))
    assert b"robustirt" not in stored and pickle.loads(stored) == "Pass missing=[9]."


def test_names_in_both_languages():
    advice = "In 'maxiter=': " + Advice(Setting(method="dpd"), " needs ", Option("latent_sd"))
    advice += Advice(" or ", Phrase("RobustPCM", "--model pcm"))
    assert advice == "In 'maxiter=': method='dpd' needs latent_sd or RobustPCM"
    assert as_flags(advice) == "In 'maxiter=': --method dpd needs --latent-sd or --model pcm"
    assert advice.remedies == []


def test_plain_text_is_never_reworded():
    text = "Wrote key=2 and maxiter for RobustPCM."
    assert as_flags(text) == text


def test_notes_are_wrapped_again_as_flags():
    notes = Paragraphs([Advice("Fix it with ", Remedy(latent_sd=1), "."), "Done."], 20)
    assert notes == "Fix it with\n  latent_sd=1.\nDone."
    assert "--latent-sd" in notes.reworded(as_flags).split()
    assert b"robustirt" not in pickle.dumps(notes)


# What the command line cannot reach, or shows only within an HTML report.
PYTHON_ONLY = (
    *("reporting/", "simulation/", "datasets/", "data/_long.py", "data/formulas/_text.py"),
    *("models/_derivatives.py", "results/_bootstrap.py", "results/_careless.py"),
    "results/_distractors.py",
)
ALSO_PYTHON_ONLY = (
    *("cov_kwds", "does not maximise a likelihood", "Compare models", "item_formula"),
    *("Only a mixture without sampling weights has a likelihood", "Andersen"),
)


def plain_texts(source):
    """The strings that are neither docstrings nor the two sides of a Phrase."""
    nodes, exempt = list(ast.walk(ast.parse(source))), set()
    for node in nodes:
        is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        if is_docstring or isinstance(node, ast.Call) and ast.unparse(node.func) == "Phrase":
            exempt.update(ast.walk(node))
        elif isinstance(node, ast.JoinedStr):
            exempt.update(node.values)
    for node in nodes:
        if isinstance(node, ast.JoinedStr | ast.Constant) and node not in exempt:
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            text = "".join(str(p.value) if isinstance(p, ast.Constant) else "{}" for p in parts)
            if " " in text:
                yield text


@pytest.fixture(scope="module")
def pythons_words():
    lines = ["report f", "score f --calibration c.json", "link a.json b.json"]
    options = {name for line in lines for name in vars(parse(line.split()))}
    unmistakable = [name for name in options if "_" in name] + ["maxiter", r"Robust[A-Z\d]\w+"]
    return re.compile(rf"(?<!\S)(({'|'.join(options)})=|({'|'.join(unmistakable)})\b)")


def test_the_search_finds_a_remedy_in_plain_text(pythons_words):
    source = """
warn(f"Column {name} is odd. Pass missing=[9].")
warn(Advice("Column is odd. Pass ", Remedy(missing=[9]), Phrase("or RobustPCM", "or --model pcm")))
"""
    found = [text for text in plain_texts(source) if pythons_words.search(text)]
    assert found == ["Column {} is odd. Pass missing=[9]."]


def test_no_message_names_an_option_in_plain_text(pythons_words):
    package = Path(robustirt.__file__).parent
    found = [
        f"{path.name}: {text}"
        for path in package.rglob("*.py")
        if not path.relative_to(package).as_posix().startswith(PYTHON_ONLY)
        for text in plain_texts(path.read_text(encoding="utf-8"))
        if pythons_words.search(text) and not any(words in text for words in ALSO_PYTHON_ONLY)
    ]
    assert not found, "Make each an Advice, with a Remedy, Setting, Option or Phrase."


def test_notes_keep_their_topics_in_storage_whatever_their_words(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(ExtremeScoreWarning):
        patch.setitem(HEADLINES, Topic.EXTREME_SCORES, "In other words.")
        fit = robustirt.RobustRasch(robustirt.datasets.load("math_exam").responses).fit()
    fit.to_json(tmp_path / "a.json")
    for stored in (pickle.loads(pickle.dumps(fit)), robustirt.load_json(tmp_path / "a.json")):
        assert list(map(topic_of, stored.notes)) == [Topic.EXTREME_SCORES]


def test_the_notes_of_an_earlier_format_get_their_topics():
    stored = robustirt.load_json(Path(__file__).parent / "fixtures/v2/ratings_from_one/grm.json")
    assert list(map(topic_of, stored.notes)) == [None, Topic.ROWS_LEFT_OUT, Topic.EXTREME_SCORES]
