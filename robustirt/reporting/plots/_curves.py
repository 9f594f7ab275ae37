"""Plots along the ability scale: item curves, category curves and information."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import softmax

from ..._arrays import Array
from ..._messages import listing
from ...data._matching import chosen_names
from ...exceptions import SpecificationError
from .._fit_view import FitView
from . import _canvas
from ._canvas import INK, WIDTH, finish, plain, unit

MOST_PANELS = 100
_MOST_NAMED = 8  # curves that one legend can tell apart
_NODES = 121
_CELLS = 2_000_000  # in one chunk
_MOST_GROUPS, _GROUP_SIZE = 10, 40


def spread(fit: FitView, count: int) -> Array:
    """Up to `count` of the fitted items, evenly through the order of difficulty."""
    order = np.argsort(fit.items["difficulty"].to_numpy()[fit.spec.fitted])
    ranks = np.linspace(0, len(order) - 1, min(count, len(order))).round().astype(int)
    return np.sort(order[ranks])


def selected(fit: FitView, items: Any) -> Array:
    """Positions among the fitted items."""
    if items is None:
        return spread(fit, MOST_PANELS)
    names = list(fit.items.index[fit.spec.fitted])
    places = {name: place for place, name in enumerate(names)}
    asked = (
        [items] if isinstance(items, tuple) and items in places else chosen_names(items, "items")
    )
    if unknown := [name for name in asked if name not in places]:
        raise SpecificationError(
            f"items names {listing(unknown)}, which the fit does not hold. It has {listing(names)}."
        )
    if not 0 < len(asked) <= MOST_PANELS:
        raise SpecificationError(f"items must name 1 to {MOST_PANELS} items, not {len(asked):,}.")
    return np.array([places[name] for name in asked])


def _abilities(fit: FitView) -> Array:
    low, high = fit.results.test_information().index[[0, -1]]
    if fit.fit.whole.has_responses and np.ptp(fit.priors[0]) > 0:
        means, reach = fit.priors[0], 2.5 * fit.priors[1].max()
        low, high = min(low, means.min() - reach), max(high, means.max() + reach)
    return np.linspace(low, high, 81)


def _panels(
    fit: FitView, names: list[Any], y: str, low: float = 0, high: float = 1
) -> tuple[Figure, list[Axes]]:
    count, total = len(names), len(fit.spec.fitted)
    columns = count if count <= 3 else 3 if count in (5, 6, 9) else 4 if count <= 24 else 8
    rows = -(-count // columns)
    height = (3.4, 2.6, 1.9, 1.3)[min(columns, 4) - 1]
    # Fixed margins, since finding them takes longer than all the rest of the drawing.
    figure = _canvas.blank(WIDTH * max(columns / 5, 1), 0.7 + height * rows, "none")
    _set_margins(figure, rows, columns)
    panels, span = [], high - low
    for place, name in enumerate(names):
        # Equal limits in place of shared axes, whose cost grows with the square of their number.
        ax = _canvas.tidy(figure.add_subplot(rows, columns, place + 1))
        ax.set_title(plain(name, 72 // min(columns, 4) + 1), fontsize=8.5, pad=3, y=1)
        ax.set_ylim(low - 0.04 * span, high + 0.04 * span)
        ax.set_yticks(np.arange(low, high + 1e-9, span / 2 if span <= 1 else span // 5 + 1))
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        ax.tick_params(labelleft=place % columns == 0, labelbottom=place + columns >= count)
        panels.append(ax)
    some = f"; {count} of {total:,} items" if count < total else ""
    width, height = figure.get_size_inches()
    figure.supxlabel(f"Ability ({unit(fit)}){some}", fontsize=9.5, y=0.05 / height)
    figure.supylabel(y, fontsize=9.5, x=0.05 / width)
    return figure, panels


def _set_margins(figure: Figure, rows: int, columns: int, legend: float = 0.0) -> None:
    """`legend` is its height in inches."""
    width, height = figure.get_size_inches()
    left, right = 0.62 / width, 1 - 0.1 / width
    bottom, top = 0.52 / height, 1 - (0.25 + legend) / height
    between = 0.3 * rows / (height * (top - bottom) - 0.3 * (rows - 1))
    figure.subplots_adjust(left, bottom, right, top, wspace=0.04 * min(columns, 5), hspace=between)


def _names(fit: FitView, items: Array) -> list[Any]:
    return list(fit.items.index[fit.spec.fitted[items]])


def _legend_above(figure: Figure, panel: Axes, title: str | None = None) -> None:
    handles, labels = panel.get_legend_handles_labels()
    lines = -(-len(labels) // 6) + (title is not None)
    grid: Any = panel.get_gridspec()
    _set_margins(figure, grid.nrows, grid.ncols, 0.08 + 0.19 * lines)
    figure.legend(
        handles,
        labels,
        loc="upper center",
        borderaxespad=0.2,
        ncols=6,
        frameon=False,
        fontsize=8.5,
        title=title,
        title_fontsize=8.5,
    )


def item_curves(
    fit: FitView, items: Array, ax: Axes | None, beside: FitView | None = None
) -> Figure:
    theta, points = _abilities(fit), observed_means(fit, items)
    y = "Mean score" if fit.polytomous else "Proportion correct"
    fits = [fit] if beside is None else [fit, beside]
    curves = [mean_scores(each, category_probabilities(each, theta))[:, items].T for each in fits]
    if ax is not None:
        ax = _canvas.axes(ax)
        for number, name in enumerate(_names(fit, items)):
            ax.plot(theta, curves[0][number], **_canvas.series(number, marker=""))
            ax.plot(*points[number], **_canvas.series(number, linestyle="", markersize=4))
            ax.plot([], [], label=plain(name, 18), **_canvas.series(number, markersize=4))
        return finish(ax, f"Ability ({unit(fit)})", y, 4 if len(items) <= _MOST_NAMED else 0)

    lowest, highest = fit.codes[0, items], fit.codes[fit.spec.layout.steps[items], items]
    figure, panels = _panels(fit, _names(fit, items), y, lowest.min(), highest.max())
    for number, panel in enumerate(panels):
        for each, curve in zip(fits, curves, strict=True):
            look = _canvas.style(each, marker="", linewidth=1.2)
            panel.plot(theta, curve[number], label=each.label, **look)
        if fit.fit.whole.has_responses:
            panel.plot(*points[number], "o", color=INK, markersize=2.5, label="Observed")
        panel.set_xlim(theta[0], theta[-1])
    _legend_above(figure, panels[0])
    return figure


def category_curves(fit: FitView, items: Array, ax: Axes | None) -> Figure:
    if ax is not None and len(items) > 1:
        raise SpecificationError(
            "One Axes holds one item's categories. Name it in items=, or omit ax for a grid."
        )
    theta = _abilities(fit)
    probabilities = category_probabilities(fit, theta)
    columns = fit.results.predict(0.0, which="prob").columns
    labels = np.array([str(label) for _, label in columns])
    scales = [labels[fit.spec.layout.row_item == j].tolist() for j in items]
    alike = all(scale == scales[0] for scale in scales)

    def draw(panel: Axes, number: int) -> None:
        for score, label in enumerate(scales[number]):
            look = _canvas.series(score, marker="", linewidth=1.2)
            name = plain(label, 16) if alike else str(score)
            panel.plot(theta, probabilities[score, :, items[number]], label=name, **look)

    if ax is not None:
        draw(_canvas.axes(ax), 0)
        return finish(ax, f"Ability ({unit(fit)})", "Probability", 5)
    figure, panels = _panels(fit, _names(fit, items), "Probability")
    for number, panel in enumerate(panels):
        draw(panel, number)
    longest = panels[int(fit.spec.layout.steps[items].argmax())]
    _legend_above(figure, longest, "Category" if alike else "Score")
    return figure


def option_curves(fit: FitView, curves: dict[Any, pd.DataFrame], keys: set[Any]) -> Figure:
    """`keys` holds pairs of an item and an option. Each line is named at its end."""
    figure, panels = _panels(fit, list(curves), "Share of the persons")
    abilities = np.concatenate([shares.index for shares in curves.values()])
    low, width = abilities.min(), max(np.ptp(abilities), 0.1)
    for panel, (item, shares) in zip(panels, curves.items(), strict=True):
        commonest = np.sort(np.argsort(-shares.sum().to_numpy(), kind="stable")[:_MOST_NAMED])
        ends = shares.iloc[-1].to_numpy()[commonest]
        for number, place in enumerate(_apart(ends, 0.1)):
            option = shares.columns[commonest[number]]
            look = _canvas.series(number, marker="", linewidth=1)
            if (item, option) in keys:
                look |= {"linewidth": 2.4, "linestyle": "-"}
            panel.plot(shares.index, shares[option], **look)
            words = {"color": look["color"], "size": 7, "va": "center"}
            panel.text(low + 1.03 * width, place, plain(option, 7), **words)
        panel.set_xlim(low - 0.03 * width, low + 1.2 * width)
    return figure


def _apart(heights: Array, gap: float) -> Array:
    """Labels' heights from 0 to 1, moved so that none covers another."""
    order, steps = np.argsort(heights, kind="stable"), gap * np.arange(len(heights))
    raised = np.maximum.accumulate(heights[order] - steps) + steps
    return np.minimum(raised, 1 - steps[::-1])[np.argsort(order)]


