"""Tell which tool wrote a table, and so how its rows lie inside one another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from q2_dmanova.inputs.features.grid import Grid
from q2_dmanova.inputs.features.lineages import clade, from_texts
from q2_dmanova.inputs.features.table import FeatureTable, Format, Paths
from q2_dmanova.inputs.features.tools import humann, kraken, mothur

_PROFILE_CORNERS = ("clade_name", "classification")


def by_columns(
    table: FeatureTable, grid: Grid, rows: Sequence[int], columns: Sequence[int]
) -> FeatureTable:
    """Recognise the tools that describe each row in columns of their own."""
    if kraken.is_report(grid.header):
        own = kraken.own_columns(grid.header, columns)
        table = replace(table, own=None if own is None else grid.numbers[rows][:, own].T.tocsr())
        return _with_tree(table, Format.KRAKEN, kraken.paths(grid, rows))
    if mothur.is_summary(grid.header):
        cells = (grid.column(grid.header.index(name)) for name in ("taxlevel", "rankID", "taxon"))
        paths = mothur.summary_paths(*([each[row] for row in rows] for each in cells))
        return _with_tree(table, Format.MOTHUR, paths or list(table.paths or ()))
    if {"name", "taxonomy_id", "taxonomy_lvl"} <= {*grid.header} and table.paths:
        return _with_tree(table, Format.BRACKEN, [path[-1:] for path in table.paths])
    return table


def by_ids(table: FeatureTable, corner: str = "") -> FeatureTable:
    """Recognise the tools that spell their hierarchy in the features' IDs."""
    if table.format:
        return table
    if humann.is_table(table.features, corner):
        # A pathway's name may hold a semicolon, and is no lineage for that.
        spelled = table.lineages is not None and table.lineages == from_texts(table.features)
        lineages = None if spelled else table.lineages
        return replace(table, format=Format.HUMANN, paths=None, lineages=lineages)
    return replace(table, format=Format.PROFILE) if _is_profile(table, corner) else table


def _is_profile(table: FeatureTable, corner: str) -> bool:
    """MetaPhlAn and `kreport2mpa.py` join prefixed names by bars, and list every clade above."""
    paths = [tuple(name.split("|")) for name in table.features if "|" in name]
    if not paths or not table.paths or not all(clade(path[0])[0] for path in paths):
        return False
    listed = {*table.features}
    return corner.lstrip("#").lower() in _PROFILE_CORNERS or all(
        "|".join(path[:-1]) in listed for path in paths
    )


def _with_tree(table: FeatureTable, kind: Format, paths: Paths) -> FeatureTable:
    lineages = from_texts([";".join(path) for path in paths])
    return replace(table, format=kind, paths=paths, lineages=lineages)
