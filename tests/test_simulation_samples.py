"""Samples from the graded model and the 3PL, content-free answering, and questionnaires."""

import itertools
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DENSITY, Z, close

from robustirt import simulation as sim
from robustirt.exceptions import SpecificationError
from robustirt.simulation import Condition, QuestionnaireCondition

BEHAVIORS = [
    sim.Guessing(0.2, 1.0),
    sim.RandomResponding(0.2),
    sim.StraightLining(0.2),
    sim.ContentFree(0.2),
    sim.Midpoint(0.2),
    sim.LongStrings(0.2),
]


def curve(item, difficulty, theta):
    return 1 / (1 + np.exp(-1.702 * item["slope"] * (theta - difficulty)))


def graded(item, theta):
    thresholds = item.filter(like="step").dropna().tolist() or [item["difficulty"]]
    at_least = [np.ones_like(theta), *(curve(item, b, theta) for b in thresholds), 0 * theta]
    return -np.diff(at_least, axis=0)


def three_parameter(item, theta):
    right = item["guessing"] + (1 - item["guessing"]) * curve(item, item["difficulty"], theta)
    return np.array([1 - right, right])


def aberrant_rows(behavior, n_categories=5, n_items=20):
    data = Condition(8000, n_items, behavior, model="grm", n_categories=n_categories).generate(0)
    assert data.persons["aberrant"].sum() == 8000 * behavior.prevalence
    return data.responses[data.persons["aberrant"]].to_numpy()


def shares(rows):
    return np.bincount(rows.ravel()) / rows.size


@pytest.mark.parametrize(
    ("model", "n_categories", "formula"),
    [("grm", 2, graded), ("grm", 3, graded), ("grm", 6, graded), ("3pl", 2, three_parameter)],
)
def test_patterns_come_at_the_textbook_rates(model, n_categories, formula):
    data = Condition(100_000, 3, model=model, n_categories=n_categories).generate(0)
    tables = [formula(item, Z) for _, item in data.items.iterrows()]
    expected = 1e5 * np.einsum("aq,bq,cq,q->abc", *tables, DENSITY)
    counts = np.zeros_like(expected)
    np.add.at(counts, tuple(data.responses.to_numpy().T), 1)
    assert np.abs((counts - expected) / np.sqrt(expected + 1)).max() < 4
    assert sorted(data.items["slope"]) == [0.6, 1.0, 1.4]


def test_only_the_3pl_has_an_asymptote():
    assert (Condition(10, model="3pl").generate(0).items["guessing"] == 0.2).all()
    assert "guessing" not in Condition(10, model="2pl").generate(0).items


def test_very_many_categories_do_not_overflow():
    data = Condition(500, 3, sim.Midpoint(), model="grm", n_categories=301).generate(0)
    assert (data.responses.min(axis=None), data.responses.max(axis=None)) == (0, 300)


@pytest.mark.parametrize(("n_preferred", "used"), [(1, 1), (2, 2), (3, 3), (9, 5)])
def test_content_free_persons_keep_to_their_own_categories(n_preferred, used):
    rows = aberrant_rows(sim.ContentFree(0.5, n_preferred))
    assert pd.DataFrame(rows).nunique(axis=1).max() == used
    close(shares(rows), [0.2] * 5, atol=0.02)
    # Two draws from flat Dirichlet chances on k categories agree with the chance 2 / (k + 1).
    close((rows[:, :10] == rows[:, 10:]).mean(), 2 / (used + 1), atol=0.015)


def test_midpoint_answers():
    assert (aberrant_rows(sim.Midpoint(0.5, 1.0), 7) == 3).all()
    close(shares(aberrant_rows(sim.Midpoint(0.5, 0.8))), [0, 0.1, 0.8, 0.1], atol=0.01)
    even = aberrant_rows(sim.Midpoint(0.5, 1.0), 6)
    assert (np.ptp(even, axis=1) == 0).all()
    close(shares(even), [0, 0, 0.5, 0.5], atol=0.03)


@pytest.mark.parametrize(("n_categories", "switch"), [(2, 0.1), (5, 0.25), (5, 0), (3, 1)])
def test_long_strings_switch_at_the_stated_rate(n_categories, switch):
    rows = aberrant_rows(sim.LongStrings(0.5, switch), n_categories)
    close((np.diff(rows) != 0).mean(), switch, rtol=0.04)
    close(shares(rows), [1 / n_categories] * n_categories, atol=0.02)


