"""Which way an item is keyed, as far as its categories show. They run from the lowest score."""

from collections.abc import Sequence
from typing import Any


def are_numbers(labels: Sequence[Any]) -> bool:
    return all(isinstance(label, int | float) for label in labels)


def count_down(labels: Sequence[Any]) -> bool:
    """Numbers do that in a reversed item."""
    return are_numbers(labels) and bool(labels[0] > labels[-1])


def keyed_apart(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Whether one of two codings of an item is reversed, and the other is not."""
    if are_numbers(first) and are_numbers(second):
        return count_down(first) != count_down(second)
    return tuple(first) == tuple(second)[::-1]
