"""Groups of persons, and the fit within each: what DIF and Andersen's test share."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._messages import Advice, Option, Phrase, Setting, counted, listing, message_of, warn
from ..estimation._fit import ScaleFit
from ..estimation._observations import FEW_PERSONS, Prepared
from ..estimation._refit import refit
from ..exceptions import DataError, DataWarning, IdentificationError, SpecificationError


def group_codes(prepared: Prepared, groups: Any, reference: Any = None) -> tuple[Array, list[Any]]:
    """Codes for the fitted persons, -1 without a label, with the reference first."""
    codes, labels = prepared.observations.group_codes(groups)
    fitted = codes[prepared.rows]
    if (fitted < 0).any():
        warn(f"Left out: {counted((fitted < 0).sum(), 'row')} without a group.", DataWarning)
    present = [labels[code] for code in np.unique(fitted[fitted >= 0])]
    if not 2 <= len(present) <= 50:
        raise DataError(
            Advice(
                Phrase("groups", "--groups"),
                " must divide the persons into 2 to 50 groups, but has "
                f"{listing(present) or 'none'}.",
            )
        )
    if reference is not None:
        if reference not in present:
            raise SpecificationError(
                Advice(Setting(reference=reference), f" is not among {listing(present)}.")
            )
        present.sort(key=lambda label: label != reference)
    lookup = [present.index(label) if label in present else -1 for label in labels]
    return np.array([*lookup, -1])[fitted], present


def in_group(
    original: ScaleFit, tuning: float, member: Array, label: Any, answers: Array
) -> ScaleFit:
    """The same method with free difficulties and a free ability distribution, in one group.

    `answers` are the codes of every row of the input, as the test has recoded them.
    """
    options: dict[str, Any] = {"tuning": tuning, "latent_sd": None}
    if original.record.classes is not None:  # those that all the persons together chose
        options["classes"] = original.record.classes.kept
    try:
        found = refit(
            original,
            model_options=options,
            frequency=original.prepared.design.frequency * member,
            codes=answers,
            free_items=True,
        )
    except IdentificationError as error:
        raise IdentificationError(f"In group {label!r}: " + message_of(error)) from error
    if not found.record.converged:
        raise IdentificationError(
            Advice(
                f"The fit in group {label!r} did not converge. Merge small groups, raise ",
                Option("maxiter"),
                ", or lower the tuning.",
            )
        )
    return found


def warn_of_small_groups(fits: list[ScaleFit], labels: list[Any]) -> None:
    for fit, label in zip(fits, labels, strict=True):
        size = fit.design.effective_size(1.0)
        if round(size) < FEW_PERSONS:
            has = "has weights so unequal that it counts as" if fit.design.weighted else "has"
            message = f"Group {label!r} {has} only {size:.0f} persons, too few to trust the tests."
            warn(message, DataWarning)


def check_free_difficulties(fitted: ScaleFit, test: str) -> None:
    if fitted.spec.item_design is not None:
        raise SpecificationError(
            f"{test} compares each item's own difficulty, which an item_formula does not give. "
            "Fit the model without it."
        )


def numbered(keys: Array) -> Array:
    """A number from 0 for each distinct row."""
    return pd.DataFrame(keys).groupby(list(range(keys.shape[1]))).ngroup().to_numpy()
