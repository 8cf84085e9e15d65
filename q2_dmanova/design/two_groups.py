"""The model for two groups of a term, on their samples alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.design.columns import Variables
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.tokens import Factor
from q2_dmanova.design.variables import Categorical, Variable


@dataclass(frozen=True)
class Reduced:
    formula: Formula
    variables: dict[Factor, Variable]
    term: Term
    """The term that now sets the two groups against each other."""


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