def conditional_reliability(fits: list[FitView]) -> Figure:
    theta, ax = _abilities(fits[0]), _canvas.axes(None, 2.6)
    for fit in fits:
        curve = fit.results.test_information(theta)["reliability"].to_numpy()
        ax.plot(theta, curve, label=fit.label, **_canvas.style(fit, marker=""))
    return _as_reliability(ax, f"Ability ({unit(fits[0])})", 2)


def reliability_by_scale(scales: dict[str, FitView]) -> Figure:
    z, ax = np.linspace(-3, 3, 61), _canvas.axes(None, 3 + 0.2 * (len(scales) // 6))
    for number, (name, fit) in enumerate(scales.items()):
        theta = fit.results.latent_mean + fit.results.latent_sd * z
        curve = fit.results.test_information(theta)["reliability"].to_numpy()
        ax.plot(z, curve, label=plain(name, 14), **_canvas.series(number, marker=""))
    return _as_reliability(ax, "Trait (SDs from the mean)", 6)


def _as_reliability(ax: Axes, x: str, legend_columns: int) -> Figure:
    ax.set_ylim(0, 1)
    ax.grid(axis="y", color="#E4E7EB")
    return finish(ax, x, "Conditional reliability", legend_columns)


def information(fits: list[FitView], ax: Axes | None) -> Figure:
    theta = _abilities(fits[0])
    ax = _canvas.axes(ax, 3.2)
    for fit in fits:
        curve = fit.results.test_information(theta)["information"].to_numpy()
        ax.plot(theta, curve, label=fit.label, **_canvas.style(fit, marker=""))
    ax.set_ylim(bottom=0)
    # The standard error is a function of the information, so one curve serves both scales.
    levels = [level for level in ax.get_yticks() if 0 < level <= ax.get_ylim()[1]]
    right = ax.secondary_yaxis("right")
    right.set_yticks(levels, [f"{level**-0.5:#.2g}" for level in levels], fontsize=8.5)
    right.set_ylabel("Standard error of measurement", fontsize=9.5)
    return finish(ax, f"Ability ({unit(fits[0])})", "Test information", 2)


def category_probabilities(fit: FitView, theta: Array) -> Array:
    """(categories, abilities, fitted items), with 0 for a category that an item lacks."""
    layout, by_row = fit.spec.layout, fit.results.predict(theta, which="prob").to_numpy().T
    result = np.zeros((layout.steps.max() + 1, len(theta), layout.n_items))
    result[layout.row_category, :, layout.row_item] = by_row
    return result


def mean_scores(fit: FitView, probabilities: Array) -> Array:
    """(abilities, fitted items) in the user's codes."""
    return np.einsum("kj,kqj->qj", fit.codes, probabilities)


def observed_means(fit: FitView, items: Array) -> list[tuple[Array, Array]]:
    """For each of these fitted items, the groups' abilities and mean scores."""
    if not (fit.fit.whole.has_responses and np.isfinite(fit.results.latent_sd)):
        return [(np.empty(0), np.empty(0))] * len(items)
    means, sd = fit.priors[0], fit.priors[1].max()
    scores, frequency = fit.prepared.sample.codes, fit.prepared.design.frequency
    theta = np.linspace(means.min() - 5 * sd, means.max() + 5 * sd, _NODES)
    probabilities = category_probabilities(fit, theta)
    curves = mean_scores(fit, probabilities)[:, items]
    predicted = _from_other_answers(fit, theta, np.maximum(probabilities, 1e-100), items, curves)
    points, weight = [], fit.fit.attentive.sample.weight
    for j, curve, prediction in zip(items, curves.T, predicted, strict=True):
        answered = scores[:, j] >= 0
        size = frequency[answered].sum()
        codes = fit.codes[scores[answered, j], j]
        expected, observed = _grouped(prediction[answered], codes, weight[answered], size)
        order = np.argsort(curve)  # a negative slope gives a falling curve
        points.append((np.interp(expected, curve[order], theta[order]), observed))
    return points


def _from_other_answers(
    fit: FitView, theta: Array, probabilities: Array, items: Array, curves: Array
) -> Array:
    """(items, persons) the expected score, given the person's answers to the other items."""
    codes, (means, sds), logs = fit.prepared.sample.codes, fit.priors, np.log(probabilities)
    result = np.zeros((len(codes), len(items)), dtype=np.float32)
    size = max(_CELLS // max(codes.shape[1], _NODES), 1)
    for start in range(0, len(result), size):
        rows = slice(start, start + size)
        scores = codes[rows]
        residuals = (theta - means[rows, None]) / sds[rows, None]
        log_density = -0.5 * residuals**2
        for category, log in enumerate(logs):
            log_density += (scores == category).astype(float) @ log.T
        posterior = softmax(log_density, axis=1)
        for category, chance in enumerate(probabilities[:, :, items]):
            # Dividing by an answer's probability takes it out of the posterior.
            without = (posterior @ (curves / chance)) / (posterior @ (1 / chance))
            result[rows] += without * (scores[:, items] == category)
    return result.T


def _grouped(prediction: Array, score: Array, weight: Array, size: float) -> tuple[Array, Array]:
    """Mean prediction and mean score, in groups of about equal size that keep ties together."""
    tie = np.unique(prediction.round(5), return_inverse=True)[1]
    shares = np.bincount(tie, weight) / max(weight.sum(), 1e-300)
    count = np.clip(size // _GROUP_SIZE, 2, _MOST_GROUPS)
    group = ((shares.cumsum() - shares / 2) * count).astype(int)[tie]
    totals, predictions, scores = (np.bincount(group, weight * v) for v in (1, prediction, score))
    used = totals > 0
    return predictions[used] / totals[used], scores[used] / totals[used]
