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


def keyed_codes(labels: Sequence[Any]) -> list[float]:
    """What each category of a rating counts for in a mean or a raw score, from the lowest.

    Numbers count as the user's own codes do once any reversal is made. Words count from 0.
    """
    try:
        numbers = [float(label) for label in labels]
    except ValueError:
        numbers = []
    rising = sorted(numbers)
    is_ordered = bool(numbers) and numbers in (rising, rising[::-1])
    return rising if is_ordered else [float(place) for place in range(len(labels))]
