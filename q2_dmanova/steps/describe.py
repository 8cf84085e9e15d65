"""Describe each term for the report: in words, and as an ordination."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from q2_dmanova.core.effects.constrained import constrained_axes, held_out_scores
from q2_dmanova.core.effects.deletions import Deletions
from q2_dmanova.core.permuting.nulls import SharedNull
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.core.spectra.principal import PrincipalAxes
from q2_dmanova.design.bases import Design, adjusters
from q2_dmanova.design.columns import Variables, groups_of, numbers_of
from q2_dmanova.design.formula import Term
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import join
from q2_dmanova.record import Constrained, Groups, Ordination, TermSummary
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.strata import effects
from q2_dmanova.steps.study import Study
from q2_dmanova.steps.term_tests import TermTest

MOST_ORDINATIONS = 12
_MOST_LEVELS_NAMED = 6
_MOSTLY_WITHIN = 0.1
_MOST_FOLD_ENTRIES = 2e7
"""Each unit has a square matrix of the term's df. Past this, its constrained axes are left out."""


def summarise(
    term: Term, terms: Sequence[Term], variables: Variables, by: str, found: TermTest | None
) -> TermSummary:
    adjusted_for = tuple(other.name for other in adjusters(term, terms, by))
    quantity = " × ".join(each.name for each in numbers_of(term, variables).values())
    summary = TermSummary(term.name, _kind(term, terms, variables), adjusted_for, quantity=quantity)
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


def ordinations(
    tester: Tester, design: Design, terms: Sequence[Term], study: Study
) -> dict[str, Ordination]:
    """Return the PCoA for each term, or for those that explain most if there are many."""
    explained = {term: tester.fit.explained(design.hypotheses[term]).value for term in terms}
    largest = sorted(explained, key=explained.__getitem__, reverse=True)[:MOST_ORDINATIONS]
    nulls = tester.nulls
    found = (
        nulls.plain(design.hypotheses[terms[0]])
        if isinstance(nulls, SharedNull)
        else nulls.decomposition(design.whole)
    )
    positive = tester.fit.unexplained(design.whole).value + found.estimate.negative_mass()
    first, second = (np.maximum(found.estimate.values[:2], 0) / positive).tolist()
    # A screen keeps the matrix only of the few columns that it draws.
    axes = None if isinstance(nulls, SharedNull) else PrincipalAxes.where_needed(tester.fit.kernel)
    shown = {term.name: _shown(term, study) for term in largest}
    return {
        name: Ordination(
            term=name,
            coordinates=found.coordinates,
            shares=(first, second),
            centroids=own["groups"] and own["groups"].centroids(found.coordinates),
            estimated=not found.single.all(),
            axes=axes,
            **own,
        )
        for name, own in shown.items()
    }


def constrained(fitted: MatrixFit, term: Term, study: Study) -> Constrained | None:
    """With strata, replicates are left out whole. A term inside them loses their means."""
    fit, hypothesis = fitted.fit, fitted.plan.plain.hypotheses[term]
    place = fitted.plan.placements[term]
    folds = effects.folds(fitted.term(term)) if place.mixture else np.arange(fit.model.size)
    if (folds.max() + 1) * hypothesis.df**2 > _MOST_FOLD_ENTRIES:
        return None
    values, axes, scores = constrained_axes(fit, hypothesis)
    deletions = Deletions(fit, folds) if place.mixture else fitted.deletions
    held_out = held_out_scores(deletions, hypothesis, axes)
    units = place.own.level if place.own.level.columns else place.outer
    if place.outer and place.outer.share_between(fitted.term(term).basis) < _MOSTLY_WITHIN:
        held_out = place.outer.centred(held_out)
    return Constrained(
        term=term.name,
        eigenvalues=values,
        fitted=scores,
        held_out=held_out,
        shares=tuple(np.maximum(values, 0) / fit.total.value),
        units=units.units if units else None,
        **_shown(term, study),
    )


def _shown(term: Term, study: Study) -> dict[str, Any]:
    """Return what a plot of the samples shows of a term."""
    variables = study.variables
    cells, numbers = groups_of(term, variables), numbers_of(term, variables)
    factors = [variables[factor] for factor in term.factors]
    return {
        "groups": Groups(cells.levels, cells.codes, cells.name) if cells else None,
        "values": np.prod([each.values for each in numbers.values()], axis=0) if numbers else None,
        "value_name": " × ".join(each.column if each.df else each.name for each in numbers),
        "factors": tuple(
            Groups(v.levels, v.codes, v.name) for v in factors if isinstance(v, Categorical)
        ),
        "ids": study.ids,
    }
