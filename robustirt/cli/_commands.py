"""What each command does, and how it ends."""

import glob
import os
import shlex
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import patsy

from .._messages import Option, counted, listing
from .._progress import working
from ..data._dataset import Dataset
from ..exceptions import RobustIRTError, RobustIRTWarning, SpecificationError
from ..io._write import check_path, csv_text, write_tables
from ..models._base import model_class
from ..questionnaire._results import QuestionnaireResults
from ..reporting import _limits
from ..results._results import IRTResults
from . import _calibrations, _inputs, _questionnaire, _responses
from ._console import Messages, as_flags, write
from ._inspect import inspect
from ._link import link_forms
from ._options import parse

_REFUSED, _NOT_CONVERGED, _INTERRUPTED = 1, 3, 130
_PAGES, _TABLES = (".html", ".htm"), (".csv", ".xlsx")
_SUFFIXES = {
    "fit": (".json", *_TABLES),
    "report": (*_PAGES, ".json", *_TABLES),
    "score": _TABLES,
    "inspect": _TABLES,
    "link": _TABLES,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``robustirt fit``, ``report``, ``score``, ``link`` or ``inspect``.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after the program's name. By default, those of the process.

    Returns
    -------
    int
        The exit status: 0 if done, 1 for a refusal, 2 for wrong usage, 3 if the fit did not
        converge, and 130 if interrupted.
    """
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    messages = Messages()
    try:
        with warnings.catch_warnings(), _unwinding_on_sigterm():
            warnings.simplefilter("always", RobustIRTWarning)
            warnings.showwarning = messages.show_warning
            commands = {"score": _score, "inspect": inspect, "link": link_forms}
            command = commands.get(args.command, _calibrate)
            return command(args, _outputs(args), messages)
    except RobustIRTError as error:
        messages.say("error", error)
    except OSError as error:
        place = f"Cannot use {error.filename}: " if error.filename else ""
        messages.say("error", f"{place}{error.strerror or error}.")
    except MemoryError:
        messages.say("error", "Out of memory. Use a sample of the persons, or fewer items.")
    except KeyboardInterrupt:
        messages.say("error", "Interrupted.")
        return _INTERRUPTED
    except _Terminated:
        signal.raise_signal(signal.SIGTERM)  # ends the process as the sender expects
    return _REFUSED


class _Terminated(BaseException):
    """Raised for SIGTERM, so that half-written files are removed as after an interrupt."""


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    def stop(*_: Any) -> None:
        raise _Terminated

    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield  # the program that called us has the say
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _outputs(args: Namespace) -> list[Path]:
    """The files to write, checked before any long work."""
    paths = list(dict.fromkeys(Path(os.path.expanduser(path)) for path in args.output))
    if args.command == "report" and not any(path.suffix.lower() in _PAGES for path in paths):
        paths.append(Path("report.html"))
    given = map(vars(args).get, ("file", "key", "anchors", "calibration", "scales", "new", "old"))
    inputs = [path for path in map(os.path.expanduser, filter(None, given)) if os.path.exists(path)]
    for path in paths:
        if path.suffix.lower() not in (suffixes := _SUFFIXES[args.command]):
            raise SpecificationError(
                f"Cannot write {path}: 'robustirt {args.command}' writes {', '.join(suffixes)}. "
                "End the name in one of these."
            )
        check_path(path)
        targets = [path]
        has_several_tables = args.command in ("fit", "report", "link")
        if path.suffix.lower() == ".csv" and has_several_tables:
            targets += path.parent.glob(f"{glob.escape(path.stem)}_*{path.suffix}")
        for source in inputs:
            if any(target.exists() and target.samefile(source) for target in targets):
                raise SpecificationError(
                    f"Writing {path} could replace the input {source}. Choose another name with -o."
                )
    return paths


def _calibrate(args: Namespace, outputs: list[Path], messages: Messages) -> int:
    """``fit`` and ``report``, which differ only in what they show."""
    group_column = vars(args).get("groups")
    results: Any
    if args.is_questionnaire:
        results, data = _questionnaire.fit(args, messages)
        groups, reference = _groups(args, data)
    else:
        weights = (args.freq_weights, args.sampling_weights)
        named = (group_column, args.multigroup, *weights, args.cluster)
        covariates = [*filter(None, named), *_inputs.formula_names(args.formula)]
        reading = _responses.read_aloud(args, messages, covariates)
        data, categories = _responses.for_model(args, reading)
        groups, reference = _groups(args, data)
        if args.command == "report" and _limits.is_large(data.responses.shape[1]):
            messages.say("warning", _limits.OMISSIONS)  # before the fit, which is long too
        results = _fit(args, data, categories, messages)
    if args.command == "fit":
        summary = results.summary()
        summary.extra_txt = summary.extra_txt.reworded(as_flags)
        write(str(summary), sys.stdout)
    if not results.converged:
        unwritten = ", so no file was written" if outputs else ""
        messages.say("error", f"The fit did not converge{unwritten}.")
        return _NOT_CONVERGED
    # The calibration goes first: it is quick, and is kept if a table or the report is refused.
    for path in sorted(outputs, key=lambda path: path.suffix.lower() != ".json"):
        written = [path]
        if path.suffix.lower() == ".json":
            results.to_json(path)
        elif path.suffix.lower() in _TABLES:
            with working("Exporting the tables"):
                written = results.export(path, groups=groups, reference=reference, data=data)
        else:
            notes = tuple(map(as_flags, data.notes))
            results.report(
                path, groups=groups, reference=reference, title=args.title, notes=notes, data=data
            )
        _announce(written, messages)
    return 0


def _groups(args: Namespace, data: Dataset) -> tuple[pd.Series | None, Any]:
    groups = _inputs.column(data, vars(args).get("groups"), "--groups")
    return groups, _inputs.reference_group(vars(args).get("reference"), groups)


def _fit(args: Namespace, data: Dataset, categories: Any, messages: Messages) -> IRTResults:
    if not 0 < args.D < float("inf"):  # the anchors are divided by it
        raise SpecificationError(f"--D must be a positive number, not {args.D:g}.")
    items = data.responses.columns
    options: dict[str, Any] = {
        "method": args.method,
        "tuning": args.tuning,
        "latent_sd": args.latent_sd,
        "D": args.D,
        "nodes": args.nodes,
        "freq_weights": _inputs.column(data, args.freq_weights, "--freq-weights"),
        "sampling_weights": _inputs.column(data, args.sampling_weights, "--sampling-weights"),
        "anchors": _calibrations.anchors(args, items, messages),
        "groups": _inputs.column(data, args.multigroup, "--multigroup"),
        "categories": categories,
        "classes": args.classes or "auto",
        "reverse": _inputs.respelled(args.reverse or (), items),
    }
    if len(data.responses) == 1 and args.anchors:
        raise SpecificationError(
            "One person cannot be fitted, even with anchors. Score them with: robustirt score "
            + shlex.join([args.file, "--calibration", args.anchors])
        )
    if args.guessing is not None:
        options["guessing"] = args.guessing
    clusters = _inputs.column(data, args.cluster, "--cluster")
    with working("Fitting"):
        if args.formula is None:
            model = model_class(args.model)(data.responses, **options)
        else:
            formula = "~ " + args.formula.strip().removeprefix("~").strip()
            persons = _inputs.renamed(data.persons, _inputs.formula_names(formula))
            data = replace(data, persons=persons)
            nothing = patsy.EvalEnvironment([{}])  # or a misspelt column could find our variables
            model = model_class(args.model).from_formula(formula, data, eval_env=nothing, **options)
        if clusters is None:
            return model.fit(maxiter=args.maxiter, cov_type=args.cov_type or "sandwich")
        return model.fit(maxiter=args.maxiter, cov_type="cluster", cov_kwds={"groups": clusters})


def _scores(args: Namespace, messages: Messages) -> pd.DataFrame | None:
    """None if a fit was needed, and did not converge."""
    if args.calibration is None:
        _refuse_for_questionnaire(args)
        results, _ = _questionnaire.fit(args, messages)
        return results.abilities(method=args.method) if results.converged else None
    stored = _calibrations.opened(args.calibration, args, messages)
    if args.scales:
        messages.say("note", f"The scales are those of {args.calibration}, not of {args.scales}.")
    if isinstance(stored, QuestionnaireResults):
        _refuse_for_questionnaire(args)
        return _questionnaire.score(args, stored, messages)
    if args.checks or args.seconds:
        raise SpecificationError(
            f"{args.calibration} is no questionnaire. Omit --checks and --seconds."
        )
    items, covariates = _inputs.stored_categories(stored), _inputs.stored_covariates(stored)
    named = [*covariates, *filter(None, [args.multigroup])]
    _inputs.adopt_omissions(args, stored, messages)
    data = _responses.read_aloud(args, messages, named, items).dataset
    responses = _inputs.renamed(data.responses, items)
    persons = _inputs.renamed(data.persons, covariates)
    if absent := [item for item in items if item not in responses]:
        # Beside columns that were not used, the cause may be a misspelt name.
        unused = args.items is None and not persons.columns.isin(named).all()
        messages.say(
            "warning" if unused else "note",
            f"Scored without {counted(len(absent), 'calibrated item')}: {listing(absent, 20)}.",
        )
    frame = pd.concat([responses, persons.loc[:, persons.columns.isin(covariates)]], axis=1)
    options = {"groups": _inputs.column(data, args.multigroup, "--multigroup"), "scale": args.scale}
    frame.attrs = data.responses.attrs
    with working("Scoring"):
        scores = stored.abilities(frame, args.method, **options)
        if args.plausible_values is not None:
            drawn = stored.plausible_values(
                args.plausible_values, args.seed, responses=frame, **options
            )
            scores[drawn.columns] = drawn.to_numpy()
    return scores


def _refuse_for_questionnaire(args: Namespace) -> None:
    for name in ("multigroup", "scale", "plausible_values"):
        if getattr(args, name) is not None:
            raise SpecificationError(
                f"{Option(name).shell} is for a single scale. Store the one scale in Python, "
                "with results[scale].to_json(path), and give that file as --calibration."
            )


def _score(args: Namespace, outputs: list[Path], messages: Messages) -> int:
    scores = _scores(args, messages)
    if scores is None:
        messages.say("error", "The fit did not converge, so nobody was scored.")
        return _NOT_CONVERGED
    for note in scores.attrs.get("notes", ()):
        messages.say("note", note)
    scores = scores.rename_axis(scores.index.name or "person")
    for path in outputs:
        with working("Writing"):
            written = write_tables({"scores": scores}, path)
        _announce(written, messages)
    if not outputs:
        cells = scores.astype(object).where(scores.notna(), None)
        text = csv_text([(scores.index.name, *scores.columns), *cells.itertuples()])
        write(text.replace("\r\n", "\n").removesuffix("\n"), sys.stdout)
    return 0


def _announce(paths: Iterable[Path], messages: Messages) -> None:
    messages.say("note", f"Wrote {', '.join(map(str, paths))}.")
