"""Read a table with its tree, its taxonomy and its metadata, and keep what a study can use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from q2_dmanova.design.formula import Formula
from q2_dmanova.errors import DmanovaError, join, quote
from q2_dmanova.inputs.features.ranks import unnested
from q2_dmanova.inputs.features.source import load_table
from q2_dmanova.inputs.features.table import FeatureTable
from q2_dmanova.inputs.metadata.source import Metadata, open_metadata
from q2_dmanova.inputs.metadata.where import mentioned
from q2_dmanova.inputs.trees.source import Phylogeny, load_tree
from q2_dmanova.parameters import Settings
from q2_dmanova.record.counts import Depths, needs_tree
from q2_dmanova.steps.counts import depth
from q2_dmanova.steps.counts.filters import filtered
from q2_dmanova.steps.counts.prepared import Prepared
from q2_dmanova.steps.request import read_model
from q2_dmanova.steps.study import Study, complete_cases, match_samples

_HOLDER = "feature table"


@dataclass(frozen=True)
class Sources:
    """The inputs as they were given, and the metrics that are wanted of them."""

    table: object
    metadata: object
    phylogeny: object
    taxonomy: object
    metrics: Sequence[str]


@dataclass(frozen=True)
class Counted:
    """A study of a table. Its samples are the rows of `prepared`."""

    prepared: Prepared
    study: Study
    formula: Formula
    settings: Settings
    depths: Depths
    ids: list[str]
    """Of the samples in `depths`."""


def read_alone(sources: Sources, settings: Settings) -> Prepared:
    """With no model, any metadata serves only to tell the samples and to choose among them."""
    if settings.where and sources.metadata is None:
        raise DmanovaError("'where' is a condition on the metadata. Give the metadata too.")
    table, sheet, tree = _read(sources, settings)
    chosen = np.arange(len(table.samples))
    if sources.metadata is not None:
        study = match_samples(table.samples, sheet, settings, _HOLDER)
        table, chosen = table.noting(*study.notes), study.samples
    table = table.of_samples(chosen)
    return depth.deep_enough(filtered(table, tree, sources.taxonomy, sources.metrics, settings))[0]


def read_study(sources: Sources, settings: Settings) -> Counted:
    """A sample that the model cannot use has no say in the depth, or in what is rare."""
    table, sheet, tree = _read(sources, settings)
    formula, links, settings, notes = read_model(settings.formula, sheet, settings)
    matched = match_samples(table.samples, sheet, settings, _HOLDER)
    matched = replace(matched, notes=matched.notes + notes)
    study = complete = complete_cases(matched, formula.factors, settings, links)
    table = replace(table.of_samples(study.samples), samples=study.ids)
    whole = filtered(table, tree, sources.taxonomy, sources.metrics, settings)
    prepared, reasons = depth.deep_enough(whole)
    kept = np.array([name not in reasons for name in study.ids])
    if reasons:
        deep = matched.take(np.flatnonzero(np.isin(matched.samples, study.samples[kept])), [])
        study = complete_cases(deep, formula.factors, settings, links)
        notes = list(dict.fromkeys(complete.notes + study.notes))
        study = replace(study, dropped=complete.dropped | reasons, notes=notes)
    depths = Depths(whole.totals, kept, prepared.recipe.depth, depth.groups_in(complete))
    study = replace(study, notes=[*prepared.notes, *depth.uneven_loss(depths), *study.notes])
    return Counted(prepared, study, formula, settings, depths, complete.ids)


def _read(sources: Sources, settings: Settings) -> tuple[FeatureTable, Metadata, Phylogeny | None]:
    wanting = [quote(each) for each in sources.metrics if needs_tree(each)]
    if wanting and sources.phylogeny is None:
        raise DmanovaError(
            f"UniFrac needs a tree, and there is none for {join(wanting)}.",
            "Give a 'phylogeny'. Without one, 'braycurtis' is nearest to the weighted forms, and "
            "'jaccard' to the unweighted.",
        )
    tree = None if sources.phylogeny is None else load_tree(sources.phylogeny)
    table, sheet = load_table(
        sources.table,
        None if sources.metadata is None else open_metadata(sources.metadata),
        settings,
        tree.names if tree else frozenset(),
        lambda sheet: _used_columns(sheet, settings),
    )
    table.check()
    return unnested(table, settings.rank), sheet, tree if wanting else None


def _used_columns(sheet: Metadata, settings: Settings) -> set[str]:
    formula, links, _, _ = read_model(settings.formula or None, sheet, settings)
    return {
        *(factor.column for factor in formula.factors),
        *(name for label in links.labels for name in label.columns),
        *(name for columns in links.nearby for name in columns),
        *mentioned(sheet, settings.where or ""),
        *filter(None, [settings.pairwise_within, settings.shape_by]),
    }
