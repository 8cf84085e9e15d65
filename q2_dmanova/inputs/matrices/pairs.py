"""A line for each pair of samples: two names and a distance, as mothur, USEARCH and Mash write."""

from __future__ import annotations

import re
from array import array
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.matrices.lines import BLANKS, Lines, is_number, number

_MOST_LINE_BYTES = 2048
_LINES_SAMPLED = 40
_TOTAL = re.compile("total|sum|mean", re.I)
_COPIES = 4
"""The pairs as they are read, and the matrix, in units of the matrix."""


def read_pairs(lines: Lines) -> tuple[list[str], Floats]:
    """Return the IDs as they first occur, and the cells with NaN for those left out."""
    lines.separator = lines.separator_of(lines.peek(2) or lines.peek(1))
    rows = [cells for ahead in range(_LINES_SAMPLED) if (cells := lines.cells(lines.peek(ahead)))]
    columns = _columns(rows)
    # Above the pairs may stand a header, and a row of units.
    for cells in rows[:3]:
        named = len(cells) == len(rows[-2]) and cells[columns[0]] not in ("", "-")
        if named and _may_be_distance(cells[columns[2]]):
            break
        lines.take()
    places, (ones, others, distances) = _gather(lines, columns)
    ids, size = list(places), len(places)
    lines.check_memory(size, _COPIES)
    values = np.full((size, size), np.nan)
    values[ones, others] = distances
    for at in np.flatnonzero(values[ones, others] != distances)[:1]:
        raise DmanovaError(
            f"{lines.described} gives the pair {quote(ids[ones[at]])} and {quote(ids[others[at]])} "
            "twice, with different distances."
        )
    for row, name in enumerate(ids):
        for column in np.flatnonzero(np.isnan(values[row, :row]) & np.isnan(values[:row, row]))[:1]:
            raise DmanovaError(
                f"{lines.described} lists pairs of samples, but not {quote(ids[column])} and "
                f"{quote(name)}. Every pair is needed.",
                "If the distances were computed with a cutoff, compute them again without one.",
            )
    return ids, values


def _may_be_distance(cell: str) -> bool:
    return cell in BLANKS or cell[:1] == "#" or is_number(cell.split(" ")[-1])


def _columns(rows: list[list[str]]) -> tuple[int, int, int]:
    """Return the places of the two IDs and of the distance, which may also stand before them."""
    width = len(rows[-2])
    columns = list(zip(*(cells for cells in rows[1:] if len(cells) == width), strict=True))
    numbers = [at for at, own in enumerate(columns) if 2 * sum(map(is_number, own)) > len(own)]
    whole = [all(cell.isdigit() for cell in own[1:]) for own in columns]
    # R and pandas number the rows in a column of their own.
    unnamed = len(rows[0]) < width or not rows[0][0].strip("0123456789")
    first = int(width == 4 and whole[0] and unnamed and len({*columns[0]}) == len(columns[0]))
    after = [at for at in numbers if at > first + 1]
    before = [at for at in numbers if at < width - 2 and not whole[at]]
    if before and (not after or (whole[-1] and whole[-2] and width == 3)):
        return width - 2, width - 1, before[-1]
    return first, first + 1, (after or [width - 1])[0]


def _gather(lines: Lines, columns: tuple[int, int, int]) -> tuple[dict[str, int], list[Any]]:
    places: dict[str, int] = {}
    ones, others, distances = array("i"), array("i"), array("d")
    checked = 1000
    for line in lines:
        whole = lines.cells(line)
        cells = [whole[at] for at in columns] if len(whole) > max(columns) else whole
        if _TOTAL.fullmatch("".join(c for c in whole if not is_number(c))) and not lines.peek():
            break
        if len(cells) < 3 or not is_number(cells[2]) or len(line) > _MOST_LINE_BYTES:
            raise DmanovaError(
                f"{lines.described} lists pairs of samples, but {quote(' '.join(cells))} is not "
                "two names and a distance."
            )
        ones.append(places.setdefault(cells[0], len(places)))
        others.append(places.setdefault(cells[1], len(places)))
        distances.append(number(cells[2]))
        lines.allow(len(line) + 2, len(places))
        if len(distances) > 2 * len(places) ** 2:
            raise DmanovaError(
                f"{lines.described} lists the same pairs of samples again and again."
            )
        if len(distances) > checked:
            lines.check_memory(len(places), _COPIES)
            lines.foresee(len(distances), _COPIES)
            checked += checked // 10
    return places, [np.asarray(each) for each in (ones, others, distances)]
