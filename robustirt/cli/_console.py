"""What the command line says, in its own words, to whatever is listening."""

import csv
import io
import os
import re
import shlex
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from tqdm import tqdm

from .._messages import Advice, Option, Setting, Term, message_of
from ..models._base import model_class
from ..specification._item_models import ITEM_MODELS

_OPTIONS = (
    "method|tuning|latent_sd|nodes|freq_weights|sampling_weights|anchors|categories|reverse|"
    "cov_type|maxiter|id_column|items|exclude|key|missing|omitted|long|sheet|encoding|reference|"
    "occasion|header"
)
_QUOTED = r"""'[^']*'|"[^"]*\""""
_VALUE = rf"{_QUOTED}|[\[(](?:{_QUOTED}|[^\])])*[\])]|-?\d+(?:\.\d+)?"
_PHRASES = {
    **{model_class(key).__name__: f"--model {key}" for key in ITEM_MODELS},
    "read_responses(key=...)": "--key",
    "abilities()": "'robustirt score'",
    "to_json": "'robustirt fit -o'",
    "step_table()": "the tables that -o exports",
    "tuning_path()": "the tables that -o exports",
    "groups is missing": "--cluster is missing",
    "groups holds one": "--cluster holds one",
    "with groups=": "with --multigroup",
    "Leave out groups=": "Leave out --multigroup",
    "Omit tuning": "Omit --tuning",
}
_PYTHON = re.compile(
    rf"(?<!\w)(?:{_QUOTED})"  # the user's own names and values, which stay as they are
    r"|recode it: data\.replace\((?P<code>.+?), np\.nan\)"
    rf"|(?<!\S)(?P<option>{_OPTIONS})=(?P<value>{_VALUE})?"
    rf"|(?<!\S)(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})(?!\w|\.\w)"
    # Without "=", only where the name cannot be a plain word.
    r"|(?<!\S)(?P<bare>latent_sd|(?:freq|sampling)_weights|id_column|maxiter)(?!\w|\.\w)"
    rf"|^(?P<subject>{_OPTIONS}|D|groups)(?= must | names )"
)


def as_flags(message: str) -> str:
    """A message whose remedies are flags, not Python arguments."""
    if isinstance(message, Advice):
        return "".join(map(_in_shell, message.parts))
    return _reworded(message)


def _in_shell(part: str | Setting | Term) -> str:
    if isinstance(part, Setting):
        return shlex.join(flags(part))
    return part.shell if isinstance(part, Term) else part


def flags(setting: Setting) -> list[str]:
    """The words that pass these options on the command line."""
    words = []
    for option, value in setting.options.items():
        flag = Option("multigroup" if option == "groups" else option).shell  # --groups is DIF
        if value is ... or value is True:
            words.append(flag)
        elif value is False:
            words.append(flag.replace("--", "--no-"))
        else:
            is_nested = isinstance(value, list) and all(isinstance(v, list) for v in value)
            for text in map(_flag_value, value if is_nested and value else [value]):
                # On its own, a value that starts with a dash would be taken for a flag.
                words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words


def _flag_value(value: Any) -> str:
    if not isinstance(value, list | tuple):
        return str(value)
    row = io.StringIO()
    csv.writer(row, lineterminator="").writerow(" ".join(str(v).splitlines()) for v in value)
    return row.getvalue()


def _reworded(message: str) -> str:
    """For a message that is plain text, and so names its remedies only in Python's words."""

    def reworded(match: re.Match[str]) -> str:
        if match["phrase"]:
            return _PHRASES[match["phrase"]]
        if match["code"]:
            return f"pass --missing {_typed(match['code'])}"
        if name := match["option"] or match["bare"] or match["subject"]:
            return f"--{name.replace('_', '-')} {_typed(match['value'] or '')}".rstrip()
        return match[0]

    return _PYTHON.sub(reworded, message)


def _typed(value: str) -> str:
    """A Python value as it is typed in a shell."""
    parts = re.findall(rf"{_QUOTED}|[^\s,\[\]()]+", value)
    parts = [part[1:-1] if part[0] in "'\"" else part for part in parts]
    text = ",".join(f'"{part}"' if "," in part else part for part in parts)
    return shlex.quote(text) if text else ""


def write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding), stream)
        stream.flush()
    except BrokenPipeError:
        # The reader has seen enough, but files may remain to be written. Python flushes the
        # stream again at exit, which would fail aloud.
        with suppress(OSError), open(os.devnull, "w") as sink:
            os.dup2(sink.fileno(), stream.fileno())


class Messages:
    """One line on stderr for each, however often refits repeat it."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, kind: str, message: object) -> None:
        line = f"{kind}: {' '.join(as_flags(message_of(message)).splitlines())}"
        if line not in self._said:
            self._said.add(line)
            write(line, sys.stderr)

    def show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        self.say("warning", message)


@contextmanager
def working(task: str) -> Iterator[None]:
    """On a terminal, show the task and a running clock: its length is not known beforehand."""
    done = threading.Event()
    with tqdm(desc=task, bar_format="{desc} [{elapsed}]", leave=False, disable=None) as bar:

        def tick() -> None:
            while not done.wait(0.5):
                bar.refresh()

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield
        finally:
            done.set()
            clock.join()
