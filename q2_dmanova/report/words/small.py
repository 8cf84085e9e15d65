"""The parametric p-value, which is shown only where a design is too small for the exact one."""

from __future__ import annotations

import math

from q2_dmanova.record import Record

ASSUMPTION = (
    "The parametric p-value has no floor, but it assumes that the groups are equally spread out "
    "and roughly normal, with no clusters, which so few replicates cannot show."
)


def terms(result: Record) -> set[str]:
    """Name the terms beside whose p-value it is shown."""
    if result.parts:
        return {name for part in result.parts.values() for name in terms(part)}
    if "parametric-p-value" not in result.table:
        return set()
    values = result.table["parametric-p-value"]
    return {term.name for term in result.terms if term.small and not math.isnan(values[term.name])}


def pairs(result: Record) -> frozenset[int]:
    """Return the rows of the table of pairs beside whose p-value it is shown."""
    has = "parametric-p-value" in result.tables.get("pairwise", ())
    return result.small_pairs if has else frozenset()
