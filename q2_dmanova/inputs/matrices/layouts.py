"""Tell the layout of a matrix's text from its first lines."""

from __future__ import annotations

import re
from enum import Enum, auto

import numpy as np

from q2_dmanova.errors import FOR_A_TABLE, DmanovaError, quote
from q2_dmanova.inputs.ids import as_r_name, near_miss
from q2_dmanova.inputs.matrices.lines import BLANKS, Lines, is_number, number

CORNER = 4
"""So many rows and columns tell a table of counts from a matrix."""

_DECLARED_SEPARATOR = re.compile(rb'"?sep=([ -~\t])"?\s*', re.I)
_COUNT = re.compile(rb"\s*[0-9]{1,9}\s*")
_MOST_TITLE_LINES, _MOST_TITLE_BYTES = 20, 2**16
_MOST_COMMENTS, _MOST_PAIR_COLUMNS = 10_000, 5


class Layout(Enum):
    SQUARE = auto()
    TRIANGLE = auto()
    PHYLIP = auto()
    PAIRS = auto()


def layout_of(lines: Lines) -> Layout:
    """Return the layout, and take any comments and title that stand above it."""
    if declared := _DECLARED_SEPARATOR.fullmatch(lines.peek()):
        lines.separator = declared[1].decode()
        lines.take()
    _skip_comments(lines)
    if not lines.peek():
        raise DmanovaError(f"{lines.described} is empty.")
    if lines.peek().lstrip().startswith(b"{"):
        raise DmanovaError(f"{lines.described} is JSON, as a BIOM feature table is.", FOR_A_TABLE)
    _check_top(lines, _MOST_PAIR_COLUMNS + 1)  # or a wide table would seem a matrix cut short
    for place in range(_MOST_TITLE_LINES):
        if layout := _starting_at(lines, place):
            for _ in range(place):
                lines.take()
            if layout is Layout.SQUARE:
                _check_top(lines, 4)
            return layout
        if not lines.peek(place + 1) or len(lines.peek(place)) > _MOST_TITLE_BYTES:
            break
    return Layout.SQUARE  # whose reader says what is wrong


def _check_top(lines: Lines, fewest: int) -> None:
    """Refuse a table of counts that has at least so many columns."""
    separator = lines.separator_of(lines.peek())
    header, *rows = (lines.cells(lines.peek(at), separator) for at in range(CORNER + 1))
    rows = [row for row in rows if row]
    even = all(len(row) - len(header) in (0, 1) and len(row) >= fewest for row in rows)
    # A matrix may lack the names down its side, or those along its top.
    bare = [row[:CORNER] for row in rows], [row[1:CORNER] for row in [header, *rows]]
    if rows and even and False not in map(_is_counts, bare):
        names = header[len(header) - len(rows[0]) + 1 :]
        if not all(map(is_number, header[1:])) or not is_number(rows[0][0]):
            corner = [row[1 : CORNER + 1] for row in rows]
            refuse_a_table(lines.described, names, [row[0] for row in rows], corner)


def _is_counts(corner: list[list[str]]) -> bool | None:
    """Say whether these cells cannot start a matrix; or nothing, if they are few or no numbers."""
    size = min(len(corner), *map(len, corner or [[]]))
    if size < 3 or not all(is_number(cell) for row in corner for cell in row[:size]):
        return None
    values = np.array([[number(cell) for cell in row[:size]] for row in corner[:size]])
    return not (values.any() and np.allclose(values, values.T, rtol=1e-3))


def refuse_a_table(
    described: str, columns: list[str], rows: list[str], corner: list[list[str]]
) -> None:
    """Refuse counts: the first rows are named like no column, and do not start as a matrix does."""
    if not _is_counts(corner):
        return
    known = {*columns, *map(as_r_name, columns)}
    if not known & {*rows, *map(as_r_name, rows)} and not near_miss(rows, columns):
        raise DmanovaError(
            f"{described} is a feature table, not a matrix of distances: its rows start with "
            f"{quote(rows[0])}, and its columns with {quote(columns[0])}.",
            FOR_A_TABLE,
        )


def _skip_comments(lines: Lines) -> None:
    for _ in range(_MOST_COMMENTS):
        if not (line := lines.peek()).lstrip().startswith(b"#"):
            return
        usual = line.startswith((b"#Sample", b"#OTU", b"#\t")) and line.count(b"\t") > 2
        if usual or (not lines.peek(1).lstrip().startswith(b"#") and _names_rows(lines, 0)):
            return
        lines.take()
    raise DmanovaError(f"{lines.described} starts with more than {_MOST_COMMENTS:,} comments.")


def _cells(lines: Lines, place: int, like: int | None = None) -> list[str]:
    """Split a coming line, by the separator of another if that is given."""
    line = lines.peek(place)
    separator = lines.separator_of(line if like is None else lines.peek(like))
    count = line.strip().count(separator.encode()) + 1
    lines.check_room(len(line.split()) if separator == " " and count > 1000 else count)
    return lines.cells(line, separator)


def _names_rows(lines: Lines, place: int) -> bool:
    """Say whether a line is a header that has the next line's name among its columns."""
    names, row = _cells(lines, place), _cells(lines, place + 1, place)
    return len(names) > 2 and bool(row and row[0]) and bool({row[0], as_r_name(row[0])} & {*names})


def _starting_at(lines: Lines, place: int) -> Layout | None:
    first, second = _cells(lines, place), _cells(lines, place + 1)
    if _COUNT.fullmatch(lines.peek(place)):
        return Layout.PHYLIP
    if _lists_pairs(lines, place + 1):
        return Layout.PAIRS
    numbers = len(first) > 1 and all(map(is_number, first[1:]))
    # A header of numbers has no second cell of 0 with another diagonally below it.
    if numbers and first[0] and second[2:] and first[1] == second[2] != second[1]:
        ids = len({*first[1:]}) == len(first) - 1 and second[0] in first[:2]
        if not ids and first[0] != second[1]:
            return Layout.PHYLIP
    if _names_rows(lines, place):
        row, below = _cells(lines, place + 1, place), _cells(lines, place + 2, place)
        lower = {*row[2:]} <= BLANKS and {*below[3:]} <= BLANKS and len(below) > 1
        return Layout.TRIANGLE if lower or (below[2:] and below[1] in BLANKS) else Layout.SQUARE
    third = _cells(lines, place + 2)
    if len(first) == 1 and len(second) == 2 and all(map(is_number, second[1:] + third[1:])):
        return Layout.PHYLIP
    row = _cells(lines, place + 1, place)
    if len(first) > 2 and len(row) >= len(first) and all(map(is_number, row[1:])):
        return Layout.SQUARE
    return None


def _lists_pairs(lines: Lines, place: int) -> bool:
    """Say whether lines from here are alike, and too narrow for a square or with two names."""
    first = _cells(lines, place)
    if not 3 <= (width := len(first)) <= _MOST_PAIR_COLUMNS:
        return False
    rows = [row for at in range(width + 1) if (row := _cells(lines, place + at))]
    # The distance stands after the two names, or before them.
    if any(len(row) != width for row in rows) or not (
        all(any(map(is_number, row[2:4])) for row in rows)
        or all(any(map(is_number, row[:-2])) and not is_number(row[-1]) for row in rows)
    ):
        return False
    return len(rows) > width or not any(is_number(row[1]) for row in rows)
