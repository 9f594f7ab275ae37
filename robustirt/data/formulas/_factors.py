"""One factor of a formula, learned from the fitted rows, as code that any rows can go through."""

import ast
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from patsy.builtins import C

from ..._arrays import Array
from ..._messages import counted
from ...exceptions import DataError
from ._evaluation import evaluate
from ._outside import OWN_SCOPES, OutsideNames
from ._text import parsed
from ._transforms import LEARNERS, fitted_transform

_Marked = type(C([]))  # what C() returns: values marked as categorical
Values: TypeAlias = pd.Series | Array  # labels if categorical, else numbers (rows, width)


@dataclass(frozen=True, eq=False)
class LearnedFactor:
    """A learned factor in patsy's protocol, so that patsy chooses its contrasts and names."""

    text: str  # as the formula has it
    code: str  # with what its transforms learned
    values: Values
    example: Any  # enough of the values to show patsy the levels or the width
    n_levels: int | None
    origin: None = None

    def name(self) -> str:
        return self.text

    def memorize_passes_needed(self, state: dict[str, Any], environment: Any) -> int:
        return 0

    def eval(self, state: dict[str, Any], data: Any) -> Any:
        return self.example


def learned_factor(
    text: str, tree: ast.expr, data: pd.DataFrame, counts: Array, outside: OutsideNames
) -> LearnedFactor:
    learner = _Learner(data, counts, outside)
    tree = learner.visit(tree)
    result = evaluate(tree, data, outside.own)
    marked = result if isinstance(result, _Marked) else learner.marked
    categorical = marked is not None or not _is_numerical(result)
    values = as_values(result, len(data), categorical)
    if not isinstance(values, pd.Series):
        return LearnedFactor(text, ast.unparse(tree), values, values[:1], None)
    contrast, levels = (None, None) if marked is None else (marked.contrast, marked.levels)
    distinct = values.dropna().drop_duplicates()
    if isinstance(distinct.dtype, pd.CategoricalDtype):
        distinct = distinct.cat.remove_unused_categories()
    elif isinstance(result, np.ndarray):
        distinct = distinct.to_numpy()
    n_levels = len(distinct if levels is None else levels)
    return LearnedFactor(text, ast.unparse(tree), values, C(distinct, contrast, levels), n_levels)


def as_values(result: Any, n_rows: int, categorical: bool) -> Values:
    if isinstance(result, _Marked):
        result = result.data
    shape = np.shape(result)
    if shape[:1] != (n_rows,) or len(shape) > (1 if categorical else 2):
        raise ValueError(f"it gives values of shape {shape} for {counted(n_rows, 'row')}")
    if isinstance(result, pd.Series | pd.DataFrame) and not (
        result.index.equals(pd.RangeIndex(n_rows))
    ):
        raise ValueError("its values come with other labels than the rows'")
    if categorical:
        return pd.Series(result)
    if np.asarray(result).dtype.kind not in "iufb":
        raise TypeError("its values are not numbers")
    return np.asarray(result, dtype=float).reshape(n_rows, -1)


def _is_numerical(result: Any) -> bool:
    if isinstance(getattr(result, "dtype", None), pd.CategoricalDtype):
        return False
    return np.asarray(result).dtype.kind in "iufc"


class _Learner(ast.NodeTransformer):
    """Replaces transforms by what they learn, from the inside out, and takes C() off."""

    def __init__(self, data: pd.DataFrame, counts: Array, outside: OutsideNames) -> None:
        self.data, self.counts, self.outside = data, counts, outside
        self.marked: Any = None

    def visit(self, node: ast.AST) -> Any:
        return node if isinstance(node, OWN_SCOPES) else super().visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = self.outside.function(node)
        self.generic_visit(node)
        if function is not C and not hasattr(function, "__patsy_stateful_transform__"):
            return node
        first = "data" if function is C else "x"
        if not node.args and (function is C or function in LEARNERS):
            node.args = [keyword.value for keyword in node.keywords if keyword.arg == first]
            node.keywords = [keyword for keyword in node.keywords if keyword.arg != first]
        collect = ast.Call(
            parsed("lambda *args, **kwargs: (args, kwargs)"), node.args, node.keywords
        )
        arguments, options = evaluate(collect, self.data, self.outside.own)
        if function is C:
            self.marked = C(self.marked or arguments[0], *arguments[1:], **options)
            return node.args[0]
        if function not in LEARNERS:
            name = f"learned_{len(self.outside.own)}_{function.__name__}"
            transform = function.__patsy_stateful_transform__()
            self.outside.own[name] = fitted_transform(transform, self.counts, arguments, options)
            return ast.Call(ast.Name(name, ast.Load()), node.args, node.keywords)
        code = ast.unparse(node.args[0])
        x = self._numbers(code, arguments[0])
        with np.errstate(all="ignore"):
            return parsed(LEARNERS[function](code, self.counts, x, *arguments[1:], **options))

    def _numbers(self, code: str, values: Any) -> Array:
        x = np.asarray(values)
        if x.dtype.kind not in "iufb":
            raise DataError(
                f"{code!r} must hold numbers to be centred, standardized or put in a spline, but "
                "it holds text or other objects. Convert it, as with pd.to_numeric."
            )
        if undefined := (~np.isfinite(x.reshape(len(x), -1))).any(axis=1).sum():
            raise DataError(
                f"{code!r} is NaN or infinite in {counted(undefined, 'row')}, so no mean or knots "
                "can be learned from it. Change the formula, or make those covariates missing."
            )
        return x.astype(float)
