"""Simulate the `guessing` dataset.

From the top of the repository: python datasets/simulate_guessing.py [output folder]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

SEED = 0
N_PERSONS, N_ITEMS, N_GUESSERS = 1000, 20, 150
GUESSED_SHARE = 0.8  # the chance that a guesser guesses on any one item
D = 1.702


def main(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    names = [f"item{number:02d}" for number in range(1, N_ITEMS + 1)]
    difficulty = np.linspace(-2, 2, N_ITEMS)
    # Rounded first, so that the stored abilities are exactly the generating ones.
    theta = rng.standard_normal(N_PERSONS).round(6)
    guesser = rng.permutation(N_PERSONS) < N_GUESSERS
    guessed = guesser[:, None] & (rng.random((N_PERSONS, N_ITEMS)) < GUESSED_SHARE)
    chance = np.where(guessed, 0.5, 1 / (1 + np.exp(-D * (theta[:, None] - difficulty))))
    responses = (rng.random(chance.shape) < chance).astype(int)

    tables = {
        "guessing": pd.DataFrame(responses, columns=names),
        "guessing_persons": pd.DataFrame({"guesser": guesser, "theta": theta}),
        "guessing_items": pd.DataFrame({"item": names, "difficulty": difficulty}),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "robustirt/datasets/files"))
