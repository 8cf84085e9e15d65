"""Take the counts out of a table's cells, and name whatever is left behind."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np

from q2_dmanova.errors import DmanovaError, counted, listing, quote
from q2_dmanova.inputs.features import headings
from q2_dmanova.inputs.features.grid import Grid
from q2_dmanova.inputs.features.lineages import are_lineages, clade, is_lineage
from q2_dmanova.inputs.features.nesting import total_row
from q2_dmanova.inputs.features.orientation import Way
from q2_dmanova.inputs.features.table import COUNTS_ADVICE, FeatureTable
from q2_dmanova.inputs.features.taxonomy import lineages_beside, lineages_in_ids
from q2_dmanova.inputs.features.tools import formats, mothur
from q2_dmanova.inputs.ids import as_r_name
from q2_dmanova.record import Note


def table_of(grid: Grid, way: Way, chosen: list[int] | None = None) -> FeatureTable:
    """`chosen` are the features' columns, in a sheet whose other columns are no concern."""
    labels = _row_labels(grid, way)
    if way.down:
        columns = chosen or _feature_columns(grid, way)
        rows = _sample_rows(grid, way, columns)
    else:
        rows, columns = _samples_across(grid, way, labels)
    if not rows or not columns:
        raise DmanovaError(
            f"{grid.described} has no counts, once what is no count is left out. Its columns are "
            f"{listing(grid.header)}."
        )
    values = grid.numbers[rows][:, columns]
    notes = [*grid.notes, *way.samples.notes, *_check_cells(grid, way, rows, columns, values.nnz)]
    ids = dict(zip(way.places, way.samples.ids, strict=True))
    used = {way.id_column, *columns}
    if way.down:
        samples, features = [ids[row] for row in rows], [grid.header[at] for at in columns]
        lineages, paths = lineages_in_ids(features)
    else:
        samples, features = [ids[at] for at in columns], [labels[row] for row in rows]
        beside = {at: grid.column(at) for at in sorted({*grid.labels, *grid.words} - {*columns})}
        described = [(grid.header[at], [own[row] for row in rows]) for at, own in beside.items()]
        lineages, paths = lineages_beside(features, described)
        if lineages and (len(set(features)) < len(features) or "" in features):
            features = _numbered(features, grid, way, rows)
    others = [name for at, name in enumerate(grid.header) if name and at not in used and not chosen]
    skipped = [
        labels[row] or f"line {grid.lines[row]}" for row in sorted({*range(len(labels))} - {*rows})
    ]
    for kind, names in [("column", others), ("row", skipped)]:
        if names:
            left = (
                f"{counted(len(names), kind)} that {'is' if len(names) == 1 else 'are'} no counts"
            )
            notes.append(Note(f"{grid.described} has {left}, left out: {listing(names, 12)}."))
    values = values.tocsr() if way.down else values.T.tocsr()
    table = FeatureTable(
        values, samples, features, grid.described, lineages, paths, notes=tuple(notes)
    )
    if way.down:
        return formats.by_ids(table)
    corner = "" if way.id_column is None else grid.header[way.id_column]
    return formats.by_ids(formats.by_columns(table, grid, rows, columns), corner)


def _row_labels(grid: Grid, way: Way) -> list[str]:
    if way.id_column is not None:
        return grid.column(way.id_column)
    if not any(map(headings.describes_features, grid.header)):
        raise DmanovaError(
            f"{grid.described} has a sample in every column, and none with the features' IDs.",
            "Put those in its first column.",
        )
    return [""] * len(grid.lines)


def _numbered(features: list[str], grid: Grid, way: Way, rows: Sequence[int]) -> list[str]:
    """Where only taxa name the rows, several may be alike, and their lines tell them apart."""
    name = "" if way.id_column is None else grid.header[way.id_column]
    if name and not (headings.describes_features(name) or headings.NAME.fullmatch(name)):
        return features
    counts = Counter(features)
    return [
        each if each and counts[each] == 1 else f"{each} line {grid.lines[row]}".strip()
        for each, row in zip(features, rows, strict=True)
    ]


def _samples_across(grid: Grid, way: Way, labels: Sequence[str]) -> tuple[list[int], list[int]]:
    known = way.samples.known
    for at in sorted({*grid.words} - {way.id_column, *way.places}):
        if grid.words[at] and grid.header[at] in way.samples.metadata.frame.index:
            row, text = next(iter(grid.words[at].items()))
            raise _no_count(grid, way, row, at, quote(text))
    words = _words_in_rows(grid, way.places)
    variables = _variables(way, labels) | mothur.own_headings(labels)
    rows = [
        row
        for row, name in enumerate(labels)
        if row not in variables and not _is_no_counts(grid, row, name, words[row], way.places)
    ]
    values = grid.numbers[rows][:, way.places]
    total = total_row(values.T)
    unknown = total is not None and way.samples.ids[total] not in known
    return rows, [at for place, at in enumerate(way.places) if not (unknown and place == total)]


