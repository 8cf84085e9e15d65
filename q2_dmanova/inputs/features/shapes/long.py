"""A long table, which has a row for each sample and feature."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from q2_dmanova.core.arrays import Ints
from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.inputs.features import headings
from q2_dmanova.inputs.features.grid import Grid
from q2_dmanova.inputs.features.orientation import MetadataOf, Side, matched
from q2_dmanova.inputs.features.table import COUNTS_ADVICE, FeatureTable
from q2_dmanova.inputs.features.taxonomy import lineages_beside
from q2_dmanova.inputs.features.tools import formats, mothur
from q2_dmanova.inputs.ids import spelled_alike
from q2_dmanova.record import Note

_AMOUNT = re.compile(
    r"(read|rel(ative)?|raw|total)?[-_. ]?(counts?|abund(ance)?s?|reads|value|cover|freq(uency)?"
    r"|individuals|density|biomass|number|n)",
    re.I,
)
_PLACE = re.compile(r"(site|plot|station|quadrat)[-_. ]?(id|name|code)?", re.I)


def long_table(grid: Grid, metadata_of: MetadataOf) -> FeatureTable | None:
    """Return nothing unless the samples' IDs repeat down a column, beside one of counts."""
    if mothur.is_shared(grid.header):
        return None
    for place, codes, side in _repeated_samples(grid, metadata_of):
        varying = [at for at in range(len(grid.header)) if not _follows(_codes(grid, at), codes)]
        if found := _features_and_counts(grid, varying):
            return _table(grid, place, codes, side, *found)
    return None


def _repeated_samples(grid: Grid, metadata_of: MetadataOf) -> Iterator[tuple[int, Ints, Side]]:
    for place in sorted({*grid.labels, *(at for at in grid.words if _is_text(grid, at))}):
        name = grid.header[place]
        headed = bool(headings.SAMPLES.fullmatch(name) or _PLACE.fullmatch(name))
        if not (headed or _is_text(grid, place) or len(grid.header) <= 4):
            continue
        codes, ids = pd.factorize(np.array(grid.column(place), dtype=object))
        if 1 < len(ids) <= 0.9 * len(codes):
            side = matched(list(ids), metadata_of, grid.described)
            if side.share > 0.5 or (headed and side.alone):
                yield place, codes, side


def _is_text(grid: Grid, place: int) -> bool:
    return 2 * len(grid.words.get(place, ())) > len(grid.lines)


def _codes(grid: Grid, place: int) -> Ints:
    if place in grid.labels or _is_text(grid, place):
        return np.asarray(pd.factorize(np.array(grid.column(place), dtype=object))[0])
    return np.unique(grid.numbers[:, place].toarray().ravel(), return_inverse=True)[1]


def _follows(codes: Ints, others: Ints) -> bool:
    """Say whether rows that agree in the second agree in the first."""
    seen = np.empty(others.max() + 1, dtype=codes.dtype)
    seen[others] = codes
    return bool((seen[others] == codes).all())


def _features_and_counts(grid: Grid, varying: list[int]) -> tuple[int, int] | None:
    """Of the columns that could name the features, take the finest in which names recur."""
    header, rows = grid.header, len(grid.lines)
    named = [at for at in varying if header[at]]
    labels = [at for at in named if _is_text(grid, at) or headings.names_rows(header[at])]
    labels = labels or named[:1] * (len(named) == 2)  # numbered features come before their counts
    kinds = {at: int(_codes(grid, at).max()) + 1 for at in labels}
    labels = [at for at in labels if kinds[at] < rows and not _AMOUNT.fullmatch(header[at])]
    if not labels:
        return None
    place = max(labels, key=lambda at: (bool(headings.FEATURES.fullmatch(header[at])), kinds[at]))
    features = _codes(grid, place)
    numbers = [at for at in named if at != place and not _is_text(grid, at)]
    if numbers[1:]:  # the others must describe the features, or be headed as something else
        numbers = [at for at in numbers if not _follows(_codes(grid, at), features)]
        numbers = (
            [at for at in numbers if _AMOUNT.fullmatch(header[at])] if numbers[1:] else numbers
        )
    return (place, numbers[0]) if len(numbers) == 1 else None


def _table(
    grid: Grid, sample: int, samples: Ints, side: Side, feature: int, count: int
) -> FeatureTable:
    features, ids = pd.factorize(np.array(grid.column(feature), dtype=object))
    pairs = Counter(zip(samples.tolist(), features.tolist(), strict=True))
    (row, column), most = pairs.most_common(1)[0]
    if most > 1:
        raise DmanovaError(
            f"{grid.described} has {most} rows for {quote(ids[column])} in sample "
            f"{quote(side.ids[row])}.",
            "Add them up, or give each sample an ID of its own.",
        )
    blank = np.flatnonzero(grid.blanks[:, count // 8] & (128 >> count % 8)).tolist()
    for row in sorted([*blank, *grid.words.get(count, ())])[:1]:
        raise DmanovaError(
            f"{grid.described} has no count on line {grid.lines[row]}.", COUNTS_ADVICE
        )
    values = sparse.csr_matrix((grid.numbers[:, count].toarray().ravel(), (samples, features)))
    firsts = np.unique(features, return_index=True)[1]
    beside = [
        (name, [cells[row] for row in firsts])
        for at, name in enumerate(grid.header)
        if headings.describes_features(name) and at != feature and (cells := grid.column(at))
    ]
    if beside and headings.describes_features(grid.header[feature]):
        beside.append((grid.header[feature], list(ids)))
    text = (
        f"{grid.described} has a row for each sample and feature. It was read with the samples in "
        f"{quote(grid.header[sample])}, the features in {quote(grid.header[feature])} and the "
        f"counts in {quote(grid.header[count])}."
    )
    notes = (*grid.notes, *side.notes, Note(text))
    if twins := spelled_alike(ids):
        text = (
            f"In {quote(grid.header[feature])}, {listing(twins)} differ only in case or spacing, "
            "and count as different features. If they are one, correct the table."
        )
        notes = (*notes, Note(text, warning=True))
    lineages, paths = lineages_beside(list(ids), beside)
    table = FeatureTable(values, side.ids, list(ids), grid.described, lineages, paths, notes=notes)
    return formats.by_ids(table)
