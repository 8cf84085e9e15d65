"""Test a model on a feature table's distances, and split each term's effect among the features."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from q2_dmanova.analyses.drivers import tables
from q2_dmanova.analyses.drivers.feature_tests import test_leading
from q2_dmanova.core.features.excess import Excess, OfMixed, OfSamples, excesses
from q2_dmanova.core.features.parts import METRICS, Aitchison, Parts
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.mixed.reml import MixedFit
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
from q2_dmanova.record import Record
from q2_dmanova.steps import describe
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.notes import advice, term_notes
from q2_dmanova.steps.notes.unnamed import Unnamed
from q2_dmanova.steps.request import read_model
from q2_dmanova.steps.requirements import check_method, mixed_bytes
from q2_dmanova.steps.strata import variance
from q2_dmanova.steps.study import Study, complete_cases, match_samples
from q2_dmanova.steps.term_tests import TermTest, refined

_MATRICES_HELD = 7


def analyse(table: object, metadata: object, settings: Settings, taxonomy: object = None) -> Record:
    # Read and match.
    counts, sheet = load_table(table, open_metadata(metadata), settings)
    counts.check()
    counts = unnested(counts, settings.rank)
    formula, links, settings, notes = read_model(settings.formula, sheet, settings)
    check_method(formula, settings, 1)
    study = match_samples(counts.samples, sheet, settings, "feature table")
    study = complete_cases(
        replace(study, notes=study.notes + notes), formula.factors, settings, links
    )
    counts = _named(_in_study(counts, study), taxonomy, settings)
    parts = METRICS[settings.metric](counts.values)

    # Plan, and test each term as `dmanova` would.
    plan = build_plan(formula, study.variables, study.strata, settings.by, study.order, True)
    held = _MATRICES_HELD * study.size**2 + 6 * study.size * plan.plain.model.basis.shape[1] ** 2
    require_memory(
        8 * held + mixed_bytes(plan, settings),
        settings.max_memory,
        f"Splitting the distances of {study.size:,} samples",
    )
    fitted = MatrixFit(DistanceKernel(parts.distances()), plan, settings)
    tests = _test_terms(fitted, settings)

    # Split, and test the leading features of each term that has an effect to split.
    split = _excesses(parts, fitted)
    ordinations = describe.ordinations(fitted.tester, plan.plain, plan.tested, study)
    significant = [term for term in plan.tested if tests[term.name].significant]
    unnamed = list(Unnamed(study, settings).notes(fitted, significant))
    left = fitted.variation()
    del fitted
    shown = {term: split[term] for term in significant if split[term].values.sum() > 0}
    feature_tests = test_leading(parts, shown, plan, settings)

    # Describe.
    described = tables.Drivers(parts, counts, study)
    return Record(
        action="drivers",
        settings=settings,
        samples=study.size,
        tables=described.tables(split, tests, feature_tests)
        | variance.tables({name: each for name in tests for each in left}, ())
        | study.tables(),
        notes=[
            *counts.notes,
            *study.notes,
            *term_notes.notes_on(formula, plan, study, tests, ()),
            *(unnamed or advice.repeated_subjects_note(study)),
            *(each.note for each in left),
        ],
        terms=[
            describe.summarise(term, formula.terms, study.variables, settings.by, tests[term.name])
            for term in plan.tested
        ],
        ordinations=[ordinations[term.name] for term in plan.tested if term.name in ordinations],
        distance=spelled(settings.metric),
        scaling=_scaling(parts, settings.metric),
        rank=counts.rank,
        fadings=[fading for each in left for fading in each.fadings],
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


def _excesses(parts: Parts, fitted: MatrixFit) -> dict[Term, Excess]:
    """Split each term under the weights of its own test. Terms with one fit share its products."""
    plain, terms = fitted.plan.plain, fitted.plan.tested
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


def _scaling(parts: Parts, metric: str) -> str:
    if isinstance(parts, Aitchison):
        return (
            f"Zeros were treated by adding {parts.pseudocount:.3g} to every value, before taking "
            f"centred log-ratios over the {parts.features:,} features that occur."
        )
    if metric == "jaccard":
        return "Counts were reduced to presence and absence, with no rarefying."
    return "Each sample's counts were divided by their total, with no rarefying."
