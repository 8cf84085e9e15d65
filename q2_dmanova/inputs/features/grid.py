"""The cells of a table, before it is known which are counts. Zeros take no room."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from scipy import sparse

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs import numerals
from q2_dmanova.inputs.features import headings
from q2_dmanova.inputs.features.header import header_and_body, trimmed
from q2_dmanova.inputs.ids import id_texts, tidy
from q2_dmanova.inputs.memory import require_memory
from q2_dmanova.inputs.sheets.source import Spreadsheet
from q2_dmanova.inputs.sheets.text import Row
from q2_dmanova.record import Note

MOST_ENTRIES = 10**8

_CELLS_AT_ONCE = 2**18
_LEADING_COLUMNS = 3
_BYTES_FOR_A_COUNT, _BYTES_FOR_A_WORD = 60, 150
"""With the copies that are made on the way to the distances."""
_BLANK, _WORD = -math.inf, math.nan
_BLANKS = frozenset(["", "NA", "NaN", "nan", "-"])
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass
class Grid:
    header: list[str]
    described: str
    lines: list[int] = field(default_factory=list)
    numbers: Any = None
    """A sparse matrix, with zeros for blanks and words."""
    words: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    """The cells that are no numbers, by column and then by row."""
    labels: dict[int, list[str]] = field(default_factory=dict)
    """The columns that may hold IDs, as they are written: `0111` is not `111`."""
    indents: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    """The spaces before each cell of a column headed `name`, which are Kraken's tree."""
    title: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    blanks: Any = None
    """A bit for each cell, packed along the rows."""
    short: dict[int, int] = field(default_factory=dict)
    """The length of each row that ends early."""
    notes: list[Note] = field(default_factory=list)

    def column(self, place: int) -> list[str]:
        if place in self.labels:
            return self.labels[place]
        return [self.words.get(place, {}).get(row, "") for row in range(len(self.lines))]


class _Numbers(dict[str, float]):
    """Each text's value, found once. `1,234` is a word until the file shows its decimal mark."""

    def __init__(self) -> None:
        self.marks: dict[str, str] = {}
        """The decimal marks that were seen, each with a cell that shows it."""

    def __missing__(self, text: str) -> float:
        if len(self) > 2**16:
            self.clear()
        value = self[text] = self._value(text)
        return value

    def _value(self, text: str) -> float:
        if "." in self.marks and "_" not in text:
            try:
                if math.isfinite(plain := float(text)):
                    return plain
            except ValueError:
                pass
        if (text := normalize("NFKC", tidy(text))) in _BLANKS:
            return _BLANK
        marks = numerals.marks_of(text)
        if len(marks) == 1 and not text.count(".,".replace(marks, "")) > 1:
            self.marks.setdefault(marks, text)
        elif _GROUPED.fullmatch(text):
            marks = "".join(self.marks) if len(self.marks) == 1 else ""
        value = numerals.value(text, marks[0]) if marks else _WORD
        return value if math.isfinite(value) else _WORD


