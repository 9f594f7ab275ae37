"""The mixture's likelihood, against a separate implementation, textbook sums and differences."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from internals import (
    data_of,
    optimum_without_classes,
)
from scipy.special import expit, gammaln, logit
from scipy.stats import norm
from support import DENSITY, Z, close, numerical_jacobian, quietly, reference, responses

from robustirt import Questionnaire, RobustRasch, datasets
from robustirt.engine.mixture._classes import CLASSES, nameable_classes
from robustirt.engine.mixture._model import Mixture
from robustirt.engine.mixture._selection import extended_start
from robustirt.estimation.specification._item_models import ITEM_MODELS
from robustirt.models._base import model_class
from robustirt.simulation import Condition, QuestionnaireCondition, RandomResponding

SEPARATE = reference("separate", "mixture")


def likelihood_at(model, keys, values, **extras):
    """`values` are each scale's reported parameters, in logits."""
    data = data_of(model)
    survey, scales = data.labelled.survey, tuple(scale.parameters for scale in data.scales)
    of_scales = np.concatenate(
        [s.from_reported(np.array(v)) for s, v in zip(scales, values, strict=True)]
    )
    mixture = Mixture(survey, scales, of_scales, tuple(CLASSES[key](survey) for key in keys))
    blocks = {name.replace("share_", "share of "): np.ravel(v) for name, v in extras.items()}
    x = mixture.joined(of_scales, blocks)
    return data.likelihood(mixture).adapted(x), x


@pytest.mark.parametrize(("name", "key"), [("icar", "random"), ("guessing", "lapsing")])
def test_tests_agree_with_a_separate_implementation(name, key):
    theirs = SEPARATE[f"{name}_rasch_{key}"]
    model = RobustRasch(responses(name).dropna(how="all"), "mixture", classes=[key], D=1)
    values = [*theirs["difficulty"], theirs["latent_sd"]]
    likelihood, x = likelihood_at(
        model,
        [key],
        [values],
        **{f"share_{key}": logit(theirs["share"])},
        fallback=logit(theirs["p_correct"]),
        lapsing=logit((theirs.get("rate", 0.5) - 0.14) / 0.86),
    )
    close(likelihood.log_probabilities(x).sum(), theirs["loglik"], atol=0.01)
    close(likelihood.class_probabilities(x)[:8, 1], theirs["posterior_first_rows"], atol=1e-4)

    fit = model.fit()
    assert fit.llf > theirs["loglik"] - 0.001
    close(fit.params, values, atol=2e-3)
    close(fit.classes.loc[key, "share"], theirs["share"], atol=5e-4)
    close(fit.classes.loc[key, "parameters"]["p_correct"], theirs["p_correct"], atol=2e-3)
    close(fit.careless[:8], theirs["posterior_first_rows"], atol=3e-3)
    assert fit.df_model == len(values) + 2 + (key == "lapsing")


def test_bfi_agrees_with_a_separate_implementation():
    theirs = SEPARATE["bfi_graded_content_free"]
    model = Questionnaire(datasets.load("bfi"), classes=["content_free"], styles=False)
    values = [
        np.append(-np.array(scale["d"]) / np.array(scale["a"])[:, None], scale["a"])
        for scale in theirs["scales"].values()
    ]
    likelihood, x = likelihood_at(
        model,
        ["content_free"],
        values,
        loadings=np.zeros(5),
        share_content_free=logit(theirs["share"]),
        content_free=np.log(theirs["dirichlet"]),
    )
    close(likelihood.log_probabilities(x).sum(), theirs["loglik"], atol=0.01)
    close(likelihood.class_probabilities(x)[:8, 1], theirs["posterior_first_rows"], atol=1e-4)
    assert model.fit().llf > theirs["loglik"]


def test_every_class_follows_its_definition():
    patterns = np.array(list(itertools.product([0, 1], repeat=4)))
    b, sd, g, rate = np.array([-1.0, -0.2, 0.5, 1.1]), 1.3, 0.3, 0.14 + 0.86 * expit(0.4)
    with quietly():
        model = RobustRasch(np.tile(patterns, (2, 1)), "mixture", reverse=["item2"])
    raw = patterns
    scored = np.where([False, True, False, False], 1 - raw, raw)
    likelihood, x = likelihood_at(
        model,
        nameable_classes(),
        [[*b, sd]],
        **{f"share_{key}": -1.0 - 0.2 * k for k, key in enumerate(nameable_classes())},
        fallback=logit(g),
        content_free=np.log([0.7, 1.9]),
        lapsing=0.4,
        weak_guessing=[-2.0, 0.3],
        extreme=0.8,
        late=[0.2, -1.0],
    )

    guessed = np.where(raw, g, 1 - g)[:, :, None]
    right = expit(sd * Z - b[:, None])
    weak = expit(-2 - np.log1p(np.exp(0.3)) * Z)
    honest = (1 - weak) * np.where(scored[:, :, None], right, 1 - right) + weak * guessed

    def integral(lapse):
        return ((1 - lapse) * honest + lapse * guessed).prod(axis=1) @ DENSITY

    ones = raw.sum(axis=1)
    own_taste = gammaln(2.6) - gammaln(6.6) + gammaln(1.9 + ones) + gammaln(4.7 - ones)
    changes = norm.pdf(np.array([1, 2, 3]) / 4, expit(0.2), np.exp(-1))
    late = [integral((np.arange(4) >= change)[:, None]) for change in (1, 2, 3)]
    by_class = {
        "content_free": np.exp(own_taste - gammaln(0.7) - gammaln(1.9)),
        "random": guessed.prod(axis=1)[:, 0],
        "lapsing": integral(rate),
        "extreme": expit(0.8) * scored.all(axis=1) + expit(-0.8) * ~scored.any(axis=1),
        "late": changes @ late / changes.sum(),
    }
    odds = [1, *(np.exp(-1.0 - 0.2 * nameable_classes().index(key)) for key in by_class)]
    joint = np.column_stack([integral(0), *by_class.values()]) * odds / np.sum(odds)
    close(joint.sum(), 1, atol=1e-9)
    close(np.exp(likelihood.log_probabilities(x))[:16], joint.sum(axis=1), rtol=1e-5)
    close(likelihood.class_probabilities(x)[:16], joint / joint.sum(axis=1)[:, None], atol=1e-6)


