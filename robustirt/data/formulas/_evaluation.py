"""Running a factor's code, and telling whether it is plain enough to run from a file."""

import ast
import copy
import operator
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._limits import MAX_STORED_TEXT
from ._text import names_in, quoted_name
from ._transforms import SPLINES, spline_basis

STANDARD = {"np": np, "abs": abs, "I": lambda values: values}
RESERVED = {*STANDARD, *SPLINES, "Q"}

# Besides the ufuncs: each function's numbers of arguments, and its keywords.
_ELEMENTWISE = {
    "where": ((3,), ()),
    "clip": ((1, 2, 3), ("a_min", "a_max", "min", "max")),
    "round": ((1, 2), ("decimals",)),
}
_SPLINE_NEEDS = {"knots", "lower_bound", "upper_bound"}  # or it would learn from the new persons
_SPLINE_TAKES = {*_SPLINE_NEEDS, "degree", "include_intercept", "constraints"}

# What can overflow an integer, or blow a short text up into a huge number or string.
_GUARDED_OPERATORS = {ast.Mult: "mul", ast.Pow: "pow", ast.LShift: "lshift", ast.Mod: "mod"}
_GUARDED_UFUNCS = {
    "multiply": "mul",
    "power": "pow",
    "left_shift": "lshift",
    "remainder": "mod",
    "square": "pow",
}


def evaluate(
    tree: ast.expr, data: pd.DataFrame, own: Mapping[str, Any] | None = None, strict: bool = True
) -> Any:
    """Run an expression on the columns. Unless `strict`, a spline is NaN outside its range."""
    namespace = {
        **STANDARD,
        **{name: partial(spline_basis, name, strict) for name in SPLINES},
        "Q": lambda name: data[name].copy(),
        "_arithmetic": partial(_arithmetic, numbers_only=own is None),
        **(own or {}),
        **{name: data[name].copy() for name in names_in(tree) if name in data.columns},
    }
    guarded = ast.Expression(_Guard().visit(copy.deepcopy(tree)))
    with np.errstate(all="ignore"):
        return eval(compile(ast.fix_missing_locations(guarded), "<formula>", "eval"), namespace)


def is_plain(node: ast.AST, columns: Collection[str]) -> bool:
    """Whether code is sure to use each person's own row and nothing else, at a bounded cost."""
    match node:
        case ast.Name(id=name):
            return name in columns
        case ast.Constant(value=str(text) | bytes(text)):
            return len(text) <= MAX_STORED_TEXT
        case ast.Constant(value=value):
            return not isinstance(value, int) or abs(value) < 2**63
        case ast.Call(func=ast.Name(id="Q")):
            return quoted_name(node) in columns
        case ast.Call(func=ast.Name(id=name), args=[values]) if name in SPLINES:
            given = {keyword.arg for keyword in node.keywords}
            fixed = all(_is_setting(keyword.value) for keyword in node.keywords)
            return _SPLINE_NEEDS <= given <= _SPLINE_TAKES and fixed and is_plain(values, columns)
        case ast.Call(args=arguments, keywords=keywords):
            parts = [*arguments, *(keyword.value for keyword in keywords)]
            return _is_elementwise(node) and all(is_plain(part, columns) for part in parts)
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            return all(_is_scalar(part) for part in parts)
        case ast.UnaryOp(operand=operand):
            return is_plain(operand, columns)
        case ast.BinOp(left=left, op=op, right=right) if not isinstance(op, ast.MatMult):
            plain = is_plain(left, columns) and is_plain(right, columns)
            return plain and (bool(names_in(node)) or _has_value(node))
        case ast.Compare(left=left, ops=[op], comparators=[right]):
            whole_column = isinstance(op, ast.In | ast.NotIn | ast.Is | ast.IsNot)
            return not whole_column and is_plain(left, columns) and is_plain(right, columns)
    return False


def numpy_name(function: Any) -> str | None:
    """The name of one of NumPy's elementwise functions."""
    name = getattr(function, "__name__", None)
    if not isinstance(name, str) or vars(np).get(name) is not function:
        return None
    by_element = isinstance(function, np.ufunc) and function.signature is None
    return name if by_element or name in _ELEMENTWISE else None


def _called_numpy(call: ast.Call) -> str | None:
    match call.func:
        case ast.Attribute(value=ast.Name(id="np"), attr=name):
            return numpy_name(vars(np).get(name))
    return None


def _is_elementwise(call: ast.Call) -> bool:
    if isinstance(call.func, ast.Name):
        return call.func.id in ("I", "abs") and len(call.args) == 1 and not call.keywords
    name = _called_numpy(call)
    if name is None:
        return False
    counts, keywords = _ELEMENTWISE.get(name) or ((vars(np)[name].nin,), ())
    return len(call.args) in counts and all(keyword.arg in keywords for keyword in call.keywords)


def _is_scalar(node: ast.AST) -> bool:
    nested = any(isinstance(part, ast.List | ast.Tuple) for part in ast.walk(node))
    return not nested and is_plain(node, ())


def _is_setting(node: ast.AST) -> bool:
    if isinstance(node, ast.List | ast.Tuple):
        return all(is_plain(row, ()) for row in node.elts)
    return _is_scalar(node)


def _has_value(constant: ast.expr) -> bool:
    try:
        evaluate(constant, pd.DataFrame())
    except (ArithmeticError, TypeError, ValueError):
        return False
    return True


class _Guard(ast.NodeTransformer):
    """Sends the operations that can overflow or explode through `_arithmetic`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        name = _GUARDED_OPERATORS.get(type(node.op))
        return node if name is None else self._guarded(name, node.left, node.right)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = _called_numpy(node)
        if name not in _GUARDED_UFUNCS or not _is_elementwise(node):
            return node
        operands = [*node.args, ast.Constant(2)] if name == "square" else node.args
        return self._guarded(_GUARDED_UFUNCS[name], *operands)

    def _guarded(self, name: str, *operands: ast.expr) -> ast.expr:
        return ast.Call(ast.Name("_arithmetic", ast.Load()), [ast.Constant(name), *operands], [])


def _arithmetic(name: str, left: Any, right: Any, *, numbers_only: bool) -> Any:
    """Integers stay integers while the result fits one, and become floats otherwise."""
    operation: Callable[[Any, Any], Any] = getattr(operator, name)
    kinds = {np.asarray(operand).dtype.kind for operand in (left, right)}
    if numbers_only:
        if not kinds <= set("iufb"):
            raise TypeError("arithmetic needs numbers")
        left, right = (np.array(v) if isinstance(v, list | tuple) else v for v in (left, right))
    repeats_list = isinstance(left, list | tuple) or isinstance(right, list | tuple)
    if name == "mod" or repeats_list or not kinds <= set("iub"):
        return operation(left, right)
    wide = left * 2.0**right if name == "lshift" else operation(left * 1.0, right)
    fractional = name == "pow" and np.any(np.asarray(right) < 0)
    if fractional or np.any(np.abs(np.asarray(wide)) >= 2.0**62):
        return wide
    return operation(left, right)
