"""D-MANOVA, step by step. `sqrt_f` and `emanova` take the same steps on powers of G."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.design.bases import adjusters
from q2_dmanova.design.formula import Formula
from q2_dmanova.design.plan import Plan, build_plan
from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.metadata.source import load_metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress
from q2_dmanova.record import Constrained, Note, Ordination, Record, Spread
from q2_dmanova.steps import describe, rows, spread, variation
from q2_dmanova.steps.figures import ordinations
from q2_dmanova.steps.figures.looks import read_looks
from q2_dmanova.steps.figures.terms import constrained
from q2_dmanova.steps.kernel_tests import WHOLE_MODEL, KernelTest
from q2_dmanova.steps.matrices import open_matrices
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.notes import advice, term_notes
from q2_dmanova.steps.notes.formula import order_notes
from q2_dmanova.steps.notes.unnamed import Unnamed
from q2_dmanova.steps.pairwise import Comparisons
from q2_dmanova.steps.request import read_model
from q2_dmanova.steps.requirements import check_method, memory_budget
from q2_dmanova.steps.strata import parts, variance
from q2_dmanova.steps.study import Study, complete_cases
from q2_dmanova.steps.term_tests import TermTest, refined

Tabulator = Callable[[list[rows.Row], Mapping[str, TermTest]], dict[str, pd.DataFrame]]
"""Makes an action's own tables, from the rows of an analysis of variance and their tests."""

_PAIR_IMPORTANCE = 0.2
"""Beside a term's, in sharing out the checks of tails."""


@dataclass(frozen=True)
class _MatrixSummary:
    """All that is kept of one matrix beside its tests, by term name where that applies."""

    shares: dict[str, rows.Row]
    ordinations: Sequence[Ordination] = ()
    spreads: dict[str, Spread] = field(default_factory=dict)
    notes: Sequence[Note] = ()
    eigenvalues: Floats | None = None
    constrained: dict[str, Constrained] = field(default_factory=dict)
    left: Sequence[variance.Variation] = ()
    unnamed: Sequence[Note] = ()
    shared: Sequence[Note] = ()


def analyse(distance_matrix: object, metadata: object, settings: Settings) -> Record:
    return analyse_matrices("dmanova", [distance_matrix], metadata, settings)


def analyse_matrices(
    action: str,
    sources: Sequence[object],
    metadata: object,
    settings: Settings,
    powers: Sequence[float] = (),
    labels: Sequence[str] = (),
    tabulate: Tabulator | None = None,
    *,
    tests_only: bool = False,
) -> Record:
    """Check all that can be checked without the distances, then take one matrix at a time."""
    with open_matrices(sources, settings) as matrices:
        # Read.
        sheet = load_metadata(metadata, matrices.ids)
        formula, links, settings, notes = read_model(settings.formula, sheet, settings)
        check_method(formula, settings, len(sources) * max(len(powers), 1))

        # Match.
        study = matrices.matched(sheet, settings, notes)
        study = complete_cases(study, formula.factors, settings, links)
        looks = read_looks(study, settings)
        ordinations.check_size(study.size, settings)

        # Plan.
        weighs = METHODS[settings.method].weighs
        plan = build_plan(formula, study.variables, study.strata, settings.by, study.order, weighs)
        marginal = _marginal_plan(formula, study, settings)
        pairs = Comparisons(study, formula, plan, settings)
        budget = memory_budget(matrices.sources, study.size, settings, bool(powers), plan)
        names = [term.name for term in plan.tested]
        names += [WHOLE_MODEL] * (not plan.stratified and not labels)

        # Fit and test.
        components: dict[str, list[KernelTest]] = {name: [] for name in names}
        after_all: dict[str, list[KernelTest]] = {}
        summaries = []
        for matrix in progress(range(len(sources)), len(sources), "Matrices"):
            kernel = matrices.kernel(matrix, study.samples, budget)
            fitted = MatrixFit(kernel, plan, settings, powers)
            found = fitted.test(names, matrix, parts=not labels, also=marginal)
            for name in names:
                components[name] += found[name]
            for name, again in fitted.also.items():
                after_all.setdefault(name, []).extend(again)
            label = labels[matrix] if labels else ""
            own = _MatrixSummary(_shares(fitted))
            summaries.append(
                own if tests_only else _summarise(fitted, found, label, study, settings)
            )
            del fitted  # before the pairs are fitted
            pairs.add(kernel, matrix, powers)
            del kernel  # before the next is read
        tests = {name: TermTest(components[name], settings.method) for name in names}
        tests = _refine(tests, pairs, study.size)
        after = {name: TermTest(each, settings.method) for name, each in after_all.items()}

    # Describe each term, by the matrix on which its evidence is strongest.
    best = {term.name: summaries[tests[term.name].best.matrix] for term in plan.tested}
    left = {name: each for name, summary in best.items() for each in summary.left}
    unnamed = next((each.unnamed for each in summaries if each.unnamed), ())
    spreads = [each.spreads[name] for name, each in best.items() if name in each.spreads]
    maps = [each for name, s in best.items() for each in s.ordinations if each.term == name]
    anova = _anova_rows(formula, plan, tests, summaries[0], study.size)
    columns = rows.ANOVA_COLUMNS + rows.PARAMETRIC_COLUMNS * (not powers)
    tables = tabulate(anova, tests) if tabulate else {"results": rows.table(anova, columns)}
    tables |= _levels_table(tests) | pairs.tables(not powers) | spread.tables(spreads, study.ids)
    return Record(
        action=action,
        settings=settings,
        samples=study.size,
        tables=tables
        | variance.tables(left, [each for s in summaries for each in s.left])
        | ordinations.tables(maps, several=bool(labels))
        | study.tables(),
        notes=[
            *study.notes,
            *term_notes.notes_on(formula, plan, study, tests, spread.misleading(spreads)),
            *order_notes(formula.terms, tests, after),
            *pairs.notes(),
            *ordinations.notes(maps),
            *(note for each in summaries for note in each.notes),
            *(unnamed or advice.repeated_subjects_note(study)),
            *summaries[0].shared,
            *(each.note for each in summaries[0].left),
        ],
        terms=[
            replace(
                describe.summarise(
                    term, formula.terms, study.variables, settings.by, tests.get(term.name)
                ),
                untested=plan.untested.get(term, ""),
            )
            for term in formula.terms
        ],
        ordinations=maps,
        looks=looks,
        spreads=spreads,
        eigenvalues=None if labels else summaries[0].eigenvalues,
        constrained=[s.constrained[name] for name, s in best.items() if name in s.constrained],
        distance=matrices.name,
        recipes=matrices.recipes,
        small_pairs=pairs.small(),
        fadings=[fading for each in summaries[0].left for fading in each.fadings],
    )


