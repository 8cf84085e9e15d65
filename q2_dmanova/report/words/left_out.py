"""Which samples were left out, in a phrase."""

from __future__ import annotations

from collections import Counter

from q2_dmanova.errors import counted, join
from q2_dmanova.record import Record
from q2_dmanova.record.counts import NO_READS, TOO_FEW_READS


def _reasons(result: Record) -> Counter[str]:
    reasons = result.tables["dropped"]["reason"] if "dropped" in result.tables else ()
    return Counter(
        each if each in (NO_READS, TOO_FEW_READS) else "missing data" for each in reasons
    )


def phrase(result: Record) -> str:
    """Write "2 with missing data and 1 with too few reads"."""
    return join(f"{count:,} with {reason}" for reason, count in _reasons(result).items())


def sentence(result: Record, verb: str, noun: str = "sample") -> str:
    said = (f"{why} {verb} {counted(count, noun)}." for why, count in _reasons(result).items())
    return " ".join(each.replace(NO_READS, "a lack of counts").capitalize() for each in said)
