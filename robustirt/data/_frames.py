"""Frames and arrays to checked response codes."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from shlex import quote
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._arrays import MISSING
from .._messages import Advice, Option, Phrase, Remedy, listing
from ..exceptions import DataError, SpecificationError
from ._dataset import OMITTED, Dataset
from ._labels import implied_categories
from ._limits import MAX_CATEGORIES, check_cells
from ._matching import chosen_names

Categories = Sequence[Any] | Mapping[Any, Sequence[Any]]


@dataclass(frozen=True)
class Coding:
    """What each item's values mean. A value's code is its position in the item's labels."""

    items: tuple[Hashable, ...]
    labels: tuple[tuple[Any, ...], ...]
    # The positions that reverse= named. Words do not show which of their two orders was asked.
    turned: frozenset[int] = field(default=frozenset(), compare=False)
    omitted: str | None = field(default=None, compare=False)  # as `read_responses` was told

    @property
    def names(self) -> list[str]:
        return [str(item) for item in self.items]

    def scale(self, j: int) -> frozenset[Any]:
        """Equal for items with the same categories, whichever way they are keyed."""
        return frozenset(self.labels[j])


def as_frame(endog: Any) -> pd.DataFrame:
    """Persons by items with distinct item names, without a copy where possible."""
    if isinstance(endog, Dataset):
        endog = endog.responses
    if isinstance(endog, Mapping):
        endog = pd.DataFrame(endog)
    if not isinstance(endog, pd.DataFrame):
        values = _as_array(endog)
        if values.ndim != 2:
            raise DataError(
                "The responses must be a table with a row per person and a column per item. "
                "To read a file, use robustirt.read_responses."
            )
        check_cells(*values.shape)
        names = [f"item{j + 1}" for j in range(values.shape[1])]
        endog = pd.DataFrame(values, columns=names, copy=False)
    check_cells(*endog.shape)
    if 0 in endog.shape:
        raise DataError(f"The responses are empty (shape {endog.shape}). Check the selection.")
    repeated = [name for name, count in Counter(map(str, endog.columns)).items() if count > 1]
    if repeated:
        raise DataError(f"Duplicate item names: {listing(repeated)}. Rename or drop the repeats.")
    return endog


def _as_array(values: Any) -> NDArray[Any]:
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    try:
        return np.asarray(values)
    except ValueError as error:
        raise DataError("The rows differ in length. Give a missing response as NaN.") from error


def encode(
    frame: pd.DataFrame,
    *,
    polytomous: bool,
    categories: Categories | None = None,
    reverse: Any = None,
    one_scale: bool = False,
) -> tuple[Coding, NDArray[np.int8]]:
    """The coding of the frame, and its codes, with -1 for a missing response.

    Undeclared categories run from 0 to each item's highest value, or to the highest of all the
    items if they are on `one_scale`.
    """
    items = tuple(frame.columns)
    if categories is None:
        categories = implied_categories(frame, MAX_CATEGORIES if polytomous else 2)
    labels = _declared(categories, items, polytomous)
    codes = _codes(frame, labels)
    inferred = [j for j, known in enumerate(labels) if known is None]
    if inferred:
        tops = _inferred_tops(codes, inferred, items)
        for j, top in zip(inferred, tops, strict=True):
            labels[j] = tuple(range((max(tops) if one_scale else top) + 1))
    complete = [known or () for known in labels]
    turned = frozenset(reversed_positions(reverse, items))
    for j in turned:
        complete[j] = complete[j][::-1]
        codes[:, j] = np.where(codes[:, j] < 0, MISSING, len(complete[j]) - 1 - codes[:, j])
    return Coding(items, tuple(complete), turned, frame.attrs.get(OMITTED)), codes


def reversed_positions(reverse: Any, items: Sequence[Hashable]) -> list[int]:
    names = chosen_names(reverse, "reverse")
    if len(names) == len(items) > 2 and set(map(_key, names)) <= {0, 1}:
        raise SpecificationError(
            "reverse holds a flag for each item, but not the items' names. Give the names of the "
            "reversed items, or a dict from each name to its flag."
        )
    return positions(names, items, "reverse")


def positions(
    wanted: Iterable[Any], items: Sequence[Hashable], option: str, kind: str = "items"
) -> list[int]:
    """Where the named items stand. Names match as text."""
    place = {str(item): j for j, item in enumerate(items)}
    wanted = list(wanted)
    unknown = [name for name in wanted if str(name) not in place]
    if unknown:
        raise SpecificationError(
            Advice(
                Option(option),
                f" names {listing(unknown)}, not found among the {kind} ({listing(items)}). "
                "Correct or remove it.",
            )
        )
    return [place[str(name)] for name in wanted]


def with_persons(data: Dataset) -> pd.DataFrame:
    """The responses, and beside them the persons' other columns."""
    others = data.persons.columns.difference(data.responses.columns, sort=False)
    frame = pd.concat([data.responses, data.persons[others]], axis=1)
    frame.attrs = data.responses.attrs
    return frame


