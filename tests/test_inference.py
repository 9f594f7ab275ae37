"""Covariances, tests, tables and statsmodels' inherited methods."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.stats import sandwich_covariance
from support import MODELS, RATINGS, close, fitted, quietly, responses

from robustirt import IRTResults, Robust3PL, RobustRasch
from robustirt.exceptions import DataError, DataWarning, SpecificationError
from robustirt.simulation import Condition, run_study

GROUPS = np.arange(729) % 40


@pytest.fixture(scope="module")
def fit():
    return RobustRasch(responses("math_exam")).fit()


def test_it_is_a_statsmodels_model(fit):
    assert isinstance(fit.model, LikelihoodModel)
    assert isinstance(fit, IRTResults) and isinstance(fit._results, LikelihoodModelResults)
    assert list(fit.params.index) == [f"b[{item}]" for item in responses("math_exam")] + [
        "latent_sd"
    ]
    assert fit.model.exog_names == list(fit.conf_int().index) == list(fit.pvalues.index)


@pytest.mark.parametrize("method", ["dpd", "gamma", "mmle"])
def test_sandwiches_match_statsmodels(method):
    model = RobustRasch(responses("math_exam"), method)
    plain, clustered = model.fit(), model.fit(cov_type="cluster", cov_kwds={"groups": GROUPS})
    pieces = model.score_obs(plain.params), np.linalg.inv(model.hessian(plain.params))
    close(plain.cov_params(), sandwich_covariance.cov_white_simple(pieces, False), atol=1e-8)
    close(clustered.cov_params(), sandwich_covariance.cov_cluster(pieces, GROUPS), atol=1e-8)


def test_cluster_labels_are_checked_and_matched_by_index(fit):
    def errors(groups):
        return fit.model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse

    labels = pd.Series(GROUPS).astype(str)
    close(errors(labels[::-1]), errors(GROUPS), rtol=1e-10)
    with pytest.raises(DataError, match="missing in row 3"):
        errors(labels.mask(labels.index == 3))
    with pytest.raises(DataError, match="one value for each"):
        errors(GROUPS[1:])
    with pytest.warns(DataWarning, match="only 4 clusters"):
        errors(GROUPS % 4)
    with pytest.raises(SpecificationError, match="groups"):
        fit.model.fit(cov_type="cluster")


def test_constraint_strings(fit):
    b, cov = fit.params, fit.cov_params()
    variance = cov.iloc[0, 0] + cov.iloc[3, 3] - 2 * cov.iloc[0, 3]
    z = (b["b[quad]"] - b["b[integral]"]) / np.sqrt(variance)
    close(fit.t_test("b[quad] = b[integral]").statistic, z, rtol=1e-10)
    test = fit.wald_test("b[quad] = b[integral]")
    assert isinstance(test.statistic, float)
    close([test.statistic, test.pvalue], [z**2, 2 * stats.norm.sf(abs(z))], rtol=1e-9)
    assert fit.wald_test("b[quad] = b[deriv] = b[matrix], latent_sd = 1").df_denom == 3
    close(fit.f_test("b[quad] = b[integral]").fvalue, z**2, rtol=1e-9)
    with pytest.raises(SpecificationError, match=r"The parameters are 'b\[quad\]'"):
        fit.t_test("b[none] = 0")


def test_items_with_numbers_for_names_can_be_tested():
    fit = RobustRasch(responses("lsat6").set_axis([1, 2, 3, 11, "a b"], axis=1)).fit()
    close(
        fit.t_test("b[11] - b[a b] = 0").effect,
        fit.difficulty[11] - fit.difficulty["a b"],
        atol=1e-12,
    )


def test_cov_params_selections_are_labelled_rightly(fit):
    cov = fit.cov_params()
    assert fit.cov_params(column=0) == cov.iloc[0, 0] == fit.cov_params(column="b[quad]")
    pd.testing.assert_frame_equal(fit.cov_params(column=[2, 13]), cov.iloc[[2, 13], [2, 13]])
    close(fit.cov_params(r_matrix=np.ones((1, 14))), cov.sum().sum(), rtol=1e-10)


def test_robust_fits_have_no_likelihood(fit):
    for name in ("llf", "aic", "bic"):
        with pytest.raises(AttributeError, match="does not maximise a likelihood"):
            getattr(fit, name)
    with pytest.raises(SpecificationError, match="no likelihood"):
        fit.model.loglike(fit.params)
    with pytest.raises(SpecificationError, match="needs a likelihood"):
        fit.model.fit(cov_type="nonrobust")
    with pytest.raises(NotImplementedError, match="t_test"):
        fit.t_test_pairwise("x")
    surveyed = RobustRasch(responses("math_exam"), "mmle", sampling_weights=GROUPS + 1).fit()
    with pytest.raises(AttributeError, match="pseudo-likelihood"):
        _ = surveyed.aic


def test_d_is_only_a_unit(fit):
    logits = fitted("math_exam", "dpd")
    close(1.702 * fit.params, logits.params, atol=1e-9)
    close(1.702 * fit.bse, logits.bse, atol=1e-9)
    close(1.702 * fit.abilities(), logits.abilities(), atol=1e-8)
    close(
        fit.item_table()[["logit", "logit_se"]],
        logits.item_table()[["difficulty", "se"]],
        atol=1e-9,
    )
    close(fit.predict([0.5]), logits.predict([0.851]), atol=1e-9)
    close(
        fit.test_information([0.5])["se"] * 1.702, logits.test_information([0.851])["se"], atol=1e-9
    )


def test_item_table(fit):
    data, table, centred = (
        responses("icar"),
        fitted("icar").item_table(),
        fit.item_table(center=True),
    )
    close(table["n"], data.count())
    close(table["proportion_correct"], data.mean(), atol=1e-12)
    close(fit.item_table(alpha=0.1)[["ci_lower", "ci_upper"]], fit.conf_int(0.1)[:-1], atol=1e-12)
    contrast = fit.t_test(np.column_stack([np.eye(13) - 1 / 13, np.zeros(13)]))
    close(centred["difficulty"], contrast.effect, atol=1e-12)
    close(centred["se"], contrast.sd, atol=1e-12)


def test_predict_follows_the_model_equation(fit):
    theta = fit.abilities()["theta"].to_numpy()[:, None]
    right = 1 / (1 + np.exp(-1.702 * (theta - fit.difficulty.to_numpy())))
    close(fit.predict(), right, atol=1e-12)
    close(fit.predict(which="prob").xs(1, axis=1, level="category"), right, atol=1e-12)
    close(fit.predict(which="information"), 1.702**2 * right * (1 - right), atol=1e-12)
    close(fit.model.predict(fit.params, theta[:, 0]), right, atol=1e-12)


def test_effective_sample_size_is_kishs(fit):
    close(fit.effective_sample_size, fit.weights.sum() ** 2 / (fit.weights**2).sum(), rtol=1e-12)


def test_the_length_rule():
    assert fitted("lsat6", "dpd").tuning == 0.3
    assert fitted("verbal_aggression", "gamma").tuning == 4.5 / 24
    close(fitted("verbal_aggression", "normalized").tuning, 1.4 / 24**0.5, atol=1e-10)
    close(
        fitted("icar", "dpd").tuning,
        4.5 / responses("icar").dropna(how="all").count(axis=1).mean(),
        atol=1e-10,
    )


@pytest.mark.parametrize("missing", [0, 0.25])
@pytest.mark.slow
def test_intervals_cover(missing):
    estimators = {method: {"method": method} for method in ("dpd", "gamma")}
    table = run_study(Condition(1000, 10, missing=missing), estimators, 250, seed=1)
    assert table["failures"].sum() == 0
    assert table["coverage"].between(0.935, 0.965).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_intervals_cover_in_every_model_and_method(model):
    # "weighted" is left out, as it is biased on clean data by design.
    methods = ["mmle", "dpd", "gamma", "normalized"]
    if model == "rasch":
        methods.append("conditional")
    n_persons, difficulty, options = 800, np.linspace(-1, 1, 8), {}
    if model == "3pl":
        n_persons, difficulty, options = 1500, difficulty - 0.5, {"guessing": 0.2}
    categories = 3 if model in RATINGS else 2
    condition = Condition(n_persons, 8, model=model, n_categories=categories, difficulty=difficulty)
    table = run_study(condition, {key: {"method": key, **options} for key in methods}, 60, seed=2)
    assert table["failures"].sum() == 0
    # A share of 60 x 8 intervals has a standard error of about 0.01.
    coverage = table.filter(like="coverage").to_numpy()
    close(coverage, np.full(coverage.shape, 0.95), atol=0.035)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mmle", "dpd"])
def test_intervals_cover_asymptotes_that_come_from_their_prior(method):
    rng, covered = np.random.default_rng(2), []
    b, a = np.linspace(-1.5, 0.5, 8), np.resize([1.2, 2.0, 1.6], 8)
    for _ in range(50):
        c = expit(rng.normal(-1.4, 0.5, 8))
        chance = c + (1 - c) * expit(a * (rng.normal(size=(2000, 1)) - b))
        with quietly():
            fit = Robust3PL(rng.random(chance.shape) < chance, method, D=1).fit()
        covered.append(abs(fit.params - np.concatenate([b, a, c])) < 1.96 * fit.bse)
    close(np.reshape(covered, (-1, 3, 8)).mean(axis=(0, 2)), [0.95] * 3, atol=0.035)


def test_changing_an_output_changes_nothing_else():
    data = responses("lsat7")
    fit = RobustRasch(data).fit()

    def state():
        tables = fit.item_table(), fit.conf_int(), fit.person_fit(), fit.get_influence().dfbeta
        return [str(fit.summary()), *map(str, tables), fit.fit_history["step"]]

    before, influence = state(), fit.get_influence()
    outputs = [fit.params, fit.bse, fit.cov_params(), fit.difficulty, fit.weights, fit.abilities()]
    for output in [*outputs, influence.norm, influence.values, fit.item_table()]:
        output *= 2
        output.index.name = "changed"
    fit.model.exog_names.reverse()
    fit.fit_history["step"].clear()
    assert state() == before and data.index.name is None
    with pytest.raises(AttributeError):
        fit.model.method = "gamma"
    with pytest.raises(NotImplementedError):
        fit.initialize(fit.model, fit.params)


def test_labelled_parameters_are_matched_or_refused(fit):
    close(fit.model.predict(fit.params[::-1].to_dict(), [0]), fit.predict([0]))
    with pytest.raises(SpecificationError, match="differ in"):
        fit.model.predict(fit.params.rename({"b[quad]": "quad"}), [0])
    for slip in (
        lambda: fit.cov_params(column="quad"),
        lambda: fit.conf_int(95),
        lambda: fit.summary(xname=["a"]),
        lambda: fit.model.fit(cov_type="cluster", cov_kwds=pd.Series(GROUPS)),
    ):
        with pytest.raises(SpecificationError):
            slip()


def test_proportions_are_weighted_as_the_fit_is():
    data = responses("math_exam")
    table = RobustRasch(data, sampling_weights=GROUPS + 1).fit().item_table()
    close(table["proportion_correct"], np.average(data, axis=0, weights=GROUPS + 1), atol=1e-12)
    assert (table["n"] == 729).all()
