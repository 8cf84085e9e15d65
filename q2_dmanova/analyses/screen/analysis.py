"""Test every metadata column in turn, and rank them by how much they explain.

Each column is tested as in `dmanova`, adjusted for the covariates, on the samples that
have a value for it. The q-values are Benjamini and Hochberg's, over the tested columns.
This is the American Gut analysis of Chen and Zhang (2022) in one call.

Examples
--------
>>> import q2_dmanova
>>> from q2_dmanova.demo import BRAY_CURTIS, METADATA
>>> result = q2_dmanova.screen(BRAY_CURTIS, METADATA, covariates="sex + age")
>>> print(f"R² = {result.table.loc['smoking-status', 'r-squared']:.3f}")
R² = 0.044
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from q2_dmanova.analyses.screen.candidates import (
    Candidate,
    Column,
    candidate,
    chosen_factors,
    read_column,
)
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.permuting.nulls import SharedNull
from q2_dmanova.core.pvalues.published.mixture import NEED_EIGENVALUES
from q2_dmanova.design.bases import build_design
from q2_dmanova.design.formula import Formula, Term, parse_formula
from q2_dmanova.design.strata import parse_strata
from q2_dmanova.design.tokens import Factor
from q2_dmanova.errors import DmanovaError, counted, listing, quote
from q2_dmanova.inputs.matrices.source import open_matrix
from q2_dmanova.inputs.metadata.source import load_metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress_bar
from q2_dmanova.result import Note, Ordination, Result, TermSummary
from q2_dmanova.steps import describe, rows
from q2_dmanova.steps.kernel_tests import examine
from q2_dmanova.steps.notes import strata as design_doubts
from q2_dmanova.steps.notes import terms as doubts
from q2_dmanova.steps.requirements import check_method, memory_budget
from q2_dmanova.steps.study import Study, complete_cases, match_samples
from q2_dmanova.steps.term_tests import Finding, components, refined
from q2_dmanova.threads import parallel_map

_COLUMNS = (*rows.ANOVA_COLUMNS[:8], "q-value", "log10-q-value", *rows.ANOVA_COLUMNS[8:])
_MOST_ORDINATIONS = 4


@dataclass(frozen=True)
class _Tested:
    """A column, as far as it can be described before the run's p-values are refined."""

    term: Term
    samples: int
    finding: Finding
    notes: list[Note]
    summary: TermSummary
    ordination: Ordination

    @cached_property
    def remarks(self) -> list[Note]:
        found = {self.term: self.finding}
        return [*self.notes, *doubts.robust_notes(found, ()), *doubts.p_value_notes(found)]

    @cached_property
    def row(self) -> rows.Row:
        note = " ".join(each.text for each in self.remarks)
        return self.finding.cells() | {"term": self.term.name, "n": self.samples, "note": note}

    @cached_property
    def described(self) -> TermSummary:
        doubtful = any(note.warning for note in self.remarks)
        return replace(describe.with_test(self.summary, self.finding), doubtful=doubtful)


