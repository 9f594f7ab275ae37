"""Properties that hold for any data."""

from functools import partial

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import MODELS, RATINGS, close, quietly

from robustirt.exceptions import DataError
from robustirt.simulation import Condition, Guessing

quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)
methods = st.sampled_from(["dpd", "gamma", "normalized", "mmle"])


@st.composite
def samples(draw, models=tuple(MODELS)):
    model = draw(st.sampled_from(models))
    build, n_persons, n_items = MODELS[model], draw(st.integers(400, 700)), draw(st.integers(6, 9))
    difficulty = None
    if model == "3pl":  # its hard items have no finite slope in a small sample
        build, n_persons = partial(build, guessing=0.2), 3 * n_persons
        difficulty = np.linspace(-1.5, 0.5, n_items)
    condition = Condition(
        n_persons,
        n_items,
        Guessing(draw(st.floats(0, 0.2))),
        model=model,
        n_categories=3 if model in RATINGS else 2,
        difficulty=difficulty,
        missing=draw(st.sampled_from([0, 0.2])),
    )
    return build, condition.generate(draw(st.integers(0, 999))).responses


def fit(model, data, method):
    with quietly():
        found = model(data, method).fit()
    assert found.converged
    return found


@quick
@given(samples(), methods, st.randoms(use_true_random=False))
def test_the_order_of_persons_and_items_does_not_matter(sample, method, random):
    model, data = sample
    seed = random.randrange(99)
    shuffled = data.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    first, second = fit(model, data, method), fit(model, shuffled, method)
    close(second.params[first.params.index], first.params, atol=1e-6)
    close(second.bse[first.params.index], first.bse, rtol=1e-5)
    close(second.weights.sort_index(), first.weights, atol=1e-5, nan=True)


@quick
@given(samples([model for model in MODELS if model != "3pl"]), methods)  # guessing has a direction
def test_reversing_every_item_mirrors_the_scale(sample, method):
    model, data = sample
    first, second = fit(model, data, method), fit(model, data.max(axis=None) - data, method)
    close(second.difficulty, -first.difficulty, atol=1e-6)
    close(second.abilities(), first.abilities() * [-1, 1], atol=1e-6)
    close(second.weights, first.weights, atol=1e-5)


@quick
@given(samples(), methods)
def test_influence_sums_to_zero_and_the_covariance_is_positive_definite(sample, method):
    found = fit(*sample, method)
    assert np.abs(found.get_influence().values.mean()).max() < 1e-6
    assert np.linalg.eigvalsh(found.cov_params()).min() > 0
    assert found.weights.min() > 0 and found.effective_sample_size <= found.nobs + 1e-9


@settings(quick, max_examples=150)
@given(
    st.sampled_from(list(MODELS)),
    methods,
    arrays.arrays(
        float,
        st.tuples(st.integers(1, 40), st.integers(1, 5)),
        elements=st.sampled_from([0, 1, 0, 1, np.nan]),
        fill=st.nothing(),
    ),
)
def test_any_small_table_gets_a_refusal_or_an_honest_fit(model, method, data):
    with quietly():
        try:
            found = MODELS[model](data, method).fit(maxiter=80)
        except DataError:
            return
    if found.converged:
        assert np.isfinite(found.params).all() and (found.bse > 0).all()
        assert np.abs(found.model.score(found.params)).max() < 1e-3
    else:
        assert "did not converge" in str(found.summary())
