"""statsmodels' summaries, made to keep users' names as text in HTML, LaTeX and CSV."""

import copy
import html
import re
from collections.abc import Callable

import pandas as pd
from statsmodels.iolib import summary, summary2

from ..data._write import csv_text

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
_SPECIAL = re.compile("[" + re.escape("".join(_LATEX)) + "\"']")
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


class Summary(summary.Summary):
    def __repr__(self) -> str:
        return self.as_text()

    def _hidden(self, vault: _Vault) -> summary.Summary:
        plain = summary.Summary()
        plain.tables = copy.deepcopy(self.tables)
        for table in plain.tables:
            table.title = vault.hide(table.title)
            for row in table:
                for cell in row:
                    cell.data = vault.hide(cell.data)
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
        rows = [[str(cell.data).strip() for cell in row] for table in self.tables for row in table]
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
