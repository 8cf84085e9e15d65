"""Describe each term for the report: in words, and as an ordination."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.effects.constrained import constrained_axes, held_out_scores
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.design.bases import Design, adjusters
from q2_dmanova.design.columns import Variables, groups_of, numbers_of
from q2_dmanova.design.formula import Term
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import join
from q2_dmanova.record import Constrained, Groups, Ordination, TermSummary
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.strata import effects
from q2_dmanova.steps.strata.choice import Choice
from q2_dmanova.steps.term_tests import TermTest

MOST_ORDINATIONS = 12
_MOST_LEVELS_NAMED = 6
_MOST_FOLD_ENTRIES = 2e7
"""Each unit has a square matrix of the term's df. Past this, its constrained axes are left out."""


def summarise(
    term: Term, terms: Sequence[Term], variables: Variables, by: str, found: TermTest | None
) -> TermSummary:
    adjusted_for = tuple(other.name for other in adjusters(term, terms, by))
    summary = TermSummary(term.name, kind_of(term, variables), adjusted_for)
    return with_test(summary, found) if found else summary


def with_test(summary: TermSummary, found: TermTest) -> TermSummary:
    return replace(
        summary,
        draws=found.p.draws,
        log10_smallest_p=found.p.log_smallest / math.log(10),
        units=found.flips.described,
        allowing_for=found.allowing_for,
        replicates=found.best.replicates,
        method_wording=METHODS[found.p.method].wording if found.p.method in METHODS else "",
    )


def kind_of(term: Term, variables: Variables) -> str:
    """Say in words how a term's columns were read."""
    if len(term.factors) > 1:
        return "interaction of " + join(factor.name for factor in term.factors)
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


def ordinations(
    tester: Tester, design: Design, terms: Sequence[Term], variables: Variables
) -> dict[str, Ordination]:
    """Return a PCoA for each term, or for those that explain most if there are many."""
    explained = {term: tester.fit.explained(design.hypotheses[term]).value for term in terms}
    largest = sorted(explained, key=explained.__getitem__, reverse=True)[:MOST_ORDINATIONS]
    return {term.name: _ordination(tester, design, term, variables) for term in largest}


def _ordination(tester: Tester, design: Design, term: Term, variables: Variables) -> Ordination:
    hypothesis = design.hypotheses[term]
    found = tester.nulls.decomposition(hypothesis)
    positive = tester.fit.unexplained(hypothesis).value + found.estimate.negative_mass()
    first, second = np.maximum(found.estimate.values[:2], 0) / positive
    groups, centroids = None, None
    if cells := groups_of(term, variables):
        groups = Groups(cells.levels, cells.codes)
        centroids = groups.centroids(found.coordinates)
    shares = float(first), float(second)
    numbers = _numeric_part(term, variables)
    return Ordination(term.name, found.coordinates, shares, groups, centroids, *numbers)


def constrained(
    fitted: MatrixFit, term: Term, choice: Choice | None, variables: Variables
) -> Constrained | None:
    fit, hypothesis = fitted.fit, fitted.plan.plain.hypotheses[term]
    model = fitted.mixed.term(term) if choice else None
    view = model.view(choice) if model and choice else None
    if (view.replicates.count if view else fit.model.size) * hypothesis.df**2 > _MOST_FOLD_ENTRIES:
        return None
    if model and view:
        values, axes, scores = constrained_axes(fit, effects.visible(model, view))
        held_out = effects.held_out(model, view, axes)
    else:
        values, axes, scores = constrained_axes(fit, hypothesis)
        held_out = held_out_scores(fitted.deletions, hypothesis, axes)
    cells = groups_of(term, variables)
    return Constrained(
        term.name,
        values,
        scores,
        held_out,
        tuple(np.maximum(values, 0) / fit.total.value),
        Groups(cells.levels, cells.codes) if cells else None,
        *_numeric_part(term, variables),
        view.units if view else None,
    )


def _numeric_part(term: Term, variables: Variables) -> tuple[Floats | None, str]:
    numbers = numbers_of(term, variables)
    values = np.prod([each.values for each in numbers.values()], axis=0) if numbers else None
    return values, " × ".join(factor.column if factor.df else factor.name for factor in numbers)
