"""Which two groups of a term to compare, and their model on their samples alone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.design.columns import Variables
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.tokens import Factor, column_named
from q2_dmanova.design.variables import Categorical, Variable
from q2_dmanova.errors import DmanovaError, listing, quote


@dataclass(frozen=True)
class Reduced:
    formula: Formula
    variables: dict[Factor, Variable]
    term: Term
    """The term that now sets the two groups against each other."""


def read_references(entries: Sequence[str], variables: Variables) -> dict[Factor, int]:
    """Read entries such as `day::d0`, as each factor's place of that level."""
    groups = {f.column: (f, v) for f, v in variables.items() if isinstance(v, Categorical)}
    references: dict[Factor, int] = {}
    for entry in entries:
        name, marks, level = (part.strip() for part in entry.partition("::"))
        if not marks:
            raise DmanovaError(f"'reference-levels' takes column::level, not {quote(entry)}.")
        if (column := column_named(name, groups, [])) is None:
            raise DmanovaError(
                f"'reference-levels' names {quote(name)}, which is not a column of groups in the "
                f"formula. Those are {listing(groups) or 'none'}.",
                "C(x) makes groups of numbers.",
            )
        factor, variable = groups[column]
        if level not in variable.levels:
            raise DmanovaError(
                f"'reference-levels' names the level {quote(level)}, but in the samples that are "
                f"analysed, {quote(column)} holds {listing(variable.levels, 8)}."
            )
        if references.setdefault(factor, place := variable.levels.index(level)) != place:
            raise DmanovaError(f"'reference-levels' gives {quote(column)} two levels. Keep one.")
    return references


def wanted_pairs(
    term: Term, cells: Categorical, variables: Variables, references: Mapping[Factor, int]
) -> Iterator[tuple[int, int]]:
    """Yield every two cells; or each with the one that differs only in being the reference."""
    if not references.keys() & set(term.factors):
        yield from combinations(range(len(cells.levels)), 2)
        return
    firsts = np.unique(cells.codes, return_index=True)[1]
    codes = zip(*(variables[factor].codes[firsts].tolist() for factor in term.factors), strict=True)
    places = {cell: place for place, cell in enumerate(codes)}
    for at, factor in enumerate(term.factors):
        for cell, place in places.items():
            reference = (*cell[:at], references.get(factor), *cell[at + 1 :])
            if reference != cell and reference in places:
                yield places[reference], place


def reduced_model(
    formula: Formula, term: Term, cells: Categorical, variables: Variables, samples: Ints
) -> Reduced:
    """Let the two cells stand for all the term's columns, and drop what is now constant."""
    pair = term.factors[0]
    kept = {factor: variables[factor].take(samples) for factor in formula.factors}
    kept[pair] = cells.take(samples)
    standing = {f: pair if f in term.factors else f for f in kept}
    target = replace(term, factors=(pair,))
    terms: dict[frozenset[Factor], Term] = {}
    for each in formula.terms:
        mapped = dict.fromkeys(standing[factor] for factor in each.factors)
        factors = tuple(factor for factor in mapped if np.ptp(kept[factor].codes))
        if each == term or factors not in [(), target.factors]:
            terms.setdefault(frozenset(factors), replace(each, factors=factors))
    ordered = sorted(terms.values(), key=lambda each: len(each.factors))
    return Reduced(Formula(tuple(ordered), formula.intercept), kept, target)
