"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from robustirt.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Python blocks with the output that follows them, and command lines."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    for (language, text), (after, shown) in zip(blocks, [*blocks[1:], ("", "")], strict=False):
        if language == "python":
            yield language, text, shown if after == "text" else ""
        elif language == "sh":
            for line in re.findall(r"(?:^|\.venv/bin/)robustirt (.*)", text, re.M):
                yield language, line, ""


SLOW_PAGES = ["questionnaires.md"]
WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] if page.name in SLOW_PAGES else [])
    for page in PAGES
    if any(examples(page))
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for language, text, shown in examples(page):
        if language == "sh":
            assert main(shlex.split(text)) == 0
        else:
            exec(compile(text, str(page), "exec"), names)
        printed = " ".join(capsys.readouterr().out.split())
        assert " ".join(shown.split()) in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    listed = f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")
    assert listed or page == PAGES[0]
