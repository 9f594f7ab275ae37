"""Assemble the report's sections, and write them as one HTML file."""

import os
import warnings
from collections.abc import Iterable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import jinja2
import matplotlib.style
from tqdm.auto import tqdm

from .._messages import counted
from ..data._write import atomic_write
from ..exceptions import RobustIRTError, RobustIRTWarning, SpecificationError
from ._blocks import Block, Builder, Part, Text
from ._study import Study, optional
from .sections import _audit, _dif, _findings, _items, _methods, _persons, _sensitivity, _test

# Text stays text, for the browser's fonts and a small file. The salt makes the output repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "robustirt"}


def _outline(study: Study, notes: list[str]) -> dict[str, list[Part]]:
    outline: dict[str, list[Part]] = {
        "Findings": list(_findings.parts(study)),
        "Data audit": [("", partial(_audit.audit, notes=notes))],
        "Methods": [("", _methods.methods)],
        "Items": list(_items.parts(study)),
        "Persons": list(_persons.parts(study)),
        "Test": list(_test.parts(study)),
    }
    if study.groups is not None:
        outline["Differential item functioning"] = [("", _dif.dif)]
    outline["Sensitivity to the tuning"] = [("", _sensitivity.sensitivity)]
    return outline


def _built(study: Study, build: Builder, subject: str = "") -> list[Block]:
    """A part as far as it goes, then the reason if it stops, then any warnings that it raised."""
    blocks: list[Block] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RobustIRTWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the browser draws the text
        try:
            for block in build(study):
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


def _sections(
    study: Study, notes: list[str], progress: bool | None
) -> dict[str, list[tuple[str, list[Block]]]]:
    outline = _outline(study, notes)
    sections: dict[str, list[tuple[str, list[Block]]]] = {title: [] for title in outline}
    # Summaries go last, so that a warning is shown in the section whose work raised it.
    order = sorted(outline, key=lambda title: title in ("Findings", "Methods"))
    hidden = None if progress is None else not progress
    total = sum(map(len, outline.values()))
    with (
        tqdm(total=total, disable=hidden, unit="part", leave=False) as bar,
        matplotlib.style.context(["default", _STYLE]),
    ):
        bar.set_description("Comparing the fits")
        optional(lambda: study.comparison)  # first, since it brings the classical fit with it
        for title in order:
            bar.set_description(title)
            for heading, build in outline[title]:
                # Findings have no headings, so a missing one has to name its subject.
                subject, heading = (heading, "") if title == "Findings" else ("", heading)
                if blocks := _built(study, build, subject):
                    sections[title].append((heading, blocks))
                bar.update()
    return sections


def write(
    study: Study,
    path: str | os.PathLike[str],
    title: str | None,
    notes: Iterable[str],
    progress: bool | None,
) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm"):
        raise SpecificationError(
            f"Cannot write the report to {target}: end the name in .html. For a PDF, print the "
            "report from a browser; for a spreadsheet, use export()."
        )
    facts, results = study.facts, study.own.results
    tuning = f", tuning {results.tuning:.3g}" if facts.tuning_origin else ""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("robustirt.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    notes = [notes] if isinstance(notes, str) else [str(note) for note in notes]
    with atomic_write(target) as temporary:  # first, so that a bad path is refused at once
        page = environment.get_template("report.html").render(
            title=title or "Calibration report",
            subtitle=f"{facts.model.title} model by {facts.method_title}{tuning} · "
            f"{counted(results.nobs, 'person')} · {counted(len(facts.fitted), 'item')}",
            converged=results.converged,
            sections=_sections(study, notes, progress),
            version=version("robustirt"),
        )
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return target
