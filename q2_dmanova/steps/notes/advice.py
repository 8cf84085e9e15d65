"""Advice on columns that look like units, and are not in 'strata'."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator

from q2_dmanova.design.columns import cells_of, numbers_of
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.plan import Plan
from q2_dmanova.design.strata import Level
from q2_dmanova.design.tokens import Factor
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import listing, quote
from q2_dmanova.record import Note
from q2_dmanova.steps.study import Study

NAMED_LIKE_A_SUBJECT = re.compile(
    r"(host[^a-z]?)?(subject|patient|participant|individual|person|animal|mouse|infant|child"
    r"|volunteer|cage|tank|pen|plot)[^a-z]?(id|no|number)?|(host|study|donor)[^a-z]?id",
    re.I,
)


def subject_notes(plan: Plan, formula: Formula, study: Study) -> Iterator[Note]:
    """Warn of a part of the model that looks like units, and is not in 'strata'."""
    for factors, source in _possible_units(formula, study).items():
        units = Level("", cells_of([Term("", factors)], study.variables))
        if units.count == study.size:
            continue
        inflated = [
            term.name
            for term in formula.terms
            if factors[-1] not in term.factors
            and units.holds_constant(cells := cells_of([term], study.variables))
            and (cells.max() + 1 < units.count or numbers_of(term, study.variables))
            and _splits(term, units, plan)
        ]
        name = ":".join(factor.column for factor in factors)
        kept = [t.name for t in formula.terms if factors[-1] not in t.factors]
        strata = ["/".join(each.columns) for each in study.strata.labels]
        strata.append("/".join(factor.column for factor in factors))
        command = f"--p-formula {shlex.quote(' + '.join(kept))} --p-strata {shlex.join(strata)}"
        if inflated:
            yield Note(
                f"{listing(inflated)} never changes within {quote(name)}. If its {units.count:,} "
                "groups are units, such as subjects or cages, their samples are not independent, "
                f"and the p-value can be far too small. To test across them, use: {command}",
                warning=True,
            )
        elif source and kept and not study.strata.labels:
            yield Note(
                f"{quote(name)} looks like subjects that were sampled repeatedly. As a term, it "
                "allows for each one's mean, but not for drift or replicates, so the other "
                f"p-values can be far too small. To allow for those, use: {command}",
                warning=True,
            )


def _possible_units(formula: Formula, study: Study) -> dict[tuple[Factor, ...], bool]:
    """Return the groupings in a formula that may be units, and whether they are named so."""
    found: dict[tuple[Factor, ...], bool] = {}
    main = {term.factors[0] for term in formula.terms if len(term.factors) == 1}
    for factor in formula.factors:
        variable = study.variables[factor]
        named = bool(NAMED_LIKE_A_SUBJECT.fullmatch(factor.column))
        grouped = isinstance(variable, Categorical) and len(variable.levels) > 2
        if factor.column in study.strata.values or not (named or grouped):
            continue
        term = next(each for each in formula.terms if factor in each.factors)
        outer = tuple(each for each in term.factors if each != factor)
        alone = Level("", variable.codes).holds_constant(cells_of([term], study.variables))
        if alone:
            found[factor,] = named
        elif main.issuperset(outer) and not numbers_of(Term("", outer), study.variables):
            found[(*outer, factor)] = named  # as in `treatment/tank`, with labels that are reused
    return found


def _splits(term: Term, units: Level, plan: Plan) -> bool:
    """Say whether the term's test counts the samples of one of these units as independent."""
    if not (place := plan.placements.get(term)):
        return not plan.stratified
    level = place.own.level
    if place.outer and not level.columns:
        return False
    return units.count < level.count and units.contains(level)


def repeated_subjects_note(study: Study) -> Iterator[Note]:
    """Warn of a column outside the model that looks as if it names repeated subjects."""
    if study.strata.labels:
        return
    used = {factor.column for factor in study.variables}
    for name in study.metadata.columns:
        if name in used or not NAMED_LIKE_A_SUBJECT.fullmatch(name):
            continue
        values = study.metadata.frame[name].iloc[study.rows].dropna().astype(str)
        values = values[values != ""]
        if 1 < (units := values.nunique()) < len(values):
            yield Note(
                f"{quote(name)} has {units:,} values in {len(values):,} samples, which looks like "
                "repeated sampling. The tests treat all samples as independent; if they are not, "
                "the p-values can be far too small. Name the column in 'strata' to allow for it.",
                warning=True,
            )
