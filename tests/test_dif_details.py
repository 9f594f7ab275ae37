"""The columns of dif() and compare() that follow from others, each by its definition."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests
from support import close, fitted, quietly

from robustirt import Robust2PL, RobustRasch
from robustirt.diagnostics._holm import holm
from robustirt.simulation import Condition

DIFFICULTY = np.linspace(-1, 1, 10)


def stacked(*conditions):
    frames = [each.generate(seed).responses for seed, each in enumerate(conditions)]
    groups = np.repeat(range(len(frames)), [len(frame) for frame in frames])
    return pd.concat(frames, ignore_index=True), groups


def assert_holm(table):
    ranked = table.sort_values("pvalue")
    expected = (ranked["pvalue"] * np.arange(len(ranked), 0, -1)).cummax().clip(upper=1)
    assert (expected.iloc[1:] < 1).any()
    close(ranked["pvalue_holm"], expected, rtol=1e-12)


def test_ets_classes_ask_for_size_and_significance():
    difficulty, shift = np.linspace(-1, 1, 30), np.zeros(30)
    shift[::3] = np.linspace(0.2, 1.2, 10)
    data, groups = stacked(
        Condition(120, 30, difficulty=difficulty), Condition(120, 30, difficulty=difficulty + shift)
    )
    with quietly():
        table = RobustRasch(data, "mmle").fit().dif(groups)
    size, significant = table["delta"].abs(), table["pvalue"] < 0.05
    above_one = (size - 1) / (2.35 * 1.702 * table["se"]) > 1.645
    expected = pd.Series("B", table.index)
    expected[(size >= 1.5) & above_one] = "C"
    expected[(size < 1) | ~significant] = "A"
    assert table["ets_class"].tolist() == expected.tolist()
    assert ((size >= 1) & ~significant).any() and ((size >= 1.5) & significant & ~above_one).any()
    assert_holm(table)


def test_shifts_are_adjusted_by_holm_and_the_seed_sets_the_simulation():
    fit = fitted("guessing", "dpd")
    first, second = fit.compare(seed=1), fit.compare(seed=2)
    assert_holm(first.table)
    assert first.statistic == fit.compare(seed=1).statistic != second.statistic
    close(second.statistic, first.statistic, rtol=0.15)


def test_clusters_never_add_to_the_evidence_of_a_shift():
    data = Condition(300, 6, difficulty=np.linspace(-1, 1, 6)).generate(0).responses
    model = RobustRasch(pd.concat([data] * 20, ignore_index=True))
    alike = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(6000) // 300})
    close(alike.compare().statistic, model.fit().compare().statistic, rtol=1e-9)


def test_mantel_haenszel_sets_the_chosen_group_against_the_reference():
    data, groups = stacked(*[Condition(500, 10, difficulty=DIFFICULTY)] * 3)
    table = RobustRasch(data, "mmle").fit().dif(groups)
    for focal in (1, 2):
        pair, chosen = np.isin(groups, [0, focal]), table["group"] == focal
        alone = RobustRasch(data[pair], "mmle").fit().dif(groups[pair])[chosen]
        assert (alone["mh_pvalue"] < 0.5).any()
        close(table["mh_delta"][chosen], alone["mh_delta"], rtol=1e-9)
        close(table["mh_pvalue"][chosen], np.minimum(2 * alone["mh_pvalue"], 1), rtol=1e-9)


def test_mantel_haenszel_matches_within_booklets():
    data, groups = stacked(*[Condition(600, 10, difficulty=DIFFICULTY)] * 2)
    short = np.arange(1200) % 4 < np.where(groups, 3, 1)
    data = data.astype(float)
    data.iloc[short, :4] = np.nan
    counts = pd.crosstab([short, data.sum(axis=1)], [groups, data["item7"]])
    b, a, d, c = counts.to_numpy(float).T
    n = a + b + c + d
    found = RobustRasch(data, "mmle").fit().dif(groups).loc["item7", "mh_delta"]
    close(found, -2.35 * np.log((a * d / n).sum() / (b * c / n).sum()), rtol=1e-9)


def test_a_wider_group_is_not_dif_under_free_slopes():
    difficulty = np.linspace(-1.2, 1.2, 10)
    narrow = Condition(3000, 10, difficulty=difficulty, latent_sd=0.7)
    data, groups = stacked(narrow, Condition(3000, 10, difficulty=difficulty, latent_sd=1.3))
    table = Robust2PL(data, "mmle").fit().dif(groups)
    assert table["pvalue_holm"].min() > 0.01
    close(table["difficulty[1]"], difficulty / 0.7, atol=0.2)


def test_several_clustered_groups_are_tested_by_hotellings_distribution():
    data, groups = stacked(*[Condition(400, 10, difficulty=DIFFICULTY)] * 3)
    schools = np.arange(1200) // 50
    fit = RobustRasch(data, "mmle").fit(cov_type="cluster", cov_kwds={"groups": schools})
    table = fit.dif(groups)
    # Krishnamoorthy and Yu's degrees of freedom: each group is a part of rank 1 and trace 2/3.
    df = (2 + 2**2) / (3 * 2 * (2 / 3) ** 2 / 7)
    close(table["df_denom"], [df - 1] * 10, rtol=1e-9)
    expected = stats.f.sf(table["statistic"] * (df - 1) / (2 * df), 2, df - 1)
    close(table["pvalue"], expected, rtol=1e-9)


def test_sampling_weights_enter_the_errors_and_the_effective_size():
    data = Condition(600, 10, difficulty=DIFFICULTY).generate(0).responses
    weights = 1 + 4 * (np.arange(600) % 5 == 0)
    fit = RobustRasch(data, sampling_weights=weights).fit()
    influence = RobustRasch(data, freq_weights=weights).fit().get_influence().values
    close(fit.bse, (weights**2 @ influence**2) ** 0.5 / weights.sum(), rtol=1e-6)
    both = weights * fit.weights
    close(fit.effective_sample_size, both.sum() ** 2 / (both**2).sum(), rtol=1e-9)


@pytest.mark.parametrize("name", ["freq_weights", "sampling_weights"])
def test_a_bootstrap_of_clusters_keeps_the_weights(name):
    data = Condition(600, 10, difficulty=DIFFICULTY).generate(0).responses
    model = RobustRasch(data, "mmle", **{name: 1 + 4 * data["item5"]})
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(600) // 10})
    assert (abs(fit.bootstrap(20).mean() - fit.params) < fit.bse).all()


@pytest.mark.parametrize("pvalues", [[0.03, 0.001, 0.6, 0.03, 0.9, 0.025], [0.2, np.nan, 0.01]])
def test_holms_adjustment_is_that_of_statsmodels(pvalues):
    expected = multipletests(pvalues, method="holm")[1]
    np.testing.assert_allclose(holm(np.array(pvalues)), expected)
