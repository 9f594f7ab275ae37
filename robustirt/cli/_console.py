"""What the command line says, in its own words, to whatever is listening."""

import csv
import io
import os
import shlex
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from tqdm import tqdm

from .._messages import Advice, Option, Phrase, Setting, message_of


def as_flags(message: str) -> str:
    """A message whose remedies are flags, not Python arguments."""
    if isinstance(message, Advice):
        return "".join(map(_in_shell, message.parts))
    return message


def _in_shell(part: str | Setting | Phrase) -> str:
    if isinstance(part, Setting):
        return shlex.join(flags(part))
    return part.shell if isinstance(part, Phrase) else part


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

    def wrote(self, paths: Iterable[Path]) -> None:
        self.say("note", f"Wrote {', '.join(map(str, paths))}.")

    def show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        self.say("warning", message)
