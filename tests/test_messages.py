"""Remedies are data, which Python shows as arguments and the command line as flags."""

import pickle

import pytest

from robustirt._messages import Advice, Remedy, message_of, warn
from robustirt.cli._console import as_flags
from robustirt.exceptions import DataError, DataWarning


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
