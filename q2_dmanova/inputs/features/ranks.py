"""Count each read once, where rows contain other rows, and add features up to a rank."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.errors import DmanovaError, counted, listing, quote
from q2_dmanova.inputs.features.lineages import RANKS, UNASSIGNED, Lineage, clade
from q2_dmanova.inputs.features.nesting import Tree, beyond_rounding, total_row
from q2_dmanova.inputs.features.table import FeatureTable, Format
from q2_dmanova.inputs.features.tools import humann
from q2_dmanova.record import Note

_OWN = "Each row was taken to hold reads of its own"


def unnested(table: FeatureTable, rank: str | None) -> FeatureTable:
    """Return the table with no row that contains another."""
    if table.format is Format.HUMANN:
        return _without_total(humann.functions(table, rank))
    if table.format is Format.BRACKEN:
        return _one_rank(table, rank) if _own_ranks(table)[1:] else table
    tree = Tree.of(table)
    if table.format and (tree.parents >= 0).any():
        return _without_total(_of_known_tree(tree, rank))
    return _of_any_table(tree, rank)


def _of_known_tree(tree: Tree, rank: str | None) -> FeatureTable:
    """Each row is known to contain those below it, so the counts must agree."""
    if (short := tree.shortfall()) is None:
        return _cut(tree, rank)
    if tree.table.format not in (Format.PROFILE, None) or not tree.lowest_hold_all():
        raise tree.refusal(*short)
    # Some of MetaPhlAn 4's databases put a clade in two places. Its lowest rows are still right.
    lowest = tree.table.take(np.flatnonzero(tree.depths == tree.depths.max()))
    text = (
        f"{lowest.described} has clades, such as {quote(tree.table.features[short[1]])}, that are "
        "not the sum of their parts. Its lowest rows add up to each sample's total, so every clade "
        "was counted from those."
    )
    return _cut(Tree.of(lowest.noting(Note(text))), rank)


def _of_any_table(tree: Tree, rank: str | None) -> FeatureTable:
    """With no format to go by, the counts have to show that rows contain others."""
    table = tree.table
    related = np.flatnonzero(tree.parents >= 0)
    # Rows with one lineage between them are sequences or OTUs.
    distinct = bool(table.paths) and len({*(table.paths or ())}) == len(table.features)
    short = tree.shortfall() if len(related) else None
    if len(related) and distinct and not short and (tree.equal.any() or tree.is_whole()):
        return _cut(tree, rank)
    if len(related) and tree.has_a_sum():
        return _of_known_tree(tree, rank)
    if distinct and _has_whole_ranks(table, rank):
        return _one_rank(table, rank)
    if distinct and len(related):
        table = table.noting(_unnested_note(tree, short))
    elif distinct and _has_bare_names(table) and (ranks := _own_ranks(table))[1:]:
        text = f"{table.described} has rows at the ranks {listing(ranks, len(RANKS))}. {_OWN}."
        table = table.noting(Note(text))
    return _without_total(table)


def _unnested_note(tree: Tree, short: tuple[int, int] | None) -> Note:
    """A family's row may hold the reads of no genus. If it is the smaller, it must."""
    inner = np.flatnonzero(tree.parents == short[1] if short else tree.parents >= 0)[0]
    one, other = (quote(tree.table.features[at]) for at in (tree.parents[inner], inner))
    text = f"{tree.table.described} has {one} and, within that taxon, {other}. {_OWN}"
    if short:
        return Note(f"{text}, because the first is smaller than its parts.")
    advice = "If the first includes the second, remove it. If not, end its lineage in ';__'."
    return Note(f"{text}. {advice}", warning=True)


def _has_whole_ranks(table: FeatureTable, rank: str | None) -> bool:
    """Say whether the rows of each rank are a table of their own, however they are sorted."""
    if not (order := _own_ranks(table))[1:]:
        return False
    ranks, sums = _grouped([each.rank for each in table.lineages or ()])
    sums = sums[:, [ranks.index(each) for each in order]].toarray()
    filled = np.flatnonzero((table.values @ sums).any(axis=0))
    if not (pairs := list(combinations(filled, 2))):
        return False
    higher, lower = np.transpose(pairs)
    beyond = beyond_rounding(table.values, sums[:, higher] - sums[:, lower]).toarray()
    if not beyond.any(axis=0).all():  # two ranks have the same total in every sample
        return True
    if (beyond[:, higher == filled[0]] < 0).any() or not _has_bare_names(table):
        return False
    if rank:
        return True
    raise DmanovaError(
        f"{table.described} has rows at the ranks {listing(order, len(RANKS))}, and does not show "
        "whether the higher ones include the lower.",
        "If they do, set 'rank' to the one to use. If not, give each row its whole lineage.",
    )


def _has_bare_names(table: FeatureTable) -> bool:
    return all(len(each.clades) < 2 for each in table.lineages or ())


def _own_ranks(table: FeatureTable) -> list[str]:
    found = {each.rank for each in table.lineages or ()}
    return [rank for rank in RANKS if rank in found]


def _one_rank(table: FeatureTable, rank: str | None) -> FeatureTable:
    chosen = _chosen(_own_ranks(table), rank, table.described)
    own = table.take([at for at, each in enumerate(table.lineages or ()) if each.rank == chosen])
    return replace(own, rank=chosen).noting(_one_rank_note(table, chosen, own))


