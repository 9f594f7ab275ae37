"""Means and raw scores are in the codes that the user's data have."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import close, quietly

from robustirt import RobustGRM, RobustPCM, RobustRasch, link, load_json
from robustirt.exceptions import ItemWarning
from robustirt.simulation import Condition

SCORES = Condition(400, 5, model="pcm", n_categories=4).generate(0).responses
FIXTURES = Path(__file__).parent / "fixtures"


def coded(codes):
    return SCORES.map(codes.__getitem__)


@pytest.mark.parametrize("codes", [[1, 2, 3, 4], [-3, -1, 1, 3], [0, 0.5, 1, 1.5]])
def test_evenly_spaced_codes(codes):
    keyed = coded(codes)
    given = keyed.assign(item2=codes[0] + codes[-1] - keyed["item2"])
    fit = RobustPCM(given, "mmle", categories=codes, reverse=["item2"]).fit()
    close(fit.item_table()["mean_score"], keyed.mean(), atol=1e-12)
    close(fit.item_fit()["mean_score"], keyed.mean(), atol=1e-12)
    close(fit.person_fit()["raw_score"], keyed.sum(axis=1), atol=1e-12)
    close(fit.score_table().loc[keyed.sum(axis=1)], fit.abilities(method="wle"), atol=1e-7)
    close(fit.predict([-50, 50]), [[codes[0]] * 5, [codes[-1]] * 5], atol=1e-9)
    equated = link(fit, fit).true_scores()
    close(equated.index, fit.score_table().index)
    close(equated["old_score"], equated.index, atol=1e-4)


def test_uneven_codes_with_sampling_weights():
    data, weights = coded([0, 1, 3, 10]), np.random.default_rng(0).lognormal(size=400)
    fit = RobustGRM(data, "mmle", categories=[0, 1, 3, 10], sampling_weights=weights).fit()
    close(fit.item_table()["mean_score"], np.average(data, axis=0, weights=weights), atol=1e-12)
    close(fit.person_fit()["raw_score"], data.sum(axis=1))
    close(
        fit.predict(0.3).iloc[0, 0], fit.predict(0.3, which="prob")["item1"] @ [0, 1, 3, 10], 1e-12
    )
    with pytest.warns(ItemWarning, match="unevenly spaced"):
        fit.score_table()


def test_an_unused_lowest_category_leaves_the_raw_scores_as_they_are():
    data = coded([1, 2, 3, 4]).assign(item3=lambda frame: frame["item3"].clip(lower=2))
    with quietly():
        fit = RobustPCM(data, "mmle", categories=[1, 2, 3, 4]).fit()
    close(fit.item_table()["mean_score"], data.mean(), atol=1e-12)
    with pytest.warns(ItemWarning, match="'item3' has merged"):
        table = fit.score_table()
    close(table.loc[data.sum(axis=1)], fit.abilities(method="wle"), atol=1e-7)


def test_words_count_from_zero_and_right_answers_count_one():
    words = ["never", "rarely", "often", "always"]
    fit = RobustPCM(coded(words), "mmle", categories=words).fit()
    close(fit.item_table()["mean_score"], SCORES.mean(), atol=1e-12)
    right = SCORES >= 2
    fit = RobustRasch(right + 1, "mmle", categories=[1, 2]).fit()
    close(fit.item_table()["proportion_correct"], right.mean(), atol=1e-12)
    close(fit.person_fit()["raw_score"], right.sum(axis=1))


def test_the_item_curves_run_over_the_codes():
    fit = RobustPCM(coded([1, 2, 3, 4]), "mmle", categories=[1, 2, 3, 4]).fit()
    panel = fit.plot_item_curves("item1").axes[0]
    curve, points = panel.lines
    close(curve.get_ydata(), fit.predict(curve.get_xdata())["item1"], atol=1e-9)
    close(points.get_ydata().mean(), SCORES["item1"].mean() + 1, atol=0.1)
    assert panel.get_yticks().tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("name", ["v1/rsm_weighted", "v2/ratings_from_one/grm"])
def test_the_means_of_earlier_formats_are_converted(name):
    pickled = pickle.loads((FIXTURES / f"{name}.pkl").read_bytes())
    with quietly():
        expected = pickled.model.fit().item_table()["mean_score"]
    for stored in (pickled, load_json(FIXTURES / f"{name}.json")):
        pd.testing.assert_series_equal(stored.item_table()["mean_score"], expected)
