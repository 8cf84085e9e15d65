"""Parse the text of a distance matrix into one array, in threads.

A CSV reader is slow on thousands of columns. So each chunk's separators are found with
NumPy, and Arrow converts the cells where they lie. Neither holds the interpreter lock.
A chunk that is irregular in any way is read again cell by cell, which either copes or
can name the row and column at fault.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.errors import DmanovaError, counted, quote
from q2_dmanova.inputs.encodings import decode
from q2_dmanova.inputs.files import Opened
from q2_dmanova.inputs.ids import near_miss, tidy
from q2_dmanova.inputs.numerals import uses_decimal_commas
from q2_dmanova.progress import progress_bar
from q2_dmanova.threads import parallel_map

MOST_HEADER_BYTES = 2**23
MOST_BYTES_PER_CELL = 100

_MOST_BLANK_LINES = 10_000
_LINE = re.compile(rb"[^\r\n]+")
_CHUNK_BYTES = 2**21
_MOST_PARSERS = 8
"""Each holds about 10 MB, and one thread has to read for them all."""
_NEWLINE, _RETURN = b"\n\r"


class MatrixText:
    """A matrix whose header has been read, and whose rows are still to come."""

    def __init__(self, file: Opened, described: str) -> None:
        self._stream = file.stream
        self._described = described
        self._allowed = MOST_HEADER_BYTES
        self._excess = (
            f"has more than the limit of {MOST_HEADER_BYTES >> 20} MiB before its second row"
        )
        header = self._next_line(skip_comments=True)
        if not header:
            raise DmanovaError(f"{described} is empty.")
        marked = max(",;", key=lambda each: header.count(each.encode()))
        self._separator = next((each for each in "\t" + marked if each.encode() in header), " ")
        cells = header.strip().count(self._separator.encode()) + 1
        self._check_room(len(header.split()) if self._separator == " " else cells, file)
        self._first_row = self._next_line()
        names, row = self._cells(header), self._cells(self._first_row)
        # R leaves out the corner cell; pandas may put a name in it.
        has_corner = not names or not names[0] or len(row) != len(names) + 1
        self.ids = names[1:] if has_corner else names
        self._commas = self._separator != "," and uses_decimal_commas(
            row[1:], self._separator == ";"
        )
        size = len(self.ids)
        self._allowed += MOST_BYTES_PER_CELL * size**2 + 2 * len(header)
        self._excess = f"holds far more text than a matrix of its {counted(size, 'sample')} needs"

    def _check_room(self, claimed: int, file: Opened) -> None:
        """Refuse a large header whose rows cannot be there. A small one gets a closer look."""
        if claimed > 1000 and 2 * (claimed - 1) ** 2 > file.most_bytes:
            raise DmanovaError(
                f"{self._described} is too small to hold the distances between the {claimed:,} "
                "columns that its header names. Was the file cut short?"
            )

    def _counted(self, text: bytes) -> bytes:
        self._allowed -= len(text)
        if self._allowed < 0:
            raise DmanovaError(f"{self._described} {self._excess}. Is it the right file?")
        return text

    def _line(self) -> bytes:
        return self._counted(self._stream.readline(min(self._allowed, MOST_HEADER_BYTES) + 1))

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
        with progress_bar(size, "Reading") as bar:
            for ids, values in parallel_map(self._parse, self._chunks(), _MOST_PARSERS):
                self._check_order(ids, done)
                done += len(ids)
                bar.update(len(ids))
                yield values
        if done < size:
            raise DmanovaError(
                f"{self._described} is not square: its header names {counted(size, 'sample')}, but "
                f"it ends before the row of {quote(self.ids[done])}. Was the file cut short?"
            )

    def _next_line(self, skip_comments: bool = False) -> bytes:
        for line in islice(iter(self._line, b""), _MOST_BLANK_LINES):
            text = line.removeprefix(b"\xef\xbb\xbf")
            comment = text.startswith(b"#") and not text.startswith((b"#Sample", b"#OTU", b"#\t"))
            if text.strip() and not (skip_comments and comment):
                return text
        return b""

    def _chunks(self) -> Iterator[bytes]:
        chunk = self._first_row + self._counted(self._stream.read(_CHUNK_BYTES))
        while chunk:
            chunk += self._line()
            yield chunk if chunk.endswith(b"\n") else chunk + b"\n"
            chunk = self._counted(self._stream.read(_CHUNK_BYTES))

    def _parse(self, chunk: bytes) -> tuple[list[str], Floats]:
        return self._parse_regular(chunk) or self._parse_cell_by_cell(chunk)

    def _parse_regular(self, chunk: bytes) -> tuple[list[str], Floats] | None:
        import pyarrow as pa

        width = len(self.ids) + 1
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
        valid[:, 0] = False
        buffers = [np.packbits(valid, bitorder="little"), offsets, self._pointed(chunk)]
        cells = pa.Array.from_buffers(pa.string(), valid.size, list(map(pa.py_buffer, buffers)))
        try:
            numbers = cells.cast(pa.float64())
        except (pa.ArrowInvalid, UnicodeDecodeError):
            return None
        values = np.frombuffer(numbers.buffers()[1], dtype=np.float64, count=valid.size)
        bounds = offsets[:-1].reshape(valid.shape)[:, 0]
        ids = ["".join(self._cells(chunk[start:stop])) for start, stop in bounds.tolist()]
        return ids, values.reshape(valid.shape)[:, 1:, 0]

    def _pointed(self, chunk: bytes) -> bytes:
        return chunk.replace(b",", b".") if self._commas else chunk

    def _parse_cell_by_cell(self, chunk: bytes) -> tuple[list[str], Floats]:
        rows = filter(None, map(self._cells, _LINE.findall(chunk)))
        ids, values = [], []
        for row, *cells in rows:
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

    def _cells(self, line: bytes) -> list[str]:
        """Split a line, leaving off any empty cells at its end."""
        text = decode(line, self._described)[0].rstrip("\r\n")
        try:
            cells = next(csv.reader([text], delimiter=self._separator, skipinitialspace=True))
        except csv.Error:
            raise DmanovaError(
                f"{self._described} is not a table with ordinary cells and line ends.",
                "Save it as tab-separated text in UTF-8.",
            ) from None
        cells = list(map(tidy, cells))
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
                    f"the same samples in the same order.{near_miss([found], [self.ids[place]])}"
                )
