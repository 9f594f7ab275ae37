"""Time the default robust fit, with standard errors, beside other packages' plain MMLE.

    pip install ".[benchmark]" && python benchmarks/speed.py

Our time includes building the model from a DataFrame. Every time is the least of several warm
runs, and each ratio comes from this one run.
"""

import argparse
import multiprocessing
import os
import platform
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_info

from robustirt import Robust2PL, RobustRasch


def best_time(work: Callable[[], Any], seconds: float = 2.0) -> float:
    """The least time of at least two runs. The first warms caches and compilers."""
    times: list[float] = []
    while len(times) < 2 or sum(times[1:]) < seconds:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def answers(n_persons: int, n_items: int, free_slopes: bool = False) -> np.ndarray:
    """Made in pieces, so that making them does not set the peak memory."""
    rng = np.random.default_rng(0)
    difficulty = rng.permutation(np.linspace(-2, 2, n_items))
    slope = 1.702 * np.linspace(0.6, 1.4, n_items) ** free_slopes
    result = np.empty((n_persons, n_items), dtype=np.int8)
    for part in np.array_split(result, 1 + n_persons // 5000):
        chance = expit(slope * (rng.normal(size=(len(part), 1)) - difficulty))
        part[:] = rng.random(part.shape) < chance
    return result


def robust_fit(model: Any) -> None:
    results = model.fit()
    if not (results.converged and np.isfinite(results.bse).all()):
        raise RuntimeError("The fit failed, so its time means nothing.")


def against_peers(data: np.ndarray, free_slopes: bool = False) -> str:
    import girth
    import theta

    frame, model = pd.DataFrame(data), Robust2PL if free_slopes else RobustRasch
    tagged = np.nan_to_num(data, nan=girth.INVALID_RESPONSE).astype(int).T
    ours = best_time(lambda: robust_fit(model(frame)))
    peers = {
        "girth": best_time(lambda: (girth.twopl_mml if free_slopes else girth.onepl_mml)(tagged)),
        "theta-irt": best_time(lambda: theta.fit(data, "2PL" if free_slopes else "1PL")),
    }
    fastest = min(peers, key=peers.__getitem__)
    each = ", ".join(f"{name} {seconds:.3g} s" for name, seconds in peers.items())
    return f"**{peers[fastest] / ours:.1f}×** ({ours:.3g} s; {each})"


def scattered() -> np.ndarray:
    data = answers(100_000, 50)
    return np.where(np.random.default_rng(1).random(data.shape) < 0.1, np.nan, data)


def booklets() -> np.ndarray:
    """A ring of 14 booklets, each sharing about half of its items with the next."""
    starts = np.linspace(0, 174, 14, endpoint=False).astype(int)[np.arange(5000) % 14]
    return np.where((np.arange(174) - starts[:, None]) % 174 < 25, answers(5000, 174), np.nan)


def peak_gib() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def million() -> str:
    data = answers(1_000_000, 100)
    small = best_time(lambda: robust_fit(RobustRasch(data[:100_000])))
    large = best_time(lambda: robust_fit(RobustRasch(data)))
    return f"**{large / small:.1f}×** the time ({large:.3g} s); **{peak_gib():.2f} GiB**"


def item_bank() -> str:
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(10_000), 60)
    item = np.concatenate([rng.choice(2000, 60, replace=False) for _ in range(10_000)])
    chance = expit(1.702 * (rng.normal(size=10_000)[person] - np.linspace(-2, 2, 2000)[item]))
    long = pd.DataFrame({"id": person, "item": item, "resp": rng.random(len(item)) < chance})
    seconds = best_time(lambda: robust_fit(RobustRasch.from_long(long)))
    return f"converges in {seconds:.3g} s; **{peak_gib():.2f} GiB**"


def automatic_tuning() -> str:
    def ratio(frame: pd.DataFrame) -> float:
        auto = best_time(lambda: robust_fit(RobustRasch(frame, tuning="auto")))
        return auto / best_time(lambda: robust_fit(RobustRasch(frame)))

    small, large = (
        ratio(pd.DataFrame(answers(*shape), dtype=int)) for shape in [(1000, 30), (100_000, 50)]
    )
    return f"**{small:.1f}×** at 1,000 × 30; **{large:.1f}×** at 100,000 × 50"


def per_person_output() -> str:
    def seconds(n_persons: int) -> float:
        model = RobustRasch(answers(n_persons, 50))
        return best_time(lambda: model.fit().person_fit(), 1)

    small, large = seconds(100_000), seconds(1_000_000)
    return f"**{large / small:.1f}×** the time ({large:.3g} s); {peak_gib():.2f} GiB"


def isolated(work: Callable[[], str]) -> str:
    """Run in a new process, whose peak memory is then this work's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work).result()


ROWS: list[tuple[str, str, str, Callable[[], str]]] = [
    (
        "Rasch, 1,000 × 30",
        "3× the faster peer",
        "10×",
        lambda: against_peers(answers(1000, 30).astype(int)),
    ),
    ("Rasch, 100,000 × 50", "20×", "50×", lambda: against_peers(answers(100_000, 50).astype(int))),
    ("The same, 10% missing at random", "2×", "10×", lambda: against_peers(scattered())),
    (
        "Rasch, 14 booklets, 5,000 × 174, 25 answers each",
        "3×",
        "20×",
        lambda: against_peers(booklets()),
    ),
    (
        "2PL, 100,000 × 50",
        "1×",
        "3×",
        lambda: against_peers(answers(100_000, 50, True).astype(int), True),
    ),
    (
        "Rasch, 1,000,000 × 100, int8",
        "12× the time of 100,000 × 100; 1.5 GiB",
        "0.7 GiB",
        lambda: isolated(million),
    ),
    (
        "Rasch, 10,000 × 2,000, 60 answers each, long",
        "converges; 2 GiB",
        "",
        lambda: isolated(item_bank),
    ),
    ('`tuning="auto"`', "10× one fit", "4×", automatic_tuning),
    (
        "`person_fit()`, 1,000,000 × 50",
        "linear: 10× the time of 100,000 × 50",
        "",
        lambda: isolated(per_person_output),
    ),
]


def machine() -> str:
    info, processor = Path("/proc/cpuinfo"), platform.processor()
    if info.exists() and "model name" in info.read_text():
        processor = info.read_text().split("model name")[1].split("\n")[0].strip("\t :")
    names = ("numpy", "scipy", "pandas", "statsmodels", "girth", "theta-irt", "jax")
    packages = ", ".join(f"{name} {version(name)}" for name in names)
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    kernel = f"{blas['internal_api']} {blas['version']} ({blas.get('architecture', 'default')})"
    hardware = f"{processor}, {os.cpu_count()} cores, {sys.platform}, {kernel}"
    return f"{hardware}; Python {platform.python_version()}, {packages}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, help="row numbers from 1; the default is all")
    chosen = parser.parse_args().rows or range(1, len(ROWS) + 1)
    print("| Work | Must | Aim | Measured |\n|---|---|---|---|")
    for number in chosen:
        *labels, measure = ROWS[number - 1]
        print("| " + " | ".join([*labels, measure()]) + " |", flush=True)
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
