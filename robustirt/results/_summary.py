"""The content of summary() and summary2()."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.tableformatting import fmt_params

from .._messages import EXPORTED, Advice, Paragraphs, Phrase, check_level, listing
from ..data._matching import by_parameter
from ..engine._prior import SLOPE_PRIOR
from ..estimation._record import Record
from ..exceptions import SpecificationError
from ..specification._specification import Specification
from ._class_summary import class_notes, class_table, group_notes
from ._context import Fitted
from ._rendering import Summary, Summary2, SummaryTable

_WIDTH = 88


def method_label(spec: Specification, record: Record) -> str:
    if record.from_table:
        return "Table"
    if spec.method.is_classical(record.tuning):
        return "CML" if spec.method.conditional else "MMLE"
    return spec.method.label


def method_title(spec: Specification, record: Record) -> str:
    if record.from_table:
        return "a table of given parameters"
    if spec.method.is_classical(record.tuning):
        return f"{'conditional' if spec.method.conditional else 'marginal'} maximum likelihood"
    return spec.method.title


def tuning_origin(spec: Specification) -> str:
    if spec.options.tuning == "auto":
        return "auto"
    return "length rule" if spec.options.tuning is None else "given"


def _facts(fitted: Fitted) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    spec, record = fitted.spec, fitted.record
    tuned = spec.method.length_rule is not None
    clusters = f" ({record.n_clusters:,})" if record.n_clusters else ""
    left = [
        ("Model:", spec.model.title),
        ("Method:", method_label(spec, record)),
        ("Tuning:", f"{record.tuning:.4g} ({tuning_origin(spec)})" if tuned else "none"),
        ("Converged:", str(record.converged)),
        ("No. Iterations:", str(len(record.history["step"]) - 1)),
        ("Covariance Type:", record.cov_type + clusters),
    ]
    n_items = str(len(spec.fitted))
    if len(spec.fitted) < len(spec.scoring):
        n_items += f" of {len(spec.scoring)}"
    right = [
        ("No. Persons:", f"{record.nobs:.0f}"),
        ("Effective Sample Size:", f"{record.effective_size:.1f}"),
        ("No. Items:", n_items),
        ("Unit:", "logits" if spec.options.D == 1 else f"D = {spec.options.D:g}"),
    ]
    if record.from_table:
        return left[:2], right[2:]
    if record.log_likelihood is not None:
        llf, aic, bic = fitted.information_criteria
        right.append(("Log-Likelihood:", f"{llf:.3f}"))
        right.append(("AIC, BIC:", f"{aic:.1f}, {bic:.1f}"))
    return left, right + [("", "")] * (len(left) - len(right))


def identification(spec: Specification) -> str:
    parameters = spec.parameters
    if spec.anchors:
        origin = f"{len(spec.anchors)} anchored items set the origin"
        if spec.slopes is not None:
            origin += " and the unit"
    elif spec.method.conditional:
        origin = "the difficulties sum to 0"
        if spec.item_design is not None:
            origin = "items at the reference levels have difficulty 0"
    elif parameters.free_mean:
        origin = "the item formula has no intercept, and so sets the origin"
    elif spec.person_design is not None:
        origin = "mean ability is 0 at the covariates' reference levels and zeros"
    else:
        origin = "mean ability is 0"
    if spec.grouping is not None and not parameters.free_mean:
        origin += f" in group {spec.grouping.labels[0]!r}"
    residual = "" if spec.person_design is None else "residual "
    if spec.method.conditional:
        return f"{origin}; no ability distribution is assumed"
    spread = "estimated" if parameters.free_sd else f"fixed at {spec.options.latent_sd or 1:g}"
    if spec.grouping is not None:
        first = "" if parameters.free_sd else f", with that of the first {spread}"
        return (
            f"{origin}; ability is normal in each group, with its own mean and {residual}SD{first}"
        )
    return f"{origin}; ability is normal, and its {residual}SD is {spread}"


def priors(spec: Specification) -> list[str]:
    """A sentence for each of the item model's shapes, and for any prior on the slopes."""
    sentences = []
    for asymptote, each in zip(spec.model.items.asymptote_parameters, spec.asymptotes, strict=True):
        if (each.places < 0).all():
            values = listing(np.unique(each.fixed.round(4)))
            sentences.append(
                f"The {asymptote.name} parameter {asymptote.symbol} is fixed at {values}."
            )
        else:
            sentences.append(
                f"Prior: the logit of each estimated {asymptote.symbol} is normal, with mean "
                f"{asymptote.start:g} and SD {asymptote.prior.sd:g}. The standard errors allow "
                "for it, and the log-likelihood leaves it out."
            )
    if spec.slope_prior:
        sentences.append(
            f"Prior: each slope is flat up to {SLOPE_PRIOR.high:g} logits per SD of ability, with "
            f"a normal tail of SD {SLOPE_PRIOR.sd:g}. Without it, a slope had no finite estimate."
        )
    return sentences


