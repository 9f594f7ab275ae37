"""A line on the terminal that says what a long piece of work is doing, and for how long."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from ._messages import is_muted

_LONG_FIT = 2.0  # seconds
_REFRESH = 0.5


@dataclass
class _Status:
    task: str
    stage: str = ""

    def __str__(self) -> str:
        return f"{self.task}: {self.stage}" if self.stage else self.task


_status: ContextVar[_Status | None] = ContextVar("status", default=None)


def announce(stage: str) -> None:
    """Name what the work has come to, if it is being shown."""
    if (status := _status.get()) is not None:
        status.stage = stage


@contextmanager
def fitting() -> Iterator[None]:
    """As `working`, but a quick fit shows nothing, and neither does one of many in a study."""
    if is_muted():
        yield
        return
    with working("Fitting", _LONG_FIT):
        yield


@contextmanager
def working(task: str, delay: float = 0.0) -> Iterator[None]:
    """On a terminal, show the task and a running clock: its length is not known beforehand."""
    on_terminal = getattr(sys.stderr, "isatty", lambda: False)()
    if not on_terminal or _status.get() is not None:
        yield
        return
    from tqdm import tqdm

    status, done = _Status(task), threading.Event()
    layout = "{desc} [{elapsed}]"
    with tqdm(desc=task, bar_format=layout, leave=False, delay=delay, miniters=0) as line:

        def tick() -> None:
            while not done.wait(_REFRESH):
                line.set_description_str(str(status), refresh=False)
                line.update(0)

        clock, token = threading.Thread(target=tick, daemon=True), _status.set(status)
        clock.start()
        try:
            yield
        finally:
            done.set()
            clock.join()
            _status.reset(token)
