"""Describe how each term was read and tested."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.design.bases import adjusters
from q2_dmanova.design.columns import Variables, groups_of, numbers_of
from q2_dmanova.design.formula import Term
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import join
from q2_dmanova.record import Groups, TermSummary
from q2_dmanova.steps.term_tests import TermTest

_MOST_LEVELS_NAMED = 6


def summarise(
    term: Term, terms: Sequence[Term], variables: Variables, by: str, found: TermTest | None
) -> TermSummary:
    adjusted_for = tuple(other.name for other in adjusters(term, terms, by))
    quantity = " × ".join(each.name for each in numbers_of(term, variables).values())
    none, cells = np.zeros(0, dtype=np.intp), groups_of(term, variables)
    own = [v for factor in term.factors if isinstance(v := variables[factor], Categorical)]
    summary = TermSummary(
        term.name,
        _kind(term, terms, variables),
        adjusted_for,
        quantity=quantity,
        factors=tuple((factor.name, factor.column) for factor in term.factors),
        groups=tuple(Groups(each.levels, none, each.name) for each in own),
        cells=Groups(cells.levels, none, cells.name) if cells else None,
    )
    return with_test(summary, found) if found else summary


def with_test(summary: TermSummary, found: TermTest) -> TermSummary:
    return replace(
        summary,
        draws=found.p.draws,
        log10_smallest_p=found.p.log_smallest / math.log(10),
        units=found.flips.described,
        allowing_for=found.allowing_for,
        replicates=found.best.replicates,
        method=found.p.method,
        method_wording=METHODS[found.p.method].wording if found.p.method in METHODS else "",
    )


def _kind(term: Term, terms: Sequence[Term], variables: Variables) -> str:
    """Say in words how a term's columns were read."""
    if len(term.factors) > 1:
        joint = "combinations" if term.absent_parts(terms) else "interaction"
        return f"{joint} of {join(factor.name for factor in term.factors)}"
    variable = variables[term.factors[0]]
    if not isinstance(variable, Categorical):
        shape = {"poly": "a polynomial", "ns": "a natural spline"}.get(variable.curve, "numeric")
        return f"{shape}, from {variable.values.min():.6g} to {variable.values.max():.6g}"
    sizes = variable.sizes
    if len(sizes) > _MOST_LEVELS_NAMED:
        each = f"{sizes.min():,}" + (f" to {sizes.max():,}" if np.ptp(sizes) else "")
        return f"{len(sizes):,} groups of {each} samples"
    named = (f"{level} ({size:,})" for level, size in zip(variable.levels, sizes, strict=True))
    return f"{len(sizes)} groups: {join(named)}"