def _notes(fitted: Fitted) -> list[str]:
    spec, record = fitted.spec, fitted.record
    D = spec.options.D
    notes = [f"Model: {spec.model.equation}, with D = {D:g}."]
    if D != 1:
        scaled = "slopes" if spec.slopes is not None else "values"
        notes[0] += f" The logit column gives the {scaled} times D."
    worded = (each for each in spec.coding.labels if any(isinstance(v, str) for v in each))
    for labels in list(dict.fromkeys(worded))[:6]:
        notes.append(f"Categories, from lowest to highest: {listing(labels, len(labels))}.")
    if spec.person_design is not None:
        notes.append(f"Latent regression: theta ~ {spec.person_design.formula}")
    if spec.item_design is not None:
        notes.append(f"Item difficulties: b ~ {spec.item_design.formula.lstrip('~ ')}")
    if record.from_table and record.latent:
        notes.append(
            "The parameters are given, and count as exact. Ability is taken to be normal, with "
            f"mean {record.latent[0]:g} and SD {record.latent[1]:g}."
        )
    else:
        notes.append(f"Identification: {identification(spec)}.")
    notes += priors(spec)
    if record.classes is not None:
        if record.classes.n_scales > 1:
            notes.append(
                f"This is one of {record.classes.n_scales} scales that were fitted together. The "
                "classes, and their shares of the persons, are those of the whole questionnaire."
            )
        notes += class_notes(record.classes, spec.parameters)
        notes += group_notes(record.classes, spec.grouping)
    if record.path is not None:
        notes.append(
            Advice(
                f"Tuning: chosen among {len(record.path['tuning'])} values by the least "
                "estimated mean squared error; see ",
                Phrase("tuning_path()", EXPORTED),
                ". The standard errors take it as given.",
            )
        )
        if record.n_clusters:
            notes[-1] += " The choice treats the persons as independent."
    if spec.method.person_fit_weights:
        notes.append(
            "The weighted method is biased even on clean data, and its standard errors take the "
            "weights as given."
        )
    return notes + record.notes


def _parameter_frame(fitted: Fitted, alpha: float, xname: list[str] | None) -> pd.DataFrame:
    spec = fitted.spec
    xname = by_parameter(xname, spec.names, "xname")
    if xname is not None and len(xname) != len(spec.names):
        raise SpecificationError(f"xname needs {len(spec.names)} names, one for each parameter.")
    check_level(alpha)
    params, errors = fitted.record.params, fitted.errors
    z, reach = params / errors, stats.norm.isf(alpha / 2) * errors
    columns = [params, errors, z, 2 * stats.norm.sf(np.abs(z)), params - reach, params + reach]
    labels = ["coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    frame = pd.DataFrame(np.column_stack(columns), spec.names if xname is None else xname, labels)
    if spec.options.D != 1:
        frame["logit"] = np.where(spec.units != 1, params * spec.units, np.nan)
    return frame


def _title(fitted: Fitted) -> str:
    spec = fitted.spec
    return f"{spec.model.title} model, by {method_title(spec, fitted.record)}"


def summary(fitted: Fitted, xname: list[str] | None, title: str | None, alpha: float) -> Summary:
    frame = _parameter_frame(fitted, alpha, xname)
    digits = [4, 3, 3, 3, 3, 3, 4]
    cells = [
        ["" if np.isnan(value) else f"{value:.{d}f}" for value, d in zip(row, digits, strict=False)]
        for row in frame.to_numpy()
    ]
    names = [str(name) for name in frame.index]
    parameters = SummaryTable(cells, list(frame.columns), names, txt_fmt=fmt_params)
    width = len(parameters.as_text().partition("\n")[0])

    left, right = _facts(fitted)
    rows = [[a, b, f"  {c}", d] for (a, b), (c, d) in zip(left, right, strict=True)]
    half = width // 2
    layout = {
        "data_aligns": "lrlr",
        "colwidths": [17, half - 18, 25, width - half - 27],
        "table_dec_above": "=",
        "table_dec_below": "=",
        "title_align": "c",
    }
    result = Summary()
    result.tables += [
        SummaryTable(rows, title=title or _title(fitted), txt_fmt=layout),
        parameters,
    ]
    if fitted.record.classes is not None and fitted.record.classes.table:
        result.tables.append(class_table(fitted.record.classes))
    result.extra_txt = Paragraphs(_notes(fitted), max(width, _WIDTH))
    return result


def summary2(
    fitted: Fitted,
    xname: list[str] | None,
    title: str | None,
    alpha: float,
    float_format: str,
) -> Summary2:
    left, right = _facts(fitted)
    frame = _parameter_frame(fitted, alpha, xname).rename(
        columns={"coef": "Coef.", "std err": "Std.Err."}
    )
    if frame.isna().any(axis=None):
        frame = frame.astype(object).where(frame.notna(), "")
    result = Summary2()
    result.add_array(np.array([[*a, *b] for a, b in zip(left, right, strict=True)]), align="l")
    result.add_df(frame, float_format=float_format)
    result.add_title(title or _title(fitted))
    for note in _notes(fitted):
        result.add_text(note)
    return result
