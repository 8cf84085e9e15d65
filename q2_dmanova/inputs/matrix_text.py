"""Parse the text of a distance matrix into one array, in threads.

A CSV reader is slow on thousands of columns. So each chunk's separators are found with
NumPy, and Arrow converts the cells where they lie. Neither holds the interpreter lock.
A chunk that is irregular in any way is read again cell by cell, which either copes or
can name the row and column at fault.
"""

from __future__ import annotations

import csv
from collections.abc import Iterator
from typing import IO

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.errors import DmanovaError, counted, quote
from q2_dmanova.threads import parallel_map

_CHUNK_BYTES = 2**21
_NEWLINE, _RETURN = b"\n\r"


class MatrixText:
    """A matrix whose header has been read, and whose rows are still to come."""

    def __init__(self, stream: IO[bytes], described: str) -> None:
        self._stream = stream
        self._described = described
        header = self._next_line(skip_comments=True)
        if not header:
            raise DmanovaError(f"{described} is empty.")
        self._separator = next((each for each in "\t,;" if each.encode() in header), " ")
        self._first_row = self._next_line()
        names, row = self._cells(header), self._cells(self._first_row)
        # R leaves out the corner cell; pandas may put a name in it.
        has_corner = not names or not names[0] or len(row) != len(names) + 1
        self.ids = names[1:] if has_corner else names

    def read(self) -> Floats:
        size = len(self.ids)
        distances, done = np.empty((size, size)), 0
        for values in self.rows():
            distances[done : done + len(values)] = values
            done += len(values)
        return distances

    def rows(self) -> Iterator[Floats]:
        """Yield a few rows at a time, checking that they are those that the header names."""
        size, done = len(self.ids), 0
        for ids, values in parallel_map(self._parse, self._chunks()):
            self._check_order(ids, done)
            done += len(ids)
            yield values
        if done < size:
            raise DmanovaError(
                f"{self._described} is not square: its header names {counted(size, 'sample')}, but "
                f"it ends before the row of {quote(self.ids[done])}. Was the file cut short?"
            )

    def _next_line(self, skip_comments: bool = False) -> bytes:
        for line in self._stream:
            text = line.removeprefix(b"\xef\xbb\xbf")
            comment = text.startswith(b"#") and not text.startswith((b"#Sample", b"#OTU"))
            if text.strip() and not (skip_comments and comment):
                return text
        return b""

    def _chunks(self) -> Iterator[bytes]:
        chunk = self._first_row + self._stream.read(_CHUNK_BYTES)
        while chunk:
            chunk += self._stream.readline()
            yield chunk if chunk.endswith(b"\n") else chunk + b"\n"
            chunk = self._stream.read(_CHUNK_BYTES)

    def _parse(self, chunk: bytes) -> tuple[list[str], Floats]:
        return self._parse_regular(chunk) or self._parse_cell_by_cell(chunk)

    def _parse_regular(self, chunk: bytes) -> tuple[list[str], Floats] | None:
        import pyarrow as pa

        width = len(self.ids) + 1
        text = np.frombuffer(chunk, dtype=np.uint8)
        ends = np.flatnonzero((text == ord(self._separator)) | (text == _NEWLINE))
        line_ends = np.flatnonzero(text[ends] == _NEWLINE)
        if not np.array_equal(line_ends, np.arange(width - 1, len(ends), width)):
            return None
        # Strings in Arrow lie end to end, so each separator is a string too, marked null.
        offsets = np.zeros(2 * len(ends) + 1, dtype=np.int64)
        offsets[1::2], offsets[2::2] = ends, ends + 1
        offsets[2 * line_ends + 1] -= text[ends[line_ends] - 1] == _RETURN
        valid = np.zeros((len(line_ends), width, 2), dtype=bool)
        valid[:, 1:, 0] = True
        buffers = [np.packbits(valid, bitorder="little"), offsets, chunk]
        cells = pa.Array.from_buffers(
            pa.large_string(), valid.size, list(map(pa.py_buffer, buffers))
        )
        try:
            numbers = cells.cast(pa.float64())
        except (pa.ArrowInvalid, UnicodeDecodeError):
            return None
        values = np.frombuffer(numbers.buffers()[1], dtype=np.float64, count=valid.size)
        bounds = offsets[:-1].reshape(valid.shape)[:, 0]
        ids = ["".join(self._cells(chunk[start:stop])) for start, stop in bounds]
        return ids, values.reshape(valid.shape)[:, 1:, 0]

    def _parse_cell_by_cell(self, chunk: bytes) -> tuple[list[str], Floats]:
        rows = [cells for line in chunk.splitlines() if (cells := self._cells(line))]
        values = np.empty((len(rows), len(self.ids)))
        for place, (row, *cells) in enumerate(rows):
            if len(cells) != len(self.ids):
                raise DmanovaError(
                    f"{self._described} is not square: the row of {quote(row)} has "
                    f"{counted(len(cells), 'value')}, but the header names "
                    f"{counted(len(self.ids), 'sample')}."
                )
            values[place] = [self._number(*at, row) for at in zip(cells, self.ids, strict=True)]
        return [row[0] for row in rows], values

    def _number(self, cell: str, column: str, row: str) -> float:
        try:
            return float(cell.replace("_", "?"))
        except ValueError:
            raise DmanovaError(
                f"{self._described} has {quote(cell) if cell else 'an empty cell'} in row "
                f"{quote(row)}, column {quote(column)}, where a distance should be."
            ) from None

    def _cells(self, line: bytes) -> list[str]:
        """Split a line, leaving off any empty cells at its end."""
        try:
            cells = next(csv.reader([line.decode().rstrip("\r\n")], delimiter=self._separator))
        except (UnicodeDecodeError, csv.Error):
            raise DmanovaError(
                f"{self._described} is not a table of UTF-8 text with ordinary line ends. Save it "
                "as tab-separated UTF-8."
            ) from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _check_order(self, ids: list[str], done: int) -> None:
        for place, found in enumerate(ids, done):
            if place >= len(self.ids):
                raise DmanovaError(
                    f"{self._described} is not square: it has a row for {quote(found)} after those "
                    f"of the {counted(len(self.ids), 'sample')} that its header names."
                )
            if found != self.ids[place]:
                raise DmanovaError(
                    f"{self._described} has {quote(found)} as row {place + 1}, but "
                    f"{quote(self.ids[place])} as column {place + 1}. Rows and columns must name "
                    "the same samples in the same order."
                )
