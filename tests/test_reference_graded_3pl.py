"""The graded and three-parameter models against mirt."""

from functools import cache

import numpy as np
import pytest
from support import close, quietly, reference, responses

from robustirt import Robust3PL, RobustGRM
from robustirt.exceptions import ItemWarning

GRADED, THREE = reference("peers", "graded"), reference("peers", "3pl")
REVERSED = ["A1", "C4", "C5", "E1", "E2", "O2", "O5"]
GUESSING = {"fixed_g": 0.15, "prior_g": None}


def bfi_scale(scale, complete=False):
    peer = GRADED["bfi"][scale]
    data = responses("bfi")[peer["items"]]
    if complete:
        data, peer = data.dropna(), peer["complete_cases"]
    reverse = [item for item in REVERSED if item in data]
    return data, {"categories": peer["categories"], "reverse": reverse}, peer


@cache
def graded_fit(name):
    if name == "verbal_aggression_3cat":
        data, options, peer = responses(name), {}, GRADED[name]
    else:
        data, options, peer = bfi_scale(name[0], complete=name.endswith("complete"))
    with quietly():
        return RobustGRM(data, "mmle", D=1, **options).fit(cov_type="nonrobust"), peer


@pytest.mark.parametrize("name", ["verbal_aggression_3cat", *"ACENO", "N complete"])
def test_graded_fits_match_mirt(name):
    fit, peer = graded_fit(name)
    items, steps = fit.item_table(), fit.step_table()
    assert fit.converged and fit.nobs == peer["n_used"] and fit.df_model == peer["n_parameters"]
    close(fit.llf, peer["logLik"], atol=1e-3)
    close(items["slope"], peer["a"], atol=1e-3)
    close(steps["difficulty"], peer["b"], atol=1e-3)
    close(items["slope_se"], peer["se_a"], rtol=0.005)
    close(steps["se"], peer["se_b"], rtol=0.005)
    # The conversion that docs/conversions.md gives.
    close(-steps["difficulty"].mul(items["slope"], level="item"), peer["d"], atol=1e-3)


def test_graded_abilities_and_information_match_mirt():
    fit, peer = graded_fit("N")
    found = fit.abilities().iloc[:20]
    close(found["theta"], peer["eap_first20"]["theta"], atol=1e-4)
    close(found["se"], peer["eap_first20"]["se"], atol=1e-4)
    expected = peer["test_information"]
    close(fit.test_information(expected["theta"])["information"], expected["information"], 1e-3)


def test_the_graded_srmsr_matches_mirt():
    fit, peer = graded_fit("N complete")
    with quietly():  # a short scale has no M2
        close(fit.model_fit()["srmsr"], peer["M2_C2"]["SRMSR"], atol=1e-4)


@pytest.mark.parametrize("block", GUESSING)
@pytest.mark.parametrize("name", ["icar", "math_exam_without_payflow"])
def test_three_parameter_fits_match_mirt(name, block):
    peer = THREE[name][block]
    data = responses(name.removesuffix("_without_payflow"))[THREE[name]["items"]]
    with quietly():
        fit = Robust3PL(data, "mmle", D=1, guessing=GUESSING[block]).fit(cov_type="nonrobust")
    table = fit.item_table()
    assert peer["use_as_reference"] and fit.converged and fit.df_model == peer["n_parameters"]
    close(fit.llf, peer["logLik"], atol=1e-3)
    for ours, theirs in {"slope": "a", "difficulty": "b", "guessing": "g"}.items():
        close(table[ours], peer[theirs], atol=1e-3)
    close(-table["logit"], peer["d"], atol=1e-3)
    close(table["slope_se"], peer["se_a"], rtol=0.005)
    close(table["logit_se"], peer["se_d"], rtol=0.005)
    close(table["guessing_se"], peer.get("se_g", np.zeros(len(table))), rtol=0.005)


@pytest.mark.parametrize("block", GUESSING)
def test_the_slope_on_which_mirt_does_not_converge_is_named(block):
    assert not THREE["math_exam"][block]["use_as_reference"]
    with pytest.warns(
        ItemWarning, match="'payflow'.* has a slope that these data do not bound"
    ) as caught:
        Robust3PL(responses("math_exam"), "mmle", guessing=GUESSING[block]).fit()
    advice = caught.pop(ItemWarning).message.args[0]
    for remedy in ({"guessing": {"payflow": 0}}, advice.remedies[0].options):
        fit = Robust3PL(responses("math_exam"), "mmle", **remedy).fit()
        assert fit.converged and "each slope" not in str(fit.summary())
