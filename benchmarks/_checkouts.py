"""Times the same work in two checkouts, by turns, so that a busy machine slows both alike."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import robustirt


def serve(work: Callable[[], Any]) -> None:
    """Say which checkout this is. Then, for each line of input, do the work and print its time."""
    print(Path(robustirt.__file__).resolve().parents[1], flush=True)
    for _ in sys.stdin:
        start = time.process_time()
        work()
        print(time.process_time() - start, flush=True)


@contextmanager
def _timer(checkout: Path, command: list[str]) -> Iterator[Callable[[], float]]:
    # A waiting BLAS thread spins, which would count as work.
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True) as server:
        if server.stdout.readline().strip() != str(checkout.resolve()):
            raise RuntimeError(f"robustirt was not imported from {checkout}. Is it a checkout?")

        def seconds() -> float:
            print(file=server.stdin, flush=True)
            return float(server.stdout.readline())

        yield seconds


def compared(
    command: list[str], ours: Path, theirs: Path, seconds: float
) -> tuple[float, float, float]:
    """For a command that calls `serve`: the median CPU times, and the turns' median ratio."""
    with _timer(ours, command) as here, _timer(theirs, command) as there:
        here(), there()  # warms the caches
        turns: list[tuple[float, float]] = []
        while len(turns) < 2 or sum(map(sum, turns)) < seconds:
            turns.append((here(), there()))
    first, second = map(statistics.median, zip(*turns, strict=True))
    return first, second, statistics.median(own / other for own, other in turns)