def _without_total(table: FeatureTable) -> FeatureTable:
    total = total_row(table.values.T)
    if total is None:
        return table
    name = quote(table.features[total])
    others = table.take([at for at in range(len(table.features)) if at != total])
    return others.noting(Note(f"{table.described} has a total, {name}, which was left out."))


def summed_to(table: FeatureTable, rank: str) -> FeatureTable:
    """Add up the features of each taxon at this rank. Those with none go by the next above."""
    if rank == humann.COMMUNITY:
        raise DmanovaError(
            f"'rank' is {quote(rank)}, which is for HUMAnN's tables, and this is none.",
            "Leave 'rank' out.",
        )
    if table.lineages is None:
        raise DmanovaError(
            f"'rank' is {quote(rank)}, but the features have no lineages.", "Give a 'taxonomy'."
        )
    _chosen(_ranks(table.lineages), rank, "The taxonomy")
    taxa, sums = _grouped([each.down_to(rank) for each in table.lineages])
    text = (
        f"{counted(len(table.features), 'feature')} were added up to {len(taxa):,} at the rank of "
        f"{rank}."
    )
    summed = FeatureTable(
        (table.values @ sums).tocsr(),
        table.samples,
        list(map(str, taxa)),
        table.described,
        lineages=taxa,
        names=[_name(each, rank) for each in taxa],
        rank=rank,
        notes=table.notes,
    )
    return summed.noting(Note(text + _above(summed)))


def _cut(tree: Tree, rank: str | None) -> FeatureTable:
    """Give each read to its clade at one rank, or to the lowest above that it reached."""
    table = tree.table
    assert table.paths is not None
    lineages = table.lineages or [Lineage()] * len(table.paths)
    ranks = _ranks(lineages)
    chosen = _chosen(ranks, rank, table.described) if ranks or rank else ""
    keys: Sequence[Hashable] = table.paths
    if chosen:
        keys = [_down_to(*each, chosen) for each in zip(table.paths, lineages, strict=True)]
    groups, sums = _grouped(keys)
    values = beyond_rounding(table.values, tree.less_children @ sums).maximum(0).tocsr()
    values.eliminate_zeros()
    # The highest row of each group stands for it.
    depths = [len(path) for path in table.paths]
    tops = {keys[at]: at for at in sorted(range(len(keys)), key=depths.__getitem__, reverse=True)}
    taxa = [lineages[tops[key]].down_to(chosen or RANKS[-1]) for key in groups]
    features = [
        table.features[tops[key]] if lineages[tops[key]] == taxon else _id(table, key, taxon)
        for key, taxon in zip(groups, taxa, strict=True)
    ]
    cut = FeatureTable(
        values, table.samples, features, table.described, rank=chosen, notes=table.notes
    )
    if chosen:
        cut = replace(cut, lineages=taxa, names=[_name(each, chosen) for each in taxa])
    cut = cut.take(np.flatnonzero(values.getnnz(axis=0)))
    return cut.noting(_one_rank_note(table, chosen, cut))


def _id(table: FeatureTable, key: Hashable, taxon: Lineage) -> str:
    """Name a clade that has no row, as its profile would."""
    if table.format is Format.PROFILE and isinstance(key, tuple):
        return "|".join(key)
    return str(taxon)


def _down_to(path: tuple[str, ...], lineage: Lineage, rank: str) -> Hashable:
    """A profiler's own placeholders at the rank, such as `g__Bacilli_unclassified`, stay apart."""
    ranks = [clade(part)[0] for part in path]
    return path[: ranks.index(rank) + 1] if rank in ranks else lineage.down_to(rank)


def _grouped(keys: Sequence[Any]) -> tuple[list[Any], Any]:
    """Return the distinct keys, and the matrix that adds up the columns of each."""
    places: dict[Any, int] = {}
    codes = [places.setdefault(key, len(places)) for key in keys]
    return list(places), sparse.csr_matrix((np.ones(len(keys)), (np.arange(len(keys)), codes)))


def _ranks(lineages: Sequence[Lineage]) -> list[str]:
    found = {rank for each in set(lineages) for rank, _ in each.clades}
    return [rank for rank in RANKS if rank in found]


def _chosen(ranks: Sequence[str], rank: str | None, described: str) -> str:
    if rank and rank not in ranks:
        offered = f"It has {listing(ranks, len(RANKS))}." if ranks else "Leave 'rank' out."
        raise DmanovaError(f"{described} has no names at the rank {quote(rank)}.", offered)
    return rank or ranks[-1]


def _name(taxon: Lineage, rank: str) -> str:
    above = taxon.clades and taxon.rank != rank
    return f"{UNASSIGNED} {taxon.short_name}" if above else taxon.short_name


def _above(table: FeatureTable) -> str:
    """Say how much of a table has no name at its rank."""
    sums = np.asarray(table.values.sum(axis=0)).ravel()
    unnamed = [each.rank != table.rank for each in table.lineages or ()]
    if not any(unnamed):
        return ""
    share = sums[unnamed].sum() / sums.sum()
    amount = f"{share:.0%}" if share >= 0.01 else "Under 1%"
    return (
        f" {amount} of the counts have no {table.rank}, and go by the lowest name that they have."
    )


def _one_rank_note(table: FeatureTable, rank: str, kept: FeatureTable) -> Note:
    which = f"the rank of {rank}" if rank else "its lowest level"
    return Note(
        f"{table.described} has rows that contain other rows, so only {which} was used: "
        f"{counted(len(kept.features), 'feature')}.{_above(replace(kept, rank=rank))}"
        + " 'rank' chooses another."
        * bool(rank)
    )
