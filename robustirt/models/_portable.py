"""A patsy design as plain values, which patsy itself cannot store.

Transforms that learned from the data, such as ``center(x)``, are rewritten with what they
learned. A stored design comes from a file, so its code is run only if it consists of columns,
arithmetic and known pure functions.
"""

import ast
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._messages import listing
from ..exceptions import CalibrationFileError

_FUNCTIONS = {"I", "Q", "bs", "cr", "cc", "abs"}
_NUMPY_FUNCTIONS = {"where", "clip", "round"}  # besides the ufuncs
_PLAIN_NODES = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple),
    *(ast.keyword, ast.operator, ast.unaryop, ast.cmpop, ast.Load),
)


@dataclass(frozen=True)
class PortableDesign:
    # Each factor is {"code": str, "levels": list or None, "width": int or None,
    # "as_text": bool}. Levels that JSON lacks, such as intervals, are stored and matched as text.
    factors: list[dict[str, Any]]
    # Each product is a list of [factor number, contrast matrix or None], and makes some columns.
    products: list[list[list[Any]]]

    @classmethod
    def of(cls, info: patsy.DesignInfo) -> "PortableDesign":
        number = {factor: i for i, factor in enumerate(info.factor_infos)}
        factors = []
        for known in info.factor_infos.values():
            levels = [v.item() if isinstance(v, np.generic) else v for v in known.categories or ()]
            as_text = not all(isinstance(level, str | int | float) for level in levels)
            factors.append(
                {
                    "code": _stateless(known.state),
                    "levels": (list(map(str, levels)) if as_text else levels) or None,
                    "width": known.num_columns,
                    "as_text": as_text,
                }
            )
        products = [
            [[number[f], _contrast(subterm, f)] for f in subterm.factors]
            for subterms in info.term_codings.values()
            for subterm in subterms
        ]
        return cls(factors, products)

    def obstacles(self, columns: list[str]) -> list[str]:
        """The factors that cannot be evaluated from storage."""
        return [
            factor["code"]
            for factor in self.factors
            if not _harmless(ast.parse(factor["code"], mode="eval"), columns)
        ]

    def design_info(self, data: pd.DataFrame) -> patsy.DesignInfo:
        obstacles = self.obstacles(list(data.columns))
        if obstacles:
            raise CalibrationFileError(
                f"A stored calibration cannot evaluate {listing(obstacles)}. Use an ability "
                "estimate without a prior, such as method='wle', or refit with that term "
                "computed beforehand as a column."
            )
        infos = [_factor_info(stored, data, i) for i, stored in enumerate(self.factors)]
        codings: OrderedDict[patsy.Term, list[patsy.SubtermInfo]] = OrderedDict()
        for product in self.products:
            factors = [infos[number].factor for number, _ in product]
            contrasts, width = {}, 1
            for number, matrix in product:
                width *= infos[number].num_columns if matrix is None else len(matrix[0])
                if matrix is not None:
                    labels = list(map(str, range(len(matrix[0]))))
                    contrasts[infos[number].factor] = patsy.ContrastMatrix(matrix, labels)
            codings[patsy.Term(factors)] = [patsy.SubtermInfo(factors, contrasts, width)]
        total = sum(subterm.num_columns for subterms in codings.values() for subterm in subterms)
        names = [f"x{column}" for column in range(total)]
        return patsy.DesignInfo(names, {info.factor: info for info in infos}, codings)


