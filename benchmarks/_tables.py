"""What the study scripts share: their options, and Markdown output."""

import argparse
from collections.abc import Callable

import pandas as pd


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    def text(value: object) -> str:
        return f"{value:.{digits}f}".replace("nan", "–") if isinstance(value, float) else str(value)

    rows = [list(table.columns), ["---"] * table.shape[1], *table.itertuples(index=False)]
    print(f"\n### {title}\n")
    print("\n".join("| " + " | ".join(map(text, row)) + " |" for row in rows), flush=True)


def run(
    description: str | None, parts: dict[str, Callable[[int], None]], replications: int
) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=list(parts), help="one part; the default is all")
    parser.add_argument("--replications", type=int, default=replications)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.replications)
