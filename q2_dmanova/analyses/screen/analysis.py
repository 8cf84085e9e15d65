"""Test each column as `dmanova` would, on the samples that have a value for it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from q2_dmanova.analyses.screen.candidates import (
    Candidate,
    Column,
    candidate,
    chosen_factors,
    read_column,
)
from q2_dmanova.analyses.screen.copies import originals
from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.permuting.nulls import SharedNull
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.core.spectra.principal import PrincipalAxes
from q2_dmanova.design.bases import build_design
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.plan import Plan, build_plan
from q2_dmanova.design.tokens import Factor
from q2_dmanova.design.variables import Numeric, Variable
from q2_dmanova.errors import DmanovaError, counted, listing, quote
from q2_dmanova.inputs.metadata.source import load_metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress_bar
from q2_dmanova.record import Constrained, Note, Ordination, Record, TermSummary
from q2_dmanova.steps import describe, rows
from q2_dmanova.steps.figures import ordinations
from q2_dmanova.steps.figures.looks import read_looks
from q2_dmanova.steps.figures.terms import constrained, pcoas
from q2_dmanova.steps.matrices import open_matrices
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.notes import advice, term_notes
from q2_dmanova.steps.notes.unnamed import Unnamed
from q2_dmanova.steps.request import read_model
from q2_dmanova.steps.requirements import check_method, memory_budget
from q2_dmanova.steps.strata import variance
from q2_dmanova.steps.strata.notes import assumption_notes
from q2_dmanova.steps.study import Study, complete_cases
from q2_dmanova.steps.term_tests import TermTest, refined
from q2_dmanova.threads import parallel_map

_COLUMNS = (
    *rows.ANOVA_COLUMNS[:8],
    "q-value",
    "log10-q-value",
    *rows.ANOVA_COLUMNS[8:],
    *rows.PARAMETRIC_COLUMNS,
    "copy-of",
)
_MOST_ORDINATIONS = 4
_MOST_WARNINGS = 3
_MAY_BE_DRAWN = math.log(0.1)


@dataclass(frozen=True)
class _ScreenedColumn:
    """A column, as far as it can be described before the run's p-values are refined."""

    term: Term
    samples: Ints
    test: TermTest
    notes: list[Note]
    summary: TermSummary
    variable: Variable
    ordination: Ordination | None
    constrained: Constrained | None
    uneven: bool
    left: list[variance.Variation]
    model: Candidate | None
    """Kept if it may be drawn."""

    @cached_property
    def remarks(self) -> list[Note]:
        found = {self.term: self.test}
        robust = term_notes.robust_notes(found, (), [self.term] * self.uneven)
        return [*self.notes, *robust, *term_notes.p_value_notes(found)]

    @cached_property
    def row(self) -> rows.Row:
        note = " ".join(each.text for each in self.remarks)
        return self.test.cells() | {"term": self.term.name, "n": len(self.samples), "note": note}

    @cached_property
    def described(self) -> TermSummary:
        doubtful = any(note.warning for note in self.remarks)
        return replace(describe.with_test(self.summary, self.test), doubtful=doubtful)


def analyse(distance_matrix: object, metadata: object, settings: Settings) -> Record:
    with open_matrices([distance_matrix], settings) as matrices:
        (matrix,), sheet = matrices.sources, load_metadata(metadata, matrices.ids)
        text = (settings.covariates or "").strip() or None
        covariates, links, settings, notes = read_model(text, sheet, settings)
        if not covariates.intercept:
            raise DmanovaError(
                "Remove '0 +' or '- 1' from 'covariates': a screen needs an intercept."
            )
        factors = chosen_factors(settings.columns, sheet.columns, notes)
        check_method(None, settings, len(factors))
        study = matrices.matched(sheet, settings, notes)
        study = complete_cases(study, covariates.factors, settings, links)
        looks = read_looks(study, settings)
        ordinations.check_size(study.size, settings)
        if covariates.terms:
            build_design(covariates, study.variables, "terms", study.order)  # refuses faulty ones
        budget = memory_budget([matrix], study.size, settings, plan=_typical_plan(study, settings))
        kernel = DistanceKernel(matrix.read(budget.spool), None, budget.spare_bytes)
        tested, skipped = _test_all(kernel, study, factors, covariates, settings)
        better = refined([each.test for each in tested], [1.0] * len(tested), study.size)
        tested = [replace(each, test=found) for each, found in zip(tested, better, strict=True)]
        if not tested:
            reasons = " ".join(each["reason"] for each in skipped[:3])
            raise DmanovaError(f"No column can be tested. {reasons}")
        copied = originals({each.term.name: each.variable for each in tested})
        tested.sort(key=lambda each: -each.row["r-squared"])
        table = [each.row | {"copy-of": copied.get(each.term.name, "")} for each in tested]
        table = rows.with_q_values(table)
        own = zip(tested, table, strict=True)
        found = [each for each, row in own if row["q-value"] <= 0.05 and not row["copy-of"]]
        drawn = sorted(found, key=lambda each: -each.row["omega-squared"])[:_MOST_ORDINATIONS]
        maps = [one for each in drawn for one in _maps(each, kernel, settings)]
    tables = {
        "results": rows.table(table, _COLUMNS),
        "skipped": rows.table(skipped, ("column", "reason")),
    } | variance.tables({each.term.name: own for each in tested for own in each.left}, ())
    return Record(
        action="screen",
        settings=settings,
        samples=study.size,
        tables=tables | ordinations.tables(maps, several=True) | study.tables(),
        notes=[
            *study.notes,
            *_notes(tested, len(skipped)),
            *advice.repeated_subjects_note(study),
            *ordinations.notes(maps),
        ],
        terms=[each.described for each in tested],
        ordinations=maps,
        looks=looks,
        constrained=[each.constrained for each in drawn if each.constrained],
        distance=matrices.name,
        recipes=matrices.recipes,
        fadings=[fading for each in tested[0].left for fading in each.fadings],
    )


