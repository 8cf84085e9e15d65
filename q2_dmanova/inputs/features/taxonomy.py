"""The lineages of features, and their names at a rank."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from q2_dmanova.errors import DmanovaError, counted, listing
from q2_dmanova.inputs.encodings import decode, wide_encoding
from q2_dmanova.inputs.features.artifacts import content_of
from q2_dmanova.inputs.ids import id_texts, near_miss, tidy
from q2_dmanova.inputs.metadata.text import text_rows

MOST_BYTES = 2**28
UNASSIGNED = "unassigned"

_RANKS = {"phylum": 1, "genus": 5}
_PREFIX = re.compile(r"([a-z]|sk|D_[0-9]+)(?:__|:)")
_NO_NAME = re.compile(r"(__)?|unassigned|unclassified|unidentified|uncultured.*|NA", re.I)


def load_lineages(source: Any, features: Sequence[str]) -> list[str]:
    """Return the lineage of each feature, as text with semicolons."""
    described = "The taxonomy"
    if isinstance(source, (pd.DataFrame, pd.Series)):
        frame = pd.DataFrame(source).astype(object).fillna("").astype(str)
        rows = [list(map(str, frame.columns)), *frame.to_numpy().tolist()]
        ids = ["", *id_texts(frame.index)]
    else:
        kinds = r"FeatureData\[Taxonomy\b"
        content, described = content_of(source, described, kinds, ".tsv", MOST_BYTES)
        text = decode(content, described, wide_encoding(content))[0]
        lines = [cells for _, cells in text_rows(text, described)[0] if cells[1:]]
        ids, rows = [tidy(cells[0]) for cells in lines], [cells[1:] for cells in lines]
    header = [name.strip().lower() for name in rows[0]] if rows else []
    # As DADA2 and phyloseq write it, each rank has a column.
    columns = slice(None) if "phylum" in header else slice(at := _taxon_place(header), at + 1)
    known = {name: "; ".join(map(tidy, row[columns])) for name, row in zip(ids, rows, strict=True)}
    if absent := [name for name in features if name not in known]:
        raise DmanovaError(
            f"{described} lacks {counted(len(absent), 'feature')} of {len(features):,}: "
            f"{listing(absent, 3)}.{near_miss(absent, known)}",
            "Classify this table's features, or leave the taxonomy out.",
        )
    return [known[name] for name in features]


def _taxon_place(header: Sequence[str]) -> int:
    return next((at for at, name in enumerate(header) if name in ("taxon", "taxonomy")), 0)


def name_at(lineage: str, rank: str) -> str:
    """Return the phylum or the genus, by its prefix, or by its place if there are none."""
    parts = _parts(lineage)
    if any(prefix for prefix, _ in parts):
        names = [name for prefix, name in parts if prefix in (rank[0], f"D_{_RANKS[rank]}")]
    else:
        names = [name for _, name in parts[_RANKS[rank] :]]
    return names[0] if names and names[0] else UNASSIGNED


def short_name(lineage: str) -> str:
    """Return the lowest rank that has a name; for a species, with its genus."""
    parts = _parts(lineage)
    named = [place for place, (_, name) in enumerate(parts) if name]
    if not named:
        return UNASSIGNED
    (prefix, name), genus = parts[named[-1]], name_at(lineage, "genus")
    species = prefix in ("s", "D_6") or (not prefix and named[-1] == _RANKS["genus"] + 1)
    return f"{genus} {name}" if species and genus != UNASSIGNED and genus not in name else name


def _parts(lineage: str) -> list[tuple[str, str]]:
    parts = []
    for text in map(str.strip, re.split("[;|]", lineage)):
        prefix = _PREFIX.match(text)
        name = text[prefix.end() :] if prefix else text
        parts.append((prefix[1] if prefix else "", "" if _NO_NAME.fullmatch(name) else name))
    return parts