def grid_of_sheet(sheet: Spreadsheet, described: str, max_memory: float | None) -> Grid:
    filled = (row for row in sheet.rows if any(map(str.strip, row[1])))
    title, header, body = header_and_body(filled, described)
    grid, width = Grid(header, described, title=[cells for _, cells in title]), len(header)
    may_name = (at for at, name in enumerate(header) if _may_name_rows(name, at, width))
    grid.labels = {at: [] for at in may_name}
    reader, builder = _Numbers(), _Builder(grid, max_memory)
    while some := list(islice(body, _CELLS_AT_ONCE // width + 1)):
        start = len(grid.lines)
        rows = [_fitted(grid, row, sheet.separator) for row in some]
        values = np.fromiter(map(reader.__getitem__, chain.from_iterable(rows)), float)
        values = values.reshape(-1, width)
        for at, column in grid.labels.items():
            column += [tidy(cells[at]) for cells in rows]
            if header[at] == "name":
                grid.indents[at] += [_indent(cells[at]) for cells in rows]
        for row, at in np.argwhere(np.isnan(values)).tolist():
            grid.words[at][start + row] = tidy(rows[row][at])
        builder.add(values)
    builder.finish()
    _settle_grouped(grid, reader.marks, sheet.separator)
    grid.notes += sheet.notes
    return grid


def grid_of_frame(frame: pd.DataFrame, described: str, max_memory: float | None) -> Grid:
    """The index becomes the first column."""
    grid = Grid([str(frame.index.name or ""), *id_texts(frame.columns)], described)
    grid.lines, grid.labels[0] = list(range(1, len(frame) + 1)), id_texts(frame.index)
    numeric = np.array([kind.kind in "fiub" for kind in frame.dtypes], dtype=bool)
    others, reader = np.zeros((len(frame), int((~numeric).sum()))), _Numbers()
    reader.marks["."] = ""
    for column, at in zip(others.T, np.flatnonzero(~numeric).tolist(), strict=True):
        texts = id_texts(frame.iloc[:, at].astype(object).where(frame.iloc[:, at].notna(), ""))
        column[:] = [reader[text] for text in texts]
        grid.words[at + 1] = {row: texts[row] for row in np.flatnonzero(np.isnan(column)).tolist()}
        if _may_name_rows(grid.header[at + 1], at + 1, len(grid.header)):
            grid.labels[at + 1] = texts
    for at in (at for at, name in enumerate(grid.header) if name == "name"):
        cells = frame.iloc[:, at - 1] if at else frame.index
        grid.indents[at] = [_indent(str(cell)) for cell in cells]
    builder, counts = _Builder(grid, max_memory), frame.iloc[:, numeric]
    # Taking rows costs a step for each column, so they are taken in large blocks.
    for some in spans(len(frame), step=32 * _CELLS_AT_ONCE // len(grid.header) + 1):
        found = counts.iloc[some].to_numpy(dtype=float, na_value=np.nan)
        values = np.zeros((len(found), len(grid.header)))
        values[:, 1:][:, numeric] = np.where(np.isnan(found), _BLANK, found)
        values[:, 1:][:, ~numeric] = others[some]
        builder.add(values)
    builder.finish()
    return grid


def _indent(cell: str) -> int:
    return len(cell) - len(cell.lstrip())


def _may_name_rows(name: str, place: int, width: int) -> bool:
    named = headings.names_rows(name) or headings.describes_features(name)
    named |= name.lower() in ("label", "group", "rankid")
    return named or place < _LEADING_COLUMNS or place == width - 1


class _Builder:
    def __init__(self, grid: Grid, max_memory: float | None) -> None:
        self._grid, self._max_memory, self._entries = grid, max_memory, 0
        width = len(grid.header)
        self._numbers = [sparse.csr_matrix((0, width))]
        self._blanks = [np.packbits(np.zeros((0, width), dtype=bool), axis=1)]

    def add(self, values: Floats) -> None:
        grid, blank = self._grid, values == _BLANK
        values[blank | np.isnan(values)] = 0
        self._numbers.append(sparse.csr_matrix(values))
        self._blanks.append(np.packbits(blank, axis=1))
        self._entries += self._numbers[-1].nnz
        check_size(self._entries, grid.described)
        words = sum(map(len, grid.words.values())) + len(grid.lines) * len(grid.labels)
        needed = _BYTES_FOR_A_COUNT * self._entries + _BYTES_FOR_A_WORD * words
        needed += len(grid.lines) * len(grid.header) // 4
        if needed > 2**24:
            work = f"{grid.described}, as far as line {grid.lines[-1]:,},"
            require_memory(needed, self._max_memory, work, "Filter out the rarest features.")

    def finish(self) -> None:
        self._grid.numbers = sparse.vstack(self._numbers, format="csr")
        self._grid.blanks = np.vstack(self._blanks)


def check_size(entries: int, described: str) -> None:
    if entries > MOST_ENTRIES:
        raise DmanovaError(f"{described} has more than the limit of {MOST_ENTRIES:,} entries.")


def _fitted(grid: Grid, row: Row, separator: str) -> list[str]:
    """Note the row's line, and return as many cells as the header has."""
    (line, cells), width = row, len(grid.header)
    grid.lines.append(line)
    if len(cells) < width:
        if separator:
            grid.short[len(grid.lines) - 1] = len(cells)
        return cells + [""] * (width - len(cells))
    if len(cells) > width and len(filled := trimmed(cells)) > width:
        if headings.LINEAGE.fullmatch(grid.header[-1]):
            return [*cells[: width - 1], ";".join(filled[width - 1 :])]
        raise DmanovaError(
            f"{grid.described} has {len(filled) - 1:,} values on line {line}, but its header names "
            f"{width - 1:,} columns."
        )
    return cells[:width] if len(cells) > width else cells


def _settle_grouped(grid: Grid, marks: dict[str, str], separator: str) -> None:
    """Read the numbers like `1,234` that came before anything had shown the decimal mark."""
    if len(marks) > 1 and separator:
        raise DmanovaError(
            f"{grid.described} has both decimal points, as in {quote(marks['.'])}, and decimal "
            f"commas, as in {quote(marks[','])}.",
            "Use one of them throughout.",
        )
    cells = [
        (row, at, text)
        for at, column in grid.words.items()
        for row, text in column.items()
        if _GROUPED.fullmatch(text)
    ]
    if not cells:
        return
    rows, columns, texts = zip(*cells, strict=True)
    mark = next(iter(marks), "") if separator else "."
    if not mark:
        # Beside plain whole numbers that all have three digits or fewer, these are thousands.
        own, counts = texts[0][-4], grid.numbers[:, sorted({*columns})].data
        thousands = len(counts) and counts.max() < 1000
        mark = ".,".replace(own, "") if thousands else own
        read = f"{quote(texts[0])} as {numerals.value(texts[0], mark):g}"
        doubtful = bool(thousands) and own == "." and separator != ";"
        if mark != "." or own != ".":
            grid.notes.append(Note(f"{grid.described} was read with {read}.", doubtful))
    values = [numerals.value(text, mark) for text in texts]
    grid.numbers += sparse.csr_matrix((values, (rows, columns)), grid.numbers.shape)
    for row, at, _ in cells:
        del grid.words[at][row]
