"""The options that every model takes."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from ..._messages import Advice, Option, Remedy, Setting, check_option, listing
from ...engine.mixture._classes import nameable_classes
from ...exceptions import SpecificationError
from ._item_models import ItemModel
from ._methods import METHODS, Method

Tuning = float | Literal["auto"] | None
Styles = Literal["auto", False]


@dataclass(frozen=True)
class Options:
    method: str
    tuning: Tuning
    latent_sd: float | None
    D: float
    nodes: int | None
    classes: Any = ("auto",)  # once checked, a tuple of keys that may hold "auto"
    styles: Styles = "auto"

    def checked(self, model: ItemModel) -> "Options":
        """These options as plain Python values, or a refusal."""
        check_option("method", self.method, METHODS)
        method = METHODS[self.method]
        if not method.suits(model):
            raise SpecificationError(
                Advice(
                    Setting(method=self.method),
                    f" is for the Rasch model alone. The {model.title} model takes "
                    f"{listing(key for key, other in METHODS.items() if other.suits(model))}.",
                )
            )
        sd = None if self.latent_sd is None else _positive("latent_sd", self.latent_sd)
        if model.items.free_slopes and sd not in (None, 1):
            raise SpecificationError(
                Advice(
                    "With free slopes the latent SD is fixed at 1 to set the scale. Omit ",
                    Option("latent_sd"),
                    ".",
                )
            )
        nodes = self.nodes
        if nodes is not None and not (isinstance(nodes, Integral) and 3 <= nodes <= 1000):
            raise SpecificationError(
                Advice(
                    Option("nodes"),
                    f" must be a whole number from 3 to 1000, or None, not {nodes!r}.",
                )
            )
        nodes = None if nodes is None else int(nodes)
        tuning, unit = self._tuning(method), _positive("D", self.D)
        if self.styles is not False and not (
            isinstance(self.styles, str) and self.styles == "auto"
        ):
            raise SpecificationError(
                f"styles must be 'auto' (those that lower BIC) or False, not {self.styles!r}."
            )
        return Options(self.method, tuning, sd, unit, nodes, self._classes(method), self.styles)

    def _classes(self, method: Method) -> tuple[str, ...]:
        given = self.classes
        keys = list(given) if isinstance(given, list | tuple) else [given]
        for key in keys:
            check_option("classes", key, ["auto", *nameable_classes()])
        if not method.models_classes and keys != ["auto"]:
            cause = Advice(
                Setting(method=self.method),
                " has no classes. Omit ",
                Option("classes"),
                ", or use ",
            )
            raise SpecificationError(Advice(cause, Remedy(method="mixture"), "."))
        return tuple(dict.fromkeys(keys))

    def _tuning(self, method: Method) -> Tuning:
        tuning = self.tuning
        if tuning is None:
            return None
        automatic = isinstance(tuning, str) and tuning == "auto"
        if not (automatic or (is_number(tuning) and 0 <= float(tuning) <= 1)):
            raise SpecificationError(
                Advice(
                    Option("tuning"),
                    f" must be a number from 0 to 1, None or 'auto', not {tuning!r}.",
                )
            )
        if method.length_rule is None and tuning != 0:
            raise SpecificationError(
                Advice(
                    Setting(method=self.method),
                    " has no tuning constant. Omit ",
                    Option("tuning"),
                    ", or choose a robust method such as 'dpd'.",
                )
            )
        return "auto" if automatic else float(tuning)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _positive(name: str, value: Any) -> float:
    if not (is_number(value) and 0 < value < np.inf):
        raise SpecificationError(
            Advice(Option(name), f" must be a positive number, not {value!r}.")
        )
    return float(value)