def _marginal_plan(formula: Formula, study: Study, settings: Settings) -> Plan | None:
    """Where terms are added in order, plan to test those that stand before others again."""
    if settings.by == "margin":
        return None
    terms, weighs = formula.terms, METHODS[settings.method].weighs
    try:
        plan = build_plan(formula, study.variables, study.strata, "margin", study.order, weighs)
    except DmanovaError:  # each is aliased with the others
        return None
    early = {t for t in terms if adjusters(t, terms, "terms") != adjusters(t, terms, "margin")}
    return replace(plan, placements={t: each for t, each in plan.placements.items() if t in early})


def _shares(fitted: MatrixFit) -> dict[str, rows.Row]:
    fit, hypotheses = fitted.fit, fitted.plan.plain.hypotheses
    sums = {term.name: fit.explained(each) for term, each in hypotheses.items()}
    sums |= {"Residual": fit.residual, "Total": fit.total}
    return {name: rows.share_cells(part, fit) for name, part in sums.items()}


def _summarise(
    fitted: MatrixFit,
    found: Mapping[str, Sequence[KernelTest]],
    label: str,
    study: Study,
    settings: Settings,
) -> _MatrixSummary:
    fit, plan, variables = fitted.fit, fitted.plan, study.variables
    significant = [t for t in plan.tested if TermTest(found[t.name], settings.method).significant]
    spreads = (spread.spread_of(term, variables, fitted) for term in plan.tested)
    maps = ordinations.of_fit(fitted, study, settings)
    drawn = {each.term for each in maps}
    effects = (constrained(fitted, t, study, settings) for t in plan.tested if t.name in drawn)
    return _MatrixSummary(
        shares=_shares(fitted),
        ordinations=maps,
        spreads={each.term: each for each in spreads if each},
        notes=list(term_notes.geometry_note(fitted.tester, plan.plain, label)),
        eigenvalues=fitted.eigenvalues,
        constrained={each.term: each for each in effects if each},
        left=fitted.variation(label),
        unnamed=list(Unnamed(study, settings).notes(fitted, significant)),
        shared=list(variation.shared_note(fit, plan.plain, settings.by, label)),
    )


def _levels_table(tests: Mapping[str, TermTest]) -> dict[str, pd.DataFrame]:
    table = [row | {"term": name} for name, test in tests.items() for row in test.parts()]
    return {"levels": rows.table(table, parts.COLUMNS)} if table else {}


def _refine(tests: dict[str, TermTest], pairs: Comparisons, samples: int) -> dict[str, TermTest]:
    """Share one budget for doubtful tails among the terms and the pairs."""
    importance = [float(name != WHOLE_MODEL) for name in tests]
    importance += [_PAIR_IMPORTANCE] * len(pairs.tests)
    better = refined([*tests.values(), *pairs.tests.values()], importance, samples)
    pairs.tests = dict(zip(pairs.tests, better[len(tests) :], strict=True))
    return dict(zip(tests, better, strict=False))


def _anova_rows(
    formula: Formula, plan: Plan, tests: Mapping[str, TermTest], first: _MatrixSummary, size: int
) -> list[rows.Row]:
    """Return each term, tested or not, then the whole model, the residual and the total."""
    cells = {
        term.name: rows.untested_cells(plan.untested[term]) | first.shares.get(term.name, {})
        if term in plan.untested
        else tests[term.name].cells()
        for term in formula.terms
    }
    if WHOLE_MODEL in tests:
        cells[WHOLE_MODEL] = tests[WHOLE_MODEL].cells()
    cells |= {name: first.shares[name] for name in ("Residual", "Total")}
    return [{"term": name, "n": size} | each for name, each in cells.items()]
