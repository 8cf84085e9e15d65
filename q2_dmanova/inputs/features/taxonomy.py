"""The lineages of features, from a taxonomy or from the table itself."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Sequence, Set
from functools import partial
from itertools import pairwise, zip_longest
from typing import Any

import pandas as pd

from q2_dmanova.errors import DmanovaError, counted, listing, quote
from q2_dmanova.inputs.features import headings
from q2_dmanova.inputs.features.artifacts import open_input
from q2_dmanova.inputs.features.lineages import (
    RANKS,
    Lineage,
    are_lineages,
    from_columns,
    from_texts,
    rank_named,
    split,
)
from q2_dmanova.inputs.features.table import Paths
from q2_dmanova.inputs.files import read_all
from q2_dmanova.inputs.ids import as_r_name, id_texts, near_miss, tidy
from q2_dmanova.inputs.memory import require_memory
from q2_dmanova.inputs.numerals import marks_of
from q2_dmanova.inputs.sheets.source import read_sheet
from q2_dmanova.record import Note

MOST_BYTES = 2**28

Column = tuple[str, Sequence[str]]
"""A heading, and the cells below it."""

_NAME = "The taxonomy"
_LEADING_ROWS = 10_000
_BYTES_FOR_A_CELL, _CELLS_UNCHECKED = 300, 2**17
_SIZE = re.compile(r";size=[0-9]+;?$")
_NO_CELL = re.compile(r"[-?.]*|n/?a|nan|none|null|[a-z]__", re.I)
_NO_TAXON = re.compile(r"[ACGTUN]{8,}|[-+]|[0-9a-f]{32}")


def load_lineages(
    source: Any, features: Sequence[str], max_memory: float | None = None
) -> tuple[list[Lineage], list[Note]]:
    """Return the lineage of each feature."""
    wanted, described, notes = {_SIZE.sub("", name) for name in features}, _NAME, list[Note]()
    if isinstance(source, (pd.DataFrame, pd.Series)):
        frame = pd.DataFrame(source).astype(object)
        cells = frame.where(frame.notna(), "").to_numpy().tolist()
        every = [["", *map(str, frame.columns)]]
        every += [
            [name, *map(str, row)] for name, row in zip(id_texts(frame.index), cells, strict=True)
        ]
        rows = _needed(every, wanted, described, max_memory)
    else:
        kinds = r"FeatureData\[Taxonomy\b"
        with open_input(source, _NAME, kinds, ".tsv", MOST_BYTES) as (stream, described):
            # Only its bytes are held until the file is known to be within the limit.
            content = io.BufferedReader(io.BytesIO(read_all(stream, described, MOST_BYTES)))
            sheet = read_sheet(content, described, MOST_BYTES, wanted, max_memory)
            rows = _needed((cells for _, cells in sheet.rows), wanted, described, max_memory)
            notes = sheet.notes
    ids, columns = _columns(rows, wanted)
    known: dict[str, Lineage] = {}
    for name, lineage in zip(ids, _of_columns(columns, guess=True) or (), strict=False):
        if name in wanted and known.setdefault(name, lineage) != lineage:
            raise DmanovaError(
                f"{described} has two lineages for {quote(name)}: "
                f"{quote(known[name].short_name)} and {quote(lineage.short_name)}.",
                "Keep one of them.",
            )
    if not known and wanted & {*ids}:
        raise DmanovaError(
            f"{described} has the features' IDs, but no column of lineages or ranks."
        )
    if absent := [name for name in features if _SIZE.sub("", name) not in known]:
        raise DmanovaError(
            f"{described} lacks {counted(len(absent), 'feature')} of {len(features):,}: "
            f"{listing(absent, 3)}.{near_miss(absent, ids)}",
            "Classify this table's features, or leave the taxonomy out.",
        )
    found = [known[_SIZE.sub("", name)] for name in features]
    if not any(rank in RANKS[2:] for each in found for rank, _ in each.clades):
        text = f"{described} names no feature below the kingdom. Check how it separates its ranks."
        notes.append(Note(text, warning=True))
    return found, notes


def _needed(
    rows: Iterable[list[str]], wanted: Set[str], described: str, max_memory: float | None
) -> list[list[str]]:
    """Keep the first rows, which show the layout, and after them only the table's features."""
    kept: list[list[str]] = []
    place, cells, checked = None, 0, 0
    for row in rows:
        if place is None:
            place = next((at for at, c in enumerate(row) if _feature(c, wanted) in wanted), None)
        named = place is not None and place < len(row) and _feature(row[place], wanted) in wanted
        if (named or len(kept) < _LEADING_ROWS) and any(row := list(map(tidy, row))):
            kept.append(row)
            if (cells := cells + len(row)) > checked + _CELLS_UNCHECKED:
                checked, work = cells, f"{described}, as far as it was read,"
                require_memory(_BYTES_FOR_A_CELL * cells, max_memory, work)
    return kept


def _feature(cell: str, wanted: Set[str]) -> str:
    """R rewrites the features' IDs where they head a table's columns."""
    name = _SIZE.sub("", tidy(cell))
    return name if name in wanted or (spelled := as_r_name(name)) not in wanted else spelled


