"""Helpers for the wording and delivery of errors and warnings."""

import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .exceptions import SpecificationError

_muted: ContextVar[bool] = ContextVar("muted", default=False)


class Remedy:
    """Options to pass together, as in ``Remedy(missing=[9])``. ``...`` stands for the user's value.

    Python shows them as arguments, and the command line as flags.
    """

    def __init__(self, **options: Any) -> None:
        self.options = options

    def __str__(self) -> str:
        pairs = self.options.items()
        return ", ".join(f"{name}={'' if value is ... else repr(value)}" for name, value in pairs)


class Advice(str):
    """A message that keeps its remedies as data. Raise it, warn with it or note it, as any text.

    ``Advice("Column 'q1' holds 9. Pass ", Remedy(missing=[9]), " if that means no response.")``

    The first remedy must work when pasted, and must erase no valid answer. To lengthen a message,
    make it a part of a new one: an f-string would keep only its words.
    """

    parts: tuple[str | Remedy, ...]

    def __new__(cls, *parts: str | Remedy) -> "Advice":
        advice = super().__new__(cls, "".join(map(str, parts)))
        nested = (part.parts if isinstance(part, Advice) else (part,) for part in parts)
        advice.parts = tuple(part for group in nested for part in group)
        return advice

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)  # what users store must not name an internal class

    @property
    def remedies(self) -> list[Remedy]:
        return [part for part in self.parts if isinstance(part, Remedy)]


def message_of(problem: object) -> str:
    """The text of an error, a warning or a note: its `Advice`, if it has one."""
    given = problem.args[0] if isinstance(problem, Exception) and problem.args else problem
    return given if isinstance(given, Advice) else str(problem)


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Quoted values, cut short when there are many."""
    shown = [repr(value.item() if hasattr(value, "item") else value) for value in values]
    if len(shown) <= most:
        return ", ".join(shown)
    return f"{', '.join(shown[:most])} and {len(shown) - most:,} more"


def each_item(names: Sequence[Any], most: int = 8) -> str:
    """The subject of a sentence about one item or several. It takes a singular verb."""
    return f"{'Item' if len(names) == 1 else 'Each of the items'} {listing(names, most)}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def check_option(name: str, value: Any, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise SpecificationError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def check_level(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise SpecificationError(f"alpha must be between 0 and 1, such as 0.05, not {alpha!r}.")


def warn(message: str, category: type[Warning]) -> str:
    """Warn at the user's line. Returns the message, for the summary to repeat."""
    if not _muted.get():
        level, frame = 1, sys._getframe()
        while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, category, stacklevel=level)
    return message


_OWN_MODULES = ("robustirt.", "statsmodels.", "functools")


@contextmanager
def muted() -> Iterator[None]:
    """Silence our warnings during internal refits. Unlike a warning filter, it is thread-safe."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)
