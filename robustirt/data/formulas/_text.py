"""A formula's text: its items, its terms, and the names that they use."""

import ast
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

from ..._messages import listing
from ...exceptions import DataError, SpecificationError
from .._limits import MAX_COLUMNS
from .._matching import chosen_names


def split_formula(
    formula: str, columns: Sequence[Any], items: Iterable[Any] | None
) -> tuple[list[Any], str]:
    """The item columns and the right side. patsy would overflow the stack on a long left side."""
    if not isinstance(formula, str) or "~" not in formula:
        raise SpecificationError(
            f"The formula must look like 'i1 + i2 + i3 ~ gender' or '~ gender', not {formula!r}."
        )
    quoted = r"""Q\(\s*(?:"([^"]*)"|'([^']*)')\s*\)"""
    left = re.match(rf"(?:{quoted}|[^~])*", formula)
    assert left is not None
    named = [
        double or single or bare.strip()
        for double, single, bare in re.findall(rf"\s*(?:{quoted}|([^+\s][^+]*))", left.group())
    ]
    if bool(named) == (items is not None) or isinstance(items, str):
        raise SpecificationError(
            "Name the items once: either left of the '~', or as a list in items=."
        )
    by_name = {str(column): column for column in columns}
    wanted = named if items is None else [str(item) for item in chosen_names(items, "items")]
    unknown = [name for name in wanted if name not in by_name]
    if unknown:
        raise DataError(f"The data have no column {listing(unknown)}. Check the items' names.")
    return [by_name[name] for name in wanted], formula[left.end() + 1 :].strip() or "1"


def terms_of(formula: str) -> list[patsy.Term]:
    try:
        if _most_terms(parse_formula(formula)) > MAX_COLUMNS:
            raise SpecificationError(
                f"The formula {formula!r} expands to more than the limit of {MAX_COLUMNS:,} "
                "terms. Keep the interactions of low order, as in (a + b + c) ** 2."
            )
        description = patsy.ModelDesc.from_formula(formula)
        for code in factor_codes(description.rhs_termlist):
            parsed(code)
    except (patsy.PatsyError, SyntaxError) as error:
        raise SpecificationError(
            f"Cannot read the formula {formula!r}. Write a name with spaces or signs as Q('name')."
        ) from error
    except RecursionError:
        raise SpecificationError(
            "The formula is too long to read. Group its terms in brackets, a hundred at a time."
        ) from None
    if description.lhs_termlist:
        raise SpecificationError(f"The formula {formula!r} must have nothing left of its '~'.")
    return description.rhs_termlist


def _most_terms(node: Any) -> int:
    """A bound on what patsy would expand a parse tree to, which can be exponential."""
    counts = [_most_terms(argument) for argument in node.args]
    match node.type, counts:
        case _, []:
            return 1
        case "*", [left, right]:
            return left + right + left * right
        case ":", [left, right]:
            return left * right
        case "**", [base, _] if node.args[1].type == "NUMBER" and base <= MAX_COLUMNS:
            power = node.args[1].token.extra
            order = min(int(power), base, 20) if power.isdigit() else 1
            return sum(math.comb(base, size) for size in range(1, order + 1))
    return sum(counts)


def factor_codes(terms: list[patsy.Term]) -> list[str]:
    return list(dict.fromkeys(factor.code for term in terms for factor in term.factors))


def parsed(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def columns_in(formula: str, frame: pd.DataFrame) -> list[str]:
    used = [name for code in factor_codes(terms_of(formula)) for name in names_in(parsed(code))]
    return [name for name in dict.fromkeys(used) if name in frame.columns]


def names_in(tree: ast.AST) -> list[str]:
    """Every name in an expression that could be a column."""
    names, nodes = [], list(ast.walk(tree))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}  # an item may be named C
    for node in nodes:
        if isinstance(node, ast.Name) and node not in called:
            names.append(node.id)
        elif (name := quoted_name(node)) is not None:
            names.append(name)
    return list(dict.fromkeys(names))


def quoted_name(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
            return name
    return None
