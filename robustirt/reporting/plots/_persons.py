"""Plots with a point for each person: weights and influence."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._analysis import Study
from .._fit_view import FitView
from . import _canvas
from ._canvas import BLUE, INK, VERMILION, finish, unit


def _points(ax: Axes, x: Any, y: Any, marker: str, color: str, label: str) -> None:
    # Rasterised, so that a vector file's size does not grow with the number of persons.
    size, alpha = (3.5, 0.55) if len(x) <= 5000 else (1.5, 0.3)
    look: dict[str, Any] = {"color": color, "marker": marker, "linestyle": "none"}
    ax.plot(x, y, markersize=size, alpha=alpha, markeredgewidth=0, rasterized=True, **look)
    ax.plot([], [], markersize=5, label=label, **look)  # a legend entry that can be seen


def weights(fit: FitView, ax: Axes | None) -> Figure:
    persons = fit.persons
    flagged = persons["unexpected_pattern"].to_numpy(bool, na_value=False)
    theta, weight = persons[["theta", "weight"]].to_numpy().T
    ax = _canvas.axes(ax)
    _points(ax, theta[~flagged], weight[~flagged], "o", BLUE, "Not flagged")
    _points(ax, theta[flagged], weight[flagged], "^", VERMILION, "Unexpected pattern")
    ax.axhline(1, color=INK, linewidth=0.8, linestyle=":", label="Weight in a classical fit")
    return finish(ax, f"Ability ({unit(fit)})", f"Weight ({fit.method_label})", 3)


def influence(study: Study, ax: Axes | None) -> Figure:
    return influence_on(study.having("persons"), study.own, ax)


def influence_on(fits: list[FitView], own: FitView, ax: Axes | None) -> Figure:
    ax = _canvas.axes(ax)
    lz_star = own.persons["lz_star"].to_numpy()
    for fit in reversed(fits):
        look = _canvas.style(fit)
        y = fit.persons["influence"].to_numpy()
        _points(ax, lz_star, y, look["marker"], look["color"], fit.label)
    cutoff = own.all_persons.attrs["cutoff"]
    ax.axvline(cutoff, color=INK, linewidth=0.8, linestyle=":", label="Cut-off for a flag")
    ax.set_ylim(bottom=0)
    return finish(ax, "Person fit, lz* (lower is more unexpected)", "Influence (norm)", 3)
