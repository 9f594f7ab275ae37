"""How the time and memory of reading grow from 5,000 to 50,000 persons, with 40 items.

Run: python benchmarks/reading.py
"""

import gzip
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from robustirt import read_responses
from robustirt.exceptions import DataError

SIZES, ITEMS = (5_000, 50_000), 40
LABELS = np.array(["Never", "Rarely", "Sometimes", "Often", "Always"])


def write_files(persons: int, folder: Path) -> list[Path]:
    random = np.random.default_rng(0)
    latent = random.normal(size=(persons, 1)) + random.logistic(size=(persons, ITEMS))
    ids = pd.Index([f"R_{i}" for i in range(persons)], name="id")
    names = [f"Q1_{j + 1}" for j in range(ITEMS)]
    scored = pd.DataFrame((latent > 0).astype(int), ids, names)
    scored.to_csv(folder / "plain.csv")
    scored.to_csv(folder / "plain.csv.gz")
    scored.to_excel(folder / "plain.xlsx")
    scored.to_parquet(folder / "plain.parquet")
    scored.rename_axis(columns="item").stack().rename("resp").to_csv(folder / "long.csv")
    lines = (f"{person:<10}{''.join(map(str, row))}\n" for person, *row in scored.itertuples())
    (folder / "fixed.dat").write_text("".join(lines))

    survey = pd.DataFrame(LABELS[np.digitize(latent, [-2, -0.7, 0.7, 2])], columns=names)
    survey = survey.assign(ResponseId=ids, Progress=100, Finished=1)
    texts = pd.DataFrame([["Some words"] * survey.shape[1]], columns=survey.columns)
    pd.concat([texts, survey]).to_csv(folder / "qualtrics.csv", index=False)
    marks = (scored * 0.5).set_axis([f"Q. {j + 1} /0.50" for j in range(ITEMS)], axis=1)
    marks.to_csv(folder / "moodle.csv")
    return sorted(folder.iterdir())


def measure(path: Path) -> tuple[float, int]:
    """The CPU seconds, and the peak bytes that Python allocates."""
    times = []
    for _ in range(3):
        start = time.process_time()
        read_responses(path)
        times.append(time.process_time() - start)
    tracemalloc.start()
    read_responses(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak


def refusal_seconds(folder: Path) -> float:
    """A small compressed file that holds ten times the limit of cells."""
    path = folder / "huge.csv.gz"
    path.write_bytes(gzip.compress((b"0,1," * 49 + b"0,1\n") * 100_000) * 200)
    start = time.process_time()
    try:
        read_responses(path)
    except DataError:
        return time.process_time() - start
    raise AssertionError("The file was not refused.")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        small, large = ({p.name: measure(p) for p in write_files(n, Path(name))} for n in SIZES)
        print("| File | CPU seconds at 50,000 | Time, times that at 5,000 | Memory, likewise |")
        print("|---|---|---|---|")
        for file, (seconds, peak) in large.items():
            ratios = f"{seconds / small[file][0]:.1f} | {peak / small[file][1]:.1f}"
            print(f"| {file} | {seconds:.2f} | {ratios} |")
        print(f"2 billion compressed cells are refused in {refusal_seconds(Path(name)):.1f} s.")


if __name__ == "__main__":
    main()
