"""The indices of careless answering, C2, Loevinger's H, simulated item fit and distractors."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, fitted, quietly, reference

import robustirt
from robustirt import Questionnaire, RobustGRM, RobustPCM, RobustRasch, datasets
from robustirt.exceptions import DataError, DataWarning, SpecificationError
from robustirt.simulation import AbilityGuessing, Condition

BFI = datasets.load("bfi")


def screened(responses, **options):
    with quietly():
        return Questionnaire(responses, BFI.items, method="mmle", **options).fit().screening()


def test_the_indices_match_another_implementation():
    peer = reference("peers", "screening")
    found, count = screened(BFI.responses[:300]), BFI.responses[:300].count(axis=1)
    assert count.min() < 25
    ours = {
        "longstring": found["longstring"],
        "irv": found["variability"] * np.sqrt(1 - 1 / count),
        "person_total": found["person_total"],
        "evenodd": found["even_odd"],
        "mahad": screened(BFI.responses[:300].dropna())["mahalanobis"] ** 0.5,
    }
    for name, values in ours.items():
        np.testing.assert_allclose(values, np.array(peer[name], dtype=float), atol=1e-7)


def test_an_incomplete_row_has_the_distance_of_the_items_that_it_answered():
    responses = BFI.responses[:300].astype(float)
    responses.iloc[0, [2, 9, 20]], responses.iloc[1] = np.nan, np.nan
    found, gaps = screened(responses), (responses.iloc[0] - responses.mean()).dropna()
    covariance = responses.cov().loc[gaps.index, gaps.index]
    close(found["mahalanobis"].iloc[0], gaps @ np.linalg.solve(covariance, gaps), rtol=1e-9)
    assert found.iloc[1].isna().all()


def test_runs_follow_the_order_asked_and_evidence_stands_beside_them():
    mixed = BFI.responses[:300].iloc[:, np.arange(25).reshape(5, 5).T.ravel()].dropna()
    checks = pd.DataFrame({"a": 1, "b": np.arange(len(mixed)) % 2}, mixed.index)
    found = screened(mixed, checks=checks, seconds=np.arange(len(mixed)) + 50)
    runs = [max(len(list(run)) for _, run in itertools.groupby(row)) for row in mixed.to_numpy()]
    assert found["longstring"].tolist() == runs
    assert found[["failed_checks", "seconds"]][:2].to_numpy().tolist() == [[1, 50], [2, 51]]


def test_a_mixture_adds_its_probability():
    results = RobustRasch(datasets.load("guessing").responses[:400], "mixture").fit()
    found = results.screening()
    close(found[["weight", "careless"]], np.column_stack([results.weights, results.careless]))
    assert found["even_odd"].isna().all()


def test_c2_cfi_and_tli_match_mirt():
    peer = reference("peers", "graded")["bfi"]["N"]["complete_cases"]["M2_C2"]
    with quietly():
        results = RobustGRM(BFI.responses.filter(like="N").dropna() - 1, "mmle").fit()
    found = results.model_fit(statistic="c2")
    close(found[["c2", "df"]], [peer["M2"], peer["df"]], rtol=1e-5)
    names = ["RMSEA", "RMSEA_5", "RMSEA_95", "SRMSR", "CFI", "TLI"]
    ours = ["rmsea", "rmsea_lower", "rmsea_upper", "srmsr", "cfi", "tli"]
    close(found[ours], [peer[name] for name in names], atol=3e-5)
    with pytest.warns(DataWarning, match="Only srmsr"):
        assert np.isnan(results.model_fit()["m2"])


@pytest.mark.parametrize("name", ["lsat7", "verbal_aggression"])
def test_with_two_categories_c2_is_m2(name):
    fit, peer = fitted(name, model="2pl"), reference("peers", name)["twopl"]["M2"]
    close(fit.model_fit(statistic="c2"), fit.model_fit(), rtol=1e-9)
    close(fit.model_fit()[["cfi", "tli"]], [peer["CFI"], peer["TLI"]], atol=1e-4)


def test_c2_keeps_its_mean_with_missing_responses():
    condition = Condition(500, 5, model="grm", n_categories=4, missing=0.15)
    with quietly():
        fits = [RobustGRM(condition.generate(seed).responses, "mmle").fit() for seed in range(40)]
    found = pd.DataFrame([fit.model_fit(statistic="c2") for fit in fits])
    assert set(found["df"]) == {5}
    assert abs(found["c2"].mean() - 5) < 3 * np.sqrt(10 / 40)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(2, 4), st.sampled_from([0, 0.2]))
def test_loevingers_h_is_the_covariance_over_that_of_sorted_scores(seed, categories, missing):
    condition = Condition(200, 4, model="pcm", n_categories=categories, missing=missing)
    responses = condition.generate(seed).responses.astype(float)
    found, possible = np.zeros((2, 4))
    for j, k in itertools.permutations(range(4), 2):
        pair = responses.iloc[:, [j, k]].dropna().to_numpy()
        found[j] += len(pair) * np.cov(pair.T, ddof=0)[0, 1]
        possible[j] += len(pair) * np.cov(np.sort(pair, axis=0).T, ddof=0)[0, 1]
    with quietly():
        results = RobustPCM(responses, "mmle").fit()
    close(results.item_fit()["loevinger_h"], found / possible, rtol=1e-9)
    close(results.reliability()["loevinger_h"], found.sum() / possible.sum(), rtol=1e-9)


def test_conditional_reliability_averages_to_the_marginal_one_in_any_unit():
    responses, z = datasets.load("lsat7").responses, np.linspace(-6, 6, 121)
    for unit in (1, 1.702):
        results = RobustRasch(responses, "mmle", D=unit).fit()
        curve = results.test_information(z * results.latent_sd)["reliability"]
        mean = np.average(curve, weights=np.exp(-(z**2) / 2))
        close(mean, results.reliability()["marginal"], atol=1e-5)


def test_simulated_p_values_are_near_uniform_for_sound_items_of_a_robust_fit():
    fits = [RobustRasch(Condition(400, 10).generate(seed).responses).fit() for seed in range(8)]
    found = pd.concat([fit.item_fit(draws=30, seed=k) for k, fit in enumerate(fits)])
    for name in ("infit", "outfit", "s_x2"):
        assert 0.4 < found[f"{name}_pvalue"].mean() < 0.65
        assert (found[f"{name}_pvalue"] < 0.05).mean() < 0.1
    assert fits[0].item_fit()["s_x2_pvalue"].isna().all()


def test_a_noise_item_passes_its_cutoff_although_the_samples_are_smaller():
    responses = Condition(8000, 12).generate(1).responses
    responses["item6"] = np.random.default_rng(1).permutation(responses["item6"])
    found = RobustRasch(responses).fit().item_fit(draws=20)
    assert (found["infit"] / found["infit_cutoff"]).idxmax() == "item6"
    assert found.loc["item6", ["infit_pvalue", "s_x2_pvalue"]].max() < 1e-4


def test_guesses_that_the_mixture_expects_are_no_misfit():
    responses = Condition(4000, 15, AbilityGuessing()).generate(1).responses
    results = RobustRasch(responses, "mixture", classes=["weak_guessing"]).fit()
    found = results.item_fit(draws=30)
    assert found["outfit_expected"].max() > 1.3
    assert found.filter(like="pvalue").min(axis=None) > 0.001
    assert results.person_fit()["unexpected_pattern"].mean() < 0.02


def test_draws_are_checked():
    with pytest.raises(SpecificationError, match="from 20 up"):
        fitted("lsat7").item_fit(draws=3)
    weighted = RobustRasch(datasets.load("lsat7").responses, sampling_weights=[1, 2] * 500).fit()
    with pytest.raises(SpecificationError, match="Omit draws"):
        weighted.item_fit(draws=20)


def exam(tmp_path, responses, key):
    """Read as raw options, of which B is truly right."""
    wrong = np.random.default_rng(0).choice(list("ACD"), responses.shape)
    options = pd.DataFrame(np.where(responses == 1, "B", wrong), columns=responses.columns)
    options.to_csv(tmp_path / "exam.csv", index=False)
    return robustirt.read_responses(tmp_path / "exam.csv", key=key), options


def test_distractors_find_the_right_key(tmp_path):
    data, options = exam(tmp_path, Condition(600, 10).generate(1).responses, "BBBBDBBBBB")
    assert (data.options.astype(str).to_numpy() == options.to_numpy()).all()
    with quietly():
        results = RobustRasch(data, "mmle").fit()
    found = results.distractors(data)
    assert found.index[found["like_key"]].tolist() == [("item5", "B")]
    assert found.loc["item5", "keyed"].tolist() == [False, False, False, True]
    close(
        found.loc["item2", "share"],
        options["item2"].value_counts(normalize=True).sort_index(),
        1e-12,
    )
    rest = results.abilities(data.responses.assign(item2=np.nan))["theta"]
    chose = (data.options["item2"] == "C").to_numpy()
    expected = [rest[chose].mean(), np.corrcoef(rest, chose)[0, 1]]
    close(found.loc[("item2", "C"), ["mean_ability", "correlation"]], expected, atol=1e-4)
    pd.testing.assert_frame_equal(results.distractors(data.options[::-1]), found)

    with pytest.raises(DataError, match="right for some persons and wrong for others"):
        results.distractors(data.options[::-1].set_axis(data.options.index))
    with pytest.raises(SpecificationError, match="key="):
        results.distractors(datasets.load("lsat7"))
