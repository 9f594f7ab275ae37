"""On right/wrong tests, the automatic choice tells misfit from carelessness."""

import numpy as np
import pandas as pd
from scipy.special import expit
from support import quietly

from robustirt import Questionnaire, Robust2PL, RobustRasch
from robustirt.simulation import Condition, Guessing, QuestionnaireCondition


def test_differences_in_consistency_are_not_lapsing():
    condition = QuestionnaireCondition(1500, (25,), model="rasch", reverse=0, consistency=0.6)
    with quietly():
        results = RobustRasch(condition.generate(1).responses, "mixture").fit()
    assert "differ in consistency" in results.classes.loc["lapsing", "reason"]
    assert results.careless.mean() < 0.02


def test_the_same_for_several_scales():
    condition = QuestionnaireCondition(1000, (12, 12), model="rasch", reverse=0, consistency=0.7)
    with quietly():
        results = Questionnaire(condition.generate(1), model="rasch").fit()
    assert "differ in consistency" in results.classes.loc["lapsing", "reason"]


def test_true_lapsing_is_kept():
    responses = Condition(800, 20, Guessing(0.2, 0.5)).generate(2).responses
    assert RobustRasch(responses, "mixture").fit().classes.loc["lapsing", "kept"]


def test_a_class_that_outscores_the_attentive_is_rejected():
    hard = Condition(800, 15, difficulty=np.linspace(-0.5, 2.5, 15))
    responses = hard.generate(3).responses.astype(int)
    responses.iloc[:100] = 1 * (np.random.default_rng(0).random((100, 15)) < 0.48)
    with quietly():
        results = RobustRasch(responses, "mixture").fit()
    assert "more items correctly" in results.classes.loc["random", "reason"]
    assert results.careless.max() == 0


def test_a_class_that_turns_a_slope_is_objected_to():
    rng = np.random.default_rng(4)
    theta = rng.standard_normal((2000, 1))
    chances = expit(np.append(-0.6, np.ones(14)) * theta + np.linspace(2.5, 1, 15))
    chances[:400] = 0.25
    with quietly():
        responses = pd.DataFrame(1 * (rng.random(chances.shape) < chances))
        results = Robust2PL(responses, "mixture", classes=["random"]).fit()
    assert any("would turn clearly negative" in note for note in results.notes)


def test_guessers_who_score_as_the_attentive_do_are_kept_in_a_large_sample():
    """With so many persons, a trifling lead of the careless is beyond chance."""
    data = Condition(20_000, 12, Guessing(0.3, 0.5, 0.5)).generate(0)
    harder = data.responses.iloc[:, 1:]  # without the easiest item, guessing gains a little
    with quietly():
        fit = RobustRasch(harder, "mixture").fit()
    assert fit.classes.loc["lapsing", "kept"]
