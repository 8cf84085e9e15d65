"""HUMAnN's tables of gene families, reactions and pathways.

A function has a row for the whole community, and may have one for each species: its strata.
A pathway is not the sum of its strata, so nothing is ever subtracted.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from q2_dmanova.core.arrays import Flags
from q2_dmanova.errors import DmanovaError, join
from q2_dmanova.inputs.features.lineages import clade, from_texts
from q2_dmanova.inputs.features.table import FeatureTable
from q2_dmanova.record import Note

COMMUNITY = "community"
"""The rank of the rows for whole functions."""

_CORNER = re.compile(r"(#|X\.)[ .]*(Gene[ .]Family|Pathway|Reaction)\b.*")
_NO_FUNCTION = re.compile(r"(UNMAPPED|READS_UNMAPPED|UNINTEGRATED|UNGROUPED)([:.]+ ?NO_NAME)?")
_STRATUM = re.compile(r"([^|]+)\|(unclassified|[kpcofgst]__[^|]*)")
_STRATUM_FROM_R = re.compile(r"(.+?)\.(unclassified|[gs]__.*)")
"""R turns the bar into a dot where the functions head the columns."""


def is_table(features: Sequence[str], corner: str) -> bool:
    """Say whether the heading, a reserved row or a species' stratum is HUMAnN's."""
    if _CORNER.fullmatch(corner):
        return True
    split = strata(features)
    # A lineage may end in `|unclassified` too, but then others have more than two parts.
    flat = all(name.count("|") < 2 for name in features)
    return any(
        _NO_FUNCTION.fullmatch(function) or (stratum and (flat or ".s__" in stratum))
        for function, stratum in split
    )


def strata(features: Sequence[str]) -> list[tuple[str, str]]:
    """Split each row's name into its function and its stratum, which may be empty."""
    pattern = _STRATUM
    if not any("|" in name for name in features):
        whole, found = {*features}, map(_STRATUM_FROM_R.fullmatch, features)
        if any(each and each[1] in whole and re.search(r"\.[st]__", each[2]) for each in found):
            pattern = _STRATUM_FROM_R
    return [
        (each[1], each[2]) if each and not _is_taxon(each[1]) else (name, "")
        for name, each in zip(features, map(pattern.fullmatch, features), strict=True)
    ]


def _is_taxon(name: str) -> bool:
    return bool(clade(name)[0]) and "__" in name


def functions(table: FeatureTable, rank: str | None) -> FeatureTable:
    """Keep the rows of whole functions or those of their strata, less the ones that name none."""
    split = strata(table.features)
    divided = {function for function, stratum in split if stratum}
    whole = np.array([not stratum for _, stratum in split])
    real = np.array([not _NO_FUNCTION.fullmatch(function) for function, _ in split])
    if rank == COMMUNITY:
        kept, table = whole, replace(table, rank=COMMUNITY)
        text = "The rows for whole functions were used, and not those for each species."
    else:
        kept = np.array([bool(stratum) or name not in divided for name, stratum in split])
        text = (
            "The rows for each species' part of a function were used, and not their totals. For "
            f"whole functions, set 'rank' to '{COMMUNITY}'."
        )
        if divided:
            table = replace(table, lineages=from_texts([stratum for _, stratum in split]))
    if not (kept & real).any():
        which = "whole functions" if rank == COMMUNITY else "functions"
        raise DmanovaError(
            f"{table.described} is HUMAnN's, but has no rows for {which}.",
            "Give the unstratified table, or leave 'rank' out." * (rank == COMMUNITY),
        )
    if not kept.all():
        table = table.noting(Note(f"{table.described} is stratified by species. {text}"))
    if not real.all():
        # The strata repeat their function's row, so the share is that of one level.
        listed = {function for function, stratum in split if not stratum}
        tops = np.array([not stratum or name not in listed for name, stratum in split])
        names = [split[at][0] for at in np.flatnonzero(~real)]
        table = table.noting(_left_out(table, names, tops & ~real, tops))
    return table.take(np.flatnonzero(kept & real))


def _left_out(table: FeatureTable, names: Sequence[str], lost: Flags, every: Flags) -> Note:
    parts, totals = (table.values @ flags.astype(float) for flags in (lost, every))
    shares = parts[totals > 0] / totals[totals > 0]
    distinct = list(dict.fromkeys(name.partition(":")[0] for name in names))
    text = f"{table.described} has rows that name no function, left out: {join(distinct)}."
    if len(shares):
        text += (
            f" They hold {parts.sum() / totals.sum():.1%} of its abundance, from "
            f"{shares.min():.1%} to {shares.max():.1%} of a sample."
        )
    return Note(text)
