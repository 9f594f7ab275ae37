"""A program written against any release keeps working. Additions pass; changes do not."""

import json
from pathlib import Path

import pandas as pd
import pytest
import release
from numpy.testing import assert_allclose
from release_analyses import ANALYSES
from support import quietly

from robustirt import datasets

FILES = sorted((Path(__file__).parent / "fixtures/releases").glob("*.json"))
RELEASES = {path.stem: json.loads(path.read_text()) for path in FILES}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=RELEASES)
def pinned(request):
    return RELEASES[request.param]


def cases(section):
    """Each case's name, with what every release that has it pinned."""
    names = dict.fromkeys(name for each in RELEASES.values() for name in each.get(section, ()))
    found = {
        name: [each[section][name] for each in RELEASES.values() if name in each.get(section, ())]
        for name in names
    }
    return pytest.mark.parametrize(("case", "releases"), found.items(), ids=list(found))


def assert_tables_hold(now, released, rtol=1e-4, atol=1e-5):
    for name, table in released.items():
        found, expected = pd.DataFrame(now[name]), pd.DataFrame(table)
        kept = found.index[found.index.isin(expected.index)]
        assert kept.tolist() == expected.index.tolist(), name
        found = found.loc[kept, expected.columns]
        assert_allclose(found, expected, rtol=rtol, atol=atol, err_msg=name)


def test_names_remain(pinned):
    now = {name: release.kind(thing) for name, thing in release.exported().items()}
    assert {name: now.get(name) for name in pinned["names"]} == pinned["names"]


def test_classes_keep_their_members_and_bases(pinned):
    things, bases = release.exported(), release.bases()
    for name, members in pinned["members"].items():
        assert set(members) <= set(dir(things[name])), name
        assert set(pinned["bases"][name]) <= set(bases[name]), name


def test_objects_keep_their_attributes(pinned):
    with quietly():
        examples = release.examples()
    for name, attributes in pinned["attributes"].items():
        assert set(attributes) <= set(dir(examples[name])), name


def test_arguments_keep_their_order_kind_and_default(pinned):
    with quietly():
        signatures = release.signatures()
    for function, released in pinned["signatures"].items():
        now = signatures[function]
        positional = [argument for argument in released if argument[1] in POSITIONAL]
        assert now[: len(positional)] == positional, function
        kinds = {kind for _, kind, _ in now}
        added = {name: default for name, kind, default in now if not kind.startswith("VAR")}
        for name, kind, default in released:
            if kind.startswith("VAR"):
                assert kind in kinds, (function, name)
            else:
                assert added.pop(name) == default, (function, name)
        assert None not in added.values(), f"{function} has a new required argument"


def test_flags_keep_their_defaults_and_choices(pinned):
    flags = release.flags()
    commands = {flag.split()[0] for flag in pinned["flags"]}
    for flag, released in pinned["flags"].items():
        now = flags.pop(flag)
        for key in ("default", "nargs", "repeats"):
            assert now[key] == released[key], (flag, key)
        assert released["required"] or not now["required"], flag
        if now["choices"] is not None:
            assert released["choices"], flag
            assert set(released["choices"]) <= set(now["choices"]), flag
    assert not [flag for flag in flags if flags[flag]["required"] and flag.split()[0] in commands]


def test_datasets_remain(pinned):
    for name, shape in pinned["datasets"].items():
        assert list(datasets.load(name).responses.shape) == shape


@cases("fits")
def test_results_are_the_released_ones(case, releases):
    with quietly():
        now = release.fit(*case.split())
    for released in releases:
        assert_tables_hold(now, released)


# The mixture on ratings was corrected; see docs/upgrading.md. These samples have no styles, so its
# numbers stay close.
CORRECTED = {
    case: {"rtol": 0.03, "atol": 0.02} for case in ("grm mixture", "questionnaire mixture")
}


@cases("analyses")
def test_analyses_give_the_released_tables(case, releases):
    with quietly():
        now = ANALYSES[case]()
    for released in releases:
        assert_tables_hold(now, released, **CORRECTED.get(case, {}))


@cases("samples")
def test_a_seed_gives_the_released_sample(case, releases):
    for released in releases:
        assert release.sample(*case.split()) == released
