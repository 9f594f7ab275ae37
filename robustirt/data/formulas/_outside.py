"""What a formula takes from the caller's namespace rather than from the data.

Values that come one to a row become columns, so that they are matched to the rows once, and are
dropped with them. Constants are written into the code. Functions and look-up tables stay objects.
"""

import ast
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._matching import by_person
from ._evaluation import RESERVED, STANDARD, evaluate, numpy_name
from ._text import names_in, parsed

OWN_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.JoinedStr)
_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


class OutsideNames:
    """Resolves factors' names. `frame` gains the columns, and `own` the objects, that they need."""

    def __init__(self, frame: pd.DataFrame, environment: patsy.EvalEnvironment) -> None:
        self.frame = frame
        self.own: dict[str, Any] = {}
        self._columns = set(frame.columns)
        self._namespace = environment.with_outer_namespace({"np": np, **_PATSY}).namespace

    def resolved(self, code: str) -> ast.expr:
        tree = parsed(code)
        called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and (node in called or node.id not in self._columns):
                self._bind(node)
        return self._visit(tree, None)

    def _bind(self, node: ast.Name) -> None:
        if node.id not in self._namespace:
            return
        value = self._namespace[node.id]
        if node.id in ("I", "Q", "np", "abs") and (
            value is _PATSY.get(node.id) or value is STANDARD.get(node.id)
        ):
            return
        if node.id in RESERVED or node.id in self._columns:  # it would mean something else
            node.id += "_"
        self.own[node.id] = value

    def function(self, call: ast.Call) -> Any:
        """What a call calls, unless it is a column's method."""
        if self._uses_columns(call.func) and not isinstance(call.func, ast.Name):
            return None
        with suppress(Exception):  # evaluating the factor reports it
            return evaluate(call.func, pd.DataFrame(), self.own)
        return None

    def _uses_columns(self, node: ast.AST) -> bool:
        return any(name in self.frame.columns for name in names_in(node))

    def _is_special(self, node: ast.AST) -> bool:
        """Whether it is a call of C(), I(), or a transform that learns."""
        if not isinstance(node, ast.Call):
            return False
        function = self.function(node)
        learns = hasattr(function, "__patsy_stateful_transform__")
        return learns or function is _PATSY["C"] or function is STANDARD["I"]

    def _visit(self, node: ast.expr, context: ast.expr | None) -> ast.expr:
        """Replace the parts that use no column. `context` is the nearest outer one that does."""
        if isinstance(node, OWN_SCOPES):
            return node
        if self._is_special(node):
            assert isinstance(node, ast.Call)
            node.args[:1] = [self._visit(values, None) for values in node.args[:1]]
            return node
        uses_columns = any(name in self._columns for name in names_in(node))
        whole = not isinstance(node, ast.Starred | ast.Slice)
        if whole and not uses_columns and not any(map(self._is_special, ast.walk(node))):
            return self._replacement(node, context)
        around = node if uses_columns else context
        if isinstance(node, ast.Call):
            if name := numpy_name(self.function(node)):
                node.func = parsed(f"np.{name}")
            elif isinstance(node.func, ast.Attribute) and self._uses_columns(node.func):
                node.func.value = self._visit(node.func.value, around)
            node.args = [self._visit(argument, around) for argument in node.args]
            for keyword in node.keywords:
                keyword.value = self._visit(keyword.value, around)
            return node
        for field, child in ast.iter_fields(node):
            if isinstance(child, ast.expr):
                setattr(node, field, self._visit(child, around))
            elif isinstance(child, list):
                child[:] = [self._visit(c, around) if isinstance(c, ast.expr) else c for c in child]
        return node

    def _replacement(self, node: ast.expr, context: ast.expr | None) -> ast.expr:
        if isinstance(node, ast.Constant):
            return node
        value = evaluate(node, pd.DataFrame(), self.own)
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
            return parsed(repr(value)) if type(value) in (str, int, bool, float) else node
        if not self._comes_by_row(value, context):
            return node
        name = ast.unparse(node)
        if np.ndim(value) == 1:
            return parsed(self._add(name, value))
        table = value if isinstance(value, pd.DataFrame) else np.asarray(value)
        parts = [v for _, v in table.items()] if isinstance(table, pd.DataFrame) else table.T
        added = [self._add(f"{name}[{k}]", part) for k, part in enumerate(parts)]
        return parsed(f"np.column_stack([{', '.join(added)}])")

    def _comes_by_row(self, value: Any, context: ast.expr | None) -> bool:
        containers = (pd.Series, pd.DataFrame, pd.Index, pd.api.extensions.ExtensionArray)
        if not isinstance(value, (*containers, np.ndarray, list, tuple, range)):
            return False
        if np.ndim(value) == 0:
            return False
        if context is None:
            return True
        in_arithmetic = isinstance(context, ast.BinOp | ast.Compare)
        if in_arithmetic and isinstance(value, pd.Series):
            return True
        if len(value) < len(self.frame) or (np.ndim(value) > 1 and not in_arithmetic):
            return False
        if isinstance(context, ast.Subscript):
            return False
        # With a look-up table, as in school.map(sizes), one row gives one value.
        with suppress(Exception):
            return len(evaluate(context, self.frame.dropna()[:1], self.own)) != 1
        return True

    def _add(self, name: str, values: Any) -> str:
        column = by_person(values, self.frame.index, f"the formula's {name!r}", labelled=True)
        self.frame = self.frame.assign(**{name: column.array})
        return f"Q({name!r})"
