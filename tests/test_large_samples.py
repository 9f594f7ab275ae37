"""The shortcuts for many persons give what the plain computation gives."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import (
    equations_of,
    optimum_without_classes,
    solution_of,
)
from support import MODELS, close, numerical_jacobian, quietly
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from robustirt import Questionnaire, RobustRasch, _threads
from robustirt.engine import _solver, _start
from robustirt.engine.integrals import _general, _sum_score, _table
from robustirt.engine.integrals._moments import add_columns, cross_product, pair_moment
from robustirt.engine.mixture import _likelihood
from robustirt.simulation import Condition, ContentFree, Guessing, QuestionnaireCondition


@pytest.mark.parametrize(("model", "missing"), [("rasch", 0), ("rasch", 0.2), ("2pl", 0)])
def test_the_shortcuts_for_large_samples_change_nothing(model, missing, monkeypatch):
    """They are the rehearsal on a part, the early last step, and the choice of nodes by block."""
    data = Condition(30_000, 24, Guessing(), model=model, missing=missing).generate(0).responses
    quick = MODELS[model](data).fit()
    monkeypatch.setattr(_start, "_subsample_root", lambda equations: None)
    monkeypatch.setattr(_start, "_MANY_ANSWERS", np.inf)
    monkeypatch.setattr(_solver, "_COSTLY_V", np.inf)
    monkeypatch.setattr(_sum_score, "MANY_CELLS", np.inf)
    plain = MODELS[model](data).fit(tol=1e-10)
    assert not np.array_equal(quick.fit_history["params"][0], plain.fit_history["params"][0])
    close(quick.params, plain.params, atol=1e-6)
    close(quick.bse, plain.bse, rtol=1e-4)
    close(quick.weights, plain.weights, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "method", "missing"),
    [("grm", "dpd", 0), ("grm", "normalized", 0.1), ("3pl", "gamma", 0), ("3pl", "mmle", 0.1)],
)
def test_windows_of_nodes_and_single_precision_change_nothing(model, method, missing, monkeypatch):
    n_items = {"grm": 16, "3pl": 40}[model]
    condition = Condition(4200, n_items, Guessing(), model=model, missing=missing)
    with quietly():
        equations = equations_of(MODELS[model](condition.generate(0).responses, method))
    x = _start.from_margins(equations)
    equations = equations.adapted(x)
    windows = []
    on = _table.Table.on
    monkeypatch.setattr(_table.Table, "on", lambda *given: windows.append(given[1]) or on(*given))
    quick = replace(equations, single_precision=True).evaluate(x, jacobian=True)
    nodes = equations.integrator.grid.nodes
    assert any(len(nodes[window]) < len(nodes) for window in windows)

    monkeypatch.setattr(_general, "MANY_CELLS", np.inf)
    plain = equations.evaluate(x, jacobian=True)
    close(quick.psi, plain.psi, atol=1e-9)
    close(quick.jacobian, plain.jacobian, atol=1e-6 * np.abs(plain.jacobian).max())


@pytest.mark.parametrize(
    ("model", "method", "missing", "covariate", "sampled"),
    [
        ("rasch", "dpd", 0.2, False, False),
        ("rasch", "gamma", 0.2, True, False),
        ("rasch", "conditional", 0.02, False, True),
        ("pcm", "normalized", 0.2, False, True),
        ("gpcm", "dpd", 0, True, False),
        ("2pl", "mmle", 0.2, True, False),
        ("grm", "dpd", 0.1, True, True),
        ("3pl", "gamma", 0, False, False),
    ],
)
def test_single_precision_leaves_four_digits_of_the_errors(
    model, method, missing, covariate, sampled, monkeypatch
):
    data = Condition(3000, 14, Guessing(), model=model, missing=missing).generate(0).responses
    items, rng = list(data), np.random.default_rng(1)
    data["x"] = rng.normal(size=len(data))
    options = {"sampling_weights": rng.uniform(0.5, 2, len(data))} if sampled else {}

    def fit():
        formula = "~ x" if covariate else "~ 1"
        with quietly():
            built = MODELS[model].from_formula(formula, data, items=items, method=method, **options)
            return built.fit()

    plain = fit()
    monkeypatch.setattr(_start, "_MANY_ANSWERS", 0)
    quick = fit()
    # So few persons leave the 3PL's errors too much rounding, and it goes back to double precision.
    assert solution_of(quick).equations.single_precision == (model != "3pl")
    close(quick.params, plain.params, atol=1e-6)
    close(quick.bse, plain.bse, rtol=1e-4)
    close(quick.weights, plain.weights, rtol=1e-5)


def test_a_large_3pl_has_four_digits_of_its_errors_in_single_precision(monkeypatch):
    data = Condition(20_000, 40, model="3pl").generate(0).responses
    quick = MODELS["3pl"](data, "mmle").fit()
    assert solution_of(quick).equations.single_precision
    monkeypatch.setattr(_start, "_MANY_ANSWERS", np.inf)
    close(quick.bse, MODELS["3pl"](data, "mmle").fit().bse, rtol=1e-4)


def test_the_scatter_beside_v_is_that_of_its_own_pass():
    data = Condition(2500, 10, Guessing(), missing=0.3).generate(0).responses
    frequency = 1 + np.arange(2500) % 3
    with quietly():
        equations = equations_of(MODELS["2pl"](data, freq_weights=frequency))
    x = _start.from_margins(equations)
    equations = equations.adapted(x)
    scatter, psi = equations.evaluate(x, jacobian=True, scatter=True).scatter, np.empty((2500, 20))
    for rows, own in equations.by_person(x):
        psi[rows] = own
    close(scatter[0], (psi.T * frequency) @ psi, atol=1e-9)
    assert np.array_equal(scatter[1], equations.second_moment(x, frequency)[1])


def test_a_nearly_singular_v_is_formed_in_double_precision(monkeypatch):
    data = Condition(1500, 12, Guessing(), missing=0.2).generate(0).responses
    items, (x, noise) = list(data), np.random.default_rng(1).normal(size=(2, 1500))
    with quietly():
        model = RobustRasch.from_formula(
            "~ x + z", data.assign(x=x, z=x + noise / 1000), items=items
        )
        plain = model.fit()
        monkeypatch.setattr(_start, "_MANY_ANSWERS", 0)
        guarded = model.fit()
        monkeypatch.setattr(_start, "_MOST_ROUNDING", np.inf)
        unguarded = model.fit()
    assert guarded.converged and list(guarded.fit_history["step"]).count("start") == 1
    close(guarded.bse, plain.bse, rtol=1e-5)
    assert np.abs(unguarded.bse / plain.bse - 1).max() > 1e-3


@pytest.mark.parametrize(("model", "n_items", "sd"), [("rasch", 250, 2.5), ("rsm", 60, 2.0)])
def test_long_tests_keep_four_digits_of_the_errors(model, n_items, sd, monkeypatch):
    data = Condition(1200, n_items, model=model, missing=0.05, latent_sd=sd).generate(0).responses
    with quietly():
        built = MODELS[model](data)
        plain = built.fit()
        monkeypatch.setattr(_start, "_MANY_ANSWERS", 0)
        close(built.fit().bse, plain.bse, rtol=1e-4)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 9), st.integers(1, 60), st.floats(0, 1))
def test_pair_moments_are_the_sum_that_they_stand_for(n_items, n_booklets, answered):
    rng = np.random.default_rng(n_items + n_booklets)
    masks = (rng.random((n_booklets, n_items)) < answered).astype(float)
    weights, table = rng.normal(size=(4, n_booklets)), rng.normal(size=(n_items, 4))
    expected = np.einsum("qb,bj,bk,jq,kq->jk", weights, masks, masks, table, table)
    close(pair_moment(masks, weights, table), expected, atol=1e-10)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 7), min_size=1, unique=True))
def test_columns_are_added_where_an_index_would_put_them(positions):
    total, expected = np.ones((2, 3, 8))
    values = np.arange(3.0 * len(positions)).reshape(3, -1)
    add_columns(total, np.array(positions), values)
    expected[:, positions] += values
    assert np.array_equal(total, expected)


@pytest.mark.parametrize("filled", [0.0, 0.02, 0.5])
def test_wide_cross_products_are_the_same_however_sparse(filled):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2, 40, 1000)) * (rng.random((2, 40, 1000)) < filled)
    assert np.allclose(cross_product(left, np.asfortranarray(right)), left.T @ right)
    assert np.allclose(cross_product(left, left), left.T @ left)


@pytest.mark.parametrize("loading", [0.0, 0.7, 0.97])
def test_the_hessian_between_scales_holds_at_any_loading(loading):
    data = QuestionnaireCondition(150, (3, 8, 3), correlation=0.6).generate(0)
    with quietly():
        base = optimum_without_classes(Questionnaire(data))
    x = np.append(base.x[:-3], np.arctanh([loading] * 3))
    likelihood = base.likelihood.with_accuracy(rough=False).adapted(x)
    direction = np.cos(np.arange(len(x)))
    expected = numerical_jacobian(lambda t: likelihood.objective(x + t * direction)[1], [0])
    close(likelihood.hessian(x) @ direction, expected, atol=2e-6)


def test_rough_grids_keep_their_stated_accuracy():
    data = QuestionnaireCondition(400, (12, 4, 6), ContentFree(0.2), correlation=0.7).generate(0)
    with quietly():
        base = optimum_without_classes(Questionnaire(data))
    rough, fine = base.likelihood, base.likelihood.with_accuracy(rough=False).adapted(base.x)
    assert len(rough.grids.scales[0].nodes) < 0.7 * len(fine.grids.scales[0].nodes)
    close(rough.log_probabilities(base.x), fine.log_probabilities(base.x), atol=2e-4)


def test_a_mixture_led_by_a_part_ends_where_the_whole_does(monkeypatch):
    data = Condition(5000, 12, Guessing(0.3, 0.6)).generate(0).responses
    with quietly():
        whole = RobustRasch(data, "mixture").fit()
        monkeypatch.setattr(_likelihood, "_ENOUGH_PERSONS", 1500)
        model = RobustRasch(data, "mixture")
        led = model.fit()
    likelihood = optimum_without_classes(model).likelihood
    assert likelihood.thinned() is not likelihood
    assert led.classes["kept"].equals(whole.classes["kept"]) and whole.classes["kept"].any()
    close(led.params, whole.params, atol=1e-6)
    close(led.bse, whole.bse, rtol=1e-4)


@pytest.mark.parametrize(("method", "options"), [("dpd", {}), ("mixture", {"classes": ["random"]})])
def test_threads_change_no_digit(method, options, monkeypatch):
    data = Condition(4500, 8, Guessing(), missing=0.3).generate(0).responses
    with quietly():
        with threadpool_limits(1):
            alone = MODELS["2pl"](data, method, **options).fit()
        monkeypatch.setattr(_threads, "_allowed_threads", lambda: 3)
        shared = MODELS["2pl"](data, method, **options).fit()
    assert np.array_equal(alone.params, shared.params)
    assert np.array_equal(alone.cov_params(), shared.cov_params())


def test_parts_keep_their_order_their_errors_and_numpys_settings(monkeypatch):
    monkeypatch.setattr(_threads, "_allowed_threads", lambda: 2)

    def work(part):
        return 10 // part, threading.current_thread().name, np.geterr()["over"]

    with _threads.small_products(1), np.errstate(over="raise"):
        values, names, settings = zip(*_threads.in_order(work, range(1, 20)), strict=True)
        with pytest.raises(ZeroDivisionError):
            list(_threads.in_order(work, [1, 0, 2]))
    assert list(values) == [10 // part for part in range(1, 20)]
    assert threading.current_thread().name not in names and set(settings) == {"raise"}
    assert next(_threads.in_order(work, [1, 2]))[1] == threading.current_thread().name


def test_blas_libraries_with_unequal_threads_give_no_warning():
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    if len(libraries) < 2:
        pytest.skip("numpy and scipy share their BLAS")
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("error")
        libraries[0].set_num_threads(2)
        with _threads.small_products(1):
            (name,) = set(_threads.in_order(lambda _: threading.current_thread().name, [1, 2]))
        assert libraries[0].get_num_threads() == 2
    assert name == threading.current_thread().name


def test_overlapping_fits_on_two_threads_leave_the_limits_as_they_were():
    def allowed():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(1):
        before = allowed()
    limiter = threadpool_limits(2)
    with threadpool_limits(None):  # frees the limits for other threads
        pass
    earlier, later = _threads.small_products(10), _threads.small_products(10)
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        first.submit(earlier.__enter__).result()
        second.submit(later.__enter__).result()
        first.submit(earlier.__exit__, None, None, None).result()
        during = allowed()
        second.submit(later.__exit__, None, None, None).result()
        after = allowed()
        with threadpool_limits(1):
            limited = allowed()
    with limiter:
        assert (during, after, limited) == (before, {2}, before)
