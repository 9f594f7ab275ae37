"""The item tables of TAM, mirt, ltm, Winsteps and girth, rewritten under our own headings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._messages import Advice, Option, Remedy, each_item, warn
from ...exceptions import DataError, DataWarning
from ._table_columns import ROUNDING, Columns

_MOST_LOGITS = 15  # no item of a Rasch calibration lies further from 0
_WINSTEPS_NO_MEASURE = 9999


@dataclass(frozen=True)
class Origin:
    """What a table's headings tell of its source. All the programs known here use logits."""

    program: str | None = None
    ratings: str | None = None  # "grm" or "gpcm", if it has steps and shows whose they are
    unit_doubt: str | None = None  # a warning, unless the user states the unit
    model_doubt: str | None = None  # likewise, for the model


def translate(table: Columns) -> Origin:
    """Rewrites the table in place, if it is one of theirs."""
    for reader in (_tam_item, _tam_xsi, _tam_item_irt, _ltm, _winsteps, _mirt):
        if origin := reader(table):
            return origin
    return Origin()


def _numbered(stem: str, values: Array) -> dict[str, Array]:
    return {f"{stem}{k}": column for k, column in enumerate(values.T, 1)}


def _tam_item(table: Columns) -> Origin | None:
    """The logit of category k against category 0 is B.Catk.Dim1 * theta - AXsi_.Catk."""
    if "axsi_.cat1" not in table.frame:
        return None
    if np.nan_to_num(table.numbered(r"b\.cat", r"\.dim2")).any():
        raise DataError("The table has slopes on a second dimension. Give the items of one trait.")
    sums, loadings = table.numbered(r"axsi_\.cat"), table.numbered(r"b\.cat", r"\.dim1")
    if loadings.shape != sums.shape:
        raise DataError(
            "TAM's AXsi_.Cat1, AXsi_.Cat2 ... each need their B.Cat1.Dim1, B.Cat2.Dim1 ... Give "
            "the whole of the model's $item."
        )
    per_step = np.where(np.isnan(sums), np.nan, loadings / np.arange(1, sums.shape[1] + 1))
    if (np.abs(per_step - loadings[:, :1]) > ROUNDING).any():
        raise DataError(
            "The table's B.Cat2.Dim1 ... are not multiples of B.Cat1.Dim1, as in the nominal "
            "model, which is not among those here. In TAM, fit with irtmodel='GPCM'."
        )
    table.rewrite(
        r"m|xsi\.item|est\.guess|axsi_\.cat[1-9]\d*|b\.cat[1-9]\d*\.dim[12]",
        {"slope": loadings[:, 0], **_numbered("d", -sums)},
    )
    return Origin("TAM", "gpcm" if sums.shape[1] > 1 else None)


def _tam_xsi(table: Columns) -> Origin | None:
    """xsi is the slope times the difficulty, in a row for each item or each of its steps."""
    if "xsi" not in table.frame:
        return None
    if table.spelling.get("difficulty") == "B" and "slope" not in table.frame:  # TAM's slopes
        table.rewrite("difficulty", {"slope": table.frame["difficulty"]})
    if "difficulty" in table.frame:
        return None
    if any(re.fullmatch(r"Cat\d+|(.*[_:])?step\d+", str(name)) for name in table.names):
        raise DataError(
            "In this $xsi of TAM, the rows are parts of the items' steps, and not the steps. Give "
            "the model's $item in its place."
        )
    slopes = table.numbers("slope")
    added = {"difficulty": table.numbers("xsi") / np.where(np.abs(slopes) > 0, slopes, 1)}
    steps = [re.fullmatch(r"(.+)_Cat(\d+)", str(name)) for name in table.names]
    if all(steps):
        table.names = [step[1] for step in steps if step]
        added["step"] = np.array([int(step[2]) for step in steps if step])
    table.rewrite("xsi", added)
    doubt = Advice(
        "TAM's $xsi holds no slopes, so they are taken to be 1. After tam.mml.2pl or tam.mml.3pl, "
        "give the model's $item in its place. After tam.mml, confirm it with ",
        Remedy(model="pcm" if all(steps) else "rasch"),
        ".",
    )
    ratings = "gpcm" if len(set(table.names)) < len(steps) else None
    return Origin("TAM", ratings, model_doubt=None if "slope" in table.frame else doubt)


def _tam_item_irt(table: Columns) -> Origin | None:
    """The steps are beta + tau.Catk."""
    if not {"alpha", "beta"} <= table.headings or {"slope", "difficulty"} & {*table.frame}:
        return None
    taus = table.numbered(r"tau\.cat")
    added = {"slope": table.numbers("alpha"), "difficulty": table.numbers("beta")}
    table.rewrite(r"alpha|beta|tau\.cat\d+", added | _numbered("tau", taus))
    if taus.size:
        return Origin("TAM", "gpcm")
    doubt = Advice(
        "The columns alpha and beta are read as in TAM's $item_irt: as slopes in logits, and "
        "difficulties. It leaves out any lower asymptotes, which $item has. If that is right, "
        "confirm the unit with ",
        Remedy(D=1),
        ".",
    )
    return Origin("TAM", unit_doubt=doubt)


