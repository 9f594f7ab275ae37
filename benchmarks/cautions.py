"""How often the warnings of a misleading fit are given, rightly and wrongly, and their cost.

The time is also set against another version if the variable BASELINE names its folder.
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

import _designs as designs
import numpy as np
import pandas as pd
from _designs import Array
from _tables import run, show
from numpy.random import Generator

from robustirt import Robust2PL, RobustGPCM, RobustPCM, RobustRasch, RobustRSM
from robustirt.exceptions import IdentificationError

FIRST_SEED = 9000  # the warnings were developed on other seeds
ANY_MODEL = ["dpd", "gamma", "normalized", "mmle"]
MODELS = {  # with the number of categories, and whether slopes differ
    "Rasch": (RobustRasch, 2, False),
    "2PL": (Robust2PL, 2, True),
    "PCM": (RobustPCM, 5, False),
    "RSM": (RobustRSM, 5, False),
    "GPCM": (RobustGPCM, 4, True),
}
# Any of the warnings under study. An empty category, for one, is a fact and no false alarm.
ALARMS = ["Too many rows", "a few persons", "differ in ability", "adaptive", "few answers", "key"]
Design = Callable[[Generator, str], Array]


def draw(rng: Generator, model: str, ability: Array, n_items: int) -> Array:
    return designs.scores(rng, ability, n_items, *MODELS[model][1:])


def said(model: str, data: Array, method: str) -> str:
    """The notes of a fit, or its warnings and refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return " ".join(MODELS[model][0](data, method).fit().notes)
        except IdentificationError as refusal:
            return " ".join([*(str(warning.message) for warning in caught), str(refusal)])


def samples(design: Design, model: str, replications: int) -> Iterator[str]:
    """The methods take turns."""
    methods = [*ANY_MODEL, "conditional", "weighted"] if model == "Rasch" else ANY_MODEL
    for count in range(replications):
        data = design(np.random.default_rng(FIRST_SEED + count), model)
        yield said(model, data, methods[count % len(methods)])


def clean_designs(size: int) -> dict[str, Design]:
    def complete(rng: Generator, model: str, n_items: int = 18) -> Array:
        return draw(rng, model, rng.standard_normal(size), n_items)

    return {
        "18 items": complete,
        "6 items, a floor": lambda rng, model: draw(rng, model, rng.normal(-1.5, 1.7, size), 6),
        "20% missing": lambda rng, model: designs.omitted(rng, complete(rng, model), 0.2),
        "5 booklets": lambda rng, model: designs.chained(complete(rng, model, 24)),
    }


