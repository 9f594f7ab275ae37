"""The report's parts on the data, the persons, the test as a whole and the tuning."""

from collections.abc import Iterator

import numpy as np

from .._messages import counted
from . import _criteria, _curves, _item_plots, _person_plots
from ._blocks import Block, Column, Listing, Text, chi_square, named, number, picture, table
from ._canvas import unit
from ._study import Study

_MOST_PERSONS, _MOST_PAIRS, _MOST_SCORES = 25, 10, 61
_RELIABILITIES = {
    "cronbach_alpha": "Cronbach’s α",
    "marginal": "Marginal reliability",
    "empirical_eap": "Empirical reliability (EAP), quoted in the findings",
    "empirical_wle": "Empirical reliability (WLE)",
    "person_reliability": "Person separation reliability",
    "person_separation": "Person separation index",
    "item_reliability": "Item separation reliability",
    "item_separation": "Item separation index",
    "targeting": "Mean ability less mean difficulty",
}


def audit(study: Study, notes: list[str]) -> Iterator[Block]:
    own, facts = study.own, study.facts
    sample, total = own.sample, own.results.nobs
    answered = sample.scores >= 0
    counts, scores = answered.sum(axis=1), sample.scores.sum(axis=1, where=answered)
    highest = np.einsum("ij,j->i", answered, facts.steps)

    def persons(chosen: np.ndarray) -> str:
        count = sample.frequency @ chosen
        return f"{count:,.0f} ({count / total:.1%})"

    rows = {
        "Rows in the fit": f"{len(sample.rows):,} of {sample.n_rows:,}",
        "Persons, by frequency weights": f"{total:,.0f}" * bool(total != len(sample.rows)),
        "Items in the fit": f"{len(facts.fitted):,} of {len(own.items):,}",
        "Categories in an item": " to ".join(
            map(str, sorted({min(facts.steps) + 1, max(facts.steps) + 1}))
        ),
        "Missing responses": f"{1 - sample.frequency @ counts / total / len(facts.fitted):.1%}",
        "Persons who answered every item": persons(counts == len(facts.fitted)),
        "Persons with the lowest possible score": persons(scores == 0),
        "Persons with the highest possible score": persons(scores == highest),
        "Clusters": f"{facts.n_clusters:,}" * bool(facts.n_clusters),
    }
    for fit in study.fits:
        if not fit.facts.is_likelihood or sample.sampling_weights:
            size = fit.results.effective_sample_size
            rows[f"Effective sample size ({fit.facts.method_label})"] = f"{size:,.0f}"
    rows = {name: value for name, value in rows.items() if value}
    yield table([Column("Data", list(rows), "text"), Column("", list(rows.values()), "text")])

    notes = [*notes, *own.results.notes]
    for fit in study.fits:
        notes += [f"{fit.label} fit: {note}" for note in fit.results.notes if note not in notes]
    yield Listing(notes) if notes else Text("The fit left nothing out and raised no warning.")


def wright_map(study: Study) -> Iterator[Block]:
    yield picture(
        _item_plots.wright_map(study.own, None),
        f"Wright map of the {study.facts.method_label} fit: the persons’ abilities (WLE) beside "
        "the difficulties.",
    )


