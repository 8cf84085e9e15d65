"""Test a model on a feature table's distances, and split each term's effect among the features."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from q2_dmanova.analyses.drivers import tables
from q2_dmanova.analyses.drivers.feature_tests import test_leading
from q2_dmanova.core.features.excess import Excess, OfSamples, OfUnits, excesses
from q2_dmanova.core.features.parts import METRICS, Aitchison, Parts
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.mixed.weighed import Weighed
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import build_plan
from q2_dmanova.errors import DmanovaError, counted, listing
from q2_dmanova.inputs.features.ranks import summed_to, unnested
from q2_dmanova.inputs.features.source import load_table
from q2_dmanova.inputs.features.table import FeatureTable
from q2_dmanova.inputs.features.taxonomy import load_lineages
from q2_dmanova.inputs.matrices.names import spelled
from q2_dmanova.inputs.memory import require_memory
from q2_dmanova.inputs.metadata.source import open_metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.record import SIGNIFICANCE, Record
from q2_dmanova.steps import describe
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.notes import term_notes
from q2_dmanova.steps.request import read_model
from q2_dmanova.steps.requirements import check_method
from q2_dmanova.steps.strata import advice
from q2_dmanova.steps.study import Study, complete_cases, match_samples
from q2_dmanova.steps.term_tests import TermTest, refined

_MATRICES_HELD = 7


def analyse(table: object, metadata: object, settings: Settings, taxonomy: object = None) -> Record:
    # Read and match.
    counts, sheet = load_table(table, open_metadata(metadata), settings)
    counts.check()
    counts = unnested(counts, settings.rank)
    formula, strata, settings, notes = read_model(settings.formula, sheet, settings)
    check_method(formula, settings, 1)
    study = match_samples(counts.samples, sheet, settings, "feature table")
    study = complete_cases(
        replace(study, notes=study.notes + notes), formula.factors, settings, strata
    )
    counts = _named(_in_study(counts, study), taxonomy, settings)
    parts = METRICS[settings.metric](counts.values)

    # Plan, and test each term as `dmanova` would.
    plan = build_plan(formula, study.variables, study.strata, settings.by, study.order, True)
    held = _MATRICES_HELD * study.size**2 + 6 * study.size * plan.plain.model.basis.shape[1] ** 2
    require_memory(
        8 * held, settings.max_memory, f"Splitting the distances of {study.size:,} samples"
    )
    fitted = MatrixFit(DistanceKernel(parts.distances()), plan, settings)
    tests = _test_terms(fitted, settings)

    # Split, and test the leading features of each term that has an effect to split.
    split = _excesses(parts, fitted, tests)
    ordinations = describe.ordinations(fitted.tester, plan.plain, plan.tested, study)
    del fitted
    shown = {
        term: each
        for term, each in split.items()
        if tests[term.name].p.log <= math.log(SIGNIFICANCE) + 1e-12 and each.values.sum() > 0
    }
    feature_tests = test_leading(parts, shown, plan, settings)

    # Describe.
    described = tables.Drivers(parts, counts, study)
    return Record(
        action="drivers",
        settings=settings,
        samples=study.size,
        tables=described.tables(split, tests, feature_tests) | study.tables(),
        notes=[
            *counts.notes,
            *study.notes,
            *term_notes.notes_on(formula, plan, study, tests, ()),
            *advice.repeated_subjects_note(study),
        ],
        terms=[
            describe.summarise(term, formula.terms, study.variables, settings.by, tests[term.name])
            for term in plan.tested
        ],
        ordinations=[ordinations[term.name] for term in plan.tested if term.name in ordinations],
        distance=spelled(settings.metric),
        scaling=_scaling(parts, settings.metric),
        rank=counts.rank,
    )


def _in_study(table: FeatureTable, study: Study) -> FeatureTable:
    """Keep the study's samples, and the features that occur in them."""
    values = table.values[study.samples]
    values.eliminate_zeros()
    if empty := [study.ids[at] for at in np.flatnonzero(values.getnnz(axis=1) == 0)]:
        raise DmanovaError(
            f"{table.described} has no counts at all in {counted(len(empty), 'sample')}: "
            f"{listing(empty)}. An empty sample has no distance to the others.",
            "Filter such samples out of the table, or leave them out with 'where'.",
        )
    own = replace(table, values=values, samples=study.ids)
    return own.take(np.flatnonzero(values.getnnz(axis=0)))


def _named(table: FeatureTable, taxonomy: object, settings: Settings) -> FeatureTable:
    """Give the features the taxonomy's lineages, and add them up to the rank."""
    if taxonomy is not None:
        lineages, notes = load_lineages(taxonomy, table.features, settings.max_memory)
        table = replace(table, lineages=lineages, names=None).noting(*notes)
    rank = settings.rank
    return summed_to(table, rank) if rank and rank != table.rank else table


def _test_terms(fitted: MatrixFit, settings: Settings) -> dict[str, TermTest]:
    names = [term.name for term in fitted.plan.tested]
    found = fitted.test(names)
    tests = [TermTest(found[name], settings.method) for name in names]
    return dict(zip(names, refined(tests, [1.0] * len(tests), fitted.fit.model.size), strict=True))


def _excesses(parts: Parts, fitted: MatrixFit, tests: Mapping[str, TermTest]) -> dict[Term, Excess]:
    """Split each term under the weights of its own test. Terms with one fit share its products."""
    plain, terms = fitted.plan.plain, fitted.plan.tested
    if not fitted.plan.stratified:
        own = [OfSamples(plain.model, plain.hypotheses[term]) for term in terms]
        return dict(zip(terms, excesses(parts, plain.model.basis, own), strict=True))
    alike: dict[Weighed, dict[Term, OfUnits]] = {}
    for term in terms:
        model, choice = fitted.mixed.term(term), tests[term.name].best.choice
        assert choice is not None
        view = model.view(choice)
        split = OfUnits(view.term, model.basis, view.replicates.units)
        alike.setdefault(view.term.fit, {})[term] = split
    found: dict[Term, Excess] = {}
    for fit, splits in alike.items():
        weights = fit.covariance.weigh(fit.model.basis)
        found |= zip(splits, excesses(parts, weights, list(splits.values())), strict=True)
    return {term: found[term] for term in terms}


def _scaling(parts: Parts, metric: str) -> str:
    if isinstance(parts, Aitchison):
        return (
            f"Zeros were treated by adding {parts.pseudocount:.3g} to every value, before taking "
            f"centred log-ratios over the {parts.features:,} features that occur."
        )
    if metric == "jaccard":
        return "Counts were reduced to presence and absence, with no rarefying."
    return "Each sample's counts were divided by their total, with no rarefying."
