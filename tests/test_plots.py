import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import robustirt
from robustirt import Robust2PL, RobustPCM, RobustRasch, datasets
from robustirt.exceptions import DataError, SpecificationError
from robustirt.simulation import Condition

GROUPS = np.tile(["$a", "b$"], 200)
NAMES = ["$x$", r"$\nonsense{$", "_hidden", "<script>", "=1+1"]
PLOTS = {
    "wright_map": (),
    "item_curves": (),
    "category_curves": (["$x$"],),
    "comparison": (),
    "weights": (),
    "influence": (),
    "tuning_path": (),
    "information": (),
    "dif": (GROUPS,),
}


@pytest.fixture(scope="module")
def results():
    return RobustRasch(Condition(400, 5).generate(1).responses.set_axis(NAMES, axis=1)).fit()


def svg(figure):
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg")
    return buffer.getvalue()


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_on_the_given_axes_and_leaves_matplotlib_alone(results, name):
    before = dict(dict.items(matplotlib.rcParams))  # plain access would pick a backend
    figure = Figure()
    left, right = figure.subfigures(1, 1).subplots(1, 2)
    assert getattr(results, f"plot_{name}")(*PLOTS[name], ax=left) is figure
    assert left.has_data()
    assert not right.has_data()
    assert dict(dict.items(matplotlib.rcParams)) == before


@pytest.mark.parametrize("name", ["wright_map", "item_curves", "comparison", "tuning_path", "dif"])
def test_names_are_drawn_as_text(results, name):
    text = svg(getattr(results, f"plot_{name}")(*PLOTS[name]))
    assert "$x$" in text
    assert r"\$" not in text


def test_a_leading_underscore_does_not_hide_an_item_from_the_legend(results):
    ax = Figure().subplots()
    results.plot_item_curves(["_hidden", "=1+1"], ax=ax)
    assert [text.get_text().strip() for text in ax.get_legend().texts] == ["_hidden", "=1+1"]


