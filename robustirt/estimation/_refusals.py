"""The refusal of a root at which a parameter has run to its boundary."""

import numpy as np

from .._arrays import Array
from .._messages import Advice, Phrase, Remedy, listing
from ..engine._equations import Equations
from ..engine._solver import LARGEST_LOG_SD_RATIO, STEEPEST_SLOPE, Root
from ..exceptions import IdentificationError
from ._observations import Prepared
from .cautions import _review
from .specification._specification import Specification


class RunawaySlopeError(IdentificationError):
    """A slope grows without bound. A prior, or a questionnaire's other scales, may hold it."""


def checked_root(prepared: Prepared, root: Root, full_likelihood: bool) -> Root:
    """The root, or a refusal if the data drive a parameter to its boundary."""
    equations, culprits, kind = root.equations, None, IdentificationError
    if root.outcome == "concentrated":
        symptom: str = Advice(
            f"At tuning {equations.divergence.tuning:.3g}, all the weight went to one or two "
            "persons: there are too few persons for so long a test. Lower the tuning, or "
            "use ",
            Remedy(tuning="auto"),
            ".",
        )
    elif root.outcome == "runaway":
        symptom, culprits = _runaway(prepared.spec, equations, root.x)
        if _steep_items(equations, root.x).any():
            kind = RunawaySlopeError
    elif equations.parameters.collapsed(root.x):
        symptom = _NO_SPREAD
    else:
        return root
    raise kind(_review.refusal(prepared, symptom, full_likelihood, culprits))


def _steep_items(equations: Equations, x: Array) -> Array:
    """Those whose own slopes are running away, once one has passed the limit."""
    slopes = np.abs(equations.parameters.natural(x).slopes)
    has_passed = equations.parameters.free_slopes and slopes.max() > STEEPEST_SLOPE
    return (slopes > 0.9 * STEEPEST_SLOPE) & has_passed


def _runaway(spec: Specification, equations: Equations, x: Array) -> tuple[str, Array | None]:
    """What grew without bound, and the items to blame if there are any."""
    natural = equations.parameters.natural(x)
    names, slopes = spec.item_index[spec.fitted], np.abs(natural.slopes)
    gentler = "lower the tuning, " if equations.divergence.tuning else ""
    if spec.grouping is not None and np.abs(natural.group_log_sds).max() > LARGEST_LOG_SD_RATIO:
        log_sds = np.append(0.0, natural.group_log_sds)
        narrow, wide = (spec.grouping.labels[k] for k in (log_sds.argmin(), log_sds.argmax()))
        return (
            f"The SD of group {narrow!r} is estimated at next to nothing beside that of group "
            f"{wide!r}. Look in them for random responses, or for only extreme scores. Merge "
            "small groups, or give them one SD by a latent regression on the group."
        ), None
    if (steep := _steep_items(equations, x)).any():
        symptom = (
            f"Runaway slope: that of item {listing(names[steep])} "
            f"passed {STEEPEST_SLOPE:g} logits per SD and has no usable estimate. "
        )
        return Advice(symptom, _for_steep_items(spec, steep, gentler)), steep
    if spec.slopes is None and equations.parameters.free_sd and slopes.max() > 0.3 * STEEPEST_SLOPE:
        return (
            Advice(
                "The latent SD grows without bound: the patterns are perfect Guttman data, or "
                f"nearly so. Remove repeated items, {gentler}or fix the SD with ",
                Remedy(latent_sd=...),
                ".",
            )
        ), None
    if spec.person_design is not None and slopes.max() < 0.2:
        return _NO_SPREAD, None
    farthest = np.arange(len(names)) == spec.layout.item[np.abs(natural.intercepts).argmax()]
    return (
        Advice(
            f"The estimates grow without bound, most of all for item {listing(names[farthest])}. "
            f"Remove it, {gentler}or check that ",
            Phrase("anchors and start_params", "the anchors"),
            " are in the unit set by D.",
        )
    ), farthest


def _for_steep_items(spec: Specification, steep: Array, gentler: str) -> str:
    for asymptote in spec.asymptotes:
        if (asymptote.fixed[steep] != 0).any():
            return Advice(
                f"Few persons determine a slope once {asymptote.name} explains most answers. "
                f"Remove the item, fix its {asymptote.name} lower, {gentler}or fit with ",
                Remedy(**{asymptote.name: 0}),
                ".",
            )
    return f"Remove the item if it repeats another, {gentler}or use a model with equal slopes."


_NO_SPREAD = Advice(
    "The latent SD is estimated at zero: beyond any covariates, the items show no common "
    "trait. Check for miskeyed items and random responses, or fix the SD with ",
    Remedy(latent_sd=...),
    ".",
)
