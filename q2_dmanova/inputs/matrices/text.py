"""Parse a square table with a header, as QIIME writes it, into one array, in threads.

A CSV reader is slow on thousands of columns. So each chunk's separators are found with
NumPy, and Arrow converts the cells where they lie. Neither holds the interpreter lock.
A chunk that is irregular in any way is read again cell by cell, which either copes or
can name the row and column at fault.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.errors import IF_A_TABLE, DmanovaError, counted, quote
from q2_dmanova.inputs.ids import as_r_name, near_miss
from q2_dmanova.inputs.matrices.lines import MOST_BYTES_PER_CELL, Lines, is_number
from q2_dmanova.inputs.numerals import uses_decimal_commas
from q2_dmanova.progress import progress_bar
from q2_dmanova.threads import parallel_map

_LINE = re.compile(rb"[^\r\n]+")
_CHUNK_BYTES = 2**21
_FEW_SAMPLES = 200
"""So few are read cell by cell in less time than Arrow takes to load."""
_MOST_PARSERS = 8
"""Each holds about 10 MB, and one thread has to read for them all."""
_NEWLINE, _RETURN = b"\n\r"


def load_arrow() -> Any:
    """Return Arrow, or nothing if it does not load. It only saves time."""
    try:
        import_module("pyarrow.compute")  # which a cast would load later, in a thread
        return import_module("pyarrow")
    except Exception:  # a build for another NumPy can fail in any way
        return None


class MatrixText:
    """A matrix whose header has been read, and whose rows are still to come."""

    def __init__(self, lines: Lines) -> None:
        self._lines, self._described = lines, lines.described
        self._arrow: Any = None
        header = lines.take()
        self._separator = lines.separator = lines.separator_of(header)
        names, row = lines.cells(header), lines.cells(lines.peek())
        # Without names, the first row starts on the diagonal, and is no longer than the header.
        full = len(row) == len(names) > 2 and names[0] and all(map(is_number, row))
        self._named = int(not full or bool({row[0], as_r_name(row[0])} & {*names[1:]}))
        # R leaves out the corner cell; pandas may put a name in it.
        has_corner = self._named and (not names or not names[0] or len(row) != len(names) + 1)
        self.ids = names[1:] if has_corner else names
        if (
            full
            and names[:2] == row[1::-1]
            and all(map(is_number, names))
            and not "".join(names).isdigit()
        ):
            raise DmanovaError(
                f"{self._described} holds only numbers. Put the sample IDs on its first line."
            )
        self._commas = self._separator != "," and uses_decimal_commas(
            row[1:], self._separator == ";"
        )
        self._places = {name: place for place, name in enumerate(self.ids)}
        lines.allow(MOST_BYTES_PER_CELL * len(self.ids) ** 2 + 2 * len(header), len(self.ids))

    def read(self) -> Floats:
        distances = np.empty((len(self.ids), len(self.ids)))
        for places, values in self._placed_rows():
            distances[places] = values
        return distances

    def rows(self) -> Iterator[Floats]:
        """Yield a few rows at a time, in the order of the header."""
        done = 0
        for places, values in self._placed_rows():
            if not np.array_equal(places, np.arange(done, done := done + len(places))):
                raise DmanovaError(
                    f"{self._described} has its rows in another order than its columns, and does "
                    "not fit in memory to be sorted.",
                    "Raise 'max-memory', or sort the rows.",
                )
            yield values

    def _placed_rows(self) -> Iterator[tuple[Ints, Floats]]:
        """Yield a few rows at a time, checking that they are those that the header names."""
        size, seen = len(self.ids), set[int]()
        with progress_bar(size, "Reading") as bar:
            chunks = self._lines.chunks(_CHUNK_BYTES)
            self._arrow = load_arrow() if size > _FEW_SAMPLES else None
            for ids, values in parallel_map(self._parse, chunks, _MOST_PARSERS):
                places = np.array([self._place(name, seen) for name in ids], dtype=np.intp)
                bar.update(len(ids))
                yield places, values
        if absent := [name for place, name in enumerate(self.ids) if place not in seen]:
            raise DmanovaError(
                f"{self._described} is not square: its header names {counted(size, 'sample')}, but "
                f"it ends before the row of {quote(absent[0])}. Was the file cut short?",
                IF_A_TABLE,
            )

    def _parse(self, chunk: bytes) -> tuple[list[str], Floats]:
        regular = self._parse_regular(chunk) if self._arrow else None
        return regular or self._parse_cell_by_cell(chunk)

    def _parse_regular(self, chunk: bytes) -> tuple[list[str], Floats] | None:
        pa, width = self._arrow, len(self.ids) + self._named
        text = np.frombuffer(chunk, dtype=np.uint8)
        # Tabs and line feeds are the only bytes this low in a regular file.
        tabs = self._separator == "\t"
        marks = text <= _NEWLINE if tabs else (text == ord(self._separator)) | (text == _NEWLINE)
        count, surplus = divmod(np.count_nonzero(marks), width)
        if surplus:
            return None
        ends = np.flatnonzero(marks).reshape(count, width)
        kinds = text.take(ends)
        if (kinds[:, :-1] != ord(self._separator)).any() or (kinds[:, -1] != _NEWLINE).any():
            return None
        # Strings in Arrow lie end to end, so each separator is a string too, marked null.
        offsets = np.zeros(2 * ends.size + 1, dtype=np.int32)
        offsets[1::2] = ends.ravel()
        np.add(offsets[1::2], 1, out=offsets[2::2])
        offsets[2 * width - 1 :: 2 * width] -= text[ends[:, -1] - 1] == _RETURN
        valid = np.ones((count, width, 1), dtype="<u2").view(bool)  # True, False, True, …
        valid[:, : self._named] = False
        buffers = [np.packbits(valid, bitorder="little"), offsets, self._pointed(chunk)]
        cells = pa.Array.from_buffers(pa.string(), valid.size, list(map(pa.py_buffer, buffers)))
        try:
            numbers = cells.cast(pa.float64())
        except (pa.ArrowInvalid, UnicodeDecodeError):
            return None
        values = np.frombuffer(numbers.buffers()[1], dtype=np.float64, count=valid.size)
        bounds = offsets[:-1].reshape(valid.shape)[:, 0]
        ids = ["".join(self._lines.cells(chunk[start:stop])) for start, stop in bounds.tolist()]
        return ids, values.reshape(valid.shape)[:, self._named :, 0]

    def _pointed(self, chunk: bytes) -> bytes:
        return chunk.replace(b",", b".") if self._commas else chunk

    def _parse_cell_by_cell(self, chunk: bytes) -> tuple[list[str], Floats]:
        rows = filter(None, map(self._lines.cells, _LINE.findall(chunk)))
        ids, values = [], []
        for whole in rows:
            row, cells = whole[0], whole[self._named :]
            if row.startswith(("#", "```")) and row not in self._places:
                continue
            row = row if self._named else ", ".join(cells[:3]) + ", ..."
            if len(cells) != len(self.ids):
                raise DmanovaError(
                    f"{self._described} is not square: the row of {quote(row)} has "
                    f"{counted(len(cells), 'value')}, but the header names "
                    f"{counted(len(self.ids), 'sample')}."
                )
            ids.append(row)
            values.append([self._number(*at, row) for at in zip(cells, self.ids, strict=True)])
        return ids, np.reshape(values, (-1, len(self.ids)))

    def _number(self, cell: str, column: str, row: str) -> float:
        try:
            return float(cell.replace("_", "?").replace(",", "." if self._commas else "?"))
        except ValueError:
            raise DmanovaError(
                f"{self._described} has {quote(cell) if cell else 'an empty cell'} in row "
                f"{quote(row)}, column {quote(column)}, where a distance should be."
            ) from None

    def _place(self, found: str, seen: set[int]) -> int:
        """Return the column of the row that comes next, and note it as seen."""
        done = len(seen)
        if done == len(self.ids):
            raise DmanovaError(
                f"{self._described} is not square: it has a row for {quote(found)} after those "
                f"of the {counted(done, 'sample')} that its header names.",
                IF_A_TABLE,
            )
        # R rewrites the names in a header, but not those of the rows.
        in_place = not self._named or (
            found not in self._places and as_r_name(found) == self.ids[done]
        )
        place = done if in_place else self._places.get(found)
        if place is None or place in seen:
            raise DmanovaError(
                f"{self._described} has {quote(found)} as row {done + 1}, but "
                f"{quote(self.ids[done])} as column {done + 1}. Rows and columns must name the "
                f"same samples, once each.{near_miss([found], [self.ids[done]])}"
            )
        seen.add(place)
        return place
