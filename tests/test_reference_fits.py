"""Estimates and standard errors against other software."""

import numpy as np
import pytest
from support import REAL, close, fitted, numerical_jacobian, reference, responses

from robustirt import RobustRasch, datasets

COMPLETE = [name for name in REAL if name != "icar"]
ROBUST = [
    (name, method)
    for name in ("lsat7", "icar", "verbal_aggression", "math_exam")
    for method in ("dpd", "gamma", "normalized", "conditional")
    if method in reference("robust", name)
]
ERRORS = [("sandwich", "se_sandwich"), ("nonrobust", "se_oakes")]


@pytest.mark.parametrize(("cov_type", "key"), ERRORS)
@pytest.mark.parametrize("name", REAL)
def test_mmle_matches_mirt(name, cov_type, key):
    peer, fit = reference("peers", name)["rasch"], fitted(name, cov_type=cov_type)
    close(fit.params, [*peer["difficulty"], peer["latent_sd"]], atol=2e-4)
    close(fit.bse, [*peer[key]["difficulty"], peer[key]["latent_sd_delta"]], rtol=2e-3)
    close(fit.llf, peer["logLik"], atol=1e-3)
    close([fit.aic, fit.bic], [peer["AIC"], peer["BIC"]], atol=2e-3)


@pytest.mark.parametrize(("name", "method"), ROBUST)
def test_robust_fits_match_a_separate_implementation(name, method):
    peer = reference("robust", name)[method]
    fit = fitted(name, method, peer["tuning"])
    close(fit.params, peer["params"], atol=2e-4)
    if method != "conditional":
        close(fit.bse, peer["se"], rtol=2e-3)
        close(fit.weights[:10], peer["weights_first10"], rtol=2e-4)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("method", ["dpd", "gamma"])
def test_paper_settings(method, accelerate):
    model = RobustRasch(responses("math_exam"), method, 0.3, latent_sd=1, nodes=21)
    peer = reference("robust", "math_exam")["paper_settings"][method]
    close(model.fit(accelerate=accelerate).params, peer, atol=2e-4 / 1.702)


@pytest.mark.parametrize("method", ["dpd", "gamma", "normalized"])
def test_robust_fits_tend_to_mmle(method):
    mmle = fitted("icar")
    gaps = [
        np.abs(fitted("icar", method, a).params - mmle.params).max() for a in (1e-2, 1e-3, 1e-4)
    ]
    close(np.array(gaps[1:]) / gaps[:-1], [0.1, 0.1], atol=0.01)
    close(fitted("icar", method, 1e-4).bse, mmle.bse, rtol=1e-3)
    close(fitted("icar", method, 0).llf, mmle.llf, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "package"), [(n, "eRm_cml") for n in REAL] + [(n, "psychotools_cml") for n in COMPLETE]
)
def test_cml(name, package):
    peer, fit = (
        reference("peers", name)[package],
        fitted(name, "conditional", 0, cov_type="nonrobust"),
    )
    close(fit.params, peer["difficulty"], atol=2e-4)
    close(fit.bse, peer["se"], rtol=2e-3)
    close(fit.llf, peer["conditional_logLik"], atol=1e-3)
    assert abs(fit.params.sum()) < 1e-12


@pytest.mark.parametrize("name", REAL)
def test_weighted_matches_mirt(name):
    # With missing responses, mirt's default route overlooks some zero and perfect scores.
    key = "rasch_all_extremes_infinite" if name == "icar" else "rasch"
    peer, fit = reference("peers", name)["hong_cheng"][key], fitted(name, "weighted")
    close(fit.params, [*peer["difficulty"], peer["latent_sd"]], atol=2e-4)
    close(fit.weights[:10], peer["weights_first10"], atol=1e-4)


