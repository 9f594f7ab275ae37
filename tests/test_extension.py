"""A new item model, divergence or class of persons is one class, outside the package."""

import pickle
import re
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from support import close, numerical_jacobian, population, quietly, responses

from robustirt import Questionnaire, RobustGRM, RobustRasch, load_json
from robustirt.engine._divergences import Divergence, Term, powered, powered_sum, probability
from robustirt.engine._items import Items
from robustirt.engine._prior import Prior
from robustirt.engine.mixture._classes import CLASSES, Factor, ResponseClass
from robustirt.estimation.specification._item_models import (
    ITEM_MODELS,
    ItemModel,
    register_item_model,
)
from robustirt.estimation.specification._methods import METHODS, Method, register_method
from robustirt.exceptions import CalibrationFileError, SpecificationError
from robustirt.models import _base
from robustirt.models._base import model_class
from robustirt.simulation import Condition, QuestionnaireCondition


class NormalOgiveItems(Items):
    def log_probabilities(self, ability):
        z = self.predictors(ability)
        return self.layout.rows_from(stats.norm.logcdf(-z), stats.norm.logcdf(z))

    def derivatives(self, ability):
        z = self.predictors(ability)
        wrong, right = (np.exp(stats.norm.logpdf(z) - stats.norm.logcdf(s * z)) for s in (-1, 1))
        return self.layout.rows_from(-wrong, right)[:, None]


class Bridge(Divergence):
    """Halfway from the density power divergence to the gamma-divergence."""

    def robust_terms(self, power):
        return (
            Term(powered(power), in_weight=1, weighted=1),
            Term(powered_sum(power), in_weight=-1, weighted=-0.5, plain=-0.5),
            Term(probability(), in_weight=-1),
        )


OGIVE = ItemModel("ogive", "Normal ogive", "P(correct) = Phi(D a (theta - b))", NormalOgiveItems)
BRIDGE = Method("bridge", "Bridge", "bridge divergence", Bridge, lambda items, steps: 0.2)
REGISTRIES = (ITEM_MODELS, METHODS, _base._CLASSES)


@contextmanager
def extended():
    with ExitStack() as stack:
        for registry in REGISTRIES:
            stack.enter_context(patch.dict(registry))
        register_item_model(OGIVE)
        register_method(BRIDGE)
        yield model_class("ogive")


@pytest.fixture
def ogive():
    with extended() as model:
        yield model


def ogive_probabilities(steps, slope, theta):
    return stats.norm.cdf(np.outer([-1, 1], slope * (theta - steps[0])))


@pytest.mark.parametrize("method", ["mmle", "dpd", "gamma", "normalized", "bridge"])
def test_the_new_model_recovers_a_population_by_every_method(ogive, method):
    b, a = [-1.1, -0.2, 0.4, 0.9], [0.5, 0.9, 0.7, 1.2]
    patterns, chances = population([[value] for value in b], a, formulas=[ogive_probabilities] * 4)
    with quietly():
        model = ogive(patterns, method, D=1, sampling_weights=chances)
        close(model.fit().params, b + a, atol=1e-5)
    away = np.array(b + a) + 0.1
    close(model.hessian(away), numerical_jacobian(model.score, away), atol=1e-6)


@pytest.mark.parametrize(
    ("model", "name"), [(RobustRasch, "lsat7"), (RobustGRM, "verbal_aggression_3cat")]
)
def test_the_new_divergence_serves_the_old_models(ogive, model, name):
    with quietly():
        dpd, bridge, gamma = (
            model(responses(name), key, 0.1) for key in ("dpd", "bridge", "gamma")
        )
        fit = bridge.fit()
    assert fit.converged and np.abs(dpd.score(fit.params)).max() > 1e-4
    close(dpd.score(fit.params), -gamma.score(fit.params), atol=1e-6)


