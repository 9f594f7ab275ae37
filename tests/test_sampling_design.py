"""DIF, comparisons and fit statistics under weights and clusters."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, quietly

from robustirt import RobustPCM, RobustRasch
from robustirt.exceptions import IdentificationError
from robustirt.simulation import Condition, Guessing

N = 1200
DATA = Condition(N, 8, Guessing(0.1), difficulty=np.linspace(-1, 1, 8)).generate(0).responses
SCHOOL = np.arange(N) // 40
FOCAL = SCHOOL >= 20
WEIGHTS = np.where(DATA["item2"] > DATA["item5"], 2, 1) + np.arange(N) % 3
# Guessers and weights that follow the answers leave more perfect scores than the model allows.
pytestmark = pytest.mark.filterwarnings("ignore::robustirt.exceptions.ExtremeScoreWarning")


def clustered(model, schools=SCHOOL):
    with quietly():
        return model.fit(cov_type="cluster", cov_kwds={"groups": schools})


def linked_by_hand(table, gap, covariance, variances):
    """Differences and their errors, from the groups' own difficulties and the table's anchors."""
    weights = table["anchor"].to_numpy() / variances
    centring = np.eye(len(gap)) - weights / weights.sum()
    return centring @ gap, np.sqrt(np.diag(centring @ covariance @ centring.T))


@pytest.mark.parametrize(
    ("options", "cov_type"),
    [
        ({"tuning": 0.7}, "sandwich"),
        ({"method": "gamma", "tuning": 0.2, "nodes": 7, "D": 1}, "sandwich"),
        ({"method": "conditional", "tuning": 0.4}, "sandwich"),
        ({"tuning": 0.3, "freq_weights": WEIGHTS}, "sandwich"),
        ({"tuning": 0.3, "sampling_weights": WEIGHTS}, "sandwich"),
        ({"tuning": 0.3, "latent_sd": 0.6}, "sandwich"),
        ({"tuning": "auto"}, "sandwich"),
        ({"method": "mmle"}, "nonrobust"),
        ({"tuning": 0.3}, "cluster"),
    ],
)
def test_dif_is_the_difference_of_separate_calibrations(options, cov_type):
    def fit(rows, **changes):
        own = {k: v[rows] if k.endswith("weights") else v for k, v in options.items()}
        kwds = {"groups": SCHOOL[rows]} if cov_type == "cluster" else None
        with quietly():
            return RobustRasch(DATA[rows], **own | changes).fit(cov_type=cov_type, cov_kwds=kwds)

    whole = fit(SCHOOL >= 0)
    table = whole.dif(FOCAL)
    first, second = (fit(rows, tuning=whole.tuning, latent_sd=None) for rows in (~FOCAL, FOCAL))
    covariance = (first.cov_params() + second.cov_params()).to_numpy()[:8, :8]
    gap = (second.difficulty - first.difficulty).to_numpy()
    difference, se = linked_by_hand(table, gap, covariance, np.diag(covariance))
    close(table["difference"], difference, atol=1e-6)
    close(table["se"], se, rtol=1e-5)
    close(table["delta"], -2.35 * whole.model.D * difference, atol=1e-5)
    shift = (difference - gap)[0] + second.latent_mean - first.latent_mean
    close(table.attrs["group_means"][True], shift, atol=1e-6)
    null = stats.norm
    if cov_type == "cluster":
        welch = (1 / 20 + 1 / 10) ** 2 / (1 / 20**2 / 19 + 1 / 10**2 / 9)
        close(table["df_denom"], [welch] * 8, rtol=1e-9)
        null = stats.t(welch)
    close(table["pvalue"], 2 * null.sf(abs(difference / se)), rtol=1e-3)
    close(table["pvalue_holm"].min(), min(8 * table["pvalue"].min(), 1), rtol=1e-12)


def test_clusters_that_hold_both_groups_tie_their_estimates():
    focal = np.arange(N) % 2 == 1
    table = clustered(RobustRasch(DATA, tuning=0.3)).dif(focal)
    fits, sums = [], []
    for rows in (~focal, focal):
        fits.append(RobustRasch(DATA[rows], tuning=0.3).fit())
        influence = fits[-1].get_influence().values.iloc[:, :8] / 600
        sums.append(influence.groupby(SCHOOL[rows]).sum() * np.sqrt(30 / 29 * 599 / 591))
    gap, errors = fits[1].difficulty - fits[0].difficulty, (sums[1] - sums[0]).to_numpy()
    variances = (sums[0] ** 2 + sums[1] ** 2).sum().to_numpy()
    close(table["se"], linked_by_hand(table, gap, errors.T @ errors, variances)[1], rtol=1e-5)
    close(table["df_denom"], [29] * 8, rtol=1e-9)


def test_unequal_clusters_get_bell_and_mccaffreys_correction():
    schools = np.sqrt(np.arange(N) / 12).astype(int)
    found = clustered(RobustRasch(DATA, sampling_weights=WEIGHTS), schools)
    table = found.compare().table
    member = np.eye(10)[schools].T * WEIGHTS / WEIGHTS.sum()
    residuals = member - np.outer(member.sum(axis=1), member.sum(axis=0))
    inflation = (member**2).sum(axis=1) / (residuals**2).sum(axis=1)
    eigenvalues = np.linalg.eigvalsh(residuals.T * inflation @ residuals)
    df = eigenvalues.sum() ** 2 / (eigenvalues**2).sum()
    joint = found.get_influence().values - found.compare().classical.get_influence().values
    variance = inflation @ (joint.groupby(schools).sum() / N) ** 2 * (N - 1) / (N - 9)
    close(table["shift_se"], variance**0.5, rtol=1e-6)
    close(table["pvalue"], 2 * stats.t.sf(abs(table["shift"]) / variance**0.5, df), rtol=1e-5)


def test_clustered_dif_ignores_the_clusters_labels():
    model, groups = RobustRasch(DATA), SCHOOL < 4
    expected = clustered(model).dif(groups)
    for schools in (29 - SCHOOL, (SCHOOL * 7 % 30).astype(str)):
        pd.testing.assert_frame_equal(clustered(model, schools).dif(groups), expected, rtol=1e-8)


def test_too_few_clusters_are_refused(tmp_path):
    fit = clustered(RobustRasch(DATA))
    for schools, cause in (([0], "1 cluster"), ([7], "1 cluster"), ([3, 9], "2 clusters")):
        with pytest.raises(IdentificationError, match=f"Group 'x' lies in {cause}"):
            fit.dif(np.where(np.isin(SCHOOL, schools), "x", "rest"))
    with pytest.raises(IdentificationError, match="5 clusters, so unequal"):
        fit.dif((SCHOOL == 0) | np.isin(np.arange(N), [40, 80, 120, 160]))
    page = fit.report(tmp_path / "a.html", groups=SCHOOL == 0).read_text(encoding="utf-8")
    assert "lies in 1 cluster" in page
    ratings = Condition(N, 5, model="pcm").generate(0).responses
    with pytest.raises(IdentificationError, match="too few clusters"):
        clustered(RobustPCM(ratings), np.arange(N) // 300).dif(np.arange(N) % 2)


@pytest.mark.parametrize("groups", [SCHOOL >= 26, SCHOOL // 6], ids=["4 of 30", "5 groups of 6"])
@pytest.mark.slow
def test_clustered_dif_keeps_its_level_with_few_clusters(groups):
    condition = Condition(N, 10, difficulty=np.linspace(-1, 1, 10))
    pvalues = [
        clustered(RobustRasch(condition.generate(seed).responses, "mmle")).dif(groups)["pvalue"]
        for seed in range(50)
    ]
    assert 0.02 <= np.mean(np.array(pvalues) < 0.05) <= 0.075


def test_frequencies_are_repeated_rows():
    rows = np.repeat(np.arange(N), WEIGHTS)
    weighted = RobustRasch(DATA, freq_weights=WEIGHTS)
    repeated = RobustRasch(DATA.iloc[rows].reset_index(drop=True))
    for first, second in (
        (weighted.fit(), repeated.fit()),
        (clustered(weighted), clustered(repeated, SCHOOL[rows])),
    ):
        pd.testing.assert_frame_equal(first.dif(FOCAL), second.dif(FOCAL[rows]), rtol=1e-4)
        pd.testing.assert_frame_equal(first.item_fit(), second.item_fit(), rtol=1e-4)
        one, other = first.compare(), second.compare()
        pd.testing.assert_frame_equal(one.table, other.table, rtol=1e-4)
        close(one.statistic, other.statistic, rtol=0.02)


def test_sampling_weights_give_the_estimates_of_frequencies_but_not_their_evidence():
    counted = RobustRasch(DATA, freq_weights=WEIGHTS).fit()
    sampled = RobustRasch(DATA, sampling_weights=WEIGHTS * 0.37).fit()
    comparison, factor = sampled.compare(), WEIGHTS.sum() / (WEIGHTS**2).sum()
    close(comparison.statistic, counted.compare().statistic * factor, rtol=1e-5)
    joint = counted.get_influence().values - counted.compare().classical.get_influence().values
    close(comparison.table["shift_se"], (WEIGHTS**2 @ joint**2) ** 0.5 / WEIGHTS.sum(), rtol=1e-5)
    close(sampled.dif(FOCAL)["mh_delta"], counted.dif(FOCAL)["mh_delta"], rtol=1e-9)


@pytest.mark.parametrize("design", ["frequencies", "equal weights", "weights", "clusters"])
def test_statistics_that_count_persons_need_a_simple_random_sample(design):
    options = {
        "frequencies": {"freq_weights": WEIGHTS},
        "equal weights": {"sampling_weights": np.full(N, 2.5)},
        "weights": {"sampling_weights": WEIGHTS},
    }
    model = RobustRasch(DATA, "mmle", **options.get(design, {}))
    fit = clustered(model) if design == "clusters" else model.fit()
    items, dif = fit.item_fit(), fit.dif(FOCAL)
    with quietly():
        overall = fit.model_fit()[["m2", "pvalue", "rmsea"]]
    tests = np.hstack(
        [*items[["infit_z", "outfit_z", "s_x2_pvalue"]].to_numpy(), dif["mh_pvalue"], overall]
    )
    assert (np.isnan(tests) == (design in ("weights", "clusters"))).all()
    assert items[["infit", "outfit"]].notna().all(axis=None) and dif["mh_delta"].notna().all()
    assert fit.person_fit()["infit_z"].notna().all()


def test_the_report_flags_a_misfitting_item_without_a_test(tmp_path):
    data = Condition(N, 20).generate(0).responses.assign(item10=np.arange(N) % 2)
    with quietly():
        fit = clustered(RobustRasch(data, sampling_weights=1 + np.arange(N) % 3))
        page = fit.report(tmp_path / "a.html", groups=FOCAL).read_text(encoding="utf-8")
    assert "High infit: item10." in page and "without a test" in page
    assert "It has no test with sampling weights or clusters" in page


def test_difs_memory_is_far_below_the_square_of_groups_times_items():
    condition = Condition(5000, 40, difficulty=np.linspace(-1, 1, 40))
    fit = RobustRasch(condition.generate(0).responses, "mmle").fit()
    tracemalloc.start()
    try:
        table = fit.dif(np.arange(5000) % 50)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (table["df"] == 49).all() and peak < 3 * 8 * (50 * 40) ** 2
