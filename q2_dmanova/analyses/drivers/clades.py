"""The branches of a tree as features. Each is named after its most abundant tip."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.distances.abundances import Abundances
from q2_dmanova.errors import counted
from q2_dmanova.inputs.features.lineages import Lineage
from q2_dmanova.inputs.features.table import FeatureTable
from q2_dmanova.steps.counts.prepared import Prepared


def clades_of(table: Prepared, branches: Abundances) -> FeatureTable:
    """The name `1490 and 11 relatives` is that of one clade alone."""
    (tree, tips), own = table.pruned, table.features
    sums = own.values.T @ (1 / table.totals)
    order = np.lexsort((np.array(own.features, dtype=object).argsort().argsort(), -sums.round(9)))
    leaders = order[tree.least_below(tips[order], np.arange(len(order)))]
    names = [
        own.features[leader] + f" and {counted(int(size) - 1, 'relative')}" * bool(size > 1)
        for leader, size in zip(leaders, tree.tips_below(tips), strict=True)
    ]
    lineages = own.lineages and _common_lineages(table, own.lineages)
    return replace(own, values=branches.values, features=names, lineages=lineages, names=None)


def members(table: Prepared, clades: Ints) -> Iterator[tuple[int, str]]:
    tree, tips = table.pruned
    for clade in clades.tolist():
        inside = np.flatnonzero(tree.lies_below(clade)[tips])
        yield from ((clade, name) for name in sorted(table.features.features[at] for at in inside))


def _common_lineages(table: Prepared, lineages: Sequence[Lineage]) -> list[Lineage]:
    """In sorted order, what the first and the last share is what all share."""
    tree, tips = table.pruned
    kinds = sorted(set(lineages), key=lambda each: each.clades)
    places = {each: at for at, each in enumerate(kinds)}
    ranks = np.array([places[each] for each in lineages])
    ends = zip(tree.least_below(tips, ranks), -tree.least_below(tips, -ranks), strict=True)
    return [_shared(kinds[first], kinds[last]) for first, last in ends]


def _shared(one: Lineage, other: Lineage) -> Lineage:
    pairs = enumerate(zip(one.clades, (*other.clades, None), strict=False))
    return Lineage(one.clades[: next((at for at, (a, b) in pairs if a != b), len(one.clades))])
