"""statsmodels' summaries, made to keep users' names as text in HTML, LaTeX and CSV."""

import copy
import html
import re
from collections.abc import Callable
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from ..io._write import csv_text

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's end, LaTeX would read an option
    "]": "{]}",
    "*": "{*}",
}
# A token is special too, so that vaults can nest.
_SPECIAL = re.compile("[" + re.escape("".join(_LATEX)) + "\"'\ue000]")
_TOKEN = re.compile("\ue000(\\d+)\ue001")


def _latex(text: str) -> str:
    # Brackets inside a cell are harmless, and b[item] reads better as it is.
    escaped = [c if c in "[]*" and place else _LATEX.get(c, c) for place, c in enumerate(text)]
    return "".join(escaped)


class _Vault:
    """Swaps text for tokens while statsmodels renders, as it escapes only some characters."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def hide(self, value: object) -> object:
        if not (isinstance(value, str) and _SPECIAL.search(value)):
            return value
        self.texts.append(value)
        return f"\ue000{len(self.texts) - 1}\ue001"

    def reveal(self, rendered: str, escape: Callable[[str], str]) -> str:
        return _TOKEN.sub(lambda token: escape(self.texts[int(token[1])].strip()), rendered)


def _hidden_table(table: SimpleTable, vault: _Vault) -> SimpleTable:
    hidden = copy.deepcopy(table)
    hidden.title = vault.hide(hidden.title)
    for row in hidden:
        for cell in row:
            cell.data = vault.hide(cell.data)
    return hidden


def _cells(table: SimpleTable) -> list[list[str]]:
    return [[str(cell.data).strip() for cell in row] for row in table]


class SummaryTable(SimpleTable):
    """One of a summary's tables, which users also render alone."""

    def as_html(self, **fmt_dict: Any) -> str:
        vault = _Vault()
        rendered = SimpleTable.as_html(_hidden_table(self, vault), **fmt_dict)
        return vault.reveal(rendered, html.escape)

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        vault = _Vault()
        rendered = SimpleTable.as_latex_tabular(_hidden_table(self, vault), center, **fmt_dict)
        return vault.reveal(rendered, _latex)

    def as_csv(self, **fmt_dict: Any) -> str:
        return super().as_csv(**fmt_dict) if fmt_dict else csv_text(_cells(self))


class Summary(summary.Summary):
    def __repr__(self) -> str:
        return self.as_text()

    def _hidden(self, vault: _Vault) -> summary.Summary:
        plain = summary.Summary()
        plain.tables = [_hidden_table(table, vault) for table in self.tables]
        if self.extra_txt:
            plain.add_extra_txt([vault.hide(line) for line in self.extra_txt.split("\n")])
        return plain

    def as_html(self) -> str:
        vault = _Vault()
        return vault.reveal(self._hidden(vault).as_html(), html.escape)

    def as_latex(self) -> str:
        vault = _Vault()
        return vault.reveal(self._hidden(vault).as_latex(), _latex)

    def as_csv(self) -> str:
        rows = [row for table in self.tables for row in _cells(table)]
        return csv_text(rows + [[line] for line in (self.extra_txt or "").split("\n")])


class Summary2(summary2.Summary):
    def __repr__(self) -> str:
        return self.as_text()

    def _hidden(self, vault: _Vault) -> summary2.Summary:
        plain = summary2.Summary()
        plain.__dict__.update(self.__dict__)
        plain.title = vault.hide(self.title)
        plain.extra_txt = [vault.hide(line) for line in self.extra_txt]
        plain.tables = [
            pd.DataFrame(table).map(vault.hide).rename(index=vault.hide, columns=vault.hide)
            for table in self.tables
        ]
        return plain

    def as_html(self) -> str:
        vault = _Vault()
        return vault.reveal(self._hidden(vault).as_html(), html.escape)

    def as_latex(self, label: str = "") -> str:
        vault = _Vault()
        return vault.reveal(self._hidden(vault).as_latex(label), _latex)