def _ltm(table: Columns) -> Origin | None:
    if {"(intercept)", "z1"} <= table.headings:  # with IRT.param=FALSE, or with two traits
        names = {"(intercept)": "d", "z1": "slope", "z2": "a2"}
        table.rewrite(r"\(intercept\)|z[12]", {v: table.numbers(k) for k, v in names.items()})
    elif not {"dscrmn", "dffclt"} & table.headings:
        return None
    table.rewrite(r"p\(x=1\|z=0\)", {})
    for stem, ratings in (("extrmt", "grm"), ("catgr", "gpcm")):
        if (steps := table.numbered(stem)).size:
            table.rewrite(rf"{stem}\.?\d+", _numbered("b", steps))
            return Origin("ltm", ratings if steps.shape[1] > 1 else None)
    return Origin("ltm")


def _winsteps(table: Columns) -> Origin | None:
    """An item file's other columns are statistics, even its G and its DISCRM."""
    if "measure" not in table.headings or {"logit", "difficulty"} & table.headings:
        return None
    if "entry" not in table.frame and {"slope", "difficulty"} & {*table.frame}:
        return None
    measures = table.numbers("logit")
    if "entry" in table.frame:
        if "item" not in table.frame and isinstance(table.frame.index, pd.RangeIndex):
            table.names = [str(entry).lstrip("; ") for entry in table.frame["entry"]]
        status = table.numbers_or_nan("st" if "st" in table.frame else "status")
        # Deleted and inestimable items have a placeholder. Status -6 is an anchored item's.
        if (lacking := (status <= -2) & (status != -6)).any():
            names = [table.names[row] for row in np.flatnonzero(lacking)]
            warn(f"{each_item(names)} has no measure in Winsteps, and is left out.", DataWarning)
        measures = np.where(lacking, np.nan, measures)
        mean_scores = table.numbers_or_nan("score") / np.fmax(table.numbers_or_nan("count"), 1)
        of_ratings = {"mean_score": mean_scores} if (mean_scores > 1).any() else {}
        table.rewrite(".*", {"logit": measures, **of_ratings})
    doubt = Advice(
        "The measures are taken to be logits, but they look rescaled. If so, give ",
        Option("D"),
        " as 1 divided by Winsteps' USCALE=.",
    )
    is_rescaled = (np.abs(measures[measures != _WINSTEPS_NO_MEASURE]) > _MOST_LOGITS).any()
    return Origin("Winsteps", unit_doubt=doubt if is_rescaled else None)


def _mirt(table: Columns) -> Origin | None:
    asymptotes = {"logit(g)": "guessing", "logit(u)": "u"}
    if in_logits := asymptotes.keys() & table.headings:
        chances = {
            asymptotes[name]: (1 + np.tanh(table.numbers(name) / 2)) / 2 for name in in_logits
        }
        table.rewrite(r"logit\([gu]\)", chances)
    if {"a1", "b1", "b2", "c"} <= table.headings and np.nan_to_num(table.numbers("guessing")).any():
        return _mirt_rating_scale(table)
    if "ak2" in table.headings:
        return Origin("mirt", "gpcm")
    return Origin("mirt") if in_logits or {"g", "u"} <= table.headings else None


def _mirt_rating_scale(table: Columns) -> Origin | None:
    """Here c is an item's easiness. The graded rating scale model has the same headings."""
    thresholds = table.numbered("b")
    if np.isnan(thresholds).any():  # right/wrong items among ratings, whose c is an asymptote
        return None
    if (table.numbers("slope") != 1).any() or (np.diff(thresholds) < 0).all():
        raise DataError(
            "Beside a1 and b1, b2 ..., the column c is a shift, which mirt's rating scale models "
            "apply in different ways. Give each item's own steps as b1, b2 ..., without c."
        )
    table.rewrite("guessing", _numbered("b", thresholds - table.numbers("guessing")[:, None]))
    return Origin("mirt", "gpcm")


def girth_frame(estimates: Mapping[str, Any]) -> pd.DataFrame:
    """girth names no items, so they are named as the columns of an array are."""
    try:
        steps = np.array(estimates["Difficulty"], dtype=float)
        columns = {"a": estimates["Discrimination"], "c": estimates.get("Guessing", np.nan)}
        columns = {name: np.broadcast_to(each, len(steps)) for name, each in columns.items()}
        columns |= _numbered("b", steps.reshape(len(steps), -1))
    except (TypeError, ValueError) as error:
        raise DataError(
            "The dict's Discrimination and Difficulty must hold numbers for the same items, as "
            "girth's estimates do. Give those, or a DataFrame."
        ) from error
    return pd.DataFrame(columns, [f"item{j + 1}" for j in range(len(steps))])