def test_together_they_are_fitted_printed_stored_and_reported(ogive, tmp_path):
    sample = Condition(1500, 6, model="ogive", difficulty=np.linspace(-0.8, 0.8, 6)).generate(0)
    fit = ogive(sample.responses, "bridge").fit()
    table = fit.item_table()
    assert (abs(table["difficulty"] - sample.items["difficulty"]) < 3 * table["se"]).all()
    assert (abs(table["slope"] - sample.items["slope"]) < 3 * table["slope_se"]).all()

    printed = str(fit.summary())
    assert "Normal ogive model, by bridge divergence" in printed and OGIVE.equation in printed

    fit.to_json(tmp_path / "fit.json")
    for stored in (load_json(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert isinstance(stored.model, ogive) and str(stored.summary()) == printed
        close(stored.abilities(sample.responses, "wle"), fit.abilities(method="wle"), atol=1e-10)

    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    text = " ".join(re.sub("<[^>]*>", " ", page).split())
    assert "Normal ogive" in text and "bridge divergence" in text
    assert f"item1 {table['difficulty'].iloc[0]:.2f} {table['se'].iloc[0]:.2f}" in text.replace(
        "−", "-"
    )


def test_nothing_is_left_behind_and_its_files_say_what_is_missing(tmp_path):
    before, data = [dict(registry) for registry in REGISTRIES], responses("lsat7")
    with extended() as ogive:
        fits = {
            "item model 'ogive'": ogive(data).fit(),
            "method 'bridge'": RobustRasch(data, "bridge").fit(),
        }
        pickles = {missing: pickle.dumps(fit) for missing, fit in fits.items()}
        for number, fit in enumerate(fits.values()):
            fit.to_json(tmp_path / f"{number}.json")
    assert list(REGISTRIES) == before
    with pytest.raises(SpecificationError, match="method must be one of"):
        RobustRasch(data, "bridge")
    for number, missing in enumerate(fits):
        complaint = f"uses the {missing}, and this release has only .* Upgrade"
        with pytest.raises(CalibrationFileError, match=complaint):
            load_json(tmp_path / f"{number}.json")
        with pytest.raises(CalibrationFileError, match=complaint):
            pickle.loads(pickles[missing])


def test_a_key_is_not_registered_twice():
    with pytest.raises(ValueError, match="'rasch' already"):
        register_item_model(ITEM_MODELS["rasch"])
    with pytest.raises(ValueError, match="'dpd' already"):
        register_method(METHODS["dpd"])


class MiddleClass(ResponseClass):
    """Chooses the third of five categories with one chance, and otherwise any other alike."""

    key = "middle"
    behavior = "keep to the middle category"

    def suits(self):
        return False

    def priors(self):
        return [Prior(-1.0, 4.0, 1.0)]

    def factors(self, own, fallback, persons):
        chance, in_middle = expit(own[0]), persons.raw_counts[:, 2]
        elsewhere = persons.raw_counts.sum(axis=1) - in_middle
        log_value = in_middle * np.log(chance) + elsewhere * np.log((1 - chance) / 4)
        gradient = in_middle * (1 - chance) - elsewhere * chance
        return [Factor(log_value, by_own=gradient[:, None])]

    def describe(self, own, labels):
        return {"p_middle": expit(own[0])}


def test_a_new_class_of_persons_is_fitted_and_stored(tmp_path):
    data, rng = QuestionnaireCondition(400, (5, 5)).generate(0), np.random.default_rng(0)
    in_class = rng.choice(5, (60, 10), p=[0.025, 0.025, 0.9, 0.025, 0.025])
    data.responses.iloc[:60] = in_class.astype(np.int8)
    with patch.dict(CLASSES, middle=MiddleClass), quietly():
        fit = Questionnaire(data, classes=["middle"]).fit()
        close(fit.classes.loc["middle", "share"], 0.15, atol=0.02)
        close(fit.classes.loc["middle", "parameters"]["p_middle"], 0.9, atol=0.04)
        fit.to_json(tmp_path / "fit.json")
        again = load_json(tmp_path / "fit.json").abilities(data.responses)
        close(again["careless"], fit.careless, atol=1e-3)
    with pytest.raises(CalibrationFileError, match="uses the class 'middle', .* Upgrade"):
        load_json(tmp_path / "fit.json")
