"""What a summary says of a mixture."""

from statsmodels.iolib.tableformatting import fmt_params

from ..engine._parameters import Parametrisation
from ..engine.mixture import _priors
from ..estimation._record import ClassRecord
from ..specification._groups import Grouping
from ._rendering import SummaryTable


def class_table(classes: ClassRecord) -> SummaryTable:
    cells = [
        [
            *(f"{row[key]:.3f}" for key in ("share", "share_lower", "share_upper")),
            f"{row['bic_change']:+.1f}",
            "yes" if row["kept"] else "no",
        ]
        for row in classes.table
    ]
    headers = ["share", "[0.025", "0.975]", "BIC change", "kept"]
    names = [row["class"] for row in classes.table]
    return SummaryTable(cells, headers, names, title="Classes tried", txt_fmt=fmt_params)


def group_notes(classes: ClassRecord, grouping: Grouping | None) -> list[str]:
    if grouping is None or not classes.careless[0]:
        return []
    pairs = zip(grouping.labels, classes.careless_by_group, strict=True)
    shares = (
        f"{label} {share:.1%} ({low:.1%} to {high:.1%})" for label, (share, low, high) in pairs
    )
    return [f"Careless, by group: {'; '.join(shares)}."]


def class_notes(classes: ClassRecord, parameters: Parametrisation) -> list[str]:
    if classes.is_plain:
        return ["Classes: none was kept, so this is the MMLE fit."]
    if not classes.kept:
        return ["Classes: none was kept.", _priors_note(classes, parameters)]
    share, lower, upper = classes.careless
    finding = "Nobody is counted as careless"
    if share:
        finding = (
            f"{share:.1%} of the persons are careless (95% interval {lower:.1%} to {upper:.1%})"
        )
    return [
        f"Classes: {', '.join(classes.kept)}. {finding}. The item parameters and abilities are "
        "those of the attentive. The standard errors allow for the classes' parameters, and take "
        "their choice as given.",
        _priors_note(classes, parameters),
    ]


def _priors_note(classes: ClassRecord, parameters: Parametrisation) -> str:
    weak = ["the classes' parameters"] if classes.kept else []
    if classes.n_scales > 1:
        weak.append("the general factor's loadings")
    flat = "intercepts" if parameters.slope_prior else "intercepts and slopes"
    return (
        f"Priors: flat for {flat} within {_priors.flat_logits(parameters):g} logits "
        f"of 0, or {_priors.FLAT_STRETCH:g} times their MMLE, with normal tails of SD "
        f"{_priors.TAIL_SD:g}; weak ones on {' and '.join(weak)}. The log-likelihood leaves them "
        "out."
    )