def false_alarms(replications: int) -> None:
    rows = []
    for size, count in ((300, replications), (5000, replications // 5)):
        for name, design in clean_designs(size).items():
            row: dict[str, object] = {"persons": size, "design": name}
            for model in MODELS:
                texts = list(samples(design, model, count))
                fired = [[alarm for alarm in ALARMS if alarm in text] for text in texts]
                kinds = ", ".join(sorted({alarm for found in fired for alarm in found}))
                row[model] = f"{sum(map(bool, fired))}/{count} {kinds}".strip()
            rows.append(row)
    show("Clean samples with any of the warnings", pd.DataFrame(rows))


def constant(answer: int) -> Design:
    def design(rng: Generator, model: str) -> Array:
        data = draw(rng, model, rng.standard_normal(1000), 20)
        data[:100] = answer % MODELS[model][1]
        return data

    return design


def unequal_groups(rng: Generator, model: str) -> Array:
    ability = rng.standard_normal(1000) + 0.5 * (np.arange(1000) % 5 - 2)
    return designs.omitted(rng, designs.chained(draw(rng, model, ability, 24)), 0.05)


def consistent(rng: Generator, model: str) -> Array:
    """15% give the likeliest answers of an average person."""
    data = draw(rng, model, rng.standard_normal(1000), 12)
    data[:150] = np.median(draw(rng, model, np.zeros(501), 12), axis=0)
    return data


def adaptive(rng: Generator, model: str, miskeyed: bool = False) -> Array:
    data = draw(rng, model, rng.standard_normal(1000), 40)
    if miskeyed:
        data[:, 20] = 1 - data[:, 20]
    return designs.adaptive(rng, data, 12)


def two_stage(rng: Generator, model: str) -> Array:
    return designs.two_stage(draw(rng, model, rng.standard_normal(1000), 24))


def thin(rng: Generator, model: str) -> Array:
    return designs.sparse(rng, draw(rng, model, rng.standard_normal(200), 200), 5)


def with_wrong_key(design: Design, item: int) -> Design:
    def miskeyed(rng: Generator, model: str) -> Array:
        data = design(rng, model)
        data[:, item] = MODELS[model][1] - 1 - data[:, item]
        return data

    return miskeyed


def detection(replications: int) -> None:
    binary, ratings = ["Rasch", "2PL"], ["PCM", "GPCM"]
    cases: list[tuple[str, Design, list[str], str]] = [
        ("10% zero scores", constant(0), binary + ratings, "have a zero score"),
        ("10% perfect scores", constant(-1), binary + ratings, "have a perfect score"),
        ("10% a middle category", constant(2), ratings, "answer 2 throughout"),
        ("15% very consistent", consistent, ["PCM"], "a few persons"),
        ("booklets 0.5 SD apart", unequal_groups, ["Rasch", "PCM"], "respondents differs"),
        ("adaptive", adaptive, ["Rasch"], "looks adaptive"),
        ("two stages", two_stage, ["Rasch"], "looks adaptive"),
        ("200 x 200, 5 answers each", thin, ["Rasch"], "too few answers"),
        (
            "booklets, a wrong key",
            with_wrong_key(unequal_groups, 10),
            ["Rasch"],
            "'item11' has a n",
        ),
        ("adaptive, a wrong key", lambda *a: adaptive(*a, True), ["Rasch"], "'item21' has answers"),
    ]
    rows = []
    for name, design, models, words in cases:
        for model in models:
            texts = list(samples(design, model, replications))
            counts = [sum(part in text for text in texts) for part in (words, "miskeyed")]
            rows.append([name, model, replications, *counts])
    columns = ["case", "model", "samples", "named", "any item called miskeyed"]
    show("Samples in which the fault is named", pd.DataFrame(rows, columns=columns))


TIMED = [
    (size, n_items, kind, method)
    for size, n_items in ((1000, 30), (100_000, 50))
    for kind in ("complete", "20% missing", "5 booklets", "SD 1.7", "10% zero scores")
    for method in ("dpd", "mmle")
]


def timed_data(size: int, n_items: int, kind: str) -> Array:
    rng = np.random.default_rng(FIRST_SEED)
    data = designs.scores(rng, rng.normal(0, 1.7 if kind == "SD 1.7" else 1, size), n_items)
    if kind == "20% missing":
        return designs.omitted(rng, data, 0.2)
    if kind == "5 booklets":
        return designs.chained(data[:, : n_items // 6 * 6])
    if kind == "10% zero scores":
        data[: size // 10] = 0
    return data


def seconds(data: Array, method: str) -> float:
    """The CPU time to build and fit the model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.process_time()
        RobustRasch(data, method).fit()
        return time.process_time() - start


@contextmanager
def without_cautions() -> Iterator[None]:
    with ExitStack() as stack:
        for name in ("cautions._review.before_fit", "estimation._estimator.after_fit"):
            stack.enter_context(mock.patch(f"robustirt.{name}", lambda *_: []))
        yield


def serve() -> None:
    """Time one fit for each line of input, so that two versions can take turns."""
    known, data = None, np.empty(0)
    for line in sys.stdin:
        *shape, method = TIMED[int(line)]
        if shape != known:
            known, data = shape, timed_data(*shape)
        print(seconds(data, method), flush=True)


def cost(replications: int) -> None:
    rows, baseline = [], None
    if folder := os.environ.get("BASELINE"):
        command, environment = [sys.executable, __file__, "--serve"], {"PYTHONPATH": folder}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        baseline = subprocess.Popen(command, env=os.environ | environment, **pipes)
    for number, (size, n_items, kind, method) in enumerate(TIMED):
        data, times = timed_data(size, n_items, kind), []
        for _ in range(replications if size < 10_000 else max(replications // 12, 2)):
            with without_cautions():
                bare = seconds(data, method)
            other = np.nan
            if baseline is not None:
                print(number, file=baseline.stdin, flush=True)
                other = float(baseline.stdout.readline())
            times.append([seconds(data, method), bare, other])
        full, bare, other = np.min(times, axis=0)
        rows.append([f"{size:,} x {n_items}", kind, method, 1000 * full, full / bare, full / other])
    if baseline is not None:
        baseline.communicate()
    columns = ["size", "data", "method", "ms", "over no checks", "over the baseline"]
    show("CPU time of a Rasch fit", pd.DataFrame(rows, columns=columns), 2)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        run(__doc__, {"false-alarms": false_alarms, "detection": detection, "cost": cost}, 60)
