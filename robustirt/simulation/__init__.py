"""Simulated tests with aberrant respondents, and studies of how the estimators cope."""

from ._behaviours import (
    AbilityGuessing,
    Behaviour,
    Guessing,
    LateRandom,
    Preknowledge,
    RandomResponding,
    StraightLining,
)
from ._conditions import Condition
from ._study import paper_conditions, paper_estimators, run_study

__all__ = [
    "AbilityGuessing",
    "Behaviour",
    "Condition",
    "Guessing",
    "LateRandom",
    "Preknowledge",
    "RandomResponding",
    "StraightLining",
    "paper_conditions",
    "paper_estimators",
    "run_study",
]
