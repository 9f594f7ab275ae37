"""What a fit shows on a terminal."""

import io
import sys
import time

import pytest

from robustirt import RobustRasch, _progress, datasets
from robustirt._messages import muted
from robustirt.engine.mixture import _selection


def screen(monkeypatch, is_terminal=True):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    return stream


def fit():
    return RobustRasch(datasets.load("lsat7"), "mixture", classes=["extreme"]).fit()


@pytest.fixture
def every_fit_is_long(monkeypatch):
    monkeypatch.setattr(_progress, "_LONG_FIT", 0.0)
    monkeypatch.setattr(_progress, "_REFRESH", 0.01)


def test_a_long_fit_names_its_stage_and_clears_the_line(every_fit_is_long, monkeypatch):
    stream, search = screen(monkeypatch), _selection.warm_started_optimum

    def slow_search(*arguments):
        for _ in range(1000):
            if "trying" in stream.getvalue():
                break
            time.sleep(0.01)
        return search(*arguments)

    monkeypatch.setattr(_selection, "warm_started_optimum", slow_search)
    fit()
    assert "\rFitting: trying extreme [00:" in stream.getvalue()
    assert stream.getvalue().endswith(" \r") and "\n" not in stream.getvalue()


def test_a_quick_fit_shows_nothing(monkeypatch):
    monkeypatch.setattr(_progress, "_LONG_FIT", 600.0)
    stream = screen(monkeypatch)
    fit()
    assert stream.getvalue() == ""


def test_nothing_shows_in_a_log_or_within_a_study(every_fit_is_long, monkeypatch):
    log = screen(monkeypatch, is_terminal=False)
    fit()
    terminal = screen(monkeypatch)
    with muted():
        fit()
    assert log.getvalue() == terminal.getvalue() == ""
