"""Make a metadata column into a model for the screen, or say why it cannot be tested."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.design.formula import Formula, Term, named_terms
from q2_dmanova.design.plan import Plan, build_plan
from q2_dmanova.design.tokens import Factor, column_named
from q2_dmanova.design.variables import Categorical, Variable
from q2_dmanova.errors import DmanovaError, counted, quote, unknown_column
from q2_dmanova.inputs.matrices.source import FEWEST_SAMPLES
from q2_dmanova.inputs.metadata.columns import named_like_an_id, read_variable
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note
from q2_dmanova.steps.study import Study, refuse_gaps


@dataclass(frozen=True)
class Column:
    factor: Factor
    variable: Variable
    """For all samples of the study, with gaps."""
    notes: list[Note]


@dataclass(frozen=True)
class Candidate:
    study: Study
    """The samples that have a value, with the notes on this column alone."""
    terms: tuple[Term, ...]
    plan: Plan

    @property
    def term(self) -> Term:
        return self.terms[-1]


def chosen_factors(names: Sequence[str], columns: Sequence[str], notes: list[Note]) -> list[Factor]:
    """Return the named columns, or all. `C(x)` asks for groups, as in a formula."""
    factors: dict[str, Factor] = {}
    remarks: list[str] = []
    for name in names or columns:
        wrapped = name not in columns and re.fullmatch(r"(?:C|factor|as\.factor)\((.*)\)", name)
        typed = wrapped[1].strip() if wrapped else name
        if (column := column_named(typed, columns, remarks)) is None:
            raise unknown_column(typed, columns)
        factors[column] = Factor(column, bool(wrapped))
    notes += map(Note, remarks)
    return list(factors.values())


def read_column(study: Study, factor: Factor, covariates: Formula, settings: Settings) -> Column:
    """Read a column, or refuse one that no model could test."""
    name = quote(factor.column)
    if [factor.column] in (
        list(each.columns) for each in study.strata.labels
    ) and not settings.columns:
        raise DmanovaError(f"{name} is one of the strata.")
    if any(factor.column in each.columns for each in study.strata.nearby) and not settings.columns:
        raise DmanovaError(f"{name} is in 'nearby'.")
    if any(factor.column == each.column for each in covariates.factors):
        raise DmanovaError(f"{name} is one of the covariates.")
    variable, notes = read_variable(study.metadata, study.rows, factor, settings.missing_values)
    kept = np.flatnonzero(~variable.missing)
    if len(kept) < FEWEST_SAMPLES:
        values = f"has only {counted(len(kept), 'value')}" if len(kept) else "is empty"
        raise DmanovaError(f"{name} {values}.")
    refuse_gaps(
        study, {factor.column: variable.missing} if len(kept) < study.size else {}, settings
    )
    if not settings.columns:
        _refuse_identifiers(variable.take(kept))
    return Column(factor, variable, notes)


def candidate(study: Study, column: Column, covariates: Formula, method: str) -> Candidate:
    """Return the model of the covariates and then this column, on its complete cases."""
    factor, kept = column.factor, np.flatnonzero(~column.variable.missing)
    own = study.take(kept, column.notes)
    own.variables[factor] = column.variable.take(kept)
    # A covariate that is constant among these samples has nothing left to adjust for.
    varying = {each for each, values in own.variables.items() if np.ptp(values.codes)}
    products = [tuple(f for f in term.factors if f in varying) for term in covariates.terms]
    terms = named_terms([*dict.fromkeys(filter(None, products)), (factor,)])
    formula, weighs = Formula(terms, True), METHODS[method].weighs
    plan = build_plan(formula, own.variables, own.strata, "terms", own.order, weighs)
    if terms[-1] in plan.untested:
        raise DmanovaError(f"{quote(factor.column)} {plan.untested[terms[-1]]}")
    return Candidate(own, terms, replace(plan, placements={terms[-1]: plan.placements[terms[-1]]}))


def _refuse_identifiers(variable: Variable) -> None:
    size, distinct = len(variable.codes), int(variable.codes.max()) + 1
    if isinstance(variable, Categorical):
        labels = distinct > size / 2 and distinct > 4
    else:
        whole = not np.any(variable.values % 1)
        labels = whole and distinct > 2 and named_like_an_id(variable.name)
    if labels:
        raise DmanovaError(
            f"{quote(variable.name)} has {distinct:,} different values in {size:,} samples, and "
            "looks like IDs, barcodes or free text. Name it in 'columns' to test it anyway."
        )
