"""The content of a questionnaire's summary()."""

import numpy as np
import pandas as pd
from statsmodels.iolib.tableformatting import fmt_params

from .._messages import EXPORTED, Advice, Paragraphs, Phrase
from ..cautions._evidence import FEW_PERSONS
from ..results._class_summary import class_notes, class_table
from ..results._rendering import Summary, SummaryTable
from ..results._summary import method_title, priors
from ._context import FittedQuestionnaire
from ._tables import correlation_table, evidence_table

_WIDTH = 88


def summary(fitted: FittedQuestionnaire, title: str | None, alpha: float) -> Summary:
    spec = fitted.first.spec
    # An automatic tuning can be 0, and so make a classical fit, in some of the scales alone.
    record = max((each.record for each in fitted.scales.values()), key=lambda each: each.tuning)
    default = f"Questionnaire: {spec.model.title} model, by {method_title(spec, record)}"
    layout = {"data_aligns": "lr", "colwidths": [40, 36], "table_dec_above": "="}
    layout |= {"table_dec_below": "=", "title_align": "c"}
    result = Summary()
    result.tables.append(SummaryTable(_facts(fitted), title=title or default, txt_fmt=layout))
    result.tables.append(_table("Scales", _scales(fitted), "{}"))
    if len(fitted.scales) > 1:
        pairs = correlation_table(fitted, alpha)
        pairs = pairs.set_axis([f"{first} with {second}" for first, second in pairs.index])
        pairs.columns = ["coef", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        result.tables.append(_table("Correlations of the traits", pairs, "{:.3f}"))
    if fitted.classes is not None and fitted.classes.table:
        result.tables.append(class_table(fitted.classes))
    if len(evidence := evidence_table(fitted)):
        result.tables.append(_table("Outside evidence", evidence, "{:.3f}"))
    result.extra_txt = Paragraphs(_notes(fitted), _WIDTH)
    return result


def _table(title: str, frame: pd.DataFrame, form: str) -> SummaryTable:
    cells = [[form.format(value) for value in row] for row in frame.itertuples(index=False)]
    headers, names = list(frame.columns), list(frame.index)
    return SummaryTable(cells, headers, names, title=title, txt_fmt=fmt_params)


def _facts(fitted: FittedQuestionnaire) -> list[list[str]]:
    first = fitted.first.record
    n_clusters = max(each.record.n_clusters for each in fitted.scales.values())
    clusters = f" ({n_clusters:,})" if n_clusters else ""
    rows = [
        ["No. Persons:", f"{fitted.record.nobs:.0f}"],
        ["Converged:", str(fitted.converged)],
        ["Covariance Type:", first.cov_type + clusters],
    ]
    if fitted.record.log_likelihood is not None:
        llf, aic, bic = fitted.information_criteria
        rows += [["Log-Likelihood:", f"{llf:.3f}"], ["AIC, BIC:", f"{aic:.1f}, {bic:.1f}"]]
    return rows


def _scales(fitted: FittedQuestionnaire) -> pd.DataFrame:
    rows = []
    for scale in fitted.scales.values():
        spec, record = scale.spec, scale.record
        sizes = sorted({len(spec.coding.labels[j]) for j in spec.fitted.tolist()})
        row = {
            "items": str(len(spec.fitted)),
            "categories": ", ".join(map(str, sizes)),
            "persons": f"{record.nobs:.0f}",
        }
        if spec.slopes is None:
            row["latent SD"] = f"{scale.calibrated.latent_sd / spec.unit:.3f}"
        else:
            slopes = spec.slopes.values(record.params)
            row |= {"least slope": f"{slopes.min():.3f}", "greatest": f"{slopes.max():.3f}"}
        if spec.method.length_rule is not None:
            row["tuning"] = f"{record.tuning:.3g}"
        rows.append(row)
    return pd.DataFrame(rows, list(fitted.scales))


def _notes(fitted: FittedQuestionnaire) -> list[str]:
    spec, classes = fitted.first.spec, fitted.classes
    details = Phrase(
        f"Each scale has its own summary, as in results[{next(iter(fitted.scales))!r}].summary()",
        f"Each scale's parameters are in {EXPORTED}",
    )
    notes: list[str] = [
        Advice(f"Model: {spec.model.equation}, with D = {spec.options.D:g}. ", details, "."),
        *priors(spec),
    ]
    if classes is not None:
        notes += class_notes(classes, spec.parameters)
        if classes.values["evidence"] and fitted.record.log_likelihood is not None:
            notes.append("The log-likelihood is of the answers together with the outside evidence.")
    if len(fitted.scales) > 1:
        among = "among the attentive" if classes is not None else "from all the persons alike"
        notes.append(
            f"Each correlation is estimated freely, {among}. Its error allows for the estimated "
            "item parameters."
        )
    if fitted.converged and np.isnan(fitted.record.fisher_z_se).any():
        notes.append(
            "A correlation has no error if it is at its bound of 0.99, where the two scales "
            f"measure one trait, and no value if under {FEW_PERSONS} persons answered both."
        )
    return notes + fitted.notes
