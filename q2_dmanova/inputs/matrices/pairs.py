"""A line for each pair of samples: two names and a distance, as mothur, USEARCH and Mash write."""

from __future__ import annotations

from array import array
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.matrices.lines import Lines, is_number, number

_MOST_LINE_BYTES = 2048
_COPIES = 4
"""The pairs as they are read, and the matrix, in units of the matrix."""


def read_pairs(lines: Lines) -> tuple[list[str], Floats]:
    """Return the IDs as they first occur, and the cells with NaN for those left out."""
    lines.separator = lines.separator_of(lines.peek(1))
    first, second, third = (lines.cells(lines.peek(ahead)) for ahead in range(3))
    # R and pandas number the rows in a column of their own.
    numbered = len(second) == 4 and second[0].isdigit() and third[:1] != second[:1]
    start = int(numbered and is_number(second[3]) and not first[0].strip("0123456789"))
    start = start or int(len(second) == 4 and len(first) == 3 and second[0].isdigit())
    if len(first) != len(second) or not is_number(first[start + 2]):
        lines.take()
    places, (ones, others, distances) = _gather(lines, start)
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


def _gather(lines: Lines, start: int) -> tuple[dict[str, int], list[Any]]:
    places: dict[str, int] = {}
    ones, others, distances = array("i"), array("i"), array("d")
    checked = 1000
    for line in lines:
        cells = lines.cells(line)[start:]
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
        if len(places) > checked:
            lines.check_memory(checked := len(places), _COPIES)
            checked += checked // 10
    return places, [np.asarray(each) for each in (ones, others, distances)]
