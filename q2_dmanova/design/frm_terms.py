"""A formula's terms as a regression on pairs of samples: coefficients and hypotheses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.frm.design import FrmDesign, level_pairs
from q2_dmanova.design.bases import check_variable
from q2_dmanova.design.columns import Variables, groups_of, numbers_of
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.variables import Categorical, Numeric
from q2_dmanova.errors import DmanovaError, counted, listing, quote

MOST_LEVELS = 20
MOST_COEFFICIENTS = 250
SMALLEST_GROUP = 3

WITHIN, BETWEEN, APART, WHOLE = (
    "within-group",
    "between-group",
    "between against within",
    "whole term",
)


@dataclass(frozen=True)
class FrmTerm:
    term: Term
    variable: Categorical | Numeric
    rows: Floats
    """The rows of the identity that pick its coefficients."""

    @property
    def name(self) -> str:
        return self.term.name

    def coefficient_names(self) -> list[str]:
        if isinstance(self.variable, Numeric):
            return [f"difference in {self.variable.name}"]
        return [self.pair_name(*pair) for pair in level_pairs(len(self.variable.levels))[1:]]

    def pair_name(self, one: int, other: int) -> str:
        assert isinstance(self.variable, Categorical)
        first, second = self.variable.levels[one], self.variable.levels[other]
        return f"within {first}" if one == other else f"between {first} and {second}"

    def pair_effects(self) -> dict[tuple[int, int], Floats]:
        """Return the contrast that gives each pair of groups against the baseline."""
        assert isinstance(self.variable, Categorical)
        rows = [np.zeros(self.rows.shape[1]), *self.rows]
        return dict(zip(level_pairs(len(self.variable.levels)), rows, strict=True))

    def hypotheses(self) -> Iterator[tuple[str, Floats]]:
        """Yield each hypothesis with the contrasts that it sets to zero."""
        if isinstance(self.variable, Categorical):
            effects, count = np.array(list(self.pair_effects().values())), len(self.variable.levels)
            within, between = effects[:count], effects[count:]
            yield WITHIN, within[1:]
            if len(between) > 1:
                yield BETWEEN, between[1:] - between[0]
            yield APART, (between.mean(axis=0) - within.mean(axis=0))[None]
        yield WHOLE, self.rows


def frm_terms(
    formula: Formula, variables: Variables, units: Ints | None = None
) -> tuple[FrmDesign, list[FrmTerm]]:
    """Return the design and its terms, or refuse a model that cannot be fitted."""
    read = {term: _variable(term, formula, variables) for term in formula.terms}
    groups = {term: each for term, each in read.items() if isinstance(each, Categorical)}
    numbers = {term: each for term, each in read.items() if isinstance(each, Numeric)}
    size = len(next(iter(read.values())).missing)
    noun = "sample" if units is None else "unit"
    for term, each in groups.items():
        _check_sizes(term, each, np.arange(size) if units is None else units, noun)
    _check_width(read, size if units is None else int(units.max()) + 1, noun)
    values = np.reshape([each.values for each in numbers.values()], (len(numbers), size))
    design = FrmDesign([each.codes for each in groups.values()], values, units)
    slopes = [slice(at, at + 1) for at in range(design.first_slope, design.width)]
    places = dict(zip([*groups, *numbers], [*design.spans, *slopes], strict=True))
    identity = np.eye(design.width)
    return design, [FrmTerm(term, each, identity[places[term]]) for term, each in read.items()]


def _variable(term: Term, formula: Formula, variables: Variables) -> Categorical | Numeric:
    name = quote(term.name)
    if len(term.factors) > 1:
        if numbers_of(term, variables):
            raise DmanovaError(
                f"The interaction {name} has no meaning in this model, which sees a number only "
                "as the difference between two samples.",
                "Remove it, or test it with the action 'dmanova'.",
            )
        others = [t.name for t in formula.terms if t != term and set(t.factors) & set(term.factors)]
        if others:
            raise DmanovaError(
                f"The interaction {name} has no meaning beside {listing(others)} in this model.",
                "Write it alone to compare its combinations as groups, or test it with the action "
                "'dmanova'.",
            )
    for factor in term.factors:
        check_variable(variables[factor])
        if factor.df:
            raise DmanovaError(
                f"The curve {name} has no meaning in this model, which sees a number only as the "
                "difference between two samples.",
                "Use the column as it is, or the action 'dmanova'.",
            )
    groups = groups_of(term, variables)
    if groups is None:
        return numbers_of(term, variables)[term.factors[0]]
    if len(groups.levels) > MOST_LEVELS:
        raise DmanovaError(
            f"{name} has too many groups: {len(groups.levels):,}, where the limit is "
            f"{MOST_LEVELS}, since each two of them need a coefficient.",
            "Merge groups, or use the action 'dmanova'.",
        )
    return groups


def _check_sizes(term: Term, groups: Categorical, units: Ints, noun: str) -> None:
    sizes = np.bincount(np.unique([groups.codes, units], axis=1)[0])
    if sizes.min() < SMALLEST_GROUP:
        raise DmanovaError(
            f"In {quote(term.name)}, the group {quote(groups.levels[sizes.argmin()])} has only "
            f"{counted(sizes.min(), noun)}. Measuring a group's spread, and how sure that is, "
            f"takes at least {SMALLEST_GROUP}.",
            "Merge it with another, or list it in 'missing-values' to leave it out.",
        )


def _check_width(read: dict[Term, Categorical | Numeric], size: int, noun: str) -> None:
    widths = {
        term: len(level_pairs(len(each.levels))) - 1 if isinstance(each, Categorical) else 1
        for term, each in read.items()
    }
    width, widest = 1 + sum(widths.values()), max(widths, key=widths.__getitem__)
    if width > min(size - 1, MOST_COEFFICIENTS):
        limit = counted(size, noun) if width >= size else f"the limit of {MOST_COEFFICIENTS}"
        raise DmanovaError(
            f"The model has {width:,} coefficients, too many for {limit}. {quote(widest.name)} "
            f"needs {widths[widest]:,} of them.",
            "Use fewer terms or fewer groups.",
        )
