"""Say how much of a model's variation its terms share, so that none is credited with it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from q2_dmanova.core.fit import Fit
from q2_dmanova.design.bases import Design
from q2_dmanova.design.formula import Term
from q2_dmanova.errors import join, listing, quote
from q2_dmanova.record import Note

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