def _feature_columns(grid: Grid, way: Way) -> list[int]:
    left_out, count = {way.id_column, *_variables(way, grid.header)}, len(grid.lines)
    for at in mothur.own_headings(grid.header):
        left_out.add(at)
        if grid.header[at].lower() == "label":
            _check_one_label(grid, way, at)
    columns = [
        at
        for at, name in enumerate(grid.header)
        if (name or (at > (way.id_column or 0) and grid.numbers[:, at].nnz))
        and not (at in left_out or headings.no_counts(name))
        and 2 * len(grid.words.get(at, ())) <= count
    ]
    if are_lineages([grid.header[at] for at in columns]):
        # QIIME's bar plot has all the metadata after the taxa.
        last = max(at for at in columns if is_lineage(grid.header[at]) or "|" in grid.header[at])
        columns = [at for at in columns if at <= last or not clade(grid.header[at])[1]]
    return columns


def _sample_rows(grid: Grid, way: Way, columns: Sequence[int]) -> list[int]:
    ids, known, words = way.samples.ids, way.samples.known, _words_in_rows(grid, columns)
    rows = [
        row
        for row, name in enumerate(ids)
        if name in known
        or not (
            _is_no_counts(grid, row, name, words[row], columns) or headings.describes_features(name)
        )
    ]
    total = total_row(grid.numbers[rows][:, columns])
    if total is not None and ids[rows[total]] not in known:
        del rows[total]
    return rows


def _is_no_counts(grid: Grid, row: int, name: str, words: int, columns: Sequence[int]) -> bool:
    """Say whether a row is a total, a second row of headings, a row of units or a footer."""
    if 2 * words > len(columns) or grid.short.get(row) == 1:
        return True
    total = headings.TOTAL.fullmatch(name.rstrip(":"))
    return bool(total) or (name in ("", "-") and not grid.numbers[row, columns].nnz)


def _check_one_label(grid: Grid, way: Way, place: int) -> None:
    """mothur can write the samples once for each cutoff, which it calls a label."""
    own = zip(grid.column(place), way.samples.ids, strict=True)
    labels = dict.fromkeys(
        normalize("NFKC", label) for label, name in own if name in way.samples.known
    )
    if len(labels) > 1:
        raise DmanovaError(
            f"{grid.described} is mothur's shared file for several labels, {listing(labels)}.",
            "Keep the rows of one.",
        )


def _variables(way: Way, names: Sequence[str]) -> set[int]:
    """Return the places of the features that are columns of the metadata."""
    own = {as_r_name(name).casefold() for name in way.samples.metadata.columns}
    return {
        at
        for at, name in enumerate(names)
        if name and as_r_name(name).casefold() in own and not is_lineage(name)
    }


def _words_in_rows(grid: Grid, columns: Sequence[int]) -> Counter[int]:
    return Counter(row for at in columns for row in grid.words.get(at, ()))


def _check_cells(
    grid: Grid, way: Way, rows: Sequence[int], columns: Sequence[int], filled: int
) -> list[Note]:
    """Refuse a word or a gap among the counts. A table with no zeros writes them as gaps."""
    kept = set(rows)
    for row, length in grid.short.items():
        if row in kept and length <= columns[-1]:
            raise DmanovaError(
                f"{grid.described} has {length - 1:,} values on line {grid.lines[row]}, but its "
                f"header names {len(grid.header) - 1:,} columns."
            )
    for at in columns:
        for row, text in grid.words.get(at, {}).items():
            if row in kept:
                raise _no_count(grid, way, row, at, quote(text))
    wanted = np.zeros(len(grid.header), dtype=bool)
    wanted[list(columns)] = True
    gaps = grid.blanks[list(rows)] & np.packbits(wanted)
    if not gaps.any():
        return []
    count = sum(int(np.unpackbits(row).sum()) for row in gaps[gaps.any(axis=1)])
    # A single gap in a full table is more likely a slip than its only zero.
    if count + filled < len(rows) * len(columns) or count == 1:
        place = int(gaps.any(axis=1).argmax())
        raise _no_count(grid, way, rows[place], int(np.unpackbits(gaps[place]).argmax()), "a gap")
    return [Note(f"{grid.described} has no zeros, so its {count:,} empty cells were taken as 0.")]


def _no_count(grid: Grid, way: Way, row: int, column: int, found: str) -> DmanovaError:
    names = [quote(_row_labels(grid, way)[row]), quote(grid.header[column])]
    feature, sample = reversed(names) if way.down else names
    return DmanovaError(
        f"{grid.described} has no finite count for {feature} in sample {sample}, but {found} "
        f"(line {grid.lines[row]}).",
        COUNTS_ADVICE,
    )
