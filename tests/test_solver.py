from contextlib import nullcontext

import numpy as np
import pytest
from scipy.optimize import minimize
from support import MODELS, REAL, close, quietly, responses

from robustirt import RobustRasch
from robustirt.exceptions import ConvergenceWarning, ExtremeScoreWarning, SpecificationError
from robustirt.simulation import AbilityGuessing, Condition, Guessing


@pytest.mark.parametrize(
    ("model", "method"),
    [("rasch", m) for m in ("mmle", "dpd", "gamma", "normalized", "conditional")]
    + [("2pl", "dpd"), ("rsm", "gamma"), ("gpcm", "normalized")],
)
def test_plain_and_accelerated_mm_reach_the_same_root(model, method):
    data = Condition(500, 6, Guessing(), model=model, missing=0.1).generate(0).responses
    with quietly():
        built = MODELS[model](data, method)
        quick, plain = built.fit(), built.fit(accelerate=False)
    assert quick.converged and plain.converged
    close(plain.params, quick.params, atol=1e-6)
    history = plain.fit_history
    assert set(history["step"][1:]) == {"mm"}
    assert history["iteration"] == len(history["params"]) - 1
    assert history["psi"][-1] < 1e-6 < history["psi"][0]
    assert history["surrogate_change"][1] < 0
    assert max(history["surrogate_change"][1:]) < 1e-9
    if method != "conditional":  # it has no posterior to slow it down
        assert quick.fit_history["iteration"] < history["iteration"]


@pytest.mark.parametrize("method", ["dpd", "gamma"])
def test_an_mm_step_minimises_the_papers_surrogate(method):
    data, alpha = responses("lsat7").to_numpy(), 0.3
    nodes, prior = np.polynomial.hermite_e.hermegauss(21)
    prior /= prior.sum()

    def conditional(b):
        right = 1 / (1 + np.exp(-1.702 * (nodes - b[:, None])))
        total = (right ** (1 + alpha) + (1 - right) ** (1 + alpha)).prod(axis=0) @ prior
        return np.exp(data @ np.log(right) + (1 - data) @ np.log(1 - right)), total

    posterior = conditional(np.zeros(5))[0] * prior
    posterior /= posterior.sum(axis=1, keepdims=True)

    def surrogate(b):
        q, total = conditional(b)
        link = np.log if method == "gamma" else float
        return -link((q**alpha * posterior).sum(axis=1).mean()) / alpha + link(total) / (1 + alpha)

    model = RobustRasch(data, method, alpha, latent_sd=1, nodes=21)
    first = model.fit(np.zeros(5), accelerate=False).fit_history["params"][1]
    close(first, minimize(surrogate, np.zeros(5), method="BFGS", tol=1e-9).x, atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["dpd", "gamma"])
def test_far_starts_do_not_run_away(method, seed):
    model = RobustRasch(responses("guessing"), method, 0.4)
    start = np.append(np.random.default_rng(seed).normal(0, 2.5, 20), [0.1, 1, 3][seed % 3])
    fit = model.fit(start)
    assert fit.converged
    close(fit.params, model.fit().params, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_hardest_published_condition_has_the_plain_iterations_root(seed):
    data = Condition(500, 30, AbilityGuessing("R2"), standardize=True).generate(seed).responses
    with quietly():
        model = RobustRasch(data, "gamma", 0.5, latent_sd=1, nodes=21)
        close(model.fit().params, model.fit(accelerate=False, tol=1e-5).params, atol=1e-4)


@pytest.mark.parametrize("method", ["dpd", "gamma", "normalized", "mmle"])
@pytest.mark.parametrize(
    ("name", "model"),
    [(name, model) for name in [*REAL, "guessing"] for model in ("rasch", "2pl")]
    + [("verbal_aggression_3cat", model) for model in ("pcm", "rsm", "gpcm")],
)
def test_default_fits_converge_on_the_bundled_data(name, model, method):
    excess = name == "math_exam"  # 32 perfect scores, where the other rows suggest 10 or fewer
    with pytest.warns(ExtremeScoreWarning) if excess else nullcontext():
        fit = MODELS[model](responses(name), method).fit()
    assert fit.converged
    assert np.isfinite(fit.bse).all()


def test_stopping_early_is_reported_three_ways():
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 iteration"):
        fit = RobustRasch(responses("icar")).fit(maxiter=1)
    assert fit.converged is False
    assert "did not converge" in str(fit.summary())


@pytest.mark.parametrize(
    "options",
    [
        {"maxiter": -1},
        {"tol": 0},
        {"start_params": [0, 1]},
        {"start_params": [0] * 6},
        {"cov_type": "HC1"},
    ],
)
def test_bad_fit_options_are_refused(options):
    with pytest.raises(SpecificationError, match=next(iter(options))):
        RobustRasch(responses("lsat6")).fit(**options)


@pytest.mark.parametrize("method", ["dpd", "mmle"])
def test_1500_items(method):
    data = Condition(400, 1500).generate(4)
    fit = RobustRasch(data.responses, method).fit()
    errors = (fit.difficulty - data.items["difficulty"]) / fit.bse[:-1].to_numpy()
    assert fit.converged
    assert 0.7 < errors.std() < 1.2
    assert np.corrcoef(fit.abilities()["theta"], data.persons["theta"])[0, 1] > 0.998


def test_conditional_is_stable_at_200_items():
    data = Condition(1000, 200, Guessing(0.1, 0.5)).generate(5)
    fit = RobustRasch(data.responses, "conditional").fit()
    errors = (fit.difficulty - data.items["difficulty"]) / fit.bse.to_numpy()
    assert fit.converged
    assert 0.8 < errors.std() < 1.3
    assert np.corrcoef(fit.abilities()["theta"], data.persons["theta"])[0, 1] > 0.95
