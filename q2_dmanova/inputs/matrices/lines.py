"""A matrix's text, a line or a chunk at a time, and never more of it than a matrix needs."""

from __future__ import annotations

import csv
import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from unicodedata import normalize

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.errors import DmanovaError, counted, quote
from q2_dmanova.inputs.encodings import decode
from q2_dmanova.inputs.files import Opened
from q2_dmanova.inputs.ids import tidy
from q2_dmanova.inputs.memory import require_memory

MOST_HEADER_BYTES = 2**23
MOST_BYTES_PER_CELL = 100
BLANKS = frozenset(["", "-", "NA", "nan", "NaN"])
"""What stands in the empty half of a triangle."""

_MOST_BLANK_LINES = 10_000
_NOTHING = re.compile(rb'[\s,;"]*|```\w*\s*')
"""An empty row, as a spreadsheet saves it, or the fence of a block of code."""


class Lines:
    """Blank lines are skipped. Those that `peek` has shown are still to be read."""

    def __init__(self, file: Opened, described: str, max_memory: float | None = None) -> None:
        self.described, self.separator = described, ""
        self._file, self._max_memory = file, max_memory
        self._waiting: deque[bytes] = deque()
        self._allowed = MOST_HEADER_BYTES
        self._excess = (
            f"has more than the limit of {MOST_HEADER_BYTES >> 20} MiB before its second row"
        )

    def peek(self, ahead: int = 0) -> bytes:
        """Return a coming line, or nothing at the end."""
        while len(self._waiting) <= ahead and (line := self._next_line()):
            self._waiting.append(line)
        return self._waiting[ahead] if ahead < len(self._waiting) else b""

    def take(self) -> bytes:
        return self._waiting.popleft() if self._waiting else self._next_line()

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.take, b"")

    def chunks(self, size: int) -> Iterator[bytes]:
        """Yield the rest of the text, in whole lines."""
        chunk = b"".join(self._waiting) + self._counted(self._file.stream.read(size))
        self._waiting.clear()
        while chunk:
            chunk += self._line()
            yield chunk if chunk.endswith(b"\n") else chunk + b"\n"
            chunk = self._counted(self._file.stream.read(size))

    def allow(self, count: int, samples: int) -> None:
        """Allow so many more bytes, now that so many samples are known."""
        self._allowed += count
        self._excess = (
            f"holds far more text than a matrix of its {counted(samples, 'sample')} needs"
        )

    def check_room(self, claimed: int) -> None:
        """Refuse many samples whose rows cannot be there. A few get a closer look."""
        if claimed > 1000 and (claimed - 1) ** 2 > self._file.most_bytes:
            raise DmanovaError(
                f"{self.described} is too small to hold the distances between the {claimed:,} "
                "columns or samples that it names. Was the file cut short?"
            )

    def check_memory(self, samples: int, copies: int) -> None:
        """Refuse a layout that has to be read whole, if that cannot fit."""
        self.check_room(samples)
        if samples > 1000:
            require_memory(
                8 * copies * samples**2,
                self._max_memory,
                f"{self.described} has at least {samples:,} samples, and reading its layout",
                "A square table, as QIIME writes, and HDF5 can be read at any size.",
            )

    def foresee(self, cells: int, copies: int) -> None:
        """Check the memory for the whole file, from the distances in the part that was read."""
        self.check_memory(int(0.9 * math.sqrt(cells / self._file.share_read())), copies)

    def separator_of(self, line: bytes) -> str:
        # With semicolons, each number may have a decimal comma.
        marked = ";" if 2 * line.count(b";") >= line.count(b",") else ","
        found = (each for each in "\t" + marked if each.encode() in line)
        return self.separator or next(found, " ")

    def cells(self, line: bytes, separator: str = "") -> list[str]:
        """Split a line, leaving off any empty cells at its end."""
        text = decode(line, self.described)[0].rstrip("\r\n")
        delimiter = separator or self.separator_of(line)
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        except (csv.Error, ValueError):
            raise DmanovaError(
                f"{self.described} is not a table with ordinary cells and line ends.",
                "Save it as tab-separated text in UTF-8.",
            ) from None
        cells = list(map(tidy, cells))
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def numbers(self, cells: Sequence[str], row: str) -> Floats:
        """Return a row's distances, with NaN for its blanks. A comma is a decimal mark."""
        with suppress(ValueError):
            if "_" not in "".join(cells):
                return np.array(cells, dtype=float)
        try:
            return np.array([number(cell) for cell in cells], dtype=float)
        except ValueError:
            faulty = next(cell for cell in cells if cell not in BLANKS and not is_number(cell))
            raise DmanovaError(
                f"{self.described} has {quote(faulty)} in the row of {quote(row)}, where a "
                "distance should be."
            ) from None

    def _next_line(self) -> bytes:
        for line in islice(iter(self._line, b""), _MOST_BLANK_LINES):
            if not _NOTHING.fullmatch(text := line.removeprefix(b"\xef\xbb\xbf")):
                return text
        return b""

    def _line(self) -> bytes:
        return self._counted(self._file.stream.readline(min(self._allowed, MOST_HEADER_BYTES) + 1))

    def _counted(self, text: bytes) -> bytes:
        self._allowed -= len(text)
        if self._allowed < 0:
            raise DmanovaError(f"{self.described} {self._excess}. Is it the right file?")
        return text


def number(cell: str) -> float:
    cell = cell if cell.isascii() else normalize("NFKC", cell)
    return np.nan if cell in BLANKS else float(cell.replace("_", "?").replace(",", "."))


def is_number(cell: str) -> bool:
    try:
        return not np.isnan(number(cell))
    except ValueError:
        return False
