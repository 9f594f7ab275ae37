"""The generators, the study runner, the bootstrap and automatic tuning."""

import joblib
import numpy as np
import pandas as pd
import pytest
from support import REFERENCE, close, population, responses

from robustirt import RobustRasch, datasets
from robustirt import simulation as sim
from robustirt.exceptions import ConvergenceWarning, SpecificationError
from robustirt.simulation import Condition, run_study

PAPER = pd.read_csv(REFERENCE / "simulation_tables.csv").query("metric == 'rmse'").reset_index()


@pytest.mark.parametrize("model", ["rasch", "2pl", "pcm", "rsm", "gpcm"])
def test_patterns_come_at_the_models_rates(model):
    data = Condition(100_000, 3, model=model, n_categories=2 + (model[-1] == "m")).generate(0)
    steps = data.items.filter(like="step") if "step1" in data.items else data.items[["difficulty"]]
    patterns, chances = population(steps.to_numpy(), 1.702 * data.items["slope"].to_numpy())
    counts = data.responses.value_counts().reindex(
        pd.MultiIndex.from_frame(patterns.astype(int)), fill_value=0
    )
    assert np.abs((counts - 1e5 * chances) / np.sqrt(1e5 * chances + 1)).max() < 4


@pytest.mark.parametrize(
    ("behavior", "persons", "answers"),
    [
        # The first three are the counts in the paper's table for 1,000 x 15.
        (sim.Guessing(0.3, 0.5), 300, 2250),
        (sim.AbilityGuessing("R1"), None, 1273),
        (sim.AbilityGuessing("R2"), None, 1457),
        (sim.RandomResponding(0.1), 100, 1500),
        (sim.LateRandom(0.2, 0.4), 200, 1200),
        (sim.StraightLining(0.1), 100, 1500),
        (sim.Preknowledge(0.1, 0.2), 100, 300),
    ],
)
def test_how_many_answers_each_behavior_replaces(behavior, persons, answers):
    rng = np.random.default_rng(0)
    where = np.broadcast_to(behavior.draw(rng.normal(size=100_000), 15, 2, rng)[0], (100_000, 15))
    close(where.sum() / 100, answers, rtol=0.02)
    if persons:
        close(where.any(axis=1).sum() / 100, persons, rtol=0.001)


def test_what_the_behaviors_answer():
    def aberrant(behavior, **options):
        data = Condition(20_000, 10, behavior, **options).generate(0)
        return data.responses[data.persons["aberrant"]]

    close(aberrant(sim.RandomResponding(0.5, 0.2)).mean(), [0.2] * 10, atol=0.02)
    late = aberrant(sim.LateRandom(0.5, 0.3)).mean()
    assert (abs(late[-3:] - 0.5) < 0.02).all() and late.iloc[0] > 0.85
    straight = aberrant(sim.StraightLining(0.5), model="rsm")
    assert (straight.nunique(axis=1) == 1).all() and straight["item1"].nunique() == 5
    assert (aberrant(sim.Preknowledge(0.5, 0.3)).mean() == 1).sum() == 3


@pytest.mark.parametrize(
    "build",
    [
        lambda: sim.Guessing(1.5),
        lambda: sim.AbilityGuessing("R3"),
        lambda: Condition(model="4pl"),
        lambda: Condition(model="3pl", n_categories=3),
        lambda: Condition(model="grm", latent_sd=2),
        lambda: Condition(n_items=2, difficulty=(0, np.nan)),
        lambda: Condition(n_categories=4),
        lambda: Condition(difficulty=(0, 1)),
        lambda: Condition(behavior=sim.Guessing(p_correct=0.2), model="pcm").generate(),
        lambda: run_study(Condition(), replications=0),
        lambda: run_study(Condition(), {"typo": {"method": "dpx"}}, 1),
    ],
)
def test_mistakes_are_refused(build):
    with pytest.raises(SpecificationError):
        build()


def test_the_papers_conditions_are_in_its_order():
    for condition, row in zip(sim.paper_conditions(), PAPER.itertuples(), strict=True):
        behavior = {
            "uniform": lambda row=row: sim.Guessing(row.prevalence, row.severity, row.p_correct),
            "none": lambda: None,
        }.get(row.guessing, lambda row=row: sim.AbilityGuessing(row.guessing, row.p_correct))()
        assert condition == Condition(row.persons, row.items, behavior, standardize=True)
    assert list(sim.paper_estimators()) == list(PAPER.columns[-8:])


