"""Each term's PCoA, and the axes on which it has its own effect."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from q2_dmanova.core.effects.constrained import constrained_axes, held_out_scores
from q2_dmanova.core.effects.deletions import Deletions
from q2_dmanova.core.permuting.nulls import SharedNull
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.core.spectra.principal import PrincipalAxes
from q2_dmanova.design.bases import Design
from q2_dmanova.design.columns import groups_of, numbers_of
from q2_dmanova.design.formula import Term
from q2_dmanova.design.variables import Categorical
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Constrained, Groups, Ordination
from q2_dmanova.steps.figures.looks import shapes_of
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.strata import effects
from q2_dmanova.steps.study import Study

MOST_ORDINATIONS = 12
_MOSTLY_WITHIN = 0.1
MOST_FOLD_ENTRIES = 2e7
"""Each unit has a square matrix of the term's df. Past this, its constrained axes are left out."""


def pcoas(
    tester: Tester, design: Design, terms: Sequence[Term], study: Study, settings: Settings
) -> list[Ordination]:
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
    shown = {term.name: _shown(term, study, settings) for term in terms if term in largest}
    return [
        Ordination(
            term=name,
            coordinates=found.coordinates,
            shares=(first, second),
            centroids=own["groups"] and own["groups"].centroids(found.coordinates),
            estimated=not found.single.all(),
            axes=axes,
            **own,
        )
        for name, own in shown.items()
    ]


def constrained(
    fitted: MatrixFit, term: Term, study: Study, settings: Settings
) -> Constrained | None:
    """With strata, replicates are left out whole. A term inside them loses their means."""
    fit, hypothesis = fitted.fit, fitted.plan.plain.hypotheses[term]
    place = fitted.plan.placements[term]
    folds = effects.folds(fitted.term(term)) if place.mixture else np.arange(fit.model.size)
    if (folds.max() + 1) * hypothesis.df**2 > MOST_FOLD_ENTRIES:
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
        **_shown(term, study, settings),
    )


def _shown(term: Term, study: Study, settings: Settings) -> dict[str, Any]:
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
        "shapes": shapes_of(study, settings),
    }
