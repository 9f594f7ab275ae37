"""Assemble the report's sections, and write them as one HTML file."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
from tqdm.auto import tqdm

from .._messages import counted, warn
from ..exceptions import DataWarning, RobustIRTError, RobustIRTWarning, SpecificationError
from ..io._write import atomic_write, check_path
from . import _limits, _outlines
from ._analysis import Analysis
from ._blocks import Block, Text
from ._outlines import Section

# Text stays text, for the browser's fonts and a small file. The salt makes the output repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "robustirt"}


def _built(build: Callable[[], Iterator[Block]], subject: str = "") -> list[Block]:
    """A part as far as it goes, then the reason if it stops, then any warnings that it raised."""
    blocks: list[Block] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RobustIRTWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the browser draws the text
        try:
            for block in build():
                blocks.append(block)
        except RobustIRTError as refusal:
            lead = "The rest is not available" if blocks else "Not available"
            lead = f"{subject}: {lead.lower()}" if subject else lead
            blocks.append(Text(f"{lead}. {refusal}", "absent"))
    ours = [str(w.message) for w in caught if issubclass(w.category, RobustIRTWarning)]
    for w in caught:
        if not issubclass(w.category, RobustIRTWarning):
            warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)
    return blocks + [Text(message, "note") for message in dict.fromkeys(ours)]


def _contents(
    sections: list[Section], progress: bool | None
) -> list[list[tuple[str, list[Block]]]]:
    """Of each section, the parts that have something to show."""
    contents: list[list[tuple[str, list[Block]]]] = [[] for _ in sections]
    order = sorted(zip(sections, contents, strict=True), key=lambda pair: pair[0].summarises)
    hidden = None if progress is None else not progress
    total = sum(len(section.parts) for section in sections)
    with (
        tqdm(total=total, disable=hidden, unit="part", leave=False) as bar,
        matplotlib.style.context(["default", _STYLE]),
    ):
        for section, content in order:
            bar.set_description(section.title)
            for heading, build in section.parts:
                if blocks := _built(build, "" if section.headed else heading):
                    content.append((heading if section.headed else "", blocks))
                bar.update()
    return contents


def write_report(
    analysis: Analysis,
    path: str | os.PathLike[str],
    title: str | None,
    notes: Iterable[str],
    progress: bool | None,
) -> Path:
    own, results = analysis.own.first, analysis.results
    method, items = own.method_title, counted(analysis.n_items, "item")
    notes = [notes] if isinstance(notes, str) else [str(note) for note in notes]
    if len(analysis.studies) > 1:
        items += f" in {counted(len(analysis.studies), 'scale')}"
        default_title, sections = (
            "Questionnaire report",
            _outlines.of_several_scales(analysis, notes),
        )
    else:
        method += f", tuning {own.results.tuning:.3g}" if own.tuning_origin else ""
        default_title, sections = "Calibration report", _outlines.of_scale(analysis.first, notes)
    subtitle = f"{own.model.title} model by {method} · {counted(results.nobs, 'person')} · {items}"
    if analysis.is_large:
        warn(_limits.OMISSIONS, DataWarning)
    page = {"title": title or default_title, "subtitle": subtitle, "converged": results.converged}
    return _write(path, sections, progress, **page)


def _write(
    path: str | os.PathLike[str], sections: list[Section], progress: bool | None, **page: Any
) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        raise SpecificationError(
            f"Cannot write the report to {target}: end the name in .html. For a PDF, print the "
            "report from a browser; for a spreadsheet, use export()."
        )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("robustirt.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    check_path(target)
    filled = list(zip(sections, _contents(sections, progress), strict=True))
    template = environment.get_template("report.html")
    text = template.render(sections=filled, version=version("robustirt"), **page)
    with atomic_write(target) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
    return target
