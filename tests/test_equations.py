"""Every model's and method's equations, against enumeration and numerical derivatives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from internals import (
    equations_of,
    prepared_of,
    solution_of,
)
from support import (
    DENSITY,
    FREE_SLOPES,
    MODELS,
    Z,
    category_probabilities,
    close,
    item_formulas,
    likelihood,
    numerical_jacobian,
    population,
    quietly,
    responses,
)

from robustirt import RobustRasch
from robustirt.engine import _sample
from robustirt.engine.integrals._general import GeneralIntegrator
from robustirt.engine.integrals._quadrature import Resolution
from robustirt.engine.integrals._sum_score import SumScoreIntegrator
from robustirt.estimation.specification import _methods
from robustirt.estimation.specification._item_models import ITEM_MODELS
from robustirt.simulation import Condition

SD, SLOPES, EFFECT = 1.3, [0.8, 1.5, 1.1, 1.9], 0.45
BINARY = [[-1.1], [-0.2], [0.4], [0.9]]
UNEVEN = [[-0.8, 0.3], [0.1], [-1.0, 0.5, 0.2], [0.2, 0.9]]
LOCATIONS, TAU = [-0.7, -0.1, 0.3, 0.8], -0.6
STEPS = {
    "rasch": BINARY,
    "2pl": BINARY,
    "3pl": BINARY,
    "grm": [sorted(steps) for steps in UNEVEN],
    "pcm": UNEVEN,
    "gpcm": UNEVEN,
    "rsm": [[b + TAU, b - TAU] for b in LOCATIONS],
}
# The estimated asymptotes lie at the prior's mode, where it adds nothing to psi.
FIXED_GUESSING = {"i0": 0.3, "i2": 0.1}
GUESSING = [0.3, 1 / (1 + np.exp(1.4)), 0.1, 1 / (1 + np.exp(1.4))]
METHODS = [("mmle", None), ("dpd", 0.4), ("gamma", 0.4), ("normalized", 0.4)]
CASES = [(model, *method) for model in MODELS for method in METHODS]
BOOKLETS = {"complete": [None], "missing": [None, (0, 1, 2), (1, 3), (2,)]}


def exact_model(model, method, tuning, booklets, regression=False, **options):
    """A model whose data are the whole population, with the true parameters."""
    slopes, sd, scale = None, SD, [SD]
    if model in FREE_SLOPES:
        slopes, sd, scale = SLOPES, 1, SLOPES
    formulas, asymptotes = item_formulas(model, 4, GUESSING), []
    if model == "3pl":
        options["guessing"], asymptotes = FIXED_GUESSING, GUESSING[1::2]
    frames, weights = [], []
    for x in [0.0, 1.0, 3.0] if regression else [0.0]:
        for share, answered in enumerate(booklets, 1):
            patterns, chances = population(STEPS[model], slopes, sd, EFFECT * x, answered, formulas)
            frames.append(patterns.assign(x=x))
            weights.append(share * chances)
    formula = "i0 + i1 + i2 + i3 ~ " + ("x" if regression else "1")
    options |= {
        "method": method,
        "tuning": tuning,
        "D": 1,
        "sampling_weights": np.concatenate(weights),
    }
    with quietly():
        built = MODELS[model].from_formula(formula, pd.concat(frames, ignore_index=True), **options)
    difficulties = [*LOCATIONS, TAU] if model == "rsm" else np.concatenate(STEPS[model])
    effects = [EFFECT] if regression else []
    return built, np.array([*difficulties, *effects, *scale, *asymptotes])


def test_no_model_or_divergence_is_left_out():
    assert set(MODELS) == set(ITEM_MODELS)
    tuned = {key for key, method in _methods.METHODS.items() if method.length_rule}
    assert tuned <= {"conditional", *dict(METHODS)}


def check_root_and_jacobian(model, truth):
    n_rows = len(model.endog)
    assert np.abs(model.score(truth)).max() / n_rows < 1e-7
    assert np.abs(model.score(truth + 0.1 * np.cos(np.arange(len(truth))))).max() / n_rows > 1e-3
    with quietly():
        close(model.fit().params, truth, atol=1e-5)
    away = truth + 0.15 * np.sin(np.arange(len(truth)))
    if model.method == "conditional":
        away -= away.mean()
    numerical = numerical_jacobian(model.score, away, step=4e-6)
    close(model.hessian(away) / n_rows, numerical / n_rows, atol=1e-7)
    close(model.score_obs(away).sum(axis=0), model.score(away), atol=1e-9)


@pytest.mark.parametrize("regression", [False, True])
@pytest.mark.parametrize("design", BOOKLETS)
@pytest.mark.parametrize(("model", "method", "tuning"), CASES)
def test_psi_has_mean_zero_and_v_is_its_derivative(model, method, tuning, design, regression):
    check_root_and_jacobian(*exact_model(model, method, tuning, BOOKLETS[design], regression))


@pytest.mark.parametrize("design", BOOKLETS)
@pytest.mark.parametrize("tuning", [0, 0.4])
def test_the_same_for_the_conditional_method(tuning, design):
    model, truth = exact_model("rasch", "conditional", tuning, BOOKLETS[design])
    check_root_and_jacobian(model, truth[:4] - truth[:4].mean())


@pytest.mark.parametrize(("method", "tuning"), METHODS)
def test_the_same_with_anchors_and_with_item_properties(method, tuning):
    options = {"booklets": BOOKLETS["missing"], "regression": True}
    anchored, _ = exact_model("rasch", method, tuning, anchors={"i1": -0.2 + 0.5}, **options)
    check_root_and_jacobian(anchored, np.array([-0.6, 0.9, 1.4, 0.5, EFFECT, SD]))

    properties = pd.DataFrame({"load": 2 * np.ravel(BINARY) + 1}, ["i0", "i1", "i2", "i3"])
    for formula, truth in [("~ load", [-0.5, 0.5]), ("~ 0 + load", [0.5, 0.5])]:
        lltm, _ = exact_model(
            "rasch", method, tuning, item_formula=formula, item_data=properties, **options
        )
        check_root_and_jacobian(lltm, np.array([*truth, EFFECT, SD]))


@pytest.mark.parametrize("method", ["dpd", "gamma", "normalized"])
def test_psi_and_weights_follow_their_definitions(method):
    """For a mixed-format pattern with a gap, from the three integrals written out."""
    model, truth = exact_model("gpcm", method, 0.4, BOOKLETS["missing"])
    row = 80
    pattern = model.endog[row]
    assert np.isnan(pattern).any()

    def integrals(params):
        steps, slopes = np.split(params[:8], [2, 3, 6]), params[8:]
        q = likelihood(pattern, steps, slopes, Z)
        sums = [
            (category_probabilities(b, a, Z) ** 1.4).sum(axis=0)
            for b, a in zip(steps, slopes, strict=True)
        ]
        c = np.prod(np.array(sums)[~np.isnan(pattern)], axis=0)
        return np.log(np.array([q, q**1.4, c, q**1.4 / c]) @ DENSITY)

    m, n, kappa, tilted = np.exp(integrals(truth))
    _, d_n, d_kappa, d_tilted = numerical_jacobian(integrals, truth)
    w = tilted / m if method == "normalized" else n / (kappa * m)
    expected = {"dpd": w * d_n - d_kappa, "gamma": w * (d_n - d_kappa), "normalized": w * d_tilted}
    case_weight = prepared_of(model).sample.weight
    close(model.score_obs(truth)[row] / case_weight[row], expected[method] / 1.4, atol=1e-6)
    with quietly():
        weights = model.fit().weights
    close(weights[row], w, rtol=1e-5)
    close(np.average(weights, weights=case_weight), 1, atol=1e-7)


@pytest.mark.parametrize("nodes", [7, 21])
def test_derivatives_are_exact_on_a_coarse_grid_too(nodes):
    model = RobustRasch(responses("lsat7"), "mmle", nodes=nodes)
    point = np.array([-1, -0.5, -1, 0, -1.2, 0.9])
    close(model.score(point), numerical_jacobian(model.loglike, point), atol=1e-5)
    robust = RobustRasch(responses("lsat7"), "dpd", nodes=nodes)
    hessian = robust.hessian(point)
    close(hessian, numerical_jacobian(robust.score, point), atol=1e-5)
    assert np.abs(hessian - hessian.T).max() > 1


@pytest.mark.parametrize("missing", [0, 0.15, 0.7])
@pytest.mark.parametrize(("method", "tuning"), METHODS)
@pytest.mark.parametrize("model", ["rasch", "2pl", "pcm", "gpcm"])
def test_the_sum_score_path_equals_the_general_one(model, method, tuning, missing, monkeypatch):
    data = Condition(700, 9, model=model, missing=missing).generate(1).responses
    items, data["x"] = list(data), np.arange(700) % 3
    with quietly():
        built = MODELS[model].from_formula(
            "~ x" if missing else "~ 1", data, items=items, method=method, tuning=tuning
        )
        fit = solution_of(built.fit())
    fast, x = fit.equations, fit.x + 0.1
    fast = replace(fast, integrator=replace(fast.integrator, automatic=False))  # the same nodes
    monkeypatch.setattr(_sample, "_CELLS_PER_BLOCK", 150)  # so that blocks are joined as well
    general = replace(
        fast,
        sample=replace(fast.sample, by_sum_score=False),
        integrator=GeneralIntegrator(fast.integrator.grid, automatic=False),
    )
    assert len(general.sample.blocks) > 1
    ours, theirs = fast.evaluate(x, jacobian=True), general.evaluate(x, jacobian=True)
    close(ours.psi, theirs.psi, atol=1e-12)
    close(ours.jacobian, theirs.jacobian, atol=1e-9)
    close(fast.log_probabilities(x), general.log_probabilities(x), atol=1e-11)
    meat, weights = fast.second_moment(x, fast.sample.weight)
    their_meat, their_weights = general.second_moment(x, fast.sample.weight)
    close(meat, their_meat, atol=1e-8)
    close(weights, their_weights, rtol=1e-11)
    for first, second in zip(fast.surrogate(fit.x)(x), general.surrogate(fit.x)(x), strict=True):
        close(first, second, atol=1e-10)


def test_the_same_for_a_sparse_item_bank():
    data = Condition(1500, 60, model="2pl").generate(1).responses
    data = data.where(np.random.default_rng(0).random(data.shape).argsort(axis=1) < 5)
    with quietly():
        model = MODELS["2pl"](data, "dpd")
    x = np.append(np.linspace(-2, 2, 60), np.linspace(0.7, 1.9, 60))
    fast = equations_of(model).adapted(x)
    fast = replace(fast, integrator=replace(fast.integrator, automatic=False))
    general = replace(fast, integrator=GeneralIntegrator(fast.integrator.grid, automatic=False))
    ours, theirs = fast.evaluate(x, jacobian=True), general.evaluate(x, jacobian=True)
    close(ours.psi, theirs.psi, atol=1e-12)
    close(ours.jacobian, theirs.jacobian, atol=1e-9)


@pytest.mark.parametrize(
    ("n_items", "sd", "method"), [(5, 0.4, "dpd"), (60, 2.0, "normalized"), (300, 1.0, "gamma")]
)
def test_the_automatic_grid_is_as_good_as_a_very_fine_one(n_items, sd, method):
    data = Condition(600, n_items, latent_sd=sd).generate(2).responses
    data.iloc[0], data.iloc[1] = 0, 1
    with quietly():
        fit = solution_of(RobustRasch(data, method).fit())
    fine = replace(
        fit.equations, integrator=SumScoreIntegrator(Resolution(-14, 14, 0.01).grid(), False)
    )
    found = fine.evaluate(fit.x, jacobian=True)
    assert np.abs(np.linalg.solve(found.jacobian, found.psi)).max() < 1e-5
    close(fit.person_weights, fine.second_moment(fit.x, fine.sample.weight)[1], rtol=1e-4)
    close(np.diag(fit.jacobian), np.diag(found.jacobian), rtol=1e-4)


def test_the_covariance_with_booklets_is_that_of_the_influence_values():
    data = Condition(6000, 90).generate(0).responses
    data = data.where((np.arange(90) - 10 * (np.arange(6000) % 9)[:, None]) % 90 < 15)
    model = RobustRasch(data)
    fit = model.fit()
    values = fit.get_influence().values
    close(fit.cov_params(), values.T @ values / 6000**2, atol=1e-12)
    direction = np.cos(np.arange(91))
    slope = numerical_jacobian(lambda t: model.score(fit.params + t * direction), [0])
    close(model.hessian(fit.params) @ direction, slope, atol=1e-3)


def test_conditional_probabilities_at_200_items_match_exact_symmetric_functions():
    data = Condition(300, 200, missing=0.05).generate(3).responses
    model = RobustRasch(data, "conditional", 0, D=1)
    b = np.repeat(np.linspace(-6, 6, 100), 2)  # with ties
    expected = 0.0
    for row in data.to_numpy():
        seen = ~np.isnan(row)
        symmetric = np.ones(1)
        for easiness in np.exp(-b[seen]):
            symmetric = np.convolve(symmetric, [1, easiness])
        expected += -row[seen] @ b[seen] - np.log(symmetric[int(row[seen].sum())])
    close(model.loglike(b), expected, rtol=1e-11)
