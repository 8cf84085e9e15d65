"""Sample IDs, which are always text: `0111` is not `111`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from q2_dmanova.errors import DmanovaError, listing, quote

_ID_HEADERS = {"id", "sampleid", "sample id", "sample-id", "featureid", "feature id", "feature-id"}
_EXACT_ID_HEADERS = {"#SampleID", "#Sample ID", "#OTUID", "#OTU ID", "sample_name"}

_NEAR_MISSES: dict[str, Callable[[str], str]] = {
    "by upper and lower case": str.casefold,
    "by leading zeros, which spreadsheets drop": lambda text: text.lstrip("0"),
    "by '-', '_' or '.', which R and other tools change": lambda text: text.translate(
        str.maketrans("-_ ", "...")
    ),
}


def is_id_header(name: object) -> bool:
    """Say whether QIIME would take this as the name of the column of IDs."""
    return name in _EXACT_ID_HEADERS or str(name).lower() in _ID_HEADERS


def id_texts(labels: Any) -> list[str]:
    return list(map(str.strip, map(str, np.asarray(labels, dtype=object))))


def check_unique(ids: Sequence[str], described: str) -> None:
    if "" in ids:
        raise DmanovaError(f"{described} has no ID for its sample number {ids.index('') + 1}.")
    if len(set(ids)) < len(ids):
        repeated = [name for name, count in Counter(ids).items() if count > 1]
        raise DmanovaError(
            f"{described} has duplicate sample IDs: {listing(repeated)}. Each must occur once."
        )


def near_miss(absent: Sequence[str], present: Collection[str]) -> str:
    """Return a sentence on how IDs that failed to match nearly did, or nothing."""
    for difference, simplify in _NEAR_MISSES.items():
        simplified = {simplify(name): name for name in present}
        for name in absent:
            if other := simplified.get(simplify(name)):
                return f" {quote(name)} and {quote(other)} differ only {difference}."
    return ""
