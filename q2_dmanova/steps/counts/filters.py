"""Leave out the features that were not wanted, and add the rest up to a rank."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from q2_dmanova.core.arrays import Flags
from q2_dmanova.errors import DmanovaError, counted, listing, quote
from q2_dmanova.inputs.features.lineages import clade
from q2_dmanova.inputs.features.ranks import summed_to
from q2_dmanova.inputs.features.table import FeatureTable
from q2_dmanova.inputs.features.taxonomy import load_lineages
from q2_dmanova.inputs.ids import near_miss
from q2_dmanova.inputs.trees.source import Phylogeny
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note
from q2_dmanova.record.counts import Recipe, needs_tree
from q2_dmanova.steps.counts.prepared import Prepared


def filtered(
    table: FeatureTable,
    tree: Phylogeny | None,
    taxonomy: object,
    metrics: Sequence[str],
    settings: Settings,
) -> Prepared:
    """Return the table before its depth is chosen. UniFrac keeps the tree's own features."""
    if taxonomy is not None:
        lineages, notes = load_lineages(taxonomy, table.features, settings.max_memory)
        table = replace(table, lineages=lineages, names=None).noting(*notes)
    if settings.exclude_taxa:
        table = _without_taxa(table, settings.exclude_taxa)
    if tree:
        table = _in_tree(table.noting(*tree.notes), tree, settings.ignore_missing_features)
    rank = settings.rank if settings.rank and settings.rank != table.rank else ""
    if rank and all(map(needs_tree, metrics)):
        raise DmanovaError("UniFrac is taken on the tree's own tips.", "Leave 'rank' out.")
    if settings.min_prevalence:
        table = _without_rare(table, rank, settings.min_prevalence)
    recipe = Recipe(
        tuple(metrics),
        settings.scaling,
        transform=settings.transform,
        min_prevalence=settings.min_prevalence,
        exclude_taxa=settings.exclude_taxa,
        rank=rank or table.rank,
        rerooted=bool(tree and tree.rerooted),
    )
    return Prepared(table, tree, recipe, settings)


def _without(table: FeatureTable, lost: Flags, why: str, *, warning: bool = False) -> FeatureTable:
    if lost.all():
        raise DmanovaError(f"{table.described} has no feature left: all {len(lost):,} {why}.")
    share = table.values[:, lost].sum() / table.values.sum()
    text = (
        f"Of {len(lost):,} features, {lost.sum():,} were left out, with {share:.1%} of the counts"
    )
    note = Note(f"{text}. They {why}.", warning, detail=True)
    return table.take(np.flatnonzero(~lost)).noting(note)


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", " ", clade(name)[1] or name).casefold()


def _without_taxa(table: FeatureTable, taxa: Sequence[str]) -> FeatureTable:
    """A name is a whole one at any rank, in any case. A feature with no lineage goes by its ID."""
    lineages = table.lineages or ()
    own = [[name for _, name in each.clades] or ["unassigned"] for each in lineages]
    own = own or [[name] for name in table.features]
    keys = {name: _key(name) for name in {name for names in own for name in names}}
    known, wanted = {key: name for name, key in sorted(keys.items())}, set(map(_key, taxa))
    if not lineages and not wanted & known.keys():
        raise DmanovaError("'exclude-taxa' needs the features' lineages.", "Give a 'taxonomy'.")
    for name in (name for name in taxa if _key(name) not in known):
        near = difflib.get_close_matches(_key(name), known, 1, 0.85)
        near = near or sorted(key for key in known if _key(name) in key)
        hint = f" Did you mean {quote(known[near[0]])}?" if near else ""
        table = table.noting(Note(f"No feature belongs to {quote(name)}.{hint}", bool(hint)))
    lost = np.array([any(keys[name] in wanted for name in names) for names in own])
    return _without(table, lost, f"belong to {listing(taxa)}") if lost.any() else table


def _in_tree(table: FeatureTable, tree: Phylogeny, may_lack: bool) -> FeatureTable:
    lost = tree.places(table.features) < 0
    if not (absent := [table.features[at] for at in np.flatnonzero(lost)]):
        return table
    hint = near_miss(absent, tree.names)
    if lost.all():
        raise DmanovaError(
            f"{tree.described} has none of the table's features. Its tips are "
            f"{listing(sorted(tree.names), 3)}; the table has {listing(absent, 3)}.{hint}"
        )
    if not may_lack:
        raise DmanovaError(
            f"{tree.described} lacks {counted(len(absent), 'feature')} of {len(lost):,}: "
            f"{listing(absent)}.{hint}",
            "Give this table's own tree, or set 'ignore-missing-features' to leave them out.",
        )
    return _without(table, lost, f"are not in the tree: {listing(absent)}", warning=bool(hint))


def _without_rare(table: FeatureTable, rank: str, least: float) -> FeatureTable:
    """With a rank, it is the taxon that must be common enough."""
    taxa = summed_to(table, rank) if rank else table
    rare = taxa.values.getnnz(axis=0) < least * len(table.samples) * (1 - 1e-12)
    if rank:
        of_taxon = dict(zip(taxa.lineages or (), rare, strict=True))
        rare = np.array([of_taxon[each.down_to(rank)] for each in table.lineages or ()])
    taxon = f"of a {rank} that is " * bool(rank)
    why = f"are {taxon}in less than {100 * least:g}% of the samples"
    return _without(table, rare, why) if rare.any() else table
