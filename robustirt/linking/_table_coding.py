"""The categories of a table's items, and which way each is keyed."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Advice, Remedy, listing
from ..data._frames import Coding, encode
from ..data._labels import are_numbers, count_down
from ..data._matching import chosen_names
from ..estimation.specification._item_models import ItemModel
from ..estimation.specification._parameter_table import KnownItem
from ..exceptions import SpecificationError

Known = dict[Hashable, KnownItem]


def table_coding(
    names: list[Hashable], known: Known, model: ItemModel, categories: Any, reverse: Any
) -> Coding:
    first = next(iter(known.values()))  # it lends its categories to the rows without values
    declared = {str(name): _categories(known.get(name, first)) for name in names}
    if isinstance(categories, Mapping):
        declared |= {str(name): labels for name, labels in categories.items()}
    elif categories is not None:
        declared = dict.fromkeys(declared, categories)
    empty = pd.DataFrame(np.nan, [0], pd.Index(names, dtype=object, tupleize_cols=False))
    coding = encode(empty, polytomous=model.items.ratings, categories=declared)[0]
    labelled = dict(zip(names, coding.labels, strict=True))
    _check_words(known, labelled, categories, reverse)
    falling = [name for name, labels in labelled.items() if _is_reversed(labels, known.get(name))]
    turned = dict.fromkeys([*falling, *chosen_names(reverse, "reverse")], True)
    return encode(empty, polytomous=model.items.ratings, categories=declared, reverse=turned)[0]


def _categories(item: KnownItem) -> list[Any]:
    if item.labels is None:
        return list(range(len(item.steps) + 1))
    return list(item.labels[::-1] if count_down(item.labels) else item.labels)


def _is_reversed(labels: tuple[Any, ...], item: KnownItem | None) -> bool:
    """Whether the table shows that the item's scores run against these categories."""
    if places := _places(labels, item):
        return places[0] > places[-1]
    return bool(item and item.labels and count_down(item.labels) and not count_down(labels))


def _check_words(
    known: Known, labelled: dict[Hashable, tuple[Any, ...]], categories: Any, reverse: Any
) -> None:
    """Items whose words run both ways show that some are reversed, but not which."""
    words = {n: item.labels for n, item in known.items() if item.labels}
    words = {name: labels for name, labels in words.items() if not are_numbers(labels)}
    orders = set(words.values())
    opposed = [name for name, labels in words.items() if labels[::-1] in orders]
    if opposed and categories is None and reverse is not None:
        cause = "The order of the table's categories already holds its reversed items. Leave out "
        raise SpecificationError(Advice(cause, Remedy(reverse=...), "."))
    if reverse is None and any(_places(labelled[n], known[n]) is None for n in opposed):
        cause = "The table has reversed items, and other categories than yours. Name them in "
        raise SpecificationError(Advice(cause, Remedy(reverse=...), "."))


def _places(labels: tuple[Any, ...], item: KnownItem | None) -> list[int] | None:
    """Where the categories that the table shows stand, if they are among the labels."""
    texts = [str(label) for label in labels]
    if item is None or item.labels is None or not {*map(str, item.labels)} <= set(texts):
        return None
    return [texts.index(str(label)) for label in item.labels]


def item_scores(name: Hashable, labels: tuple[Any, ...], item: KnownItem) -> tuple[int, ...]:
    """A category that the table passes over was merged with the one below it."""
    places = _places(labels, item)
    if places and places == sorted(set(places)):
        return tuple(np.isin(np.arange(len(labels)), places[1:]).cumsum().tolist())
    if len(labels) != len(item.steps) + 1:
        raise SpecificationError(
            Advice(
                f"Item {name!r} has {len(item.steps) + 1} categories in the table, not the "
                f"{len(labels)} of {listing(labels)}. Correct ",
                Remedy(categories=...),
                ", or give it by item.",
            )
        )
    return tuple(range(len(labels)))
