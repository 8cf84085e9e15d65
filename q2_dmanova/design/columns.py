"""The columns that a term brings to a model matrix.

A term is coded in full, with a column for each of its cells. Spans are all that the
tests use, so no level is a baseline and no choice of contrasts can matter.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.design.formula import Term
from q2_dmanova.design.tokens import Factor
from q2_dmanova.design.transforms import numeric_columns
from q2_dmanova.design.variables import Categorical, Numeric, Variable, crossed, joint_codes

Variables = Mapping[Factor, Variable]


def groups_of(term: Term, variables: Variables) -> Categorical | None:
    """Return the cells of the term's categorical part, if it has one."""
    parts = [v for factor in term.factors if isinstance(v := variables[factor], Categorical)]
    return crossed(parts) if parts else None


def plain_groups(term: Term, variables: Variables) -> Categorical | None:
    """Return the term's cells, if it is made of groups alone."""
    return None if numbers_of(term, variables) else groups_of(term, variables)


def cells_of(terms: Sequence[Term], variables: Variables) -> Ints:
    """Return labels that are equal where samples agree in every column of these terms."""
    factors = dict.fromkeys(factor for term in terms for factor in term.factors)
    codes = [variables[factor].codes for factor in factors]
    return joint_codes(codes, len(codes[0]))


def numbers_of(term: Term, variables: Variables) -> dict[Factor, Numeric]:
    return {f: v for f in term.factors if isinstance(v := variables[f], Numeric)}


def width_of(term: Term, variables: Variables) -> int:
    """Return the most columns that `term_columns` can give."""
    groups, numbers = groups_of(term, variables), numbers_of(term, variables)
    return (len(groups.levels) if groups else 1) * math.prod(v.df for v in numbers.values())


def term_columns(
    term: Term, terms: Sequence[Term], variables: Variables, intercept: bool = True
) -> Floats:
    """Return the term's columns, of unit length (or zero), and centred if there is an intercept."""
    groups = groups_of(term, variables)
    size = len(variables[term.factors[0]].missing)
    slopes = _slopes(term, terms, variables, intercept)
    cells = np.zeros((size, len(groups.levels) if groups else 1, slopes.shape[1]))
    cells[np.arange(size), groups.codes if groups else 0] = slopes
    columns = cells.reshape(size, -1)
    scale = np.linalg.norm(columns, axis=0)
    columns -= intercept * columns.mean(axis=0)
    lengths = np.linalg.norm(columns, axis=0)
    varies = lengths > 1e-13 * scale
    columns *= np.divide(1, lengths, out=np.zeros(len(lengths)), where=varies)
    return columns


def _slopes(term: Term, terms: Sequence[Term], variables: Variables, intercept: bool) -> Floats:
    """Multiply the term's numeric factors, centring them first where the span allows it.

    Uncentred, a column such as a year or a timestamp looks aliased with its own groups.
    """
    numbers = numbers_of(term, variables)
    present = {
        frozenset(factors) for factors in [()] * intercept + [each.factors for each in terms]
    }
    hierarchical = all(
        frozenset(term.factors) - set(dropped) in present
        for count in range(1, len(numbers) + 1)
        for dropped in combinations(numbers, count)
    )
    product = np.ones((1, 1))
    for variable in numbers.values():
        own = numeric_columns(variable)
        own = own - own.mean(axis=0) if hierarchical else own
        product = (product[:, :, None] * own[:, None]).reshape(len(own), -1)
    return product
