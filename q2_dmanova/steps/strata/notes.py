"""Notes on how 'strata' was read, and on what a test assumed that nothing could check."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from q2_dmanova.core.p_value import NO_P_VALUE
from q2_dmanova.design.columns import cells_of
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Placement, Plan
from q2_dmanova.design.strata import Level
from q2_dmanova.design.variables import joint_codes
from q2_dmanova.errors import listing, quote
from q2_dmanova.record import Note
from q2_dmanova.steps.strata.choice import Route
from q2_dmanova.steps.study import Study
from q2_dmanova.steps.term_tests import TermTest

_NAMED_LIKE_A_TIME = re.compile(
    r"time|visit|period|phase|stage|season|date|hour|day|week|month|year|(?<![a-z])age", re.I
)


def assumption_notes(plan: Plan, study: Study, found: Mapping[Term, TermTest]) -> Iterator[Note]:
    """Say what each test with strata assumed, and what it left out."""
    for term, each in found.items():
        place, name, test = plan.placements[term], quote(term.name), each.best
        if not test.choice or each.p is NO_P_VALUE:
            continue
        permuted = test.choice.route in (Route.PERMUTED, Route.BLOCKS)
        if permuted and place.stage.unadjusted:
            yield Note(
                f"The test of {name} {test.across} had too few units to be adjusted for "
                f"{listing(other.name for other in place.stage.unadjusted)}. Use fewer terms.",
                warning=True,
            )
        if test.df < (df := plan.plain.hypotheses[term].df):
            whole = " * ".join(factor.column for factor in term.factors)
            rest = "cannot be told from the other terms at that level"
            if place.depth:
                how = f"write {quote(whole)}" if term.factors[1:] else "give it a column of its own"
                rest = f"is a difference between whole units: to test it, {how}"
            yield Note(
                f"Only {test.df} of the {df} degrees of freedom of {name} can be tested "
                f"{test.across}, and its row describes only those. The rest {rest}.",
                warning=True,
            )
        if permuted and place.depth and place.stage.units is None:
            yield from _permuted_within(term, place, each, study)
        if test.replicates and test.replicates.relabelled and each.p.log > math.log(0.05):
            unit, cell = test.replicates.units.column, ":".join(f.column for f in term.factors)
            yield Note(
                f"Samples with the same {quote(unit)} are alike only within one {name}, as if the "
                f"labels started afresh in each. If they do, set 'strata' to "
                f"{quote(f'{cell}/{unit}')}. If not, set it to {quote(f'{unit}/{cell}')}.",
                warning=True,
            )
    yield from dict.fromkeys(_crossing_notes({t: plan.placements[t] for t in found}, study))


def _permuted_within(term: Term, place: Placement, found: TermTest, study: Study) -> Iterator[Note]:
    """Warn where nothing has shown that a unit's samples are exchangeable."""
    assert found.best.replicates is not None
    level, name = place.path[-2].level, quote(term.name)
    cells = joint_codes([level.units, cells_of([term], study.variables)], study.size)
    pairs = np.bincount(level.units).max() <= 2 and place.treatment  # a swap is then a flip
    borne_out = found.robust_p.log <= max(found.p.log, math.log(0.05))
    checked = not math.isnan(found.best.replicates.log10_heterogeneity)
    if pairs or checked or (found.allowing_for and borne_out):
        return
    timed = any(_NAMED_LIKE_A_TIME.search(f.column) or f.as_groups for f in term.factors)
    why = "There are too few units to settle that. Add units, or keep two samples of each."
    if found.method != "auto":
        why = "Use the method 'auto', which allows for that."
    yield Note(
        f"{name} was tested by shuffling samples within {quote(level.name)}, which takes them to "
        f"be exchangeable. If each {quote(level.name)} drifts in its own way over time, or has "
        f"technical replicates, the p-value can be far too small. {why}",
        warning=timed or not place.treatment or cells.max() + 1 < study.size,
        detail=True,
    )


def _crossing_notes(placed: Mapping[Term, Placement], study: Study) -> Iterator[Note]:
    """Say how two columns were read when neither lies within the other."""
    modelled = {factor.column for factor in study.variables}
    named = study.strata.named(study.variables)
    for first, second in combinations(named, 2):
        if not first.crosses(second) or modelled & {*first.columns, *second.columns}:
            continue
        opening = f"In 'strata', {quote(first.name)} and {quote(second.name)} cross."
        nested = quote(f"{first.name}/{second.name}")
        fewer = min(second, first, key=lambda level: level.count).name
        shared = (
            f" If each {quote(fewer)} is one batch or place throughout, move it from 'strata' to "
            f"the formula, as C({fewer})."
        )
        swapped = [
            term.name
            for term, place in placed.items()
            if _place(second, place.levels) < _place(first, place.levels)
        ]
        if swapped:
            yield Note(
                f"{opening} Part of the model never changes within a {quote(second.name)}, so for "
                f"{listing(swapped)} each label was taken for one unit. If its labels start "
                f"afresh in each {quote(first.name)}, write {nested}.{shared}",
                warning=True,
            )
        if kept := [term for term in placed if term.name not in swapped]:
            yield Note(
                f"{opening} For {listing(term.name for term in kept)}, the same "
                f"{quote(second.name)} under another {quote(first.name)} was taken for another "
                f"unit. If it is the same one, name {quote(second.name)} first. Write {nested} "
                f"to confirm this reading.{shared}",
                detail=True,
                warning=any(_in_doubt(term, placed[term], first, second, study) for term in kept),
            )


def _place(level: Level, levels: Sequence[Level]) -> int:
    return next(at for at, each in enumerate(levels) if level.contains(each))


def _in_doubt(term: Term, place: Placement, outer: Level, inner: Level, study: Study) -> bool:
    """Say whether the other order would test the term otherwise, with nothing to decide by."""
    if any(inner.holds_constant(study.variables[factor].codes) for factor in term.factors):
        return True
    settled = any(outer.holds_constant(each.codes) for each in study.variables.values())
    return not settled and place.depth == _place(inner, place.levels)
