"""``robustirt inspect``: how a file is read, and a command that fits it."""

import shlex
import sys
import textwrap
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .._messages import Advice, Remedy, Setting, counted, listing, message_of
from .._progress import working
from ..exceptions import RobustIRTError
from ..io._cells import Audit, clipped
from ..io._reading import Reading
from ..io._write import write_tables
from . import _responses
from ._console import Messages, as_flags, flags, write
from ._drafts import draft_scales
from ._options import FILE_OPTIONS

_MOST_ASSUMPTIONS, _MOST_SHOWN = 6, 60


def inspect(args: Namespace, outputs: list[Path], messages: Messages) -> int:
    asked_model = args.model
    with working("Reading"):
        reading, audit, assumed = _read_with_remedies(args, messages)
    data = reading.dataset
    categories = _categories(reading)
    codes = pd.DataFrame(
        {
            name: data.responses[name].astype(object).map(_ranks(labels)).astype(float)
            for name, labels in categories.items()
        }
    )
    rated = max(map(len, categories.values())) > 2
    draft = draft_scales(codes, reading.blocks, rated)
    _section("What was read", (note for note in audit.notes if note not in audit.doubts))
    _section("Assumed, to read the file at all: check each", assumed)
    _section("To check", audit.doubts)
    _section("Items", _item_lines(reading, categories), wrap=False)
    _section("Set aside", [listing(clipped(data.persons), 200)] if data.persons.shape[1] else [])
    _section("Likely scales (a draft, from the names and correlations)", _scale_lines(draft))
    for path in outputs:
        write_tables({"scales": draft}, path)
        messages.say("note", f"Wrote {path}, a draft of the scales. Check it before you use it.")
    write(_command(args, draft, outputs, asked_model, rated), sys.stdout)
    return 0


def _read_with_remedies(args: Namespace, messages: Messages) -> tuple[Reading, Audit, list[str]]:
    """Read, and after each refusal again with its first remedy, which is added to `args`."""
    assumed: list[str] = []
    while True:
        audit = Audit()
        try:
            reading = _responses.read(args, audit)
            _responses.for_model(args, reading)
        except RobustIRTError as refusal:
            message = message_of(refusal)
            remedies = message.remedies if isinstance(message, Advice) else []
            is_whole = remedies and ... not in remedies[0].options.values()
            if not is_whole or message in assumed or len(assumed) == _MOST_ASSUMPTIONS:
                for note in audit.notes:
                    messages.say("warning" if note in audit.doubts else "note", note)
                raise
            _apply(remedies[0], args)
            if set(remedies[0].options) != {"model"}:
                assumed.append(Advice(remedies[0], ": ", message))
        else:
            return reading, audit, assumed


def _apply(remedy: Remedy, args: Namespace) -> None:
    for option, value in remedy.options.items():
        if option in ("missing", "exclude"):
            value = [*(vars(args)[option] or ()), *value]
        elif option == "categories" and not isinstance(value[0], list):
            value = [value]
        setattr(args, option, value)


def _categories(reading: Reading) -> dict[str, list[Any]]:
    responses = reading.dataset.responses
    found = {}
    for name, cells in responses.items():
        used = cells.dropna().unique().tolist()
        used = [int(value) if isinstance(value, float) else value for value in used]
        found[name] = reading.categories.get(name) or sorted(used, key=lambda v: (str(type(v)), v))
    return found


def _ranks(labels: list[Any]) -> dict[Any, int]:
    return {label: rank for rank, label in enumerate(labels)}


def _item_lines(reading: Reading, categories: dict[str, list[Any]]) -> list[str]:
    data = reading.dataset
    answered, wording = data.responses.count(), data.items.get("wording", {})
    names = list(categories)[:_MOST_SHOWN]
    shown = dict(zip(names, clipped(" ".join(name.split()) for name in names), strict=True))
    width = max(map(len, shown.values()))
    lines = []
    for scale in dict.fromkeys(tuple(categories[name]) for name in names):
        lines.append(f"Coded {' < '.join(map(str, scale))}" if scale else "With no response")
        for name in (name for name in names if tuple(categories[name]) == scale):
            words = wording.get(name, "")
            words = "" if words in name else textwrap.shorten(words, 100, placeholder="...")
            answers = counted(answered[name], "answer")
            lines.append(f"  {shown[name]:<{width}}  {answers:>13}  {words}".rstrip())
    if len(categories) > len(names):
        lines.append(f"... and {len(categories) - len(names):,} more")
    return lines


def _scale_lines(draft: pd.DataFrame) -> list[str]:
    lines = []
    for scale, rows in draft.groupby("scale", sort=False):
        turned = rows["item"][rows["reverse"] == 1]
        reverse = f" Likely reversed: {listing(clipped(turned), 30)}." if len(turned) else ""
        lines.append(f"{scale}: {listing(clipped(rows['item']), 30)}.{reverse}")
    return lines


def _command(
    args: Namespace, draft: pd.DataFrame, outputs: list[Path], asked_model: str, rated: bool
) -> str:
    """The command comes last, and spells out whatever it takes from the draft."""
    options = {n: vars(args)[n] for n in (*FILE_OPTIONS, "categories") if vars(args)[n] is not None}
    if args.model != "rasch":
        options["model"] = args.model
    heading = "To fit it and write a report"
    sizes = draft["scale"].value_counts(sort=False)
    is_whole = (len(sizes) > 1 or rated) and sizes.min() > 2 and bool(outputs)
    if is_whole:
        heading = "Once you have checked the draft, to fit its scales and write a report"
        options["scales"] = outputs[0]
        if args.model != asked_model:  # only assumed, and --scales has a default of its own
            del options["model"]
    elif len(sizes) > 1 and not args.dataset:
        heading = (
            "Add -o scales.csv for a draft with which to fit all the scales together. To fit "
            f"{sizes.idxmax()!r} alone and write a report"
        )
        draft = draft[draft["scale"] == sizes.idxmax()]
        options["items"] = draft["item"].tolist()
    # A right/wrong item that goes against the rest has a wrong key, which reversing does not mend.
    turned = draft["item"][draft["reverse"] == 1].tolist()
    if turned and args.model != "rasch" and not is_whole:
        heading += ", with the likely reversed items reversed"
        options["reverse"] = turned
    source = ["--dataset", args.dataset] if args.dataset else [args.file]
    words = ["robustirt", "report", *source, *flags(Setting(**options))]
    return f"{heading}:\n  {shlex.join(words)}"


def _is_to_paste(entry: str) -> bool:
    remedies = entry.remedies if isinstance(entry, Advice) else []
    return any(value is not ... for remedy in remedies for value in remedy.options.values())


def _section(heading: str, entries: Iterable[str], wrap: bool = True) -> None:
    if wrap:
        layout = textwrap.TextWrapper(
            100, "  - ", "    ", break_long_words=False, break_on_hyphens=False
        )
        # A flag that is broken over two lines cannot be pasted.
        lines = [
            f"  - {as_flags(entry)}" if _is_to_paste(entry) else layout.fill(as_flags(entry))
            for entry in entries
        ]
    else:
        lines = [f"  {entry}" for entry in entries]
    if lines:
        write("\n".join([heading, *lines, ""]), sys.stdout)
