"""Orthonormal bases of a model and of each term in it. Ranks come from SVDs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.model import Hypothesis, Model, beyond, orthonormal
from q2_dmanova.design.columns import Variables, cells_of, term_columns, width_of
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.variables import Categorical, Numeric
from q2_dmanova.errors import DmanovaError, counted, listing, quote

MOST_GROUPS = 2_000
MOST_COLUMNS = 5_000


@dataclass(frozen=True)
class Design:
    model: Model
    hypotheses: dict[Term, Hypothesis]
    untested: dict[Term, str]
    """The terms that add nothing to the others, and why."""
    spans: Spans | None = None

    @cached_property
    def whole(self) -> Hypothesis:
        """Return the hypothesis of all terms together."""
        rank = self.model.free.shape[1]
        for hypothesis in self.hypotheses.values():
            if hypothesis.df == rank:
                return hypothesis
        cells = int(self.model.cells.max()) + 1
        return Hypothesis(np.eye(rank), self.model.cells, nominal=rank == cells - 1)


def adjusters(term: Term, terms: Sequence[Term], by: str) -> list[Term]:
    """Return the terms that this one is adjusted for."""
    if by == "terms":
        return list(terms[: terms.index(term)])
    return [other for other in terms if not other.contains(term)]


def build_design(formula: Formula, variables: Variables, by: str, order: Ints) -> Design:
    """Return the design of independent samples, or refuse one that cannot be tested."""
    size, terms, intercept = len(order), formula.terms, formula.intercept
    for factor in formula.factors:
        check_variable(variables[factor])
    _check_width(terms, variables)
    spans = Spans({term: term_columns(term, terms, variables, intercept) for term in terms})
    if spans.rank >= size - intercept:
        raise DmanovaError(
            f"No residual degrees of freedom are left: with the term "
            f"{quote(spans.first_to_reach(size - intercept).name)}, the model has as many "
            f"coefficients as there are samples ({size:,}).",
            "Remove that term, or use fewer groups.",
        )
    blocks = np.zeros(size, dtype=np.intp)
    model = Model(spans.basis, blocks, cells_of(terms, variables), order, intercept)
    design = design_of(model, spans, {t: cells_of([t], variables) for t in terms}, variables, by)
    if not design.hypotheses:
        reasons = " ".join(f"{quote(term.name)} {why}" for term, why in design.untested.items())
        raise DmanovaError(f"No term can be tested. {reasons}", "Remove one of them.")
    return design


def design_of(
    model: Model, spans: Spans, cells: Mapping[Term, Ints], variables: Variables, by: str
) -> Design:
    """Return the design that tests these terms, given each one's cells."""
    hypotheses, untested = {}, {}
    for term, own in cells.items():
        others = adjusters(term, spans.terms, by)
        known = spans.span(others)
        contrast = spans.beyond(known, term)
        if contrast.shape[1]:
            groups = len(term.factors) == 1 and isinstance(variables[term.factors[0]], Categorical)
            hypotheses[term] = Hypothesis(contrast, own, groups or int(own.max()) == 1, known)
        else:
            untested[term] = spans.why_aliased(term, others)
    return Design(model, hypotheses, untested, spans)


class Spans:
    """Each term's columns, in the coordinates of one basis of them all."""

    def __init__(self, columns: Mapping[Term, Floats]) -> None:
        self.basis = orthonormal(np.hstack(list(columns.values())))
        self.terms = list(columns)
        self.rank = int(self.basis.shape[1])
        self._coordinates = {term: self.basis.T @ each for term, each in columns.items()}

    def added(self, term: Term, others: Sequence[Term]) -> Floats:
        """Return a basis of what the term adds to the others."""
        return self.beyond(self.span(others), term)

    def beyond(self, known: Floats, term: Term) -> Floats:
        return beyond(known, self._coordinates[term])

    def first_to_reach(self, rank: int) -> Term:
        """Return the term with which the model, built in order, reaches this rank."""
        terms = self.terms
        return next(t for i, t in enumerate(terms) if self.span(terms[: i + 1]).shape[1] >= rank)

    def why_aliased(self, term: Term, others: Sequence[Term]) -> str:
        """Say which of the others already hold all of this term, to follow its name."""
        needed = list(others)
        for other in reversed(others):
            fewer = [each for each in needed if each != other]
            if not self.added(term, fewer).shape[1]:
                needed = fewer
        if not needed:
            return "does not vary where it would be tested."
        names = listing(each.name for each in needed)
        if all(term.contains(each) for each in needed):
            return f"is aliased with {names}: too few of its combinations occur to test it."
        return f"is aliased with {names}: it is fully determined by {_them(needed)}."

    def span(self, terms: Sequence[Term]) -> Floats:
        if not terms:
            return np.empty((self.rank, 0))
        return orthonormal(np.hstack([self._coordinates[term] for term in terms]))


def _check_width(terms: Sequence[Term], variables: Variables) -> None:
    widths = {term: width_of(term, variables) for term in terms}
    widest = max(widths, key=widths.__getitem__)
    if widths[widest] > MOST_GROUPS or sum(widths.values()) > MOST_COLUMNS:
        raise DmanovaError(
            f"{quote(widest.name)} has {widths[widest]:,} groups. The limit is {MOST_GROUPS:,} for "
            f"a term, and {MOST_COLUMNS:,} for all terms together.",
            "Name a column of subjects in 'strata' instead, which has no limit.",
        )


def _them(terms: Sequence[Term]) -> str:
    return "that term" if len(terms) == 1 else "those terms"


def check_variable(variable: Numeric | Categorical) -> None:
    """Refuse a variable that is constant, or that has a group for each sample."""
    name, size = quote(variable.name), len(variable.missing)
    if isinstance(variable, Categorical):
        constant, first = len(variable.levels) == 1, variable.levels[0]
        if len(variable.levels) == size:
            raise DmanovaError(
                f"{name} has a different value in each of the {size:,} samples, so there are no "
                "groups to compare.",
                "Remove it from the formula.",
            )
    else:
        values = variable.values
        constant = bool(np.ptp(values / 2) <= 1e-13 * np.abs(values).max())
        first = f"{values[0]:g}"
    if constant:
        raise DmanovaError(
            f"{name} is constant: it is {quote(first)} in all {counted(size, 'sample')} that are "
            "analysed.",
            "Remove it from the formula.",
        )
