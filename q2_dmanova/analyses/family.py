"""The steps that `dmanova`, `sqrt_f` and `emanova` share. They differ only in their kernels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.design.formula import Formula, parse_formula
from q2_dmanova.design.plan import Plan, build_plan
from q2_dmanova.design.strata import parse_strata
from q2_dmanova.inputs.metadata.source import load_metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress
from q2_dmanova.result import Note, Ordination, Result, Spread
from q2_dmanova.steps import describe, rows, spread
from q2_dmanova.steps.kernel_tests import POOLING, WHOLE_MODEL, examine, flips_by_name
from q2_dmanova.steps.matrices import open_matrices
from q2_dmanova.steps.notes import strata as design_doubts
from q2_dmanova.steps.notes import terms as doubts
from q2_dmanova.steps.pairwise import Comparisons
from q2_dmanova.steps.requirements import check_method, memory_budget
from q2_dmanova.steps.study import Study, complete_cases, match_samples
from q2_dmanova.steps.term_tests import Component, Finding, components, refined

_PAIR_IMPORTANCE = 0.2
"""Beside a term's, in sharing out the checks of tails."""


@dataclass(frozen=True)
class View:
    """All that is kept of one matrix, by term name where that applies."""

    components: dict[str, list[Component]]
    shares: dict[str, rows.Row]
    ordinations: dict[str, Ordination]
    spreads: dict[str, Spread]
    notes: list[Note]
    eigenvalues: Floats | None


@dataclass(frozen=True)
class Run:
    study: Study
    formula: Formula
    plan: Plan
    settings: Settings
    views: list[View]
    findings: dict[str, Finding]
    pairs: Comparisons

    def term_rows(self) -> list[rows.Row]:
        """Return a row for each term of the formula, tested or not."""
        table = []
        for term in self.formula.terms:
            row: rows.Row = {"term": term.name, "n": self.study.size}
            if term in self.plan.untested:
                row |= rows.untested_cells(self.plan.untested[term])
                table.append(row | self.views[0].shares.get(term.name, {}))
            else:
                table.append(row | self.findings[term.name].cells())
        return table

    def anova_table(self) -> pd.DataFrame:
        """Return the terms, then the whole model, the residual and the total."""
        summary = {name: self.views[0].shares[name] for name in ("Residual", "Total")}
        if WHOLE_MODEL in self.findings:
            summary = {WHOLE_MODEL: self.findings[WHOLE_MODEL].cells()} | summary
        last = [{"term": name, "n": self.study.size} | cells for name, cells in summary.items()]
        return rows.table(self.term_rows() + last, rows.ANOVA_COLUMNS)

    def result(self, action: str, tables: dict[str, pd.DataFrame]) -> Result:
        """Describe each term by the matrix on which its evidence is strongest."""
        study, plan, terms = self.study, self.plan, self.formula.terms
        found = {term: self.findings[term.name] for term in terms if term not in plan.untested}
        views = {term.name: self.views[each.best.matrix] for term, each in found.items()}
        p_values = {term: each.p for term, each in found.items()}
        spreads = [view.spreads[name] for name, view in views.items() if name in view.spreads]
        notes = [
            *study.notes,
            *doubts.design_notes(plan, study),
            *design_doubts.strata_notes(plan, study, found),
            *design_doubts.subject_notes(plan, self.formula, study),
            *doubts.robust_notes(found, spread.misleading(spreads)),
            *doubts.p_value_notes(found),
            *doubts.method_notes(p_values),
            *self.pairs.notes(),
            *(note for view in self.views for note in view.notes),
            *design_doubts.repeated_subjects_note(study),
        ]
        return Result(
            action,
            self.settings,
            study.size,
            tables | self.pairs.tables() | spread.tables(spreads) | study.tables(),
            notes,
            [
                describe.summarise(t, terms, study.variables, self.settings.by, found.get(t))
                for t in terms
            ],
            [view.ordinations[name] for name, view in views.items() if name in view.ordinations],
            spreads,
        )


def run(
    sources: Sequence[object],
    metadata: object,
    settings: Settings,
    powers: Sequence[float] = (),
    labels: Sequence[str] = (),
) -> Run:
    """Check all that can be checked without the distances, then take one matrix at a time."""
    sheet = load_metadata(metadata)
    formula = parse_formula(settings.formula, sheet.columns)
    check_method(formula, settings)
    strata = parse_strata(settings.strata, sheet.columns)
    with open_matrices(sources, settings) as matrices:
        study = match_samples(matrices.ids, sheet, settings)
        study = replace(
            study, dropped=matrices.dropped | study.dropped, notes=matrices.notes + study.notes
        )
        study = complete_cases(study, formula.factors, settings, strata)
        pool = settings.method in POOLING
        plan = build_plan(formula, study.variables, study.strata, settings.by, study.order, pool)
        pairs = Comparisons(study, formula, plan, settings)
        budget = memory_budget(matrices.sources, study.size, settings, bool(powers))
        views = []
        for matrix in progress(range(len(sources)), len(sources), "Matrices"):
            kernel = matrices.kernel(matrix, study.samples, budget)
            label = labels[matrix] if labels else ""
            views.append(_view(kernel, matrix, label, study, plan, settings, powers))
            pairs.add(kernel, matrix, powers)
            del kernel  # before the next is read
        flips = flips_by_name(plan)
        findings = {
            name: Finding(
                [c for view in views for c in view.components[name]], flips[name], settings.method
            )
            for name in views[0].components
        }
        importance = [float(name != WHOLE_MODEL) for name in findings]
        importance += [_PAIR_IMPORTANCE] * len(pairs.findings)
        every = [*findings.values(), *pairs.findings.values()]
        better = iter(refined(every, importance, study.size))
    findings = {name: next(better) for name in findings}
    pairs.findings = {pair: next(better) for pair in pairs.findings}
    return Run(study, formula, plan, settings, views, findings, pairs)


def _view(
    kernel: DistanceKernel,
    matrix: int,
    label: str,
    study: Study,
    plan: Plan,
    settings: Settings,
    powers: Sequence[float],
) -> View:
    tested = [term for term in plan.plain.hypotheses if term not in plan.untested]
    hypotheses = {term.name: plan.plain.hypotheses[term] for term in tested}
    if not study.strata and not label:
        hypotheses[WHOLE_MODEL] = plan.plain.whole
    outcome = examine(kernel, plan, hypotheses, settings, powers)
    fit = outcome.tester.fit
    shares = {
        t.name: rows.share_cells(fit.explained(h), fit) for t, h in plan.plain.hypotheses.items()
    }
    shares["Residual"] = rows.share_cells(fit.residual, fit)
    shares["Total"] = rows.share_cells(fit.total, fit)
    spreads = (spread.spread_of(term, study.variables, plan, fit) for term in tested)
    return View(
        {name: components(outcome, name, each, matrix) for name, each in hypotheses.items()},
        shares,
        describe.ordinations(outcome.tester, plan.plain, tested, study.variables),
        {each.term: each for each in spreads if each},
        list(doubts.geometry_note(outcome.tester, plan.plain, label)),
        outcome.eigenvalues,
    )
