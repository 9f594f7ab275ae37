"""``robustirt link``."""

import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

from .._progress import working
from ..io._write import write_tables
from ..linking._link import link
from ._calibrations import one_scale, opened
from ._console import Messages, write
from ._inputs import respelled


def link_forms(args: Namespace, outputs: list[Path], messages: Messages) -> int:
    new, old = (one_scale(opened(path, args, messages), path) for path in (args.new, args.old))
    options = {name: getattr(args, name) for name in ("items", "robust", "weights", "symmetric")}
    if args.items is not None:
        options["items"] = respelled(args.items, new.difficulty.index)
    with working("Linking"):
        found = link(new, old, args.method, **options)
    write(repr(found), sys.stdout)
    if outputs:
        columns = {
            "estimate": [found.slope, found.intercept],
            "se": [found.slope_se, found.intercept_se],
        }
        line = pd.DataFrame(columns, pd.Index(["slope", "intercept"], name="constant"))
        tables = {"line": line, "drift": found.drift, "true_scores": found.true_scores()}
        for path in outputs:
            messages.say("note", f"Wrote {', '.join(map(str, write_tables(tables, path)))}.")
    return 0
