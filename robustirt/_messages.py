"""Helpers for the wording and delivery of errors and warnings."""

import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .exceptions import SpecificationError

_muted: ContextVar[bool] = ContextVar("muted", default=False)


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