def columns_used(code: str) -> list[str]:
    """Every name in a factor that could be a column."""
    names, nodes = [], list(ast.walk(ast.parse(code, mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]  # an item may be named C
    for node in nodes:
        if isinstance(node, ast.Name) and node not in called:
            names.append(node.id)
        elif (quoted := _quoted(node)) is not None:
            names.append(quoted)
    return names


def _quoted(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
            return name
    return None


class _TextFactor(patsy.EvalFactor):
    def eval(self, state: dict[str, Any], data: pd.DataFrame) -> pd.Series:
        return pd.Series(super().eval(state, data)).astype(object).map(str).astype(object)


def _contrast(subterm: patsy.SubtermInfo, factor: patsy.EvalFactor) -> list[list[float]] | None:
    contrast = subterm.contrast_matrices.get(factor)
    return None if contrast is None else contrast.matrix.tolist()


def _factor_info(stored: dict[str, Any], data: pd.DataFrame, number: int) -> patsy.FactorInfo:
    # Factors are equal if their code is, and two contrasts of one column must stay apart.
    kind = _TextFactor if stored["as_text"] else patsy.EvalFactor
    factor = kind("(" * number + stored["code"] + ")" * number)
    state: dict[str, Any] = {}
    for which in range(factor.memorize_passes_needed(state, patsy.EvalEnvironment([{"np": np}]))):
        factor.memorize_chunk(state, which, data)
        factor.memorize_finish(state, which)
    if stored["levels"] is None:
        return patsy.FactorInfo(factor, "numerical", state, num_columns=stored["width"])
    return patsy.FactorInfo(factor, "categorical", state, categories=stored["levels"])


def _harmless(node: ast.AST, columns: list[str]) -> bool:
    match node:
        case ast.Name(id=name):
            return name in columns
        case ast.Call(func=ast.Name(id="Q")):
            return _quoted(node) in columns
        case ast.Call(func=function, args=arguments, keywords=keywords):
            return _known(function) and all(_harmless(n, columns) for n in arguments + keywords)
    children = ast.iter_child_nodes(node)
    return isinstance(node, _PLAIN_NODES) and all(_harmless(n, columns) for n in children)


def _known(function: ast.expr) -> bool:
    match function:
        case ast.Name(id=name):
            return name in _FUNCTIONS
        case ast.Attribute(value=ast.Name(id="np"), attr=name):
            return name in _NUMPY_FUNCTIONS or isinstance(vars(np).get(name), np.ufunc)
    return False


def _stateless(state: dict[str, Any]) -> str:
    class Rewriter(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            match node:
                case ast.Call(func=ast.Name(id="C"), args=[values, *_]):
                    return values  # levels and contrasts are stored
                case ast.Call(func=ast.Attribute(value=ast.Name(id=name), attr="transform")):
                    if name in state["transforms"]:
                        code = _learned(state["transforms"][name], node)
                        return node if code is None else ast.parse(code, mode="eval").body
            return node

    return ast.unparse(Rewriter().visit(ast.parse(state["eval_code"], mode="eval")))


def _learned(transform: Any, call: ast.Call) -> str | None:
    """Code that does what a fitted patsy transform does, or None for one we do not know."""
    if len(call.args) != 1:
        return None
    x = f"({ast.unparse(call.args[0])})"
    given = "".join(
        f", {ast.unparse(keyword)}"
        for keyword in call.keywords
        if keyword.arg in ("degree", "include_intercept")
    )
    kind = f"{type(transform).__module__}.{type(transform).__name__}"
    if kind in ("patsy.state.Center", "patsy.state.Standardize"):
        # Both are linear, so two values give the line.
        try:
            options = {str(k.arg): ast.literal_eval(k.value) for k in call.keywords}
            ends = transform.transform(np.array([0.0, 2.0**20]), **options)
        except ValueError:
            return None
        return f"{x} * {float(ends[1] - ends[0]) / 2**20!r} + {float(ends[0])!r}"
    if kind not in (
        "patsy.splines.BS",
        "patsy.mgcv_cubic_splines.CR",
        "patsy.mgcv_cubic_splines.CC",
    ):
        return None
    name, knots, outer = type(transform).__name__.lower(), transform._all_knots.tolist(), 1
    if name == "bs":
        outer = transform._degree + 1
    elif transform._constraints is not None:
        given += f", constraints={transform._constraints.tolist()}"
    bounds = f"lower_bound={knots[0]}, upper_bound={knots[-1]}"
    return f"{name}({x}, knots={knots[outer:-outer]}, {bounds}{given})"
