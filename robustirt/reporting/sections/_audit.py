"""The data audit: who and what is in the fit, and what was left out."""

from collections.abc import Iterator

import numpy as np

from .._blocks import Block, Column, Listing, Text, table
from .._fit_view import optional
from .._study import Study


def audit(study: Study, notes: list[str]) -> Iterator[Block]:
    optional(lambda: study.comparison)  # first, since it brings the classical fit with it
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
        "Persons, by frequency weights": f"{total:,.0f}" if total != len(sample.rows) else None,
        "Items in the fit": f"{len(facts.fitted):,} of {len(own.items):,}",
        "Categories in an item": " to ".join(
            map(str, sorted({min(facts.steps) + 1, max(facts.steps) + 1}))
        ),
        "Missing responses": f"{1 - sample.frequency @ counts / total / len(facts.fitted):.1%}",
        "Persons who answered every item": persons(counts == len(facts.fitted)),
        "Persons with the lowest possible score": persons(scores == 0),
        "Persons with the highest possible score": persons(scores == highest),
        "Clusters": f"{facts.n_clusters:,}" if facts.n_clusters else None,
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
