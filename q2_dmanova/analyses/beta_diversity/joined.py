"""Put the tables and the notes of several metrics together."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from q2_dmanova.errors import join
from q2_dmanova.record import Note, Record
from q2_dmanova.record.counts import METRIC_NAMES
from q2_dmanova.steps.counts.reading import Counted

_FIRST = ["p-value", "best-matrix"]


def alone(metric: str, part: Record) -> Record:
    """One metric leaves nothing to combine, so its own test is the answer."""
    table = part.table.loc[[term.name for term in part.terms]]
    own = {stem: each for stem, each in part.tables.items() if stem == "pairwise"}
    best: dict[str, Any] = {"best-matrix": metric, "best-power": 1.0}
    return replace(part, tables=own | {"results": table.assign(**best)}, spreads=[])


def tables(parts: Mapping[str, Record], combined: Record) -> dict[str, pd.DataFrame]:
    """Give each table of a metric the column `metric`, after its first."""
    whole, found = combined.table.drop(columns="best-power"), dict[str, pd.DataFrame]()
    for stem in dict.fromkeys(stem for part in parts.values() for stem in part.tables):
        own = [e.tables[stem].assign(metric=name) for name, e in parts.items() if stem in e.tables]
        found[stem] = (table := pd.concat(own))[["metric", *table.columns.drop("metric")]]
        if stem == "results":
            found["combined"] = whole[[*_FIRST, *whole.columns.drop(_FIRST)]]
    if "pairwise" in combined.tables:
        found["combined-pairwise"] = combined.tables["pairwise"]
    return found


def depths_table(counted: Counted) -> pd.DataFrame:
    depths = counted.depths
    reads = depths.reads.astype(int) if counted.prepared.whole else depths.reads
    return pd.DataFrame(
        {"reads": reads, "kept": depths.kept}, pd.Index(counted.ids, name="sample-id")
    )


def in_words(combined: Record) -> Record:
    """Spell the metrics as a sentence does."""
    names = combined.table["best-matrix"].map(lambda each: METRIC_NAMES.get(each, ""))
    own = {stem: table for stem, table in combined.tables.items() if stem == "pairwise"}
    return replace(
        combined, tables=own | {"results": combined.table.assign(**{"best-matrix": names})}
    )


def notes(first: Sequence[Note], parts: Mapping[str, Record], combined: Record) -> list[Note]:
    """Say a thing once. Notes that differ only in their figures go by the first metric's."""
    found = list(dict.fromkeys([*first, *combined.notes]))
    known = {_gist(note) for note in found}
    alike: dict[str, dict[str, Note]] = {}
    for name, part in parts.items():
        for note in part.notes:
            if note not in found and (note.warning or _gist(note) not in known):
                alike.setdefault(_gist(note), {}).setdefault(METRIC_NAMES[name], note)
    for own in alike.values():
        note = next(iter(own.values()))
        names = [name for name, each in own.items() if each == note]
        if len(names) < len(parts):
            note = replace(note, text=f"On {join(names)}: {note.text}")
        if not (note.answer and any(each.answer and each.text[:3] == "On " for each in found)):
            found.append(note)
    return found


def _gist(note: Note) -> str:
    return re.sub(r"[0-9][0-9.,e-]*", "", note.text)