def test_matplotlib_is_loaded_only_to_draw_and_pyplot_never():
    code = """
import sys, robustirt
results = robustirt.RobustRasch(robustirt.datasets.load("lsat7").responses).fit()
assert not {"matplotlib", "jinja2"} & set(sys.modules)
assert results.plot_information()._repr_png_().startswith(b"\\x89PNG")
assert "matplotlib.pyplot" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_comparison_shows_both_fits_with_their_intervals(results):
    ax = results.plot_comparison().axes[0]
    names = [label.get_text().replace("\\$", "$").strip() for label in ax.get_yticklabels()]
    for bars, fit in zip(ax.containers, (results, results.compare().classical), strict=True):
        table = fit.item_table().loc[names]
        np.testing.assert_allclose(bars[0].get_xdata().astype(float), table["difficulty"])
        ends = np.array(bars[2][0].get_segments())[:, :, 0]
        np.testing.assert_allclose(ends, table[["ci_lower", "ci_upper"]], atol=1e-6)


@pytest.mark.parametrize(
    ("model", "condition"),
    [
        (RobustRasch, Condition(20_000, 4, difficulty=(-1, 0, 0.3, 1))),
        (Robust2PL, Condition(20_000, 6, model="2pl", missing=0.2)),
        (RobustPCM, Condition(20_000, 4, model="pcm", n_categories=3)),
    ],
)
def test_observed_points_follow_the_curves_of_a_short_fitting_test(model, condition):
    fit = model(condition.generate(2).responses, "mmle").fit()
    for item, ax in zip(fit.difficulty.index, fit.plot_item_curves().axes, strict=True):
        theta, observed = line(ax, "Observed").get_data()
        assert len(theta) >= 3
        np.testing.assert_allclose(observed, fit.predict(theta)[item], atol=0.045)


def test_observed_points_leave_the_curve_of_an_item_answered_at_random():
    responses = Condition(5000, 12).generate(3).responses
    responses["coin"] = np.random.default_rng(0).random(5000) < 0.5 + 0.05 * responses["item6"]
    fit = RobustRasch(responses).fit()
    theta, observed = line(fit.plot_item_curves("coin").axes[0], "Observed").get_data()
    assert np.ptp(observed) < 0.15
    assert np.ptp(fit.predict(theta)["coin"].to_numpy()) > 0.6


@pytest.mark.filterwarnings("ignore::robustirt.exceptions.ExtremeScoreWarning")
def test_category_curves_are_the_models_under_the_categories_own_labels():
    responses = datasets.load("verbal_aggression_3cat").responses.iloc[:, :5] + 1
    responses.iloc[:, 0] = responses.iloc[:, 0].clip(upper=2)
    scales = {item: [1, 2, 3] for item in responses} | {responses.columns[0]: [1, 2]}
    fit, item = RobustPCM(responses, categories=scales).fit(), responses.columns[2]
    ax = fit.plot_category_curves(item).axes[0]
    for category in (1, 2, 3):
        theta, drawn = line(ax, str(category)).get_data()
        np.testing.assert_allclose(drawn, fit.predict(theta, which="prob")[item, category])
    assert [len(ax.lines) for ax in fit.plot_category_curves().axes] == [2, 3, 3, 3, 3]


def test_a_classical_fit_plots_the_weights_of_the_robust_one(results):
    ax = results.compare().classical.plot_weights().axes[0]
    drawn = np.concatenate([each.get_ydata() for each in ax.lines if each.get_rasterized()])
    np.testing.assert_allclose(np.sort(drawn), np.sort(results.weights))


def test_the_wright_map_names_a_hundred_items_without_overlap():
    responses = Condition(600, 100).generate(4).responses
    figure = RobustRasch(responses).fit().plot_wright_map()
    figure.draw_without_rendering()
    ax = figure.axes[0]
    names = [name for text in ax.texts for name in text.get_text().split(", ")]
    assert sorted(names) == sorted(responses.columns)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 and box.x1 <= ax.bbox.x1 for box in boxes)


def test_a_long_test_gets_plots_of_a_bounded_size():
    responses = Condition(200, 400, difficulty=np.linspace(-1, 1, 400)).generate(5).responses
    fit = RobustRasch(responses).fit()
    wright, dif = fit.plot_wright_map(), fit.plot_dif(GROUPS[:200])
    assert any(text.get_text().endswith(" more") for text in wright.axes[0].texts)
    assert "50 largest differences among 400 items" in dif.axes[0].get_xlabel()
    assert max(wright.get_figheight(), dif.get_figheight()) < 10


def test_a_stored_calibration_draws_curves_and_refuses_persons(results, tmp_path):
    results.to_json(tmp_path / "fit.json")
    stored = robustirt.load_json(tmp_path / "fit.json")
    assert len(stored.plot_item_curves("$x$").axes[0].lines) == 1
    theta, information = stored.plot_information().axes[0].lines[0].get_data()
    np.testing.assert_allclose(information, results.test_information(theta)["information"])
    for name in ("wright_map", "comparison", "weights", "influence", "tuning_path", "dif"):
        with pytest.raises(DataError, match="stored calibration"):
            getattr(stored, f"plot_{name}")(*PLOTS[name])


def test_items_are_selected_by_label_of_any_type():
    fit = RobustRasch(pd.DataFrame(datasets.load("lsat7").responses.to_numpy())).fit()
    assert [ax.get_title() for ax in fit.plot_item_curves([3, 0]).axes] == ["3", "0"]
    assert [ax.get_title() for ax in fit.plot_category_curves(2).axes] == ["2"]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: fit.plot_item_curves(["nope"]), "'nope', which the fit does not hold"),
        (lambda fit: fit.plot_item_curves([]), "1 to 100 items"),
        (lambda fit: fit.plot_category_curves(ax=Figure().subplots()), "one item"),
        (lambda fit: fit.plot_comparison("slope"), "no free slopes"),
        (lambda fit: fit.plot_weights(ax=Figure()), "one matplotlib Axes"),
        (lambda fit: fit.plot_dif(GROUPS, "c"), "not among"),
    ],
)
def test_refusals(results, draw, message):
    with pytest.raises(SpecificationError, match=message):
        draw(results)
