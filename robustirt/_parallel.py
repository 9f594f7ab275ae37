"""The seeded runner behind simulation studies and the bootstrap."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from ._messages import muted
from .exceptions import SpecificationError

Outcome = TypeVar("Outcome")
Task = Callable[[np.random.Generator], Outcome]
_MOST_RUNS = 100_000_000  # whose list of jobs alone takes gigabytes
_BATCH = 10  # replications in one job, so that sending a job costs less than running it


def replicate(
    tasks: Sequence[Task[Outcome]],
    replications: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> list[list[Outcome]]:
    """Run each task `replications` times.

    A replication's random stream depends on the seed, the task's place and its own number, so
    the workers' count and order do not matter.
    """
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend
    from tqdm.auto import tqdm

    for name, value, least in (("replications", replications, 1), ("seed", seed, 0)):
        if not (isinstance(value, Integral) and value >= least):
            raise SpecificationError(f"{name} must be a whole number from {least}, not {value!r}.")
    if len(tasks) * replications > _MOST_RUNS:
        raise SpecificationError(
            f"{len(tasks) * replications:,} replications are past the limit of {_MOST_RUNS:,}. "
            "Ask for fewer."
        )
    jobs = [
        (place, range(start, min(start + _BATCH, replications)))
        for place in range(len(tasks))
        for start in range(0, replications, _BATCH)
    ]
    # Without a generator, the progress bar waits for the last job.
    streams = getattr(get_active_backend()[0], "supports_return_generator", False)
    done = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")(
        delayed(_run)(tasks[place], seed, place, numbers) for place, numbers in jobs
    )
    outcomes: list[list[Outcome]] = [[] for _ in tasks]
    hidden = None if progress is None else not progress
    with tqdm(total=len(tasks) * replications, disable=hidden, unit="rep", leave=False) as bar:
        for (place, numbers), batch in zip(jobs, done, strict=True):
            outcomes[place] += batch
            bar.update(len(numbers))
    return outcomes


def _run(task: Task[Any], seed: int, place: int, numbers: range) -> list[Any]:
    streams = (np.random.SeedSequence(seed, spawn_key=(place, number)) for number in numbers)
    with muted():
        return [task(np.random.default_rng(stream)) for stream in streams]
