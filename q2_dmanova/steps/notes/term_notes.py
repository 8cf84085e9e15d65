"""Notes on what to doubt in a result."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from q2_dmanova.core.p_value import NO_P_VALUE, PValue
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.design.bases import Design
from q2_dmanova.design.columns import groups_of
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.plan import NAMES_UNITS, Plan
from q2_dmanova.errors import counted, join, listing, quote
from q2_dmanova.record import Note
from q2_dmanova.steps.notes import advice
from q2_dmanova.steps.notes.formula import joint_notes
from q2_dmanova.steps.rows import NOT_TESTED
from q2_dmanova.steps.strata.notes import assumption_notes
from q2_dmanova.steps.study import Study
from q2_dmanova.steps.term_tests import TermTest

TINY_GROUP = 5
NON_EUCLIDEAN_SHARE = 0.15


def notes_on(
    formula: Formula,
    plan: Plan,
    study: Study,
    tests: Mapping[str, TermTest],
    spread: Collection[str],
) -> list[Note]:
    """Return all notes on a model's tests. `spread` names terms with more spread small groups."""
    found = {term: tests[term.name] for term in plan.tested}
    return [
        *design_notes(plan, study, found),
        *joint_notes(plan.tested, formula.terms, study.variables),
        *assumption_notes(plan, found),
        *advice.subject_notes(plan, formula, study),
        *robust_notes(found, spread, [t for t in found if plan.placements[t].uneven]),
        *p_value_notes(found),
        *method_notes({term: each.p for term, each in found.items()}),
    ]


def design_notes(plan: Plan, study: Study, found: Mapping[Term, TermTest]) -> Iterator[Note]:
    """Point out aliased terms and tiny groups."""
    for term, reason in plan.untested.items():
        hint = " Remove it from the formula."
        if term in plan.plain.untested and not term.factors[1:]:
            hint = " Remove one of them. If one names subjects, move it to 'strata'."
        doubt = reason != NAMES_UNITS
        text = f"{quote(term.name)} was not tested, because it {reason}{hint * doubt}"
        yield Note(text, warning=doubt, detail=True)
    for term in plan.plain.hypotheses:
        if term not in plan.untested:
            yield from group_notes(term, plan, study, found.get(term))


def group_notes(term: Term, plan: Plan, study: Study, test: TermTest | None) -> Iterator[Note]:
    """Tiny groups are a doubt where an effect is claimed that no robust test bears out.

    No test can tell a group of one from an odd sample.
    """
    groups = groups_of(term, study.variables)
    if groups is None or len(term.factors) > 1:
        return
    stage, df = plan.placements[term].stage, plan.plain.hypotheses[term].df
    if df < len(groups.levels) - 1:
        yield Note(
            f"{quote(term.name)} is partly aliased with other terms, so only {df} of its "
            f"{len(groups.levels) - 1} degrees of freedom could be tested.",
            detail=True,
        )
    noun = "sample"
    if stage.units is not None:
        groups, noun = groups.take(np.unique(stage.units, return_index=True)[1]), "unit"
    tiny = np.flatnonzero(groups.sizes < TINY_GROUP)
    if len(tiny):
        named = [
            f"{quote(groups.levels[place])} has {counted(groups.sizes[place], noun)}"
            for place in tiny[:3]
        ]
        more = [f"{len(tiny) - 3:,} more are as small"] if len(tiny) > 3 else []
        least, claimed = groups.sizes.min(), bool(test and test.p.log <= math.log(0.05))
        doubt = claimed and bool(least == 1 or (test and test.robust_p is NO_P_VALUE))
        doubt &= bool(least < 3 <= np.delete(groups.sizes, tiny[0]).max())
        place, floor = plan.placements[term], _floor(groups.sizes.tolist())
        whole = stage.units is not None and place.outer is None
        if claimed and test and test.p.method == "mixed" and whole and floor > 0.05:
            yield Note(
                f"{quote(term.name)} was given to only {counted(len(groups.codes), noun)}, so no "
                f"exact test could go below {floor:.2g}. Its p-value takes them to be roughly "
                "normal and equally spread, which so few cannot show. Report it with that doubt, "
                "or add replicates.",
                warning=True,
            )
        yield Note(
            f"{quote(term.name)} has very small groups: {join(named + more)}. One unusual "
            f"{noun} in such a group can decide the result."
            + " Merge such groups, or leave them out with 'where'."
            * doubt,
            warning=doubt,
            detail=True,
        )