@pytest.mark.parametrize(
    ("model", "n_categories", "formula"), [("grm", (5, 2, 3), graded), ("3pl", 2, three_parameter)]
)
def test_reverse_scored_answers_follow_their_own_trait(model, n_categories, formula):
    data = QuestionnaireCondition(
        20_000, (4, 4, 2), model=model, n_categories=n_categories, reverse=0.5
    ).generate(0)
    assert data.items.groupby("scale")["reverse"].sum().tolist() == [2, 2, 1]
    for name, item in data.items.iterrows():
        raw, theta = data.responses[name].to_numpy(), data.persons[item["scale"]].to_numpy()
        scored = item["n_categories"] - 1 - raw if item["reverse"] else raw
        chances = formula(item, theta)
        assert len(chances) == item["n_categories"]
        for (category, p), half in itertools.product(enumerate(chances), (theta < 0, theta > 0)):
            excess = ((scored == category) - p)[half].sum()
            assert abs(excess) < 4 * np.sqrt((p * (1 - p))[half].sum())


def test_the_traits_have_the_stated_correlations():
    matrix = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]])
    for stated, expected in ((matrix, matrix), (0.5, 0.5 + 0.5 * np.eye(3))):
        persons = QuestionnaireCondition(20_000, (2, 2, 2), correlation=stated).generate(0).persons
        assert list(persons) == ["scale1", "scale2", "scale3", "aberrant"]
        close(persons.iloc[:, :3].cov(), expected, atol=0.03)


@pytest.mark.parametrize("behavior", BEHAVIORS, ids=str)
def test_the_same_persons_ignore_every_scale(behavior):
    condition = QuestionnaireCondition(5000, (4, 4, 4), behavior, n_categories=(3, 7, 4))
    data, clean = condition.generate(0), replace(condition, behavior=None).generate(0)
    aberrant = data.persons["aberrant"]
    assert aberrant.sum() == 1000
    pd.testing.assert_frame_equal(data.responses[~aberrant], clean.responses[~aberrant])
    for name, scale in data.items["scale"].items():
        assert abs(data.responses[name][aberrant].corr(data.persons[scale])) < 0.13


def test_behaviors_act_on_raw_answers_in_each_scales_own_categories():
    def rows(behavior):
        condition = QuestionnaireCondition(300, (2, 2, 2), behavior, n_categories=(5, 7, 5))
        return replace(condition, reverse=0.5).generate(0).responses.to_numpy()

    assert (rows(sim.StraightLining(1, 0)) == 0).all()
    assert (rows(sim.Midpoint(1, 1)) == [2, 2, 3, 3, 2, 2]).all()
    for behavior in (sim.StraightLining(1), sim.ContentFree(1, 1), sim.LongStrings(1, 0)):
        assert (np.ptp(rows(behavior)[:, [0, 1, 4, 5]], axis=1) == 0).all()
        assert rows(behavior).max(axis=0).tolist() == [4, 4, 6, 6, 4, 4]


def test_behaviors_that_pick_items_see_one_long_test():
    condition = QuestionnaireCondition(4000, (5, 5), n_categories=(3, 6), reverse=0)
    clean = condition.generate(0).responses

    late = replace(condition, behavior=sim.LateRandom(0.2, 0.3)).generate(0).responses
    assert (late != clean).any().tolist() == [False] * 7 + [True] * 3
    known = replace(condition, behavior=sim.Preknowledge(1, 0.6)).generate(0)
    assert (known.responses == known.items["n_categories"] - 1).all().sum() == 6

    persons = replace(condition, behavior=sim.AbilityGuessing("R2")).generate(0).persons
    ability = (persons["scale1"] + persons["scale2"]) / np.sqrt(2 + 2 * 0.3)
    chance = 1 - (1 + np.exp(-1.5 * (ability + 2))) ** -10
    close(persons["aberrant"].groupby(ability > 0).mean(), chance.groupby(ability > 0).mean(), 0.03)