def analyse(distance_matrix: object, metadata: object, settings: Settings) -> Result:
    sheet = load_metadata(metadata)
    covariates = Formula((), intercept=True)
    if settings.covariates and settings.covariates.strip():
        covariates = parse_formula(settings.covariates, sheet.columns)
    if not covariates.intercept:
        raise DmanovaError("Remove '0 +' or '- 1' from 'covariates': a screen needs an intercept.")
    check_method(None, settings)
    strata = parse_strata(settings.strata, sheet.columns)
    factors = chosen_factors(settings.columns, sheet.columns)
    with open_matrix(distance_matrix) as matrix:
        study = match_samples(matrix.ids, sheet, settings)
        study = complete_cases(study, covariates.factors, settings, strata)
        if covariates.terms:
            build_design(covariates, study.variables, "terms", study.order)  # refuses faulty ones
        budget = memory_budget([matrix], study.size, settings)
        kernel = DistanceKernel(matrix.read(budget.spool), None, budget.spare_bytes)
        tested, skipped = _test_all(kernel, study, factors, covariates, settings)
        better = refined([each.finding for each in tested], [1.0] * len(tested), study.size)
    tested = [replace(each, finding=found) for each, found in zip(tested, better, strict=True)]
    if not tested:
        reasons = " ".join(each["reason"] for each in skipped[:3])
        raise DmanovaError(f"No column can be tested. {reasons}")
    tested.sort(key=lambda each: -each.row["r-squared"])
    table = rows.with_q_values([each.row for each in tested])
    tables = {
        "results": rows.table(table, _COLUMNS),
        "skipped": rows.table(skipped, ("column", "reason")),
    }
    found = [each for each, row in zip(tested, table, strict=True) if row["q-value"] <= 0.05]
    found.sort(key=lambda each: -each.row["omega-squared"])
    return Result(
        "screen",
        settings,
        study.size,
        tables | study.tables(),
        [*study.notes, *_notes(tested, len(skipped)), *design_doubts.repeated_subjects_note(study)],
        [each.described for each in tested],
        [each.ordination for each in found[:_MOST_ORDINATIONS]],
    )


def _test_all(
    kernel: DistanceKernel,
    study: Study,
    factors: Sequence[Factor],
    covariates: Formula,
    settings: Settings,
) -> tuple[list[_Tested], list[rows.Row]]:
    """Test the columns that have the same samples together: their null kernel is the same."""
    reasons: dict[Factor, str] = {}
    alike: dict[bytes, list[Column]] = {}
    for factor in factors:
        try:
            column = read_column(study, factor, covariates, settings)
            alike.setdefault(column.variable.missing.tobytes(), []).append(column)
        except DmanovaError as error:
            reasons[factor] = error.problem
    tested: dict[Factor, _Tested] = {}

    def test_together(columns: list[Column]) -> None:
        shared = SharedNull()
        for column in columns:
            try:
                model = candidate(study, column, covariates, settings.method)
                tested[column.factor] = _test(model, kernel, settings, shared)
            except DmanovaError as error:
                reasons[column.factor] = error.problem
            bar.update()

    # A thread for each set of samples is faster than all threads on one, where memory allows.
    at_once = max(kernel.spare_bytes // (2 * study.size**2), 1)
    if settings.strata or settings.method in NEED_EIGENVALUES:
        at_once = 1
    with progress_bar(sum(map(len, alike.values())), "Columns") as bar:
        list(parallel_map(test_together, alike.values(), at_once))
    skipped = [{"column": f.column, "reason": reasons[f]} for f in factors if f in reasons]
    return [tested[factor] for factor in factors if factor in tested], skipped


def _test(
    column: Candidate, kernel: DistanceKernel, settings: Settings, shared: SharedNull
) -> _Tested:
    study, plan, term = column.study, column.plan, column.term
    outcome = examine(kernel.subset(study.samples), plan, [term.name], settings, shared=shared)
    own = components(outcome, term.name, plan.plain.hypotheses[term])
    finding = Finding(own, plan.flips[term], settings.method)
    remarks = [
        *study.notes,
        *doubts.group_notes(term, plan, study),
        *design_doubts.strata_notes(plan, study, {term: finding}),
    ]
    summary = describe.summarise(term, column.terms, study.variables, "terms", None)
    ordination = describe.ordinations(outcome.tester, plan.plain, [term], study.variables)
    return _Tested(term, study.size, finding, remarks, summary, ordination[term.name])


def _notes(tested: Sequence[_Tested], skipped: int) -> Iterator[Note]:
    if skipped:
        yield Note(f"{counted(skipped, 'column')} could not be tested. skipped.tsv says why.")
    if doubtful := [each.summary.name for each in tested if each.described.doubtful]:
        yield Note(
            f"There is reason to doubt {listing(doubtful)}, such as a very small group. The "
            f"column {quote('note')} of results.tsv gives each reason.",
            warning=True,
        )
    yield from doubts.method_notes({each.summary.name: each.finding.p for each in tested})
