"""Test a model on a feature table's distances, and split each term's effect among the features."""

from __future__ import annotations

from collections.abc import Sequence

from q2_dmanova.analyses.drivers.clades import clades_of
from q2_dmanova.analyses.drivers.feature_tests import test_leading
from q2_dmanova.analyses.drivers.tables import Drivers
from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.distances.metrics import Metric
from q2_dmanova.core.features.excess import Excess, OfMixed, OfSamples, excesses
from q2_dmanova.core.features.parts import Parts
from q2_dmanova.core.features.rarefied import parts_of
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.mixed.reml import MixedFit
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Plan, build_plan
from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.memory import require_memory
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Record
from q2_dmanova.record.counts import needs_tree
from q2_dmanova.steps import describe
from q2_dmanova.steps.counts.depth import depth_notes
from q2_dmanova.steps.counts.reading import Counted, Sources, read_study
from q2_dmanova.steps.figures import ordinations
from q2_dmanova.steps.figures.looks import read_looks
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.notes import advice, term_notes
from q2_dmanova.steps.notes.unnamed import Unnamed
from q2_dmanova.steps.requirements import check_method, mixed_bytes
from q2_dmanova.steps.strata import variance
from q2_dmanova.steps.term_tests import TermTest, refined

_MATRICES_HELD = 7


def analyse(
    table: object,
    metadata: object,
    settings: Settings,
    taxonomy: object = None,
    phylogeny: object = None,
) -> Record:
    # Read, match and prepare.
    name = settings.metric
    counted = read_study(Sources(table, metadata, phylogeny, taxonomy, [name]), settings)
    prepared, study = counted.prepared, counted.study
    formula, settings = counted.formula, counted.settings
    check_method(formula, settings, 1)
    looks = read_looks(study, settings)
    ordinations.check_size(study.size, settings)
    if prepared.is_drawn(name):
        raise DmanovaError(
            "'drivers' cannot split a distance that is both rarefied and transformed.",
            "Leave out 'transform', or set 'scaling' to 'proportions'.",
        )

    # Plan, and test each term as `dmanova` would.
    plan = planned(counted, _MATRICES_HELD)
    metric = prepared.metric(name)
    fitted = MatrixFit(DistanceKernel(distances := metric.matrix()), plan, settings)
    tests = _test_terms(fitted, settings)

    # Split, and test the leading features of each term that has an effect to split.
    parts, described = split_up(counted, name, metric, distances)
    split = excesses_of(parts, fitted, plan.tested)
    maps = ordinations.of_fit(fitted, study, settings)
    significant = [term for term in plan.tested if tests[term.name].significant]
    unnamed = list(Unnamed(study, settings).notes(fitted, significant))
    left = fitted.variation()
    del fitted
    shown = {term: split[term] for term in significant if split[term].values.sum() > 0}
    feature_tests = test_leading(parts, shown, plan, settings)

    # Describe.
    recipe = prepared.described()
    return Record(
        action="drivers",
        settings=settings,
        samples=study.size,
        tables=described.tables(split, tests, feature_tests)
        | variance.tables({name: each for name in tests for each in left}, ())
        | ordinations.tables(maps)
        | study.tables(),
        notes=[
            *study.notes,
            *depth_notes(prepared, plan),
            *term_notes.notes_on(formula, plan, study, tests, ()),
            *(unnamed or advice.repeated_subjects_note(study)),
            *(each.note for each in left),
            *ordinations.notes(maps),
        ],
        terms=[
            describe.summarise(term, formula.terms, study.variables, settings.by, tests[term.name])
            for term in plan.tested
        ],
        ordinations=maps,
        looks=looks,
        distance=recipe.name,
        scaling=recipe.text(),
        recipes=[recipe],
        rank=recipe.rank,
        fadings=[fading for each in left for fading in each.fadings],
    )


def planned(counted: Counted, matrices: float) -> Plan:
    """Plan the tests, or refuse a study for which so many matrices cannot be held."""
    study, settings = counted.study, counted.settings
    plan = build_plan(
        counted.formula, study.variables, study.strata, settings.by, study.order, True
    )
    held = matrices * study.size**2 + 6 * study.size * plan.plain.model.basis.shape[1] ** 2
    require_memory(
        8 * held + mixed_bytes(plan, settings),
        settings.max_memory,
        f"Splitting the distances of {study.size:,} samples",
        "'distances' and 'dmanova' work at any size.",
    )
    return plan


def split_up(
    counted: Counted, name: str, metric: Metric, distances: Floats
) -> tuple[Parts, Drivers]:
    """Return a metric's parts, and what describes them."""
    prepared, clades = counted.prepared, needs_tree(name)
    table = clades_of(prepared, metric.table) if clades else prepared.taxa
    return parts_of(metric, distances), Drivers(prepared, table, counted.study, clades)


def _test_terms(fitted: MatrixFit, settings: Settings) -> dict[str, TermTest]:
    names = [term.name for term in fitted.plan.tested]
    found = fitted.test(names)
    tests = [TermTest(found[name], settings.method) for name in names]
    return dict(zip(names, refined(tests, [1.0] * len(tests), fitted.fit.model.size), strict=True))


def excesses_of(parts: Parts, fitted: MatrixFit, terms: Sequence[Term]) -> dict[Term, Excess]:
    """Split each term under the weights of its own test. Terms with one fit share its products."""
    plain = fitted.plan.plain
    if not fitted.plan.stratified:
        own = [OfSamples(plain.model, plain.hypotheses[term]) for term in terms]
        return dict(zip(terms, excesses(parts, plain.model.basis, own), strict=True))
    alike: dict[MixedFit, dict[Term, OfMixed]] = {}
    for term in terms:
        model = fitted.term(term)
        alike.setdefault(model.mixed.fit, {})[term] = OfMixed(model.mixed, model.basis)
    found: dict[Term, Excess] = {}
    for fit, splits in alike.items():
        weights = fit.layout.unpadded(fit.inner.weights)
        found |= zip(splits, excesses(parts, weights, list(splits.values())), strict=True)
    return {term: found[term] for term in terms}
