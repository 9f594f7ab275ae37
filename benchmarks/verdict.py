"""How often the report advises each fit, and flags an item, on data whose truth is known.

python benchmarks/verdict.py [--replications 40] [--first-seed 1000] [--only WORD]
"""

import argparse
import time
import warnings
from collections import Counter
from typing import Any

import numpy as np

from robustirt import Questionnaire, QuestionnaireResults, simulation
from robustirt.exceptions import RobustIRTError, RobustIRTWarning
from robustirt.models._base import model_class, results_of
from robustirt.questionnaire._report import study_of
from robustirt.questionnaire._results import questionnaire_context
from robustirt.reporting._criteria import item_flags
from robustirt.reporting._fit_view import FitView
from robustirt.reporting._study import Study
from robustirt.reporting._verdict import decide
from robustirt.results._facts import facts_of
from robustirt.results._results import context_of
from robustirt.simulation import Condition, QuestionnaireCondition

COLUMNS = ["MMLE", "the mixture", "the divergence", "another model", "cannot tell", "refused"]
GUESSERS = simulation.Guessing()
# The data, the model that is fitted, and whether one item is noise and another miskeyed.
CASES = {
    "Clean, Rasch, 1,000 × 20": (Condition(1000, 20), "rasch", False),
    "Clean, Rasch, 300 × 10": (Condition(300, 10), "rasch", False),
    "Clean, 2PL, 1,000 × 15": (Condition(1000, 15, model="2pl"), "2pl", False),
    "Clean, PCM, 500 × 8": (Condition(500, 8, model="pcm"), "pcm", False),
    "Clean, GRM, 400 × 3 scales of 6": (QuestionnaireCondition(400, (6, 6, 6)), "grm", False),
    "Unequal slopes, Rasch, 1,000 × 20": (Condition(1000, 20, model="2pl"), "rasch", False),
    "Unequal slopes, Rasch, 500 × 15": (Condition(500, 15, model="2pl"), "rasch", False),
    "Unequal slopes, PCM, 500 × 8": (Condition(500, 8, model="gpcm"), "pcm", False),
    "Guessers, Rasch, 1,000 × 20": (Condition(1000, 20, GUESSERS), "rasch", False),
    "Guessers and two bad items, Rasch, 1,000 × 20": (Condition(1000, 20, GUESSERS), "rasch", True),
    "Guessers and two bad items, 2PL, 1,000 × 20": (Condition(1000, 20, GUESSERS), "2pl", True),
    "Weak persons guess, Rasch, 1,000 × 20": (
        Condition(1000, 20, simulation.AbilityGuessing()),
        "rasch",
        False,
    ),
    "Foreknowledge, Rasch, 1,000 × 20": (
        Condition(1000, 20, simulation.Preknowledge()),
        "rasch",
        False,
    ),
    "Content-free, GRM, 400 × 3 scales of 6": (
        QuestionnaireCondition(400, (6, 6, 6), simulation.ContentFree()),
        "grm",
        False,
    ),
}


def studies(condition: Any, model: str, planted: bool, seed: int) -> list[Study]:
    data = condition.generate(seed)
    if isinstance(condition, QuestionnaireCondition):
        fitted = questionnaire_context(Questionnaire(data, model=model).fit())
        whole = study_of(fitted, QuestionnaireResults, "A report", None, None, None)
        return list(whole.scales.values())
    responses = data.responses
    if planted:
        responses["item8"] = np.random.default_rng(seed).permutation(responses["item8"])
        responses["item13"] = 1 - responses["item13"]
    results = model_class(model)(responses, "mmle").fit()
    return [Study(FitView(results, facts_of(context_of(results), results_of, context_of)))]


def outcomes(condition: Any, model: str, planted: bool, seed: int) -> list[str]:
    try:
        found = studies(condition, model, planted, seed)
        advice = decide(found[0].candidates).ground.value.partition(":")[0]
    except RobustIRTError:
        return ["refused"]
    flagged = {item for s in found for item, row in item_flags(s).iterrows() if row.any()}
    bad = {"item8", "item13"} if planted else set()
    events = {
        advice: True,
        "a sound item flagged": bool(flagged - bad),
        "both bad items flagged": planted and bad <= flagged,
        "any alarm": bool(flagged) or advice != "MMLE",
    }
    return [name for name, happened in events.items() if happened]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--only", default="")
    args = parser.parse_args()
    warnings.simplefilter("ignore", RobustIRTWarning)
    columns = [*COLUMNS, "a sound item flagged", "both bad items flagged", "any alarm"]
    print(f"Counts in {args.replications} samples\n\n| Data | {' | '.join(columns)} | CPU s |")
    print("|---" * (len(columns) + 2) + "|")
    for name, case in CASES.items():
        if args.only in name:
            start, counts = time.process_time(), Counter()
            for seed in range(args.first_seed, args.first_seed + args.replications):
                counts.update(outcomes(*case, seed))
            cells = " | ".join(str(counts[column]) for column in columns)
            print(f"| {name} | {cells} | {time.process_time() - start:.0f} |", flush=True)


if __name__ == "__main__":
    main()
