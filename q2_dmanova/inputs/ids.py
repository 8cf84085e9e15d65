"""Sample IDs, which are always text: `0111` is not `111`."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.inputs.numerals import PLAIN

_ID_HEADERS = {
    *("id", "sampleid", "sample id", "sample-id", "featureid", "feature id", "feature-id"),
    *("#sampleid", "#sample id", "#otuid", "#otu id", "sample_name"),
}
_STARTS_WELL, _NO_R_NAME = re.compile(r"[^\W\d_]|\.(?!\d)"), re.compile(r"[^\w.]")


def _dotted(text: str) -> str:
    return text.translate(str.maketrans("-_ ", "..."))


def _as_number(text: str) -> str:
    return repr(float(text)) if PLAIN.fullmatch(text) else text


_NEAR_MISSES: dict[str, Callable[[str], str]] = {
    "by upper and lower case": str.casefold,
    "by leading zeros, which spreadsheets drop": lambda text: text.lstrip("0"),
    "by '-', '_' or '.', which R and other tools change": _dotted,
    "by the 'X' that R puts before a digit": lambda text: re.sub(r"^X(?=\d)", "", _dotted(text)),
    "in how the same number is written, which spreadsheets change": _as_number,
    "by full-width characters": lambda text: normalize("NFKC", text),
    "by case, punctuation and leading zeros": lambda text: _dotted(text.casefold().lstrip("0")),
}


def is_id_header(name: object) -> bool:
    """Say whether this is one of QIIME's names for the column of IDs."""
    return str(name).lower() in _ID_HEADERS


def tidy(text: str) -> str:
    """Remove what cannot be seen: padding, and differences in how an accent is encoded."""
    text = text.strip()
    return text if text.isascii() else normalize("NFC", text.strip("\ufeff\u200b").strip())


def id_texts(labels: Any) -> list[str]:
    texts = list(map(str, np.asarray(labels, dtype=object).tolist()))
    return list(map(str.strip if "".join(texts).isascii() else tidy, texts))


def check_unique(ids: Sequence[str], described: str) -> None:
    if "" in ids:
        raise DmanovaError(f"{described} has no ID for its sample number {ids.index('') + 1}.")
    if len(set(ids)) < len(ids):
        repeated = [name for name, count in Counter(ids).items() if count > 1]
        raise DmanovaError(
            f"{described} has duplicate sample IDs: {listing(repeated)}. Each must occur once."
        )


def as_r_name(name: str) -> str:
    """Return what R's `make.names` makes of an ID, as `read.table` does to a header."""
    name = name if _STARTS_WELL.match(name) else "X" + name
    return name if name.isalnum() else _NO_R_NAME.sub(".", name)


def rewritten_by_r(wanted: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """Match the IDs that are not known to those that R would spell alike, where one to one."""
    spellings = [[as_r_name(name) for name in side] for side in (wanted, known)]
    counts = [Counter(side) for side in spellings]
    partners = dict(zip(spellings[1], known, strict=True))
    return {
        name: partners[key]
        for name, key in zip(wanted, spellings[0], strict=True)
        if counts[0][key] == counts[1][key] == 1 and (name == key) != (partners[key] == key)
    }


def near_miss(absent: Sequence[str], present: Collection[str]) -> str:
    """Return a sentence on how IDs that failed to match nearly did, or nothing."""
    for difference, simplify in _NEAR_MISSES.items():
        simplified = {simplify(name): name for name in present}
        for name in absent:
            if other := simplified.get(simplify(name)):
                return f" {quote(name)} and {quote(other)} differ only {difference}."
    return ""


def spelled_alike(names: Iterable[str]) -> list[str]:
    """Return the first names that differ only in case, spacing or a last full stop."""
    alike = defaultdict(list)
    for name in names:
        plain = normalize("NFKC", name).casefold().replace("\ufffd", "")
        alike["".join(plain.split()).rstrip(".")].append(name)
    return next((own for own in alike.values() if len(own) > 1), [])
