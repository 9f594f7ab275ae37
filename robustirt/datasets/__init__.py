"""Example datasets that ship with the package.

The real ones come from R packages under the GPL; each description gives its source and terms.
"""

from importlib import resources
from typing import Any

import pandas as pd

from ..data._dataset import Dataset
from ..exceptions import SpecificationError
from ._catalog import CATALOG, LEVELS

__all__ = ["load", "names"]


def names() -> list[str]:
    """List the bundled datasets.

    Returns
    -------
    list of str
        The names that :func:`load` accepts.
    """
    return list(CATALOG)


def load(name: str) -> Dataset:
    """Load a bundled dataset.

    Parameters
    ----------
    name : str
        One of ``"lsat6"``, ``"lsat7"``, ``"icar"``, ``"verbal_aggression"``,
        ``"verbal_aggression_3cat"``, ``"math_exam"``, ``"guessing"`` (simulated) and ``"bfi"``.

    Returns
    -------
    Dataset
        A fresh copy. Responses are integers, or floats with NaN where some are missing.
        The description gives the citation and the terms of use.

    Examples
    --------
    >>> load("icar")
    <Dataset: 1,525 persons x 16 items>
    """
    if name not in CATALOG:
        raise SpecificationError(
            f"There is no dataset called {name!r}. Choose one of {', '.join(CATALOG)}, "
            "or read a file of your own with read_responses."
        )
    entry = CATALOG[name]
    responses = _table(name)
    if responses.isna().any(axis=None):
        responses = responses.astype(float)  # the complete columns too
    item_names = responses.columns.rename("item")
    persons = _table(entry.persons) if entry.persons else pd.DataFrame(index=responses.index)
    items = _table(entry.items, index_col="item") if entry.items else pd.DataFrame(index=item_names)
    return Dataset(responses, _with_levels(persons), _with_levels(items), entry.description)


def _table(stem: str, **options: Any) -> pd.DataFrame:
    with (resources.files(__name__) / "files" / f"{stem}.csv").open("rb") as file:
        return pd.read_csv(file, **options)


def _with_levels(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({c: pd.CategoricalDtype(LEVELS[c]) for c in table.columns if c in LEVELS})