def test_missing_responses():
    data = QuestionnaireCondition(2000, behavior=sim.Midpoint(0.5), missing=0.2).generate(0)
    missing = data.responses.isna().mean(axis=1)
    close(missing.groupby(data.persons["aberrant"]).mean(), [0.2, 0.2], atol=0.01)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    scales=st.lists(st.tuples(st.integers(2, 6), st.integers(3, 9)), min_size=1, max_size=4),
    model=st.sampled_from(["pcm", "rsm", "gpcm", "grm"]),
    behavior=st.sampled_from(BEHAVIORS),
    reverse=st.floats(0, 1),
    seed=st.integers(0, 2**32),
)
def test_any_questionnaire_is_in_range_and_reproducible(scales, model, behavior, reverse, seed):
    n_items, n_categories = np.transpose(scales)
    condition = QuestionnaireCondition(
        50, n_items, behavior, model=model, n_categories=n_categories, reverse=reverse
    )
    data, copy = condition.generate(seed), pickle.loads(pickle.dumps(condition))
    assert list(data.responses) == list(data.items.index)
    assert ((data.responses >= 0) & (data.responses < data.items["n_categories"])).all(axis=None)
    assert data.persons["aberrant"].sum() == 10
    assert {copy} == {condition} and copy.generate(seed).responses.equals(data.responses)


@dataclass(frozen=True)
class PicksPersonsLast(sim.Behavior):
    def draw(self, theta, n_items, n_categories, rng):
        answers = rng.random((len(theta), n_items, n_categories)).argmax(axis=2)
        return rng.random((len(theta), 1)) < 0.5, answers


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_items": 8}, "for each scale"),
        ({"n_items": ()}, "for each scale"),
        ({"n_items": (8, 1)}, "n_items must be a whole number"),
        ({"n_categories": (5, 5)}, "one per scale"),
        ({"model": "2pl", "n_categories": 5}, "has 2 categories.*grm"),
        ({"correlation": -0.6}, "not positive definite"),
        ({"correlation": 1}, "not positive definite"),
        ({"correlation": np.nan}, "3 x 3 matrix"),
        ({"correlation": np.eye(2)}, "3 x 3 matrix"),
        ({"correlation": [[1], [0.3, 1]]}, "3 x 3 matrix"),
        ({"correlation": np.tri(3)}, "symmetric"),
        ({"reverse": 2}, "reverse must be from 0 to 1"),
        ({"missing": 1}, "missing must be"),
        ({"behavior": sim.Midpoint}, "must be None or a Behavior"),
        ({"behavior": sim.Preknowledge()}, "reverse=0"),
        ({"behavior": sim.Midpoint(), "n_categories": (5, 2, 5)}, "no midpoint"),
        ({"behavior": sim.Guessing(p_correct=0.2), "n_categories": (2, 2, 5)}, "right/wrong"),
        ({"behavior": sim.StraightLining(0.1, 4), "n_categories": (5, 3, 5)}, "from 0 to 2"),
        ({"behavior": PicksPersonsLast(), "n_categories": (5, 3, 5)}, "picks other persons"),
    ],
)
def test_mistaken_questionnaires_are_refused(options, message):
    with pytest.raises(SpecificationError, match=message):
        QuestionnaireCondition(50, **options).generate(0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sim.ContentFree(1.5), "prevalence"),
        (lambda: sim.ContentFree(n_preferred=0), "n_preferred"),
        (lambda: sim.Midpoint(consistency=2), "consistency"),
        (lambda: sim.LongStrings(switch=-0.1), "switch"),
        (lambda: sim.run_study(QuestionnaireCondition()), "must be a Condition"),
    ],
)
def test_other_mistakes_are_refused(build, message):
    with pytest.raises(SpecificationError, match=message):
        build()


def test_each_style_shows_in_a_persons_answers():
    sds = {"extremity": 1.0, "acquiescence": 0.8, "consistency": 0.5}
    data = QuestionnaireCondition(1500, (20, 20), reverse=0.5, **sds).generate(1)
    places, persons = data.responses / 2 - 1, data.persons
    np.testing.assert_allclose(persons[list(sds)].std(), list(sds.values()), rtol=0.1)
    assert (places**2).mean(axis=1).corr(persons["extremity"]) > 0.5
    assert places.mean(axis=1).corr(persons["acquiescence"]) > 0.7
    scored = places * np.where(data.items["reverse"], -1, 1)
    assert scored.iloc[:, :20].std(axis=1).corr(persons["consistency"]) < -0.1


@pytest.mark.parametrize("sd", [-1, np.nan, np.inf, "1"])
def test_a_styles_sd_is_checked(sd):
    with pytest.raises(ValueError, match="extremity is an SD"):
        QuestionnaireCondition(extremity=sd)