def new_frame(responses: Any, coding: Coding) -> pd.DataFrame:
    """Responses to be scored, as a frame. One person may be a Series, a dict or a list."""
    if isinstance(responses, Dataset):
        responses = with_persons(responses)
    elif isinstance(responses, pd.Series):
        responses = responses.to_frame().T.infer_objects()
    elif isinstance(responses, Mapping):
        one_person = all(np.ndim(value) == 0 for value in responses.values())
        responses = pd.DataFrame([responses] if one_person else responses)
    elif not isinstance(responses, pd.DataFrame):
        values = np.atleast_2d(_as_array(responses))
        if values.ndim != 2 or values.shape[1] != len(coding.items):
            raise DataError(
                f"Responses without item names need all {len(coding.items)} items in order, but "
                f"their shape is {values.shape}. Pass a DataFrame to match items by name."
            )
        responses = pd.DataFrame(values, columns=coding.names, copy=False)
    return as_frame(responses)


def recode(frame: pd.DataFrame, coding: Coding) -> tuple[NDArray[np.int8], list[str]]:
    """Codes under a known coding, matched by name, and the columns that are not items."""
    place = {name: j for j, name in enumerate(coding.names)}
    known = np.array([str(column) in place for column in frame.columns])
    if not known.any():
        raise DataError(
            f"None of the columns ({listing(frame.columns)}) is a calibrated item "
            f"({listing(coding.items)}). Name the columns as they were in the calibration."
        )
    check_cells(len(frame), len(place))
    targets = [place[str(column)] for column in frame.columns[known]]
    codes = np.full((len(frame), len(place)), MISSING, dtype=np.int8)
    found = frame if known.all() else frame.loc[:, known]
    codes[:, targets] = _codes(found, [coding.labels[j] for j in targets])
    return codes, [str(column) for column in frame.columns[~known]]


def _declared(
    categories: Categories | None, items: Sequence[Hashable], polytomous: bool
) -> list[tuple[Any, ...] | None]:
    labels: list[tuple[Any, ...] | None] = [None if polytomous else (0, 1)] * len(items)
    if isinstance(categories, Mapping):
        places = positions(categories, items, "categories")
        for j, values in zip(places, categories.values(), strict=True):
            labels[j] = _checked_labels(values, polytomous)
    elif categories is not None:
        labels = [_checked_labels(categories, polytomous)] * len(items)
    return labels


def _checked_labels(values: Any, polytomous: bool) -> tuple[Any, ...]:
    labels: tuple[Any, ...] = ()
    if isinstance(values, Mapping) and all(isinstance(v, Real) for v in values.values()):
        values = sorted(values, key=values.__getitem__)  # each answer with its score
    if isinstance(values, Iterable) and not isinstance(values, str | set):
        labels = tuple(v.item() if isinstance(v, np.generic) else v for v in values)
    most = MAX_CATEGORIES if polytomous else 2
    if polytomous and len(labels) > most:
        raise SpecificationError(
            Advice(
                Option("categories"),
                f" lists {len(labels):,} values, and the limit is {most} categories. Merge "
                "neighbouring categories.",
            )
        )
    usable = all(isinstance(v, str | int | float) and v == v for v in labels)
    if not (usable and 2 <= len({_key(label) for label in labels}) == len(labels) <= most):
        expected = f"2 to {most} distinct values, lowest first" if polytomous else "[wrong, right]"
        raise SpecificationError(
            Advice(Option("categories"), f" must be a list of {expected}, not {values!r}.")
        )
    return labels


