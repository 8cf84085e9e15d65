"""mothur's shared files, count tables and taxonomy summaries."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.features.table import Paths
from q2_dmanova.inputs.sheets.text import Row

COMPRESSED = "#Compressed Format"
"""How a count table begins if it lists no zeros."""

_SIZE = re.compile(r"num(otu|asv|phylo(type)?)s", re.I)


def is_shared(header: Sequence[str]) -> bool:
    names = [name.lower() for name in header]
    return names[:2] == ["label", "group"] or ("group" in names and bool(own_headings(header)))


def own_headings(names: Sequence[str]) -> set[int]:
    """Return the places of `label` and of the number of features, which stand before the counts.

    The number is headed `numOtus`, `numPhylos` or `numASVs`. When mothur rewrites a file, it
    takes that word from the features' names, so `Zotu1` gives `numZotus`.
    """
    tags = {re.sub("[0-9]", "", name) for name in names[:8] if re.search("[0-9]$", name)}
    third = [name.lower() for name in names[:2]] == ["label", "group"]
    sizes = {
        at
        for at, name in enumerate(names)
        if _SIZE.fullmatch(name)
        or (name[:3] + name[-1:] == "nums" and (name[3:-1] in tags or (third and at == 2)))
    }
    labels = {at for at, name in enumerate(names) if name.lower() == "label"}
    return sizes | labels if sizes or third else set()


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
