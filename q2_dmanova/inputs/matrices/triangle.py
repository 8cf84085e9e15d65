"""A table with a header, of which only the half below or above the diagonal is filled."""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.errors import DmanovaError, counted, quote
from q2_dmanova.inputs.ids import as_r_name
from q2_dmanova.inputs.matrices.lines import MOST_BYTES_PER_CELL, Lines


def read_triangle(lines: Lines) -> tuple[list[str], Floats]:
    """Return the IDs, and the cells with NaN for the blanks."""
    header = lines.take()
    lines.separator = lines.separator_of(header)
    names, first = lines.cells(header), lines.cells(lines.peek())[0]
    ids = names if names[0] in (first, as_r_name(first)) else names[1:]
    size = len(ids)
    lines.check_memory(size, 1)
    lines.allow(MOST_BYTES_PER_CELL * size**2 + len(header), size)
    values, done = np.empty((size, size)), 0
    for name, *cells in filter(None, map(lines.cells, lines)):
        if done == size or len(cells) > size or ids[done] not in (name, as_r_name(name)):
            raise DmanovaError(
                f"{lines.described} is a triangle, but its row {done + 1}, {quote(name)}, does not "
                f"fit the {counted(size, 'sample')} of its header, in their order."
            )
        values[done] = np.pad(
            lines.numbers(cells, name), (0, size - len(cells)), constant_values=np.nan
        )
        done += 1
    if done < size:
        raise DmanovaError(
            f"{lines.described} ends before the row of {quote(ids[done])}. Was the file cut short?"
        )
    return ids, values


def mirror(values: Floats) -> None:
    """Fill each NaN from the cell across the diagonal, and those on it with zero."""
    np.fill_diagonal(values, np.where(np.isnan(values.diagonal()), 0, values.diagonal()))
    for rows in spans(len(values)):
        np.copyto(values[rows], values[:, rows].T.copy(), where=np.isnan(values[rows]))
