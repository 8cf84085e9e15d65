"""Regress the distances on their pairs of samples, and test each term four ways."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from q2_dmanova.analyses.frm import tables
from q2_dmanova.analyses.frm.fit import FrmFit, FrmTests
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.model import Hypothesis, orthonormal
from q2_dmanova.core.permuting.arrangements import log_smallest_p
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.design.bases import build_design
from q2_dmanova.design.columns import cells_of, plain_groups, term_columns
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.frm_terms import frm_terms
from q2_dmanova.design.strata import HELD, Level
from q2_dmanova.design.two_groups import read_references
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import DmanovaError, counted, listing, quote
from q2_dmanova.inputs.metadata.source import load_metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note, Ordination, Record, Replicates, Units
from q2_dmanova.steps import describe
from q2_dmanova.steps.figures import ordinations
from q2_dmanova.steps.figures.looks import read_looks
from q2_dmanova.steps.figures.terms import pcoas
from q2_dmanova.steps.matrices import open_matrices
from q2_dmanova.steps.notes import advice
from q2_dmanova.steps.notes.term_notes import too_few_arrangements
from q2_dmanova.steps.request import read_model
from q2_dmanova.steps.requirements import memory_budget
from q2_dmanova.steps.study import Study, complete_cases

SMALL_GROUP = 15
SAMPLES_PER_COEFFICIENT = 25


def analyse(distance_matrix: object, metadata: object, settings: Settings) -> Record:
    with open_matrices([distance_matrix], settings) as matrices:
        sheet = load_metadata(metadata, matrices.ids)
        formula, links, settings, notes = read_model(settings.formula, sheet, settings)
        if not formula.intercept:
            raise DmanovaError(
                "Remove '0 +' or '- 1' from the formula: this model needs an intercept."
            )
        study = matrices.matched(sheet, settings, notes)
        study = complete_cases(study, formula.factors, settings, links)
        study, looks = _with_baselines(study, settings), read_looks(study, settings)
        ordinations.check_size(study.size, settings)
        level = _independent_units(formula, study)
        design, terms = frm_terms(formula, study.variables, level.units if level else None)
        budget = memory_budget(matrices.sources, study.size, settings)
        kernel = matrices.kernel(0, study.samples, budget)
        fit = FrmFit(kernel, design, terms)
        hypotheses = [(term.name, *each) for term in terms for each in term.hypotheses()]
        contrasts = [contrast for _, _, contrast in hypotheses]
        tests = fit.test(contrasts + tables.coefficient_contrasts(fit), study.order, settings)
        maps = _ordinations(kernel, formula, study, level, settings)

    names = [(term, name, len(contrast)) for term, name, contrast in hypotheses]
    floors = {term.name: _log_floor(term, study, level) for term in formula.terms}
    tested = [name for name, _, _ in names] + ["", *(t.name for t in terms for _ in t.rows)]
    log_ps = np.maximum(tests.log_ps, [[floors.get(name, -math.inf)] for name in tested])
    own = {
        "results": tables.results(names, log_ps[: len(names)], study.size),
        "coefficients": tables.coefficients(fit, log_ps[len(names) :]),
        "comparisons": tables.comparisons(fit),
        "means": tables.means(fit),
    }
    return Record(
        action="frm",
        settings=settings,
        samples=study.size,
        tables=own | ordinations.tables(maps) | study.tables(),
        notes=[
            *study.notes,
            *_notes(fit, tests, settings),
            *_floor_notes(floors),
            *ordinations.notes(maps),
            *_units_note(formula, study, level),
            *advice.repeated_subjects_note(study),
        ],
        terms=[
            replace(
                describe.summarise(term, formula.terms, study.variables, "margin", None),
                draws=tests.draws,
                units=f"{level.count} {level.name}" if level else "",
                log10_smallest_p=floors[term.name] / math.log(10),
                replicates=Replicates("", Units(level.name, level.count)) if level else None,
            )
            for term in formula.terms
        ],
        ordinations=maps,
        looks=looks,
        distance=matrices.name,
        recipes=matrices.recipes,
    )


def _with_baselines(study: Study, settings: Settings) -> Study:
    """Put each reference level first."""
    variables = dict(study.variables)
    for factor, place in read_references(settings.reference_levels, variables).items():
        if isinstance(groups := variables[factor], Categorical):
            order = np.argsort(np.arange(len(groups.levels)) != place, kind="stable")
            levels = tuple(groups.levels[each] for each in order)
            variables[factor] = Categorical(groups.name, np.argsort(order)[groups.codes], levels)
    return replace(study, variables=variables)


def _independent_units(formula: Formula, study: Study) -> Level | None:
    """Return the coarsest units. Treatments in 'strata' only say which tank is meant.

    Sites that were sampled on the same dates are independent given those dates. So of labels that
    cross, one may hold the terms, and the others must be spread evenly over them.
    """
    variables, levels = study.variables, study.strata.levels(study.variables)
    terms = [Level("", cells_of([term], variables)) for term in formula.terms]
    if study.strata.named(variables)[1:]:
        levels = [e for e in levels if not any(np.array_equal(e.units, t.units) for t in terms)]
    coarsest = [e for e in levels if not any(each is not e and each.contains(e) for each in levels)]
    if len(coarsest) < 2:
        return next(iter(coarsest), None)
    bases = [orthonormal(term_columns(term, formula.terms, variables)) for term in formula.terms]
    holding = [e for e in coarsest if any(e.holds(basis) >= HELD for basis in bases if basis.size)]
    if holding[1:]:
        one, other = (each.name for each in holding[:2])
        raise DmanovaError(
            f"'frm' needs one kind of independent unit. But {quote(one)} and {quote(other)} cross, "
            "and the terms differ between the units of both.",
            f"If one's labels start afresh in the other, write {quote(f'{one}/{other}')} or the "
            "reverse. Otherwise test each term in a run of its own, or use 'dmanova'.",
        )
    return (holding or coarsest)[-1]


def _log_floor(term: Term, study: Study, level: Level | None) -> float:
    """Return the log of the least p-value that a term which was given to whole units can have.

    Resampling so few units finds too little variation, and would give far smaller ones.
    """
    cells = cells_of([term], study.variables)
    if level is None or not level.holds_constant(cells):
        return -math.inf
    nominal = plain_groups(term, study.variables) is not None
    given = Hypothesis(np.empty((0, 0)), cells[level.firsts], nominal)
    return log_smallest_p(given, np.zeros(level.count, dtype=np.intp))


def _floor_notes(log_floors: Mapping[str, float]) -> Iterator[Note]:
    for log_floor in sorted(set(log_floors.values())):
        if (smallest := math.exp(log_floor)) > 0.05:
            terms = listing([name for name, own in log_floors.items() if own == log_floor])
            yield Note(f"For {terms}, {too_few_arrangements(smallest)}", warning=True)


def _units_note(formula: Formula, study: Study, level: Level | None) -> Iterator[Note]:
    """Say why `dmanova` can differ, for the terms that vary within units."""
    if level is None:
        return
    terms = [
        t.name for t in formula.terms if not level.holds_constant(cells_of([t], study.variables))
    ]
    if terms:
        yield Note(
            f"For {listing(terms)}, 'dmanova' can give another answer. It looks for a shift, and "
            f"compares samples of one {quote(level.name)}. This action looks at how far apart "
            f"samples are, and compares only those of different ones, of which there are "
            f"{level.count:,}.",
            answer=True,
        )


def _ordinations(
    kernel: DistanceKernel, formula: Formula, study: Study, level: Level | None, settings: Settings
) -> list[Ordination]:
    try:
        plain = build_design(formula, study.variables, "margin", study.order)
    except DmanovaError:
        return []  # x, y and x + y are aliased as they are, though their differences are not
    fit = Fit(kernel, plain.model, copy_now=True)
    tester = Tester(fit, settings.permutations, settings.random_seed)
    folds = level.units if level else np.arange(study.size)
    marked = pcoas(tester, plain, list(plain.hypotheses), study, settings)
    return ordinations.Mapper(lambda: fit, plain, study, settings, lambda: folds).ordinations(
        marked
    )


def _notes(fit: FrmFit, tests: FrmTests, settings: Settings) -> Iterator[Note]:
    remedy = "Rely on the bootstrap tests." if tests.draws else "Set 'bootstraps' for safer tests."
    design, noun = fit.design, "units" if fit.design.repeated else "samples"
    for term in fit.terms:
        if not isinstance(term.variable, Categorical):
            continue
        smallest = int(np.bincount(np.unique([term.variable.codes, design.units], axis=1)[0]).min())
        if smallest < SMALL_GROUP:
            cause = f"has a group of only {smallest} {noun}"
        elif design.unit_count < SAMPLES_PER_COEFFICIENT * len(term.rows):
            cause = f"has {len(term.rows)} coefficients for {design.unit_count:,} {noun}"
        else:
            continue
        yield Note(
            f"{quote(term.name)} {cause}, so its intervals are too narrow, its Wald p-values too "
            f"small and its score p-values too large. {remedy}",
            warning=not tests.draws,
            detail=True,
        )
    if failed := settings.bootstraps - tests.draws:
        yield Note(
            f"The model could not be fitted to {counted(failed, 'bootstrap sample')} of "
            f"{settings.bootstraps:,}. The bootstrap p-values rest on the others."
            + " Merge the smallest groups, or leave them out with 'where'."
            * (failed > settings.bootstraps / 20),
            detail=True,
            warning=failed > settings.bootstraps / 20,
        )
    if settings.permutations != Settings.permutations:
        yield Note("'permutations' has no effect on this action. 'bootstraps' sets its draws.")
