"""Say where the variation lies that no term is credited with: shared, or between units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from q2_dmanova.core.effects.icc import intraclass_correlation
from q2_dmanova.core.fit import Fit
from q2_dmanova.design.bases import Design
from q2_dmanova.design.formula import Term
from q2_dmanova.errors import join, listing, quote
from q2_dmanova.record import Note
from q2_dmanova.steps import rows
from q2_dmanova.steps.study import Study

_WORTH_SAYING = 0.25
"""Of what the whole model explains."""
_LEAST_SHARED = 0.005


def shared_note(fit: Fit, design: Design, by: str, label: str) -> Iterator[Note]:
    """Say how much of the model's R² its terms share, if that is much, and which share it."""
    if by != "margin" or design.spans is None or len(design.spans.terms) < 2:
        return
    spans, gram = design.spans, fit.free_gram / fit.total.value
    whole = float(np.trace(gram))
    marginal, alone = dict[Term, float](), dict[Term, float]()
    for term in spans.terms:
        for found, others in [
            (marginal, [each for each in spans.terms if not each.contains(term)]),
            (alone, [each for each in spans.terms if each != term and term.contains(each)]),
        ]:
            basis = spans.added(term, others)
            found[term] = float(np.vdot(basis, gram @ basis))
    shared = whole - sum(marginal.values())
    gains = {term: alone[term] - marginal[term] for term in spans.terms}
    if shared < max(_WORTH_SAYING * whole, _LEAST_SHARED):
        return
    ranked = sorted(gains, key=gains.__getitem__, reverse=True)
    sharing = ranked[:2] + [term for term in ranked[2:] if gains[term] > _WORTH_SAYING * shared]
    examples = join(f"{quote(term.name)} {alone[term]:.1%}" for term in sharing[:3])
    opening = f"On {quote(label)}, the" if label else "The"
    yield Note(
        f"{opening} model explains {whole:.1%}, but its terms are credited with only "
        f"{whole - shared:.1%}. The other {shared:.1%} is shared, chiefly by "
        f"{listing(term.name for term in sharing)}, which go together in this study. Each alone "
        f"would explain more: {examples}.",
        answer=True,
    )


def icc_rows(fit: Fit, study: Study, label: str) -> list[rows.Row]:
    """Return a row for each level of the strata whose units have several samples."""
    return [
        {"level": level.name, "units": level.count, "matrix": label}
        | {"icc": intraclass_correlation(fit, level.units)}
        for level in study.strata.levels(study.variables)
        if level.count < study.size and fit.model.intercept
    ]


def icc_note(table: Sequence[rows.Row]) -> Iterator[Note]:
    if table:
        parts = join(f"{max(r['icc'], 0):.0%} for {quote(r['level'])}" for r in table)
        where = f" on {quote(table[0]['matrix'])}" if table[0]["matrix"] else ""
        nested = " Each figure includes those before it." * (len(table) > 1)
        text = f"The share of the variation{where} that lies between units (the ICC) is {parts}."
        yield Note(text + nested, answer=True)


def icc_tables(table: Sequence[rows.Row]) -> dict[str, pd.DataFrame]:
    return {"icc": rows.table(table, ("level", "units", "icc", "matrix"))} if table else {}