def _key(value: Any) -> Any:
    """Makes 1, 1.0, True and "1" the same value."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value)


def _codes(frame: pd.DataFrame, labels: Sequence[tuple[Any, ...] | None]) -> NDArray[np.int8]:
    dtypes, scales = set(frame.dtypes), set(labels)
    dtype, scale = next(iter(dtypes)), next(iter(scales))
    plain = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    if plain and len(dtypes) == len(scales) == 1 and scale in (None, _range(scale)):
        codes = _plain_codes(frame.to_numpy(), len(_range(scale)))
        if codes is not None:
            return codes
    codes = np.empty(frame.shape[::-1], dtype=np.int8)
    for j, (name, column) in enumerate(frame.items()):
        codes[j] = _column_codes(name, column, labels[j])
    return np.ascontiguousarray(codes.T)


def _range(labels: tuple[Any, ...] | None) -> tuple[int, ...]:
    """0, 1, 2, ... for these labels, or for the most categories if they are not declared."""
    return tuple(range(MAX_CATEGORIES if labels is None else len(labels)))


def _plain_codes(values: NDArray[Any], count: int) -> NDArray[np.int8] | None:
    """The quick way for numbers that are already codes. None if any is not."""
    by_column = values.flags.f_contiguous  # walk the memory in order
    source = values.T if by_column else values
    codes = np.empty(source.shape, dtype=np.int8)
    size = max(1, 2**16 // source.shape[1])
    for start in range(0, len(source), size):
        part, target = source[start : start + size], codes[start : start + size]
        if part.dtype.kind == "f":
            if np.fmin.reduce(part, axis=None) < 0 or np.fmax.reduce(part, axis=None) >= count:
                return None
            filled = np.fmax(part, MISSING)
            target[:] = filled
            if (target != filled).any():
                return None
        elif part.min() < 0 or part.max() >= count:
            return None
        else:
            target[:] = part
    return np.ascontiguousarray(codes.T) if by_column else codes


def _column_codes(name: Any, column: pd.Series, labels: tuple[Any, ...] | None) -> NDArray[np.int8]:
    lookup = {_key(label): code for code, label in enumerate(labels or _range(None))}
    if isinstance(column.dtype, pd.CategoricalDtype):  # as from long data, with many items
        levels = [lookup.get(_key(level)) for level in column.dtype.categories.tolist()]
        if None not in levels:
            return np.array([*levels, MISSING], dtype=np.int8)[column.array.codes]
    which, values = pd.factorize(column)
    codes = [lookup.get(_key(value)) for value in values]
    if None in codes:
        unknown = [value for value, code in zip(values, codes, strict=True) if code is None]
        expected = listing(labels) if labels else f"whole numbers from 0 to {MAX_CATEGORIES - 1}"
        raise DataError(
            f"Column {name!r} holds {listing(unknown, 5)}, but responses must be {expected} or "
            "missing. " + _remedy(list(values), unknown, labels)
        )
    return np.array([*codes, MISSING], dtype=np.int8)[which]


def _remedy(values: list[Any], unknown: list[Any], labels: tuple[Any, ...] | None) -> str:
    keys = {_key(value) for value in values}
    first = listing(unknown[:1])
    if labels == (0, 1) and keys <= {1, 2}:
        return Advice(
            "If it is coded 1/2, recode it by subtracting 1, or pass ",
            Remedy(categories=[1, 2]),
            ".",
        )
    if labels == (0, 1) and keys == {0, 1, 2}:
        return Advice(
            "For partial credit, use ",
            Phrase("RobustPCM", "--model pcm"),
            "; otherwise recode the column to 0/1.",
        )
    if labels and len(labels) > 2 and _key(unknown[0]) == len(labels) and labels == _range(labels):
        return Advice(
            f"If {first} is a real category, fit the model with ",
            Phrase(f"categories=[0, ..., {first}]", f"--categories 0,...,{first}"),
            ".",
        )
    if labels is None and len(keys) > MAX_CATEGORIES:
        return (
            f"It has {len(keys):,} different values, and the limit is {MAX_CATEGORIES} categories. "
            "Merge neighbouring categories, or, if it is an ID, a total score or a covariate, "
            "select only the item columns."
        )
    if len(unknown) <= 2 and len(unknown) < len(values):
        return _if_missing(unknown[0])
    return Advice(
        "If it is an ID, a total score or a covariate, select only the item columns. If "
        "these are answer options, score them with ",
        Phrase("read_responses(key=...)", "--key"),
        ". If they are ordered ratings, use ",
        Phrase("RobustPCM", "--model pcm"),
        " and declare ",
        Phrase("categories=[lowest, ..., highest]", "--categories lowest,...,highest"),
        ".",
    )


def _if_missing(value: Any) -> str:
    code = listing([value])
    recode = Phrase(
        f"recode it: data.replace({code}, np.nan)", f"pass --missing {quote(str(value))}"
    )
    return Advice(f"If {code} marks a missing response, ", recode, ".")


def _inferred_tops(
    codes: NDArray[np.int8], inferred: list[int], items: Sequence[Hashable]
) -> list[int]:
    """Each item's highest category, refusing what does not look like ratings counted from 0."""
    seen = [np.flatnonzero(np.bincount(codes[:, j] + 1)[1:]) for j in inferred]
    tops = [int(values.max(initial=1)) for values in seen]
    lowest = min((int(values[0]) for values in seen if len(values)), default=0)
    if lowest > 0:
        raise DataError(
            Advice(
                f"The responses run from {lowest} to {max(tops)}, but categories start at 0. "
                "Declare them with ",
                Remedy(categories=list(range(lowest, max(tops) + 1))),
                f", or subtract {lowest}.",
            )
        )
    used = set(np.concatenate(seen).tolist())
    totals = np.maximum(codes, 0).sum(axis=1, dtype=np.int32)
    for j, values, top in zip(inferred, seen, tops, strict=True):
        if top > 2 and not used & {top - 1, top - 2} or top == 9 and 8 not in used:
            raise DataError(
                f"Column {items[j]!r} holds {top}, but no item uses the category below it. "
                + _if_missing(top)
                + Advice(
                    " Otherwise declare ",
                    Phrase("categories=[0, ..., highest]", "--categories 0,...,highest"),
                    ".",
                )
            )
        if min(len(values), len(items)) > 2 and np.array_equal(
            2 * codes[:, j].astype(np.int32), totals
        ):
            raise DataError(
                f"Column {items[j]!r} is the total of the other columns. Select only the items."
            )
    return tops