def flagged_persons(study: Study) -> Iterator[Block]:
    own = study.own
    persons, rule = own.persons, own.all_persons.attrs
    flagged = np.flatnonzero(persons["unexpected_pattern"])
    rows = flagged[np.argsort(persons["lz_star"].to_numpy()[flagged], kind="stable")]
    rows = rows[:_MOST_PERSONS]
    yield Text(
        f"A pattern is flagged if lz* is below {number(rule['cutoff'])}, as it is for up to "
        f"{rule['false_alarm']:.0%} of persons simulated under the {own.facts.method_label} fit. "
        f"This flags {counted(own.n_unexpected, 'person')}. Guessing, inattention, special "
        "knowledge and a wrong model can all cause a flag, so it is no ground for a sanction."
    )
    everyone = (
        "For every person’s measures, call results.export(), or add -o tables.xlsx on the "
        "command line."
    )
    if not len(rows):
        yield Text(everyone, "note")
        return
    shown = persons.iloc[rows]
    columns = [Column("Person" if any(shown.index.names) else "Row label", shown.index, "text")]
    if own.sample.frequency.max() > 1:
        columns.append(Column("Count", own.sample.frequency[rows], ",.0f"))
    columns += [Column("Answered", shown["n_answered"], ",.0f")]
    columns += [Column("Score", shown["raw_score"], ",.0f")]
    titles = {
        "theta": "Ability",
        "se": "SE",
        "lz_star": "lz*",
        "infit": "Infit",
        "outfit": "Outfit",
    }
    columns += [Column(title, shown[key]) for key, title in titles.items()]
    fits = study.having("persons")
    if not fits[0].facts.is_likelihood:
        columns.append(Column("Weight", fits[0].persons["weight"].iloc[rows], ".3f"))
    for fit in fits:
        influence = fit.persons["influence"].iloc[rows]
        columns.append(Column(fit.facts.method_label, influence, ".1f", "Influence"))
    some = f"The {len(rows)} most unexpected of {len(flagged):,} flagged rows. "
    yield table(columns, some * (len(rows) < len(flagged)) + everyone)


def weights(study: Study) -> Iterator[Block]:
    caption = "Each person’s weight in the robust fit. Improbable patterns count for less."
    if study.robust.results.method in ("dpd", "gamma"):
        caption += " Very low and very high scorers tend to count for more."
    yield picture(_person_plots.weights(study.robust, None), caption)


def influence(study: Study) -> Iterator[Block]:
    yield picture(
        _person_plots.influence(study, None),
        "How hard each person pulls on the estimates: the length of the influence function.",
    )


def reliability(study: Study) -> Iterator[Block]:
    columns = [Column("Statistic", list(_RELIABILITIES.values()), "text")]
    fits = study.having("reliability")
    columns += [Column(fit.label, fit.reliability[list(_RELIABILITIES)]) for fit in fits]
    note = f"The last row is on the ability scale ({unit(study.own)})."
    if np.isnan(study.own.reliability["cronbach_alpha"]):
        note += (
            " Cronbach’s α needs common persons for every pair of items, and a positive variance."
        )
    if len(fits) > 1:
        note += (
            " Each reliability assumes that everyone follows that fit’s model, so a higher value "
            "does not mean that the scores are better."
        )
    yield table(columns, note)


def information(study: Study) -> Iterator[Block]:
    yield picture(
        _curves.information(study.fits, None),
        "Information and standard error for a person who answers every item.",
    )


def model_fit(study: Study) -> Iterator[Block]:
    each = [
        f"{number(fit.model_fit['srmsr'], '.3f')} for {fit.facts.method_label}"
        for fit in study.having("model_fit")
    ]
    yield Text(
        "SRMSR, the typical gap between observed and implied item correlations, is "
        f"{' and '.join(each)}. A robust fit does not try to reproduce aberrant answers, so its "
        "value can be the higher."
    )
    found = study.classical.model_fit
    if np.isnan(found["m2"]):
        yield Text(
            "M2 and RMSEA are not available. They need an MMLE fit to independent, unweighted "
            "persons without covariates, at most 70 items, and degrees of freedom to spare.",
            "absent",
        )
        return
    test = chi_square("M2" + "*" * study.facts.polytomous, *found[["m2", "df", "pvalue"]])
    yield Text(
        f"From the classical (MMLE) fit, since the test does not hold for a robust one: {test}; "
        f"RMSEA = {found['rmsea']:.3f}, 90% interval {found['rmsea_lower']:.3f} to "
        f"{found['rmsea_upper']:.3f}."
    )


def andersen(study: Study) -> Iterator[Block]:
    test, split = study.andersen
    verdict = "differ" if test.pvalue < _criteria.LEVEL else "do not clearly differ"
    yield Text(
        f"From a classical (CML) fit with free difficulties, split at the {split} raw score: "
        f"{chi_square('LR χ²', test.statistic, test.df, test.pvalue)}. The difficulties {verdict} "
        "between low and high scorers. Under the Rasch model they are equal, but a large sample "
        "makes even a slight difference significant."
    )