def _columns(rows: list[list[str]], wanted: Set[str]) -> tuple[list[str], list[Column]]:
    """Return the column of the features' IDs, and the others with any headings."""
    feature = partial(_feature, wanted=wanted)
    first = next((at for at, row in enumerate(rows) if wanted & {*map(feature, row)}), None)
    if first is None:
        return [row[0] for row in rows], []
    place = [feature(cell) in wanted for cell in rows[first]].index(True)
    headed = [
        at
        for at, row in enumerate(rows[:first][:100])
        if any(map(headings.describes_features, row))
    ]
    header, body = (rows[headed[-1]], rows[headed[-1] + 1 :]) if headed else ([], rows[first:])
    if (
        header
        and not place
        and headings.describes_features(header[0])
        and len(rows[first]) > len(header)
    ):
        header = ["", *header]  # as R writes it above its row names
    for at in range(place + 1, len(header)):
        if headings.LINEAGE.fullmatch(header[at]):
            body = [_rejoined(row, at, len(header)) for row in body]
    cells = list(zip_longest(*body, fillvalue=""))
    columns: list[Column] = list(zip(header + [""] * len(cells), cells, strict=False))
    return list(map(feature, columns.pop(place)[1])), columns


def _rejoined(row: list[str], place: int, width: int) -> list[str]:
    """Put together a lineage that holds the file's separator, with no quotes around it."""
    end = place + 1 + max(len(row) - width, 0)
    return [*row[:place], ";".join(row[place:end]).rstrip(";"), *row[end:]]


def _of_columns(columns: Sequence[Column], guess: bool) -> list[Lineage] | None:
    """Take the columns that are headed by ranks, or else the one of whole lineages.

    With `guess`, other columns of names are ranks in their order.
    """
    ranked = [(rank_named(name), cells) for name, cells in columns if rank_named(name)]
    # RDP's classifier writes each rank after its name.
    ranked = ranked or [
        (rank_named(after[0]), cells)
        for (_, cells), (heading, after) in pairwise(columns)
        if not heading and len({*after}) == 1 and rank_named(after[0])
    ]
    whole = _lineage_column(columns)
    if ranked and (ranked[1:] or not whole):
        return from_columns(ranked)
    if whole:
        return from_texts(whole)
    numbered = [cells for name, cells in columns if headings.NUMBERED_RANK.fullmatch(name)]
    names = numbered or [cells for _, cells in columns if guess and _are_names(cells)]
    return from_texts([";".join(row) for row in zip(*names, strict=True)]) if names else None


def _lineage_column(columns: Sequence[Column]) -> Sequence[str]:
    for name, cells in columns:
        if headings.LINEAGE.fullmatch(name) and any(cells):
            return cells
    found = [
        cells for _, cells in columns if are_lineages(cells) and any(split(c)[1:] for c in cells)
    ]
    # After the strand, SINTAX repeats a lineage as far as it passed the cutoff.
    stranded = any({*cells} <= {"+", "-", ""} and "+" in cells for _, cells in columns)
    return found[-stranded] if found else ()


def _are_names(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells[:1000] if cell]
    return 2 * sum(bool(marks_of(c) or _NO_TAXON.fullmatch(c)) for c in filled) < len(filled)


def lineages_in_ids(features: Sequence[str]) -> tuple[list[Lineage] | None, Paths | None]:
    """Return the lineages and the hierarchy that the features' own IDs spell out."""
    if are_lineages(features):
        return from_texts(features), _paths(features)
    return None, _paths(features) if any("|" in name or ";" in name for name in features) else None


def lineages_beside(
    features: Sequence[str], columns: Sequence[Column]
) -> tuple[list[Lineage] | None, Paths | None]:
    """Return the lineages and the hierarchy that a table's other columns give, or else its IDs."""
    whole = _lineage_column(columns)
    levels = next((cells for name, cells in columns if headings.RANK.fullmatch(name)), None)
    if levels and not (whole and are_lineages(whole)) and not are_lineages(features):
        names = next((cells for name, cells in columns if headings.NAME.fullmatch(name)), features)
        paths = _outline(levels, names)
        return from_texts([";".join(path) for path in paths]), paths
    found = _of_columns(columns, guess=False)
    if found is None or (are_lineages(features) and list(whole) in ([], list(features))):
        return lineages_in_ids(features) if found is None or whole else (found, _paths(features))
    return found, _paths(whole) if whole else _paths_of_ranks(columns, found)


def _paths_of_ranks(columns: Sequence[Column], lineages: Sequence[Lineage]) -> Paths:
    """A placeholder such as `Bacilli_unclassified` names no taxon, but has a row of its own."""
    ranked = [(RANKS.index(rank), cells) for name, cells in columns if (rank := rank_named(name))]
    if not ranked:
        return [tuple(name for _, name in each.clades) for each in lineages]
    rows = zip(*(cells for _, cells in sorted(ranked, key=lambda each: each[0])), strict=True)
    return [tuple(cell for cell in row if not _NO_CELL.fullmatch(cell)) for row in rows]


def _paths(texts: Sequence[str]) -> Paths:
    return [tuple(split(text)) for text in texts]


def _outline(levels: Sequence[str], names: Sequence[str]) -> Paths:
    """Place each row under the last one of a higher rank, in a table that gives each row's rank."""
    paths: Paths = []
    above: list[tuple[float, str]] = []
    for level, name in zip(levels, names, strict=True):
        if level.isdigit():
            depth, part = float(level), name
        elif rank := rank_named(level, letters=True):
            depth, part = RANKS.index(rank), f"{rank}__{name}"
        elif between := re.fullmatch(r"([RDKPCOFGS])([0-9]*)", level):
            rank = rank_named(between[1], letters=True)
            depth = (RANKS.index(rank) if rank else -1) + int(between[2] or 0) / 1000
            part = f"x__{name}"
        else:
            paths.append((*(each for _, each in above if level != "U"), f"x__{name}"))
            continue
        above = [*(each for each in above if each[0] < depth), (depth, part)]
        paths.append(tuple(each for _, each in above))
    return paths
