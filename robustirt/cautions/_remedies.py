"""What to do about each caution. Every remedy that names a method is here."""

from .._messages import Advice, Remedy, Setting
from ..estimation._observations import Prepared


def _can_condition(prepared: Prepared) -> bool:
    return prepared.spec.model.one_difficulty and not prepared.spec.covariate_names


def for_constant_rows(prepared: Prepared) -> str:
    removal = "If they are straight-liners, remove them and refit."
    if prepared.spec.method.models_classes:
        return removal
    mixture = Remedy(method="mixture")
    return Advice(removal, " Or use ", mixture, ", which finds the nearly constant rows too.")


def for_extreme_scores(prepared: Prepared) -> str:
    parts: list[str | Remedy] = ["If they are not real attempts, remove them and refit."]
    if not prepared.sample.layout.binary:
        parts = [
            "On a rating scale a floor or a ceiling is ordinary, and no reason to remove anyone. "
            "On a test, remove the rows that are not real attempts."
        ]
    if _can_condition(prepared) and not prepared.spec.method.conditional:
        parts += [" Or use ", Remedy(method="conditional"), ", whose difficulties ignore them."]
    if not prepared.spec.method.models_classes:
        parts += [" ", Remedy(method="mixture"), " gives such rows a class of their own."]
    return Advice(*parts)


def for_concentrated_weights(tuning: float) -> str:
    return Advice(
        "Lower the tuning, as with ",
        Remedy(tuning=float(f"{tuning / 3:.2g}")),
        ", and set the result beside that of ",
        Remedy(method="mmle"),
        ".",
    )


def for_booklets(prepared: Prepared) -> str:
    groups = Advice(
        "each group its own mean and SD, by naming the column that tells them apart in ",
        Remedy(groups=...),
        "; or its own mean alone, as in ",
        Remedy(formula="~ grade"),
        ".",
    )
    if prepared.spec.grouping is not None:
        return "The groups of this fit do not account for it. Split them by the booklet they took."
    if _can_condition(prepared):
        return Advice("Use ", Remedy(method="conditional"), ", or give ", groups)
    return Advice("Give ", groups)


def for_adaptive_tests() -> str:
    return Advice("Use ", Remedy(method="mmle"), ", which such a test leaves valid.")


def for_thin_items() -> str:
    return "Collect more answers, or leave those items out."


def for_keys() -> str:
    cause = "It may be miskeyed or reverse-keyed: check the key, or name it in "
    return Advice(cause, Remedy(reverse=...), ".")


def for_reversed_items(prepared: Prepared) -> str:
    advice = Advice(
        "It is reversed for this fit, but the data may hold it already reversed. If so, take it "
        "out of ",
        Setting(reverse=...),
        " or of the scales' reversed items.",
    )
    if prepared.spec.method.models_classes:
        return advice
    cause = " Persons who give one answer throughout have the same effect, and "
    return Advice(advice, cause, Setting(method="mixture"), " allows for them.")
