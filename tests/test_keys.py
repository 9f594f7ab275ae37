"""Reversed items: how they are named, and the advice when a key looks wrong."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import close, quietly

from robustirt import Questionnaire, RobustGRM, RobustPCM, read_responses
from robustirt.exceptions import ItemWarning, SpecificationError
from robustirt.simulation import Condition, QuestionnaireCondition

KEYED = Condition(400, 8, model="grm", difficulty=np.zeros(8)).generate(0).responses
ITEMS = list(KEYED)


def turned(items, data=KEYED):
    return data.assign(**{item: 4 - data[item] for item in items})


def advice(build):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build()
    return [str(each.message) for each in caught if each.category is ItemWarning]


def named(message):
    return [item for item in ITEMS if repr(item) in message]


FLAGS = {item: item == "item2" for item in ITEMS}


@pytest.mark.parametrize(
    "reverse",
    [FLAGS, pd.Series(FLAGS), pd.Series(FLAGS).astype(float), pd.Series(["item2"]), {"item2": "R"}],
)
def test_flags_are_read_by_their_values(reverse):
    data, expected = turned(["item2"]), RobustPCM(KEYED, "mmle").fit().params
    close(RobustPCM(data, "mmle", reverse=reverse).fit().params, expected, atol=1e-9)
    whole = Questionnaire(data, {"S": ITEMS}, "pcm", "mmle", reverse=reverse).fit()
    close(whole["S"].params, expected, atol=1e-9)


def test_flags_without_names_and_unreadable_flags_are_refused():
    with pytest.raises(SpecificationError, match="not the items' names"):
        RobustPCM(KEYED.set_axis(range(8), axis=1), reverse=[0, 1, 0, 0, 0, 0, 0, 0])
    with pytest.raises(SpecificationError, match="reverse is -1 for item 'item2'"):
        RobustPCM(KEYED, reverse={"item2": -1})


def test_other_lists_of_items_take_flags_too(tmp_path):
    chosen = {item: item != "item8" for item in ITEMS}
    fit = RobustGRM.from_formula("~ 1", KEYED, items=chosen).fit()
    assert list(fit.difficulty.index) == ITEMS[:7]
    assert len(fit.plot_item_curves({"item1": True, "item2": False}).axes) == 1
    KEYED.to_csv(tmp_path / "a.csv", index=False)
    assert list(read_responses(tmp_path / "a.csv", items=chosen).responses) == ITEMS[:7]
    assert list(read_responses(tmp_path / "a.csv", exclude=FLAGS).responses) == [
        item for item in ITEMS if item != "item2"
    ]


def test_categories_with_their_scores_go_by_the_scores():
    words, scores = dict(enumerate("abcde")), {"e": 5, "a": 1, "c": 3, "b": 2, "d": 4}
    fit = RobustPCM(KEYED.map(words.get), "mmle", categories=dict.fromkeys(ITEMS, scores)).fit()
    close(fit.params, RobustPCM(KEYED, "mmle").fit().params, atol=1e-9)


@pytest.mark.parametrize("side", [ITEMS[1::2], ITEMS[4:], ITEMS[5:]])
def test_one_side_of_a_balanced_scale_is_named(side):
    messages = advice(lambda: RobustGRM(turned(side), "mmle").fit())
    assert messages and all(named(each) == side and "name it in" in each for each in messages)


@pytest.mark.parametrize("key", [ITEMS[:2], ITEMS[::2], ITEMS[:5]])
@pytest.mark.parametrize("method", ["mmle", "mixture"])
def test_items_that_were_reversed_before_are_to_be_taken_out(key, method):
    messages = advice(lambda: RobustGRM(KEYED, method, reverse=key).fit())
    about_keys = [each for each in messages if "reverse" in each]
    assert about_keys and all(named(each) == key and "take it out" in each for each in about_keys)


def test_a_mixture_judges_the_keys_among_the_attentive():
    data = QuestionnaireCondition(600, (4, 4, 4)).generate(0)
    answers = data.responses.astype(int)
    answers.iloc[:240] = np.random.default_rng(0).integers(5, size=(240, 1)).repeat(12, axis=1)
    assert any(
        "take it out" in each
        for each in advice(lambda: Questionnaire(answers, data.items, method="mmle"))
    )
    with quietly():
        fit = Questionnaire(answers, data.items).fit()
    assert not [note for note in fit.notes if "item-rest" in note or "negative slope" in note]
