"""A program written against release 0.1.0 keeps working. Additions pass; changes do not."""

import json
from pathlib import Path

import pandas as pd
import pytest
import release
from numpy.testing import assert_allclose
from support import quietly

from robustirt import datasets

RELEASED = json.loads((Path(__file__).parent / "fixtures/releases/0.1.0.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def test_names_remain():
    now = {name: release.kind(thing) for name, thing in release.exported().items()}
    assert {name: now.get(name) for name in RELEASED["names"]} == RELEASED["names"]


def test_classes_keep_their_members_and_bases():
    things, bases = release.exported(), release.bases()
    for name, members in RELEASED["members"].items():
        assert set(members) <= set(dir(things[name])), name
        assert set(RELEASED["bases"][name]) <= set(bases[name]), name


def test_objects_keep_their_attributes():
    with quietly():
        examples = release.examples()
    for name, attributes in RELEASED["attributes"].items():
        assert set(attributes) <= set(dir(examples[name])), name


def test_arguments_keep_their_order_kind_and_default():
    with quietly():
        signatures = release.signatures()
    for function, released in RELEASED["signatures"].items():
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


def test_flags_keep_their_defaults_and_choices():
    flags = release.flags()
    commands = {flag.split()[0] for flag in RELEASED["flags"]}
    for flag, released in RELEASED["flags"].items():
        now = flags.pop(flag)
        for key in ("default", "nargs", "repeats"):
            assert now[key] == released[key], (flag, key)
        assert released["required"] or not now["required"], flag
        if now["choices"] is not None:
            assert released["choices"], flag
            assert set(released["choices"]) <= set(now["choices"]), flag
    assert not [flag for flag in flags if flags[flag]["required"] and flag.split()[0] in commands]


def test_datasets_remain():
    for name, shape in RELEASED["datasets"].items():
        assert list(datasets.load(name).responses.shape) == shape


@pytest.mark.parametrize("case", RELEASED["fits"])
def test_results_are_the_released_ones(case):
    with quietly():
        now = release.fit(*case.split())
    for name, released in RELEASED["fits"][case].items():
        found, expected = pd.DataFrame(now[name]), pd.DataFrame(released)
        assert found.index.tolist() == expected.index.tolist()
        assert_allclose(found[expected.columns], expected, rtol=1e-4, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("case", RELEASED["samples"])
def test_a_seed_gives_the_released_sample(case):
    assert release.sample(*case.split()) == RELEASED["samples"][case]
