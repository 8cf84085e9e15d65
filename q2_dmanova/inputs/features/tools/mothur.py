"""mothur's shared files, count tables and taxonomy summaries."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.features.table import Paths
from q2_dmanova.inputs.sheets.text import Row

COMPRESSED = "#Compressed Format"
"""How a count table begins if it lists no zeros."""

_TAGS = ("otu", "asv", "phylo", "phylotype")
_GAPS = re.compile("[-_. ]")


def is_shared(header: Sequence[str]) -> bool:
    names = [name.lower() for name in header]
    return names[:2] == ["label", "group"] or ("group" in names and bool(own_headings(header)))


def own_headings(names: Sequence[str]) -> set[int]:
    """Return the places of `label` and of the number of features, which stand before the counts.

    The number is headed `numOtus`, `numPhylos` or `numASVs`. When mothur rewrites a file, it
    takes that word from the features' names, so `Zotu1` gives `numZotus`.
    """
    words = [_GAPS.sub("", name.lower()) for name in names]
    tags = {word.rstrip("0123456789") for word in words[:8] if word[-1:].isdigit()}
    sizes = {f"num{tag}s" for tag in (*_TAGS, *tags) if tag}
    if leading := words[:2] == ["label", "group"]:
        sizes |= {word for word in words[2:3] if re.fullmatch("num.+s", word)}
    if not leading and sizes.isdisjoint(words):
        return set()
    return {at for at, word in enumerate(words) if word in sizes or word == "label"}


def is_summary(header: Sequence[str]) -> bool:
    return {"taxlevel", "rankID", "taxon"} <= {*header}


def summary_paths(
    levels: Sequence[str], rank_ids: Sequence[str], names: Sequence[str]
) -> Paths | None:
    """The taxon numbered 0.1.2 lies inside 0.1, wherever its row is.

    Return nothing if the numbers are spoilt, as when a spreadsheet has turned 0.10 into 0.1.
    """
    named = dict(zip(rank_ids, names, strict=True))
    steps = [number.split(".") for number in rank_ids]
    if len(named) < len(steps) or [str(len(own) - 1) for own in steps] != list(levels):
        return None
    named.setdefault("0", "Root")
    return [
        tuple(named.get(".".join(own[: at + 1]), "") for at in range(len(own))) for own in steps
    ]


def uncompressed(rows: Iterator[Row], width: int, described: str) -> Iterator[Row]:
    """A count table lists each sample that has a sequence as its number and the count."""
    for line, cells in rows:
        counts = dict(cell.strip().partition(",")[::2] for cell in cells[2:] if cell.strip())
        whole = [counts.pop(str(sample), "0") for sample in range(1, width - 1)]
        if counts:
            raise DmanovaError(f"{described} has a sample on line {line} that its header lacks.")
        yield line, cells[:2] + whole