def _maps(column: _ScreenedColumn, kernel: DistanceKernel, settings: Settings) -> list[Ordination]:
    """A column's matrix was let go after its test, so it is taken again."""
    if not (column.ordination and column.model):
        return []
    own, model = kernel.subset(column.samples), column.model
    marked = replace(column.ordination, axes=PrincipalAxes.where_needed(own))
    fitted = cache(lambda: MatrixFit(own, model.plan, settings))
    mapper = ordinations.Mapper(
        lambda: fitted().fit,
        model.plan.plain,
        model.study,
        settings,
        lambda: ordinations.folds_of(fitted()),
    )
    return [
        replace(each, arrows=tuple(one for one in each.arrows if one.name == each.term))
        for each in mapper.ordinations([marked])
    ]


def _typical_plan(study: Study, settings: Settings) -> Plan | None:
    """Plan for a column that varies within all units, to know the memory that any will need."""
    if not study.strata:
        return None
    factor = Factor("")
    variables = {factor: Numeric("", np.random.default_rng(0).normal(size=study.size))}
    formula, weighs = Formula((Term("", (factor,)),), True), METHODS[settings.method].weighs
    return build_plan(formula, variables, study.strata, "terms", study.order, weighs)


def _test_all(
    kernel: DistanceKernel,
    study: Study,
    factors: Sequence[Factor],
    covariates: Formula,
    settings: Settings,
) -> tuple[list[_ScreenedColumn], list[rows.Row]]:
    """Test the columns that have the same samples together: their null kernel is the same."""
    reasons: dict[Factor, str] = {}
    alike: dict[bytes, list[Column]] = {}
    for factor in factors:
        try:
            column = read_column(study, factor, covariates, settings)
            alike.setdefault(column.variable.missing.tobytes(), []).append(column)
        except DmanovaError as error:
            reasons[factor] = error.problem
    tested: dict[Factor, _ScreenedColumn] = {}

    def test_together(columns: list[Column]) -> None:
        shared = SharedNull(alone=len(columns) == 1)
        for column in columns:
            try:
                model = candidate(study, column, covariates, settings.method)
                tested[column.factor] = _test(model, column.variable, kernel, settings, shared)
            except DmanovaError as error:
                reasons[column.factor] = error.problem
            bar.update()

    # A thread for each set of samples is faster than all threads on one, where memory allows.
    at_once = max(kernel.spare_bytes // (2 * study.size**2), 1)
    if study.strata or METHODS[settings.method].whole_spectrum:
        at_once = 1
    with progress_bar(sum(map(len, alike.values())), "Columns") as bar:
        list(parallel_map(test_together, alike.values(), at_once))
    skipped = [{"column": f.column, "reason": reasons[f]} for f in factors if f in reasons]
    return [tested[factor] for factor in factors if factor in tested], skipped


def _test(
    column: Candidate,
    variable: Variable,
    kernel: DistanceKernel,
    settings: Settings,
    shared: SharedNull,
) -> _ScreenedColumn:
    study, plan, term = column.study, column.plan, column.term
    fitted = MatrixFit(kernel.subset(study.samples), plan, settings, shared=shared)
    test = TermTest(fitted.test([term.name])[term.name], settings.method)
    remarks = [
        *study.notes,
        *term_notes.group_notes(term, plan, study, test),
        *assumption_notes(plan, {term: test}),
        *Unnamed(study, settings, like_units=True).notes(fitted, [term] * test.significant),
    ]
    summary = describe.summarise(term, column.terms, study.variables, "terms", None)
    ordination, axes = None, None
    if test.p.log < _MAY_BE_DRAWN:
        (ordination,) = pcoas(fitted.tester, plan.plain, [term], study, settings)
        axes = constrained(fitted, term, study, settings)
    return _ScreenedColumn(
        term=term,
        samples=study.samples,
        test=test,
        notes=remarks,
        summary=summary,
        variable=variable,
        ordination=ordination,
        constrained=axes,
        uneven=plan.placements[term].uneven,
        left=fitted.variation(),
        model=column if ordination else None,
    )


def _notes(tested: Sequence[_ScreenedColumn], skipped: int) -> Iterator[Note]:
    if skipped:
        text = f"{counted(skipped, 'column')} could not be tested. skipped.tsv says why."
        yield Note(text, detail=True)
    doubtful = [each for each in tested if each.described.doubtful]
    for each in doubtful[:_MOST_WARNINGS]:
        yield next(note for note in each.remarks if note.warning)
    if rest := [each.summary.name for each in doubtful[_MOST_WARNINGS:]]:
        yield Note(
            f"There is reason to doubt {listing(rest)} too. Read the column {quote('note')} of "
            "results.tsv, or name the other columns in 'columns'.",
            warning=True,
        )
    yield from term_notes.method_notes({each.summary.name: each.test.p for each in tested})
