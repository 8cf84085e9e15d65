"""Count each read once, where rows contain other rows, and add features up to a rank."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Ints
from q2_dmanova.errors import DmanovaError, counted, listing, quote
from q2_dmanova.inputs.features.lineages import RANKS, UNASSIGNED, Lineage, clade
from q2_dmanova.inputs.features.table import FeatureTable
from q2_dmanova.inputs.features.taxonomy import STRATUM
from q2_dmanova.record import Note

COMMUNITY = "community"
"""HUMAnN's rows for whole functions."""

_MOST_BREACHES = 0.02
"""The share of cells in which a clade may be smaller than its parts, and still contain them."""


def unnested(table: FeatureTable, rank: str | None) -> FeatureTable:
    """Return the table with no row that contains another."""
    parents = _parents(table.paths or ())
    if any(STRATUM.fullmatch(name) and not clade(name)[0] for name in table.features):
        return _one_stratum(table, parents, rank)
    if (parents >= 0).any() and _contain(table.values, parents):
        return _cut(table, parents, rank)
    if ranks := _whole_ranks(table):
        chosen = _chosen(ranks, rank, table.described)
        own = table.take(
            [at for at, each in enumerate(table.lineages or ()) if each.rank == chosen]
        )
        return replace(own, rank=chosen).noting(_one_rank_note(table, chosen, own))
    total = total_row(table.values.T)
    if total is None:
        return table
    name = quote(table.features[total])
    others = table.take([at for at in range(len(table.features)) if at != total])
    return others.noting(Note(f"{table.described} has a total, {name}, which was left out."))


def summed_to(table: FeatureTable, rank: str) -> FeatureTable:
    """Add up the features of each taxon at this rank. Those with none go by the next above."""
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


def _parents(paths: Sequence[tuple[str, ...]]) -> Ints:
    """Return each row's nearest row above it in the hierarchy, or -1."""
    places = {path: at for at, path in enumerate(paths)}
    # Rows with one lineage between them are sequences or OTUs, and contain nothing.
    if 10 * len(places) < 9 * len(paths):
        return np.full(len(paths), -1)
    above = ((path[:end] for end in range(len(path) - 1, 0, -1)) for path in paths)
    return np.array([next((places[p] for p in own if p in places), -1) for own in above], dtype=int)


def _children(parents: Ints) -> Any:
    """Return the matrix that turns each row's counts into its children's."""
    rows = np.flatnonzero(parents >= 0)
    return sparse.csr_matrix((np.ones(len(rows)), (rows, parents[rows])), (len(parents),) * 2)


def _contain(values: Any, parents: Ints) -> bool:
    """Say whether the counts bear the hierarchy out.

    A family that is larger than its one genus may be chance, or the reads of no genus. So either
    some row equals its parts, or most rows have a row above them.
    """
    children = _children(parents)
    parts = values @ children
    left = _beyond_rounding(values, sparse.identity(len(parents)) - children)
    if (left.data < 0).sum() > _MOST_BREACHES * parts.nnz:
        return False
    equal = (parts.getnnz(axis=0) > 0) & (left.getnnz(axis=0) == 0)
    return bool(equal.any() or (np.mean(parents >= 0) > 0.5 and len({*parents} - {-1}) > 1))