def test_the_general_factor_gives_the_bivariate_normal():
    patterns = np.array(list(itertools.product([0, 1], repeat=4)))
    data = pd.DataFrame(np.tile(patterns, (2, 1)), columns=list("abcd"))
    with quietly():
        model = Questionnaire(data, {"x": ["a", "b"], "y": ["c", "d"]}, "rasch")
    values, loadings = [[-0.5, 0.7, 1.2], [0.1, 0.9, 2.0]], np.array([0.9, -0.8])
    likelihood, x = likelihood_at(model, [], values, loadings=np.arctanh(loadings))

    def alone(answers, own):
        right = expit(own[2] * Z - np.array(own[:2])[:, None])
        return np.where(answers[:, :, None], right, 1 - right).prod(axis=1)

    r = loadings.prod()
    density = np.exp(-(Z[:, None] ** 2 - 2 * r * np.outer(Z, Z) + Z**2) / (2 - 2 * r**2))
    first, second = alone(patterns[:, :2], values[0]), alone(patterns[:, 2:], values[1])
    expected = ((first @ density) * second).sum(axis=1) / density.sum()
    close(np.exp(likelihood.log_probabilities(x))[:16], expected, rtol=1e-5)


def check_derivatives(model, keys):
    base, survey = optimum_without_classes(model), data_of(model).labelled.survey
    evidence = data_of(model).fitted_evidence
    mixture = base.likelihood.mixture.with_classes(*(CLASSES[key](survey) for key in keys))
    likelihood = replace(base.likelihood, mixture=replace(mixture, evidence=evidence))
    x = extended_start(base, likelihood)
    x = x + 0.02 * np.sin(np.arange(len(x)))
    directions = np.cos(np.outer(np.arange(len(x)), [1.0, 2.3, 0.4]))
    gradient, hessian = likelihood.objective(x)[1], likelihood.hessian(x)

    def along(steps):
        return np.append(*likelihood.objective(x + directions @ steps))

    expected = numerical_jacobian(along, np.zeros(3))
    close(gradient @ directions, expected[0], atol=1e-7)
    close(hessian @ directions, expected[1:], atol=1e-6)
    weight, prior = likelihood.sample.weight, likelihood.mixture.penalty.gradient(x)
    total = sum(weight[rows] @ psi for rows, psi in likelihood.by_person(x))
    close((total + prior) / weight.sum(), gradient, atol=1e-12)


@pytest.mark.parametrize("model", ITEM_MODELS)
def test_psi_and_v_are_the_derivatives(model):
    data = Condition(1500, 6, model=model, missing=0.15, difficulty=np.linspace(-1, 1, 6)).generate(
        1
    )
    frame = data.responses.assign(x=data.persons["theta"] > 0.5 * np.sin(np.arange(1500)), w=1.0)
    frame["x"] ^= np.arange(1500) % 3 == 0
    frame.loc[::3, "w"] = 2.5
    with quietly():
        built = model_class(model).from_formula(
            "~ x", frame, items=list(data.responses), method="mixture", sampling_weights="w"
        )
        check_derivatives(built, nameable_classes())


@pytest.mark.parametrize("model", ["grm", "pcm"])
def test_the_same_for_a_questionnaire_with_evidence(model):
    data = QuestionnaireCondition(
        300, (4, 3, 4), model=model, n_categories=(3, 4, 3), correlation=0.5, missing=0.2
    ).generate(2)
    rng = np.random.default_rng(0)
    checks = np.where(rng.random((300, 2)) < 0.1, np.nan, rng.random((300, 2)) < 0.2)
    seconds = np.where(rng.random(300) < 0.1, np.nan, rng.lognormal(5, 0.5, 300))
    with quietly():
        built = Questionnaire(data, model=model, checks=checks, seconds=seconds)
        check_derivatives(built, ["content_free", "lapsing", "weak_guessing"])


def test_the_models_own_derivatives_are_those_of_the_profile():
    data = Condition(500, 10, RandomResponding(0.15, 0.3)).generate(3).responses
    model = RobustRasch(data, "mixture", classes=["random"])
    fit = model.fit()
    close(model.loglike(fit.params), fit.llf, atol=1e-7)
    close(model.score(fit.params), np.zeros(11), atol=1e-5)
    point, direction = fit.params.to_numpy() + 0.05, np.cos(np.arange(11))
    slope = numerical_jacobian(lambda t: model.score(point + t * direction), [0], 1e-3)
    close(model.hessian(point) @ direction, slope, rtol=1e-3, atol=0.01)
    rise = numerical_jacobian(lambda t: model.loglike(point + t * direction), [0], 1e-3)
    close(model.score(point) @ direction, rise, atol=0.02)  # the priors are not in loglike
    close(model.score_obs(point).sum(axis=0), model.score(point), atol=1e-7)