@pytest.mark.slow
def test_a_subset_of_the_papers_study():
    chosen = [2, 14, 27, 34, 46, 51]
    conditions = [sim.paper_conditions()[number] for number in chosen]
    table = run_study(
        conditions, {**sim.paper_estimators(), "auto": {"tuning": "auto", "latent_sd": 1}}, 15
    )
    ours, theirs = table["rmse"].to_numpy().reshape(6, 9), PAPER.iloc[chosen, -8:].to_numpy()
    assert table["failures"].sum() == 0
    assert (np.abs(ours[:, :8] - theirs) <= np.maximum(0.02, 0.15 * theirs)).mean() >= 0.9
    assert np.exp(np.log(ours[:, 8] / theirs.min(axis=1)).mean()) <= 1.12


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers():
    from dask.distributed import Client

    conditions = [Condition(300, 6, sim.Guessing()), Condition(200, 5, model="pcm", n_categories=3)]
    alone = run_study(conditions, replications=12, seed=3)
    assert not alone.equals(run_study(conditions, replications=12, seed=4))
    pd.testing.assert_frame_equal(
        run_study(conditions, replications=12, seed=3, n_jobs=2), alone, rtol=1e-9
    )

    fit = RobustRasch.from_formula("~ gender", datasets.load("verbal_aggression")).fit()
    cluster = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(**cluster) as client, joblib.parallel_config(backend="dask"):
        on_dask, drawn = run_study(conditions, replications=12, seed=3), fit.bootstrap(4)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    pd.testing.assert_frame_equal(on_dask, alone, rtol=1e-9)
    pd.testing.assert_frame_equal(drawn, fit.bootstrap(4), rtol=1e-9)


def test_failures_are_counted_and_progress_is_shown(capsys):
    table = run_study(Condition(20, 6, model="2pl"), replications=10, progress=True)
    assert (table["failures"] > 0).all() and "slope_rmse" in table
    assert "/10" in capsys.readouterr().err


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_sandwich_and_keeps_the_options():
    options = {
        "D": 1,
        "latent_sd": 1.5,
        "anchors": {"quad": 1},
        "sampling_weights": np.arange(729) % 3 + 1,
    }
    fit = RobustRasch(responses("math_exam"), "gamma", 0.2, **options).fit()
    draws = fit.bootstrap(200)
    assert list(draws) == list(fit.params.index)
    close(draws.std(), fit.bse, rtol=0.15)
    assert (abs(draws.mean() - fit.params) < 0.3 * fit.bse).all()


def test_the_bootstrap_resamples_clusters():
    data = responses("lsat7")
    fit = RobustRasch(pd.concat([data] * 4)).fit(
        cov_type="cluster", cov_kwds={"groups": np.tile(data.index, 4)}
    )
    close(fit.bootstrap(100).std(), fit.bse, rtol=0.2)


def test_failed_bootstrap_replications_are_reported():
    data = responses("lsat7").assign(rare=np.arange(1000) == 999)
    with pytest.warns(ConvergenceWarning, match="of 10 replications failed"):
        draws = RobustRasch(data).fit().bootstrap(10)
    assert 0 < draws.isna().all(axis=1).sum() < 10


@pytest.mark.parametrize("method", ["dpd", "gamma", "normalized", "conditional"])
def test_the_tuning_path_holds_the_fits_themselves(method):
    data = responses("guessing")
    fit = RobustRasch(data, method, "auto").fit()
    path = fit.tuning_path()
    assert fit.tuning == path["criterion"].idxmin() == path.index[path["chosen"]].item()
    assert path["efficiency"].is_monotonic_decreasing and path["efficiency"].iloc[0] == 1
    for tuning, row in path.iterrows():
        direct = RobustRasch(data, method, tuning).fit()
        close(row[direct.params.index], direct.params, atol=1e-4)
        close(row.filter(like="se("), direct.bse, rtol=5e-3)
        close(row["effective_sample_size"], direct.effective_sample_size, rtol=1e-3)
    close(fit.bse, RobustRasch(data, method, fit.tuning).fit().bse, rtol=1e-6)
    assert "least estimated mean squared error" in " ".join(str(fit.summary()).split())
    pd.testing.assert_frame_equal(RobustRasch(data, method).fit().tuning_path(), path)


def test_automatic_tuning_follows_the_contamination():
    behaviors = [None, sim.Guessing(0.3, 0.5), sim.StraightLining(0.1, 1)]
    conditions = [Condition(1000, 20, behavior) for behavior in behaviors]
    clean, guessing, straight = run_study(conditions, {"auto": {"tuning": "auto"}}, 12)["tuning"]
    assert clean < 0.15 and guessing > 0.3
    assert straight < 0.03  # more tuning would amplify these rows
