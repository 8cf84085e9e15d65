"""Notes on what a test with strata assumed, and on what its design cannot tell apart."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from q2_dmanova.core.p_value import NO_P_VALUE
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Placement, Plan
from q2_dmanova.errors import listing, quote
from q2_dmanova.record import SIGNIFICANCE, Note
from q2_dmanova.steps.strata.choice import Route, exchangeable
from q2_dmanova.steps.term_tests import TermTest


def assumption_notes(plan: Plan, found: Mapping[Term, TermTest]) -> Iterator[Note]:
    for term, each in found.items():
        place, replicates = plan.placements[term], each.best.replicates
        if not replicates or each.p is NO_P_VALUE:
            continue
        for level in place.lone[:1]:
            yield Note(
                f"The study has too few units of {quote(level.name)} to tell {quote(term.name)} "
                "from a difference that one of them would have shown anyway. Its p-value speaks "
                "only of these units. For more, each treatment needs at least two. If the labels "
                f"start afresh in another column, write that as {quote(f'other/{level.name}')}.",
                warning=True,
            )
        if replicates.route == Route.PERMUTED.value:
            yield from _permuted(term, place, each, plan.plain.hypotheses[term].df)


def _permuted(term: Term, place: Placement, found: TermTest, df: int) -> Iterator[Note]:
    """Warn of what a method that only permutes has left out."""
    name, test, remedy = (
        quote(term.name),
        found.best,
        "Use the method 'auto', which allows for that.",
    )
    if place.stage.unadjusted:
        yield Note(
            f"The test of {name} {test.across} had too few units to be adjusted for "
            f"{listing(other.name for other in place.stage.unadjusted)}. {remedy}",
            warning=True,
        )
    if test.df < df:
        rest = "is a difference between whole units" if place.outer else "is lost to other terms"
        yield Note(
            f"Only {test.df} of the {df} degrees of freedom of {name} can be tested {test.across}, "
            f"and its row describes only those. The rest {rest}. {remedy}",
            warning=True,
        )
    borne_out = found.robust_p.log <= max(found.p.log, math.log(SIGNIFICANCE))
    if not place.flipped:
        yield Note(
            f"{name} was tested by shuffling {test.across}. Shuffling cannot follow strata that "
            f"cross, so the p-value can be far too small. {remedy}",
            warning=True,
        )
    elif place.outer and not (
        exchangeable(term, place) or (found.allowing_for == "drift" and borne_out)
    ):
        yield Note(
            f"{name} was tested by shuffling within {quote(place.outer.name)}. If each "
            f"{quote(place.outer.name)} drifts in its own way, or has technical replicates, the "
            f"p-value can be far too small. {remedy}",
            warning=not place.paired,
            detail=True,
        )