@pytest.mark.parametrize(("cov_type", "key"), ERRORS)
@pytest.mark.parametrize("name", REAL)
def test_2pl_matches_mirt(name, cov_type, key):
    peer, fit = reference("peers", name)["twopl"], fitted(name, model="2pl", cov_type=cov_type)
    table = fit.item_table()
    close(table["slope"], peer["a"], atol=1e-3)
    close(-table["logit"], peer["d"], atol=1e-3)
    close(table["difficulty"], -np.divide(peer["d"], peer["a"]), atol=1e-3)
    close(table["slope_se"], peer[key]["a"], rtol=5e-3)
    close(table["logit_se"], peer[key]["d"], rtol=5e-3)
    close(fit.llf, peer["logLik"], atol=1e-3)


def test_pcm_matches_mirt():
    peer = reference("peers", "verbal_aggression_3cat")["pcm"]
    fit = fitted("verbal_aggression_3cat", model="pcm", cov_type="nonrobust")
    close(fit.params, [*np.ravel(peer["b"]), peer["latent_sd"]], atol=1e-3)
    close(
        fit.bse,
        [*np.ravel(peer["se_b"]), peer["se_latent_var"] / (2 * peer["latent_sd"])],
        rtol=5e-3,
    )
    close(fit.llf, peer["logLik"], atol=1e-3)


def test_gpcm_matches_mirt():
    peer = reference("peers", "verbal_aggression_3cat")["gpcm"]
    fit = fitted("verbal_aggression_3cat", model="gpcm", cov_type="nonrobust")
    close(fit.params, [*np.ravel(peer["b"]), *peer["a"]], atol=1e-3)
    close(fit.llf, peer["logLik"], atol=1e-3)

    def mirt_parameters(params):
        b, a = params[:48].reshape(24, 2), params[48:]
        return np.append(-a[:, None] * b.cumsum(axis=1), a)

    derivative = numerical_jacobian(mirt_parameters, fit.params)
    covariance = derivative @ fit.cov_params().to_numpy() @ derivative.T
    close(np.sqrt(np.diag(covariance)), [*np.ravel(peer["se_d"]), *peer["se_a"]], rtol=5e-3)
    close(fit.bse[1:48:2], np.array(peer["se_b"])[:, 1], rtol=5e-3)

    # The recorded errors of the first steps, b1 = -d1 / a, contradict the rest of the record:
    # whatever cov(d1, a) is, |a se(b1) - se(d1)| cannot exceed |b1| se(a).
    b1, se_d1 = np.array(peer["b"])[:, 0], np.array(peer["se_d"])[:, 0]

    def possible(se):
        return np.abs(peer["a"] * se - se_d1) <= np.abs(b1) * peer["se_a"] + 1e-6

    assert possible(fit.bse.to_numpy()[:48:2]).all()
    assert not possible(np.array(peer["se_b"])[:, 0]).all()


@pytest.mark.parametrize("method", ["mmle", "dpd", "gamma", "normalized"])
@pytest.mark.parametrize(
    ("general", "special"), [("pcm", "rasch"), ("rsm", "rasch"), ("gpcm", "2pl")]
)
def test_two_categories_give_the_right_wrong_models(general, special, method):
    first, second = (fitted("math_exam", method, model=model) for model in (general, special))
    close(first.params, second.params, atol=1e-7)
    close(first.bse, second.bse, rtol=1e-6)


@pytest.mark.parametrize(
    ("key", "formula", "item_formula", "n_difficulties"),
    [
        ("lme4_latent_regression", "~ gender + anger", None, 24),
        ("lme4_lltm", "~ 1", "~ btype + situ + mode", 5),
    ],
)
def test_explanatory_models_match_lme4(key, formula, item_formula, n_difficulties):
    peer, data = reference("peers", "verbal_aggression")[key], datasets.load("verbal_aggression")
    model = RobustRasch.from_formula(formula, data, item_formula=item_formula, method="mmle", D=1)
    fit = model.fit(cov_type="nonrobust")
    expected = np.array([*peer["coef"], peer["latent_sd"]])
    expected[:n_difficulties] *= -1  # lme4 reports easiness
    close(fit.params, expected, atol=1e-3)
    close(fit.bse[:-1], peer["se"], rtol=5e-3)
    close(fit.llf, peer["logLik"], atol=1e-3)
