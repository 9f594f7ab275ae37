"""Imports run one way, and the public interface is deliberate."""

import ast
import inspect
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import robustirt

PACKAGE = Path(robustirt.__file__).parent
MAY_IMPORT = {
    "core": set(),
    "data": set(),
    "diagnostics": {"core"},
    "formulas": {"core", "data"},
    "cautions": {"core", "diagnostics"},
    "models": {"cautions", "core", "data", "diagnostics", "formulas", "reporting"},
    "reporting": {"cautions", "data", "specification"},
    "simulation": {"core", "data", "models"},
    "datasets": {"data"},
    "files": {"data"},
    "cli": {"core", "data", "datasets", "diagnostics", "files", "models"},
}


def imported_rooms(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test):
            node.body = []
        elif isinstance(node, ast.ImportFrom) and node.level != 1:
            module = (node.module or "").removeprefix("robustirt").strip(".")
            yield from [module.split(".")[0]] if module else [alias.name for alias in node.names]


@pytest.mark.parametrize("room", MAY_IMPORT)
def test_imports_run_one_way(room):
    paths = list((PACKAGE / room).rglob("*.py"))
    used = {name for path in paths for name in imported_rooms(path)}
    assert len(paths) > 1
    assert used & set(MAY_IMPORT) - {room} <= MAY_IMPORT[room]


def test_heavy_libraries_wait_until_they_are_used():
    script = (
        "import sys, robustirt as r;"
        "r.RobustRasch(r.datasets.load('lsat6').responses).fit().summary();"
        "print(sorted({'matplotlib', 'jinja2', 'openpyxl', 'joblib', 'tqdm'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_public_names_are_documented():
    modules = (robustirt, robustirt.datasets, robustirt.exceptions, robustirt.simulation)
    things = [getattr(module, name) for module in modules for name in module.__all__]
    things += [
        member
        for thing in things
        if inspect.isclass(thing)
        for name, member in inspect.getmembers(thing, inspect.isfunction)
        if not name.startswith("_")
        if member.__module__.startswith("robustirt")
    ]
    assert len(things) > 80
    assert [thing for thing in things if not inspect.getdoc(thing)] == []


def test_a_fit_leaves_the_process_as_it_was():
    before = threadpool_info(), list(warnings.filters), np.geterr()
    model = robustirt.RobustRasch(robustirt.datasets.load("lsat7").responses)
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(lambda _: model.fit().converged, range(9)))
    with pytest.raises(ValueError, match="tol"):
        model.fit(tol=0)
    assert (threadpool_info(), list(warnings.filters), np.geterr()) == before
