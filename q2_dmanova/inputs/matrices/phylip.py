"""PHYLIP's layout, as mothur, Mash and USEARCH write it: a count, then a named row per sample."""

from __future__ import annotations

import re

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.errors import DmanovaError, counted, quote
from q2_dmanova.inputs.matrices.lines import MOST_BYTES_PER_CELL, Lines, is_number, number

_NAME_BYTES = 2048
_NAME_WITH_SPACES = re.compile(rb"([^\s.]+(?: [^\s.]+)+?) {2,}(?=[0-9]*\.)")
_WRAPPED = re.compile(rb"\s+-?[0-9]*\.[0-9]")


def read_phylip(lines: Lines) -> tuple[list[str], Floats]:
    """Return the IDs, and the cells with NaN for those left out. The count may be absent."""
    # Above a row of one distance, a lone number is the first sample's ID.
    second = lines.cells(lines.peek(1))
    is_id = len(second) == 2 and is_number(second[1]) and number(second[1]) != 0
    is_id = is_id and len(_cells(lines, lines.peek(2), True)) != 2
    claimed = int(lines.take()) if lines.peek().strip().isdigit() and not is_id else None
    lines.check_memory(claimed or 0, 2)
    ids, rows, padded = _rows(lines, claimed)
    size = len(ids)
    if claimed not in (None, size):
        raise DmanovaError(
            f"{lines.described} is in PHYLIP's layout, and its first line promises "
            f"{counted(claimed or 0, 'sample')}, but {size:,} rows follow. Was the file cut short?"
        )
    lengths, places = np.array([len(row) for row in rows]), np.arange(size)
    # Each shape's first column and number of cells: square, lower and upper, and without diagonal.
    shapes = [(0 * places, 0 * places + size), (0 * places, places + 1), (places, size - places)]
    shapes += [(0 * places, places), (places + 1, size - places - 1)]
    starts, counts = max(shapes, key=lambda shape: np.count_nonzero(shape[1] == lengths))
    values = np.full((size, size), np.nan)
    for place, (row, start, count) in enumerate(zip(rows, starts, counts, strict=True)):
        if len(row) - count == len(padded[place].split()) - 1 > 0:  # its name ends in a number
            ids[place], row = padded[place], row[len(row) - count :]
        if len(row) != count:
            raise DmanovaError(
                f"{lines.described} has {counted(len(row), 'value')} in the row of "
                f"{quote(ids[place])}, where its other rows call for {count:,}."
            )
        values[place, start : start + count] = row
    return ids, values


def _rows(lines: Lines, claimed: int | None) -> tuple[list[str], list[Floats], list[str]]:
    """Return the names, the distances, and the names as strict PHYLIP's ten columns have them."""
    ids: list[str] = []
    padded: list[str] = []
    checked = 0
    rows: list[Floats] = []
    for line in lines:
        if ids and _WRAPPED.match(line):
            added = lines.numbers(lines.cells(line.strip()), ids[-1])
            lines.allow(MOST_BYTES_PER_CELL * len(added), len(ids))
            rows[-1] = np.append(rows[-1], added)
        elif cells := _cells(lines, line, bool(ids)):
            ids.append(cells[0])
            padded.append("" if line[10:11].strip() else "".join(lines.cells(line[:10], "\t")))
            rows.append(added := lines.numbers(cells[1:], cells[0]))
            lines.allow(MOST_BYTES_PER_CELL * len(added) + _NAME_BYTES, len(ids))
        size = max(len(ids), len(rows[-1]) if rows else 0)
        if claimed is not None and size > claimed:
            raise DmanovaError(
                f"{lines.described} is in PHYLIP's layout, but at {quote(ids[-1])} it has more "
                f"than the {counted(claimed, 'sample')} that its first line promises."
            )
        if claimed is None and size > checked:
            lines.check_memory(size, 2)
            # A file that starts with so short a row is a triangle, and has half the cells.
            lines.foresee(sum(map(len, rows)) * (1 + (len(rows[0]) < 2)), 2)
            checked = size + size // 20
    return ids, rows, padded


def _cells(lines: Lines, line: bytes, started: bool) -> list[str]:
    """Split a row. Strict PHYLIP pads a name to ten characters, and it may hold spaces."""
    spaced = _NAME_WITH_SPACES.match(line)
    if spaced and len(spaced[1]) <= 10:
        return [*lines.cells(spaced[1], "\t"), *lines.cells(line[spaced.end() :], " ")]
    cells = lines.cells(line)
    # A row with no distances shows no separator, so its spaces belong to its name.
    if not started and cells[1:] and not is_number(cells[-1]) and b"\t" not in line.strip():
        return lines.cells(line, "\t")
    return cells