def _floor(sizes: list[int]) -> float:
    """Return the least p-value of permuting groups of these sizes. Equal ones can change places."""
    same = sum(math.lgamma(count + 1) for count in [*sizes, *Counter(sizes).values()])
    return math.exp(same - math.lgamma(sum(sizes) + 1) - 1e-9)


def robust_notes(
    found: Mapping[Term, TermTest], misleading: Collection[str], uneven: Collection[Term]
) -> Iterator[Note]:
    """Say where there is no robust test, and warn of unequal spread that it could not settle."""
    for term, each in found.items():
        name, permuted = quote(term.name), each.p.method not in ("robust", NOT_TESTED)
        doubt = "Its smaller groups are the more spread out" * (term.name in misleading)
        if term in uneven and each.p.method != "mixed":
            doubt = "Some of its groups have more samples in each unit than others"
        if doubt and permuted and not each.allowing_for and each.p.log <= math.log(0.05):
            remedy = "Merge or leave out the smallest groups." if each.obstacle else "Use 'auto'."
            if not each.flips.described:
                remedy = "Test it again on equally many samples of each group, chosen by 'where'."
            why = each.obstacle or f"the method '{each.method}' runs none"
            yield Note(
                f"{name} has no robust test: {why}. {doubt}, so its p-value can be too small: it "
                "may reflect spread, not a shift in composition. " + remedy,
                warning=True,
            )
        elif each.obstacle:
            text = f"{name} has no robust test: {each.obstacle}."
            lost = each.p is NO_P_VALUE
            yield Note(text + " Use another 'method' for it." * lost, warning=lost, detail=True)


def p_value_notes(found: Mapping[Term, TermTest]) -> Iterator[Note]:
    """Say where a p-value is limited by the design or by its method; once for terms alike."""
    names: dict[Note, list[str]] = {}
    for term, each in found.items():
        if note := _limit(each):
            names.setdefault(note, []).append(term.name)
    for note, terms in names.items():
        yield replace(note, text=f"For {listing(terms)}, {note.text}")


def too_few_arrangements(smallest: float) -> str:
    return (
        f"the p-value cannot be below {smallest:.2g}, however large the effect: there are too "
        "few distinct ways to arrange the samples. Do not report this as no effect. Add "
        "replicates, or accept the assumptions of the method 'parametric' in 'dmanova'."
    )


def _limit(found: TermTest) -> Note | None:
    p = found.p
    smallest = math.exp(p.log_smallest)
    at_limit = p.log <= p.log_smallest + 1e-9
    if p.interval and p.method != "multilevel" and smallest * (p.draws + 1) < 1.001:
        text = (
            f"the p-value cannot be below {smallest:.2g} with {counted(p.draws, 'draw')}. Raise "
            "'permutations' to measure a smaller one."
        )
        return Note(text, smallest > 0.05) if at_limit or smallest > 0.05 else None
    if smallest > 0.05:
        return Note(too_few_arrangements(smallest), warning=True)
    if at_limit:
        return Note(
            "the p-value is the smallest that this design allows: no arrangement of the samples "
            "could give stronger evidence.",
            detail=True,
        )
    return Note(found.unchecked, detail=True) if found.unchecked else None


def method_notes(found: Mapping[Any, PValue]) -> Iterator[Note]:
    """Say how a published p-value is known to err."""
    for method in {p.method for p in found.values()} & {
        name for name, each in METHODS.items() if each.conservative
    }:
        yield Note(
            f"The method '{method}' reproduces a published p-value, which is often too large for "
            "microbiome distances. 'auto' is closer to the permutation test."
        )
    if any(p.method == "chi2" and p.log < math.log(0.01) for p in found.values()):
        yield Note(
            "The method 'chi2' reproduces the published D-MANOVA, whose p-values below 0.01 are "
            "too small, often by powers of ten. Use 'auto' for a p-value to report.",
            warning=True,
        )


def geometry_note(tester: Tester, design: Design, label: str) -> Iterator[Note]:
    """Warn of distances that no set of points could have."""
    negative = tester.nulls.decomposition(design.whole).estimate.negative_mass()
    share = negative / (tester.fit.total.value + 2 * negative)
    if share > NON_EUCLIDEAN_SHARE:
        these = f"The distances of {quote(label)}" if label else "These distances"
        yield Note(
            f"{these} are strongly non-Euclidean: negative eigenvalues make up about "
            f"{share:.0%} of the total. The p-values hold, but R² may overstate an effect, and "
            "the PCoA plots show only part of the picture.",
            detail=True,
        )