def dependence(study: Study) -> Iterator[Block]:
    pairs, marked = study.own.dependence, _criteria.dependent_pairs(study.own)
    component = study.own.results.residual_component()
    loading = component["loading"].dropna().sort_values()
    sides = [named(side.index[:3]) for side in (loading[loading > 0][::-1], loading[loading < 0])]
    yield Text(
        "The first component of the standardised residuals has an eigenvalue of "
        f"{component.attrs['eigenvalue']:.2f}, of {len(loading):,} in all. It is led by "
        f"{' against '.join(filter(None, sides))}. A value well above 2 can mean a second "
        "dimension, though chance gives more in long tests and small samples."
    )
    if pairs.empty:
        yield Text("Q3 is not available: no pair of items has enough common persons.", "absent")
        return
    rows = np.argsort(~marked, kind="stable")[: np.clip(marked.sum(), 5, _MOST_PAIRS)]
    shown = pairs.iloc[rows]
    columns = [
        Column("Item", [pair[0] for pair in shown.index], "text"),
        Column("Other item", [pair[1] for pair in shown.index], "text"),
        Column("n", shown["n"], ",.0f"),
        Column("Q3", shown["q3"]),
        Column("Above the mean", shown["above_mean"]),
    ]
    note = (
        f"The highest residual correlations in the {study.facts.method_label} fit; their mean is "
        f"{number(pairs['q3'].mean())}. More than {_criteria.Q3} above it, and beyond chance: "
        f"{marked.sum():,} of {counted(len(pairs), 'pair')}."
    )
    yield table(columns, note, marked[rows])


def scores(study: Study) -> Iterator[Block]:
    count = len(study.own.score_table)
    stride = -(-(count - 1) // (_MOST_SCORES - 1))
    rows = np.union1d(np.arange(0, count, stride), [count - 1])
    columns = [Column("Raw score", rows, "d")]
    for fit in study.having("score_table"):
        for key, title in (("theta", "Ability"), ("se", "SE")):
            columns.append(Column(title, fit.score_table[key].iloc[rows], group=fit.label))
    note = f"WLE abilities ({unit(study.own)}), for a person who answers every item."
    note += f" Scores go in steps of {stride}; results.export() writes them all." * (stride > 1)
    yield table(columns, note)


def sensitivity(study: Study) -> Iterator[Block]:
    fit = study.robust
    path, parameters = fit.path, _criteria.judged(fit.facts)
    gaps = path[parameters.index] - fit.parameters["estimate"][parameters.index]
    largest = (gaps * parameters["logits"]).abs().max(axis=1)
    used = fit.results.tuning
    near = largest[(path.index >= used / 2) & (path.index <= 2 * used) & (largest > 1e-3)]
    text = (
        "A higher tuning constant discounts improbable patterns more, at a cost in precision; at "
        f"0 the fit is the classical one. The {fit.facts.method_label} fit uses {used:.3g}."
    )
    if len(near):
        tunings = named(f"{tuning:.3g}" for tuning in near.index)
        text += f" At {tunings}, no item parameter differs by more than {near.max():.2f} logits."
    yield Text(text)
    yield picture(
        _item_plots.tuning_path(fit, None),
        "Each parameter’s distance from its value at the lowest tuning. The largest are named.",
    )
    columns = [
        Column("Tuning", path.index, ".3g"),
        Column("Efficiency", path["efficiency"], ".0%"),
        Column("Effective n", path["effective_sample_size"], ",.0f"),
        Column("Estimated MSE", path["criterion"], ".3g"),
        Column("Largest change (logits)", largest),
    ]
    note = (
        "Efficiency is against the first row, which is nearly classical. The change is from the "
        "reported robust fit. The marked row has the least estimated mean squared error, and is "
        'what tuning="auto" chooses.'
    )
    yield table(columns, note, path["chosen"])
