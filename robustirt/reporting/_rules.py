"""The screening rules that the report tabulates. Their cut-offs are conventions."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from .._arrays import Array
from ._analysis import Analysis
from ._fit_view import optional

_SHORTEST_STRING = 6
_LEAST_SD, _LEAST_EVEN_ODD, _OUTLYING = 0.5, 0.3, 0.001
_SECONDS_AN_ITEM = 2


@dataclass(frozen=True, eq=False)
class Rule:
    name: str
    cutoff: str
    flagged: Array  # a mask over the input's rows


def rules(analysis: Analysis) -> list[Rule]:
    """Those that these data allow."""
    in_fit = analysis.sheet.frequency > 0
    return [
        Rule(name, cutoff, flags.to_numpy(bool) & in_fit)
        for name, cutoff, flags in _applicable(analysis)
    ]


def _applicable(analysis: Analysis) -> Iterator[tuple[str, str, pd.Series]]:
    table, sheet = analysis.screening, analysis.sheet
    mixture = optional(lambda: analysis.mixture)
    if mixture is not None and mixture.careless[0]:
        yield "Mixture", "P(careless) > 0.5", table["careless"] > 0.5
    # A run of right answers is no sign of carelessness.
    if not sheet.right_wrong:
        if len(sheet.items) >= _SHORTEST_STRING:
            length = max(-(-len(sheet.items) // 2), _SHORTEST_STRING)
            yield "Longstring", f"≥ {length} alike in a row", table["longstring"] >= length
        if max(map(len, sheet.categories)) > 3:
            yield "Variability", f"SD < {_LEAST_SD}", table["variability"] < _LEAST_SD
        if table["mahalanobis"].notna().any():
            yield "Mahalanobis", f"p < {_OUTLYING}", table["mahalanobis_pvalue"] < _OUTLYING
    if table["even_odd"].notna().any():
        yield "Even–odd", f"r < {_LEAST_EVEN_ODD}", table["even_odd"] < _LEAST_EVEN_ODD
    if table["person_total"].notna().any():
        yield "Person–total", "r < 0", table["person_total"] < 0
    if "failed_checks" in table:
        yield "Attention checks", "any failed", table["failed_checks"] > 0
    if "seconds" in table:
        fast = table["seconds"] < _SECONDS_AN_ITEM * table["n_answered"]
        yield "Time", f"< {_SECONDS_AN_ITEM} s an item", fast
