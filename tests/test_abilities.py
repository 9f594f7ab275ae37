import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import DENSITY, REAL, Z, close, fitted, likelihood, reference, responses

from robustirt import RobustRasch
from robustirt.exceptions import DataError, DataWarning, SpecificationError
from robustirt.simulation import Condition

PEERS = [(name, *model) for name in REAL for model in [("rasch", "rasch"), ("2pl", "twopl")]]
PEERS += [("verbal_aggression_3cat", model, model) for model in ("pcm", "gpcm")]


@pytest.mark.parametrize("method", ["EAP", "WLE", "ML"])
@pytest.mark.parametrize(("name", "model", "key"), PEERS)
def test_abilities_match_mirt(name, model, key, method):
    peer = reference("peers", name)[key]["persons_distinct10"]
    found = fitted(name, model=model).abilities(method=method.lower())
    found = found.iloc[np.array(peer["row_among_used"]) - 1]
    close(found["theta"], peer[method]["theta"], atol=2e-4)
    close(found["se"], peer[method]["se"], rtol=5e-4, nan=method == "ML")  # mirt's is numerical


@pytest.mark.parametrize("row", [0, 7, 18])
def test_map_is_the_posterior_mode(row):
    fit = fitted("verbal_aggression_3cat", "dpd", model="gpcm")
    steps, slopes = fit.params[:48].to_numpy().reshape(24, 2), fit.params[48:].to_numpy()
    pattern = responses("verbal_aggression_3cat").iloc[row].to_numpy(float)

    def loss(theta):
        return theta**2 / 2 - np.log(likelihood(pattern, steps, slopes, np.array([theta]))[0])

    mode = optimize.minimize_scalar(loss, bounds=(-4, 4), options={"xatol": 1e-9}).x
    curvature = (loss(mode + 1e-3) - 2 * loss(mode) + loss(mode - 1e-3)) / 1e-6
    close(fit.abilities(method="map").iloc[row], [mode, curvature**-0.5], atol=1e-5)


@pytest.mark.parametrize(
    ("method", "weigh"),
    [
        ("huber", lambda r: np.minimum(1, 1 / np.abs(r))),
        ("bisquare", lambda r: (1 - (r / 4) ** 2) ** 2 * (np.abs(r) < 4)),
    ],
)
def test_robust_abilities_solve_their_equation_and_resist_a_slip(method, weigh):
    fit = fitted("guessing", "dpd")
    b = fit.difficulty.to_numpy()
    clean = (b < 1).astype(int)
    slipped = np.where(b <= np.sort(b)[1], 0, clean)
    theta = fit.abilities([clean, slipped], method)["theta"].to_numpy()
    for estimate, pattern in zip(theta, [clean, slipped], strict=True):
        assert abs(weigh(estimate - b) @ (pattern - 1 / (1 + np.exp(b - estimate)))) < 1e-8
    ml = fit.abilities([clean, slipped], "ml")["theta"].to_numpy()
    assert abs(theta[0] - theta[1]) < 0.5 * (ml[0] - ml[1])


def test_huber_errors_are_about_right():
    data = Condition(3000, 80).generate(0)
    found = RobustRasch(data.responses, "mmle").fit().abilities(method="huber")
    middle = data.persons["theta"].abs() < 1.5
    assert 0.9 < ((found["theta"] - data.persons["theta"]) / found["se"])[middle].std() < 1.1


def test_a_bisquare_estimate_that_leaves_every_item_behind_is_reported():
    with pytest.warns(DataWarning, match="infinite for .* with mixed answers"):
        found = fitted("math_exam", "dpd").abilities(method="bisquare")
    assert found["theta"].notna().all()
    assert found["se"].isna().equals(np.isinf(found["theta"]))


def test_new_persons_are_matched_by_name():
    data, fit = responses("icar"), RobustRasch(responses("icar")).fit()
    own = fit.abilities()
    assert own.index.equals(data.index)
    assert own["theta"].isna().equals(data.isna().all(axis=1))
    close(fit.abilities(data.iloc[:50, ::-1]), own[:50], atol=1e-7)
    for one in (data.iloc[3], data.iloc[3].to_dict(), data.iloc[3].to_numpy(), data.iloc[[3]]):
        close(fit.abilities(one), own.iloc[3], atol=1e-7)
    blanked = data[:50].copy()
    blanked.iloc[:, 5:] = np.nan
    close(fit.abilities(data.iloc[:50, :5], "wle"), fit.abilities(blanked, "wle"), atol=1e-12)


def test_new_persons_are_checked():
    fit = fitted("lsat7")
    with pytest.warns(DataWarning, match="Ignored 'q2'"):
        fit.abilities({"Q1": 1, "q2": 0})
    with pytest.raises(DataError, match="None of the columns"):
        fit.abilities({"x": 1})
    with pytest.raises(DataError, match="all 5 items"):
        fit.abilities([1, 0])
    with pytest.raises(DataError, match="'Q1' holds 9"):
        fit.abilities(pd.DataFrame({"Q1": [1, 9]}))
    with pytest.raises(SpecificationError, match="'eap'"):
        fit.abilities(method="mode")
    assert fit.abilities({"Q1": np.nan}).isna().all(axis=None)


@pytest.mark.parametrize("method", ["wle", "ml", "eap", "map"])
@pytest.mark.parametrize(
    ("name", "model"), [("math_exam", "rasch"), ("verbal_aggression_3cat", "pcm")]
)
def test_the_score_table_gives_each_persons_measure(name, model, method):
    fit = fitted(name, "dpd", model=model)
    table = fit.score_table(method)
    close(
        table.loc[responses(name).sum(axis=1)],
        fit.abilities(method=method),
        atol=1e-7,
        nan=method == "ml",
    )
    assert table["theta"].is_monotonic_increasing


def test_free_slopes_have_no_score_table_by_wle():
    with pytest.raises(SpecificationError, match="raw score does not determine"):
        fitted("lsat7", model="2pl").score_table("wle")


def test_after_a_conditional_fit_the_prior_is_on_the_difficulties_scale():
    fit, marginal = fitted("math_exam", "conditional", 0), fitted("math_exam")
    close(
        [fit.latent_mean, fit.latent_sd],
        [-marginal.difficulty.mean(), marginal.latent_sd],
        atol=0.01,
    )
    theta = fit.latent_mean + fit.latent_sd * Z
    pattern = responses("math_exam").iloc[0].to_numpy(float)
    posterior = likelihood(pattern, fit.params.to_numpy()[:, None], np.ones(13), theta) * DENSITY
    close(fit.abilities()["theta"][0], posterior @ theta / posterior.sum(), atol=1e-7)
