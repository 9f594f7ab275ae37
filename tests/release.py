"""A survey of what the installed robustirt offers, taken through its public interface alone.

Run with a release on the path, it prints that release's file for fixtures/releases.
"""

import argparse
import importlib
import inspect
import json
import warnings
from unittest import mock

import numpy as np
from release_analyses import ANALYSES, numbers

import robustirt
from robustirt import datasets, simulation
from robustirt.cli import main

MODULES = ["", ".cli", ".datasets", ".exceptions", ".simulation"]
COMMON_METHODS = ["mmle", "dpd", "gamma", "normalized"]
MODELS = {
    "RobustRasch": ("rasch", [*COMMON_METHODS, "conditional", "weighted"]),
    "Robust2PL": ("2pl", COMMON_METHODS),
    "RobustPCM": ("pcm", COMMON_METHODS),
    "RobustRSM": ("rsm", COMMON_METHODS),
    "RobustGPCM": ("gpcm", COMMON_METHODS),
    "Robust3PL": ("3pl", COMMON_METHODS),
    "RobustGRM": ("grm", COMMON_METHODS),
}
BUILT_FOR_THE_USER = ("IRTResults", "Influence", "QuestionnaireResults")
BEHAVIORS = [
    "AbilityGuessing",
    "ContentFree",
    "Guessing",
    "LateRandom",
    "LongStrings",
    "Midpoint",
    "Preknowledge",
    "RandomResponding",
    "StraightLining",
]


def exported():
    """Everything in an __all__, by its full name."""
    modules = [importlib.import_module(f"robustirt{suffix}") for suffix in MODULES]
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def kind(thing):
    return "class" if inspect.isclass(thing) else "function" if callable(thing) else "module"


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("robustirt")


def own_members(cls):
    """What a library's base class brings is left out, as it varies with the library's version."""
    names = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    return sorted(name for name in names if not name.startswith("_"))


def bases():
    things = exported()
    return {
        name: [
            base.__name__
            for base in cls.__mro__[1:]
            if base in things.values() or not is_ours(base)
        ]
        for name, cls in things.items()
        if inspect.isclass(cls)
    }


def examples():
    """An object of each kind that users are handed."""
    data = datasets.load("math_exam")
    results = robustirt.RobustRasch(data.responses).fit()
    influence = results.get_influence()
    conditional = robustirt.RobustRasch(data.responses, "conditional", 0).fit()
    survey = simulation.QuestionnaireCondition(200, (4, 4))
    questionnaire = robustirt.Questionnaire(survey.generate(0), method="mmle")
    return {
        "package": robustirt,
        "dataset": data,
        "model": results.model,
        "results": results,
        "influence": influence,
        "sensitivity": influence.gross_error_sensitivity,
        "comparison": results.compare(),
        "test": conditional.andersen_test(),
        "condition": simulation.Condition(),
        "questionnaire condition": survey,
        "questionnaire": questionnaire,
        "questionnaire results": questionnaire.fit(),
        "link": robustirt.link(results, results),
        **{name: getattr(simulation, name)() for name in BEHAVIORS},
    }


def attributes():
    found = {}
    for name, example in examples().items():
        names = {*vars(example), *own_members(type(example))}
        found[name] = sorted(each for each in names if not each.startswith("_"))
    found["package"] = [*robustirt.__all__, "__version__"]
    found["model"] = ["endog", "exog_names", "endog_names", *own_members(robustirt.RobustRasch)]
    found["results"] = [
        *own_members(robustirt.IRTResults),
        *["params", "bse", "tvalues", "pvalues", "cov_params", "f_test", "load", "model", "nobs"],
        *["tuning", "method", "converged", "cov_type", "cov_kwds", "effective_sample_size"],
        *["notes", "df_model", "df_resid", "normalized_cov_params", "scale", "use_t"],
    ]
    return found


def arguments(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def signatures():
    found = {}
    for name, thing in exported().items():
        if inspect.isclass(thing):
            members = {f"{name}.{each}": getattr(thing, each) for each in own_members(thing)}
            found |= {key: arguments(each) for key, each in members.items() if callable(each)}
            if issubclass(thing, Exception) or thing.__name__ in BUILT_FOR_THE_USER:
                continue  # their constructors are Python's, or take internal objects
        if callable(thing):
            found[name] = arguments(thing)
    results = robustirt.RobustRasch(datasets.load("lsat7").responses).fit()
    found["results.cov_params"] = arguments(results.cov_params)[:2]
    return found


def flags():
    """By command and flag, read from the parser that `main` builds."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    ) as parse:
        main(["fit"])
    parser = parse.call_args.args[0]
    (commands,) = (action for action in parser._actions if isinstance(action.choices, dict))
    found = {}
    for command, each in {"robustirt": parser, **commands.choices}.items():
        for action in each._actions:
            for flag in action.option_strings or [action.metavar]:
                found[f"{command} {flag}"] = {
                    "default": action.default,
                    "choices": action.choices and list(action.choices),
                    "required": action.required,
                    "nargs": action.nargs,
                    "repeats": isinstance(action, argparse._AppendAction),
                }
    return found


def fit(model, method):
    family = MODELS[model][0]
    categories = 2 if family in ("rasch", "2pl", "3pl") else 3
    n_persons = 3000 if family == "3pl" else 600
    condition = simulation.Condition(
        n_persons, 6, model=family, n_categories=categories, difficulty=np.linspace(-1, 1, 6)
    )
    data = condition.generate(1).responses.astype(float)
    data.iloc[:40, 2] = np.nan
    results = getattr(robustirt, model)(data, method).fit()
    persons = data.iloc[[0, 1, 50, 51]]
    return {
        "estimates": numbers({"params": results.params, "bse": results.bse}),
        "fit": numbers({"fit": {"tuning": results.tuning, "nobs": results.nobs}}),
        "eap": numbers(results.abilities(persons)),
        "wle": numbers(results.abilities(persons, "wle")),
        "weights": numbers(results.weights.loc[persons.index]),
        "item_fit": numbers(results.item_fit()[["infit", "outfit", "infit_z", "s_x2"]].iloc[:3]),
    }


def sample(behavior, family):
    condition = simulation.Condition(20, 6, getattr(simulation, behavior)(), model=family)
    data = condition.generate(7)
    return {
        "responses": ["".join(map(str, row)) for row in data.responses.to_numpy()],
        "aberrant": np.flatnonzero(data.persons["aberrant"]).tolist(),
        "theta": data.persons["theta"].iloc[:3].round(8).tolist(),
    }


def survey():
    return {
        "names": {name: kind(thing) for name, thing in exported().items()},
        "members": {k: own_members(v) for k, v in exported().items() if inspect.isclass(v)},
        "bases": bases(),
        "attributes": attributes(),
        "signatures": signatures(),
        "flags": flags(),
        "datasets": {name: datasets.load(name).responses.shape for name in datasets.names()},
        "fits": {
            f"{model} {method}": fit(model, method)
            for model, (_, methods) in MODELS.items()
            for method in methods
        },
        "analyses": {name: analyse() for name, analyse in ANALYSES.items()},
        "samples": {
            f"{behavior} {family}": sample(behavior, family)
            for behavior in BEHAVIORS
            for family in ("rasch", "gpcm")
            if (behavior, family) != ("Midpoint", "rasch")
        },
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = []
    for title, section in survey().items():
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        sections.append(f' "{title}": {{\n' + ",\n".join(lines) + "\n }")
    print("{\n" + ",\n".join(sections) + "\n}")
