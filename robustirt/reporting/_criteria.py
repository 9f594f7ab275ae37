"""When the report calls something worth a look.

Each rule asks for size as well as significance: in a large sample everything is significant, and
in a small one much is large by chance.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.stats.multitest import multipletests

from ._facts import Array, Facts
from ._study import FitView, Study, optional

LEVEL = 0.05  # after Holm's adjustment
SHIFT = 0.3  # logits
MEAN_SQUARE = 1.3
ITEM_RMSEA = 0.03
POOR_RMSEA = 0.09  # of M2
Q3 = 0.2  # above the mean Q3


def holm(pvalues: Array) -> Array:
    result, known = np.full(len(pvalues), np.nan), ~np.isnan(pvalues)
    if known.any():
        result[known] = multipletests(pvalues[known], method="holm")[1]
    return result


def judged(facts: Facts) -> pd.DataFrame:
    """The items' parameters, or the persons' if every item is anchored."""
    of_items = facts.parameters[facts.parameters["of_items"]]
    return of_items if len(of_items) else facts.parameters


def shifts(study: Study) -> pd.DataFrame:
    """Each item's most telling shift from the classical to the robust fit, largest first.

    A parameter that belongs to no one item has a row of its own, with an `item` of -1.
    """
    parameters = judged(study.robust.facts)
    compared, names = study.comparison.table.loc[parameters.index], study.own.items.index
    table = parameters[["item", "aspect"]].assign(
        name=[names[j] if j >= 0 else name for name, j in parameters["item"].items()],
        shift=compared["shift"] * parameters["logits"],
        pvalue=compared["pvalue_holm"],
    )
    table["size"] = table["shift"].abs()
    # The weighted method has no test, so size alone decides.
    table["moved"] = (table["size"] >= SHIFT) & ~(table["pvalue"] >= LEVEL)
    table = table.sort_values(["moved", "size"], ascending=False)
    return table[(table["item"] < 0) | ~table["item"].duplicated()]


def n_complete(fit: FitView) -> float:
    return float(fit.sample.frequency @ (fit.sample.scores.min(axis=1) >= 0))


def score_fit(study: Study) -> pd.DataFrame | None:
    """S-X2 from the classical fit, the only one for which it has a reference distribution."""
    table = optional(lambda: study.classical.item_fit)
    if table is None or table["s_x2"].isna().all():
        return None
    excess = (table["s_x2"] / table["s_x2_df"] - 1).clip(lower=0)
    return table.assign(
        rmsea=np.sqrt(excess / max(n_complete(study.own) - 1, 1)),
        holm=holm(table["s_x2_pvalue"].to_numpy()),
    )


def item_flags(study: Study) -> pd.DataFrame:
    """By item, a column of booleans for each reason to look at it."""
    table, scores = study.own.item_fit, score_fit(study)
    flags = {"left out": ~np.isin(np.arange(len(table)), study.facts.fitted)}
    for name, doubtful in zip(("key", "few answers"), study.own.doubtful_items, strict=True):
        flags[name] = np.isin(np.arange(len(table)), study.facts.fitted[doubtful])
    if study.own.sample.simple_random:
        for name in ("infit", "outfit"):
            clear = holm(ndtr(-table[f"{name}_z"].to_numpy())) < LEVEL
            flags[name] = clear & (table[name] > MEAN_SQUARE)
    else:  # there is no test, and an outfit is often large by chance
        flags["infit"] = table["infit"] > MEAN_SQUARE
    if scores is not None and study.own.sample.simple_random:
        flags["S-X²"] = (scores["holm"] < LEVEL) & (scores["rmsea"] >= ITEM_RMSEA)
    return pd.DataFrame({name: np.asarray(flag) for name, flag in flags.items()}, table.index)


def dependent_pairs(fit: FitView) -> Array:
    """Which rows of the Q3 table stand out, by Bonferroni's rule since pairs run to millions."""
    excess, count = fit.dependence[["above_mean", "n"]].to_numpy(float).T
    pvalues = ndtr(-excess * np.sqrt(count * fit.sample.efficiency))
    return (excess > Q3) & (pvalues * len(excess) < LEVEL)


def has_dif(table: pd.DataFrame) -> Array:
    return (table["ets_class"].isin(["B", "C"]) & (table["pvalue_holm"] < LEVEL)).to_numpy()