def _beyond_rounding(values: Any, sums: Any) -> Any:
    """Return `values @ sums`, with zero for each difference that rounding could have left."""
    sums = sparse.csc_matrix(sums)
    sums.eliminate_zeros()
    found = (values @ sums).tocsr()
    some = values.data[:: values.nnz // 10**6 + 1]
    decimals = next((d for d in range(9) if np.allclose(some.round(d), some, 1e-12, 0)), 12)
    if decimals:
        rounding = values.copy()
        rounding.data = 0.5 * 10.0**-decimals + 1e-5 * rounding.data
        differences = sparse.diags(((sums < 0).getnnz(axis=0) > 0).astype(float))
        found = found.multiply(abs(found) > rounding @ abs(sums) @ differences).tocsr()
    found.eliminate_zeros()
    return found


def _cut(table: FeatureTable, parents: Ints, rank: str | None) -> FeatureTable:
    """Give each read to its clade at one rank, or to the lowest above that it reached."""
    assert table.paths is not None
    lineages = table.lineages or [Lineage()] * len(table.paths)
    ranks = _ranks(lineages)
    chosen = _chosen(ranks, rank, table.described) if ranks or rank else ""
    keys: Sequence[Hashable] = table.paths
    if chosen:
        keys = [_down_to(*each, chosen) for each in zip(table.paths, lineages, strict=True)]
    groups, sums = _grouped(keys)
    own = sparse.identity(len(parents)) - _children(parents)
    values = _beyond_rounding(table.values, own @ sums).maximum(0).tocsr()
    values.eliminate_zeros()
    # The highest row of each group stands for it.
    depths = [len(path) for path in table.paths]
    tops = {keys[at]: at for at in sorted(range(len(keys)), key=depths.__getitem__, reverse=True)}
    taxa = [lineages[tops[key]].down_to(chosen or RANKS[-1]) for key in groups]
    features = [
        table.features[tops[key]] if lineages[tops[key]] == taxon else str(taxon)
        for key, taxon in zip(groups, taxa, strict=True)
    ]
    cut = FeatureTable(
        values, table.samples, features, table.described, rank=chosen, notes=table.notes
    )
    if chosen:
        cut = replace(cut, lineages=taxa, names=[_name(each, chosen) for each in taxa])
    cut = cut.take(np.flatnonzero(values.getnnz(axis=0)))
    return cut.noting(_one_rank_note(table, chosen, cut))


def _down_to(path: tuple[str, ...], lineage: Lineage, rank: str) -> Hashable:
    """A profiler's own placeholders at the rank, such as `g__Bacilli_unclassified`, stay apart."""
    ranks = [clade(part)[0] for part in path]
    return path[: ranks.index(rank) + 1] if rank in ranks else lineage.down_to(rank)


def _one_stratum(table: FeatureTable, parents: Ints, rank: str | None) -> FeatureTable:
    """HUMAnN's pathways are not the sums of their strata, so nothing is subtracted."""
    if not (parents >= 0).any():
        return table
    if rank == COMMUNITY:
        own = replace(table.take(np.flatnonzero(parents < 0)), lineages=None, rank=COMMUNITY)
        text = "The rows for whole functions were used, and not those for each species."
    else:
        own = table.take(np.setdiff1d(np.arange(len(parents)), parents))
        text = (
            "The rows for each species' part of a function were used, and not their totals. For "
            f"whole functions, set 'rank' to '{COMMUNITY}'."
        )
    return own.noting(Note(f"{table.described} is stratified by species. {text}"))


def _whole_ranks(table: FeatureTable) -> list[str]:
    """Return the ranks of a table in which each holds about all the reads, however it is sorted."""
    if not table.lineages or not table.paths or len({*table.paths}) < len(table.paths):
        return []
    ranks, sums = _grouped([each.rank for each in table.lineages])
    order = sorted(filter(None, ranks), key=RANKS.index)
    totals = (table.values @ sums).toarray()[:, [ranks.index(rank) for rank in order]]
    falling = (totals[:, 1:] <= 1.001 * totals[:, :-1]).all()
    return order if order[1:] and falling and (totals[:, 1] >= 0.8 * totals[:, 0]).all() else []


def total_row(values: Any) -> int | None:
    """Return the row that is the sum of all the others, if there are three or more of those."""
    if min(values.shape) < 2 or values.shape[0] < 4 or not values.nnz:
        return None
    largest = int(np.asarray(values.sum(axis=1)).argmax())
    sums = np.asarray(values.sum(axis=0)).ravel()
    own = values.tocsr()[largest].toarray().ravel()
    return largest if np.allclose(2 * own, sums, rtol=1e-4, atol=0) else None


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
