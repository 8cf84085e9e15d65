"""Keep a matrix that is too large for memory in a scratch file, and read it back in blocks.

The file has no name, so the system removes it however the process ends. It holds one
panel of columns after another, which makes a tile one read.
"""

from __future__ import annotations

import io
import shutil
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.tiles import TILE, spans
from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.memory import GIB


class SpooledMatrix:
    """Read by `[rows, columns]` as an array is, with a slice or a list of places for rows."""

    def __init__(self, size: int, chunks: Iterable[Floats], stack: ExitStack) -> None:
        """Write the chunks of rows. The file lasts until the stack closes."""
        self._size, self._lock = size, threading.Lock()
        self._diagonal = np.empty(size)
        self._folder = tempfile.gettempdir()
        with self._writing():
            if (free := shutil.disk_usage(self._folder).free) < 8 * size**2:
                raise OSError(f"only {free / GIB:.3g} GiB is free there")
            self._file: io.FileIO = stack.enter_context(
                tempfile.TemporaryFile(buffering=0, prefix="q2-dmanova-")  # noqa: SIM115
            )
        done, waiting = 0, []
        for chunk in chunks:
            waiting.append(chunk)
            if (count := sum(map(len, waiting))) >= min(TILE // 4, size - done):
                self._write(done, np.vstack(waiting))
                done, waiting = done + count, []

    def __len__(self) -> int:
        return self._size

    def diagonal(self) -> Floats:
        return self._diagonal

    def __getitem__(self, key: tuple[slice | Ints, slice]) -> Floats:
        rows = np.arange(*key[0].indices(self._size)) if isinstance(key[0], slice) else key[0]
        start, stop, _ = key[1].indices(self._size)
        panels = list(spans(min(-(-stop // TILE) * TILE, self._size), start - start % TILE))
        block = np.empty((len(rows), panels[-1].stop - panels[0].start))
        # Rows that lie close together are read as one run.
        breaks = np.flatnonzero(np.abs(np.diff(rows)) > 8) + 1
        for first, last in zip([0, *breaks], [*breaks, len(rows)], strict=True):
            run = rows[first:last]
            low, count = int(run.min()), int(np.ptp(run)) + 1
            for panel in panels:
                read = self._read(low, count, panel)
                across = slice(panel.start - panels[0].start, panel.stop - panels[0].start)
                block[first:last, across] = read[run - low]
        return block[:, start - panels[0].start : stop - panels[0].start]

    def _seek(self, row: int, panel: slice) -> None:
        self._file.seek(8 * (panel.start * self._size + row * (panel.stop - panel.start)))

    def _read(self, row: int, count: int, panel: slice) -> Floats:
        values = np.empty((count, panel.stop - panel.start))
        with self._lock:
            self._seek(row, panel)
            if self._file.readinto(values.data) != values.nbytes:
                raise DmanovaError(f"The scratch file in '{self._folder}' was cut short.")
        return values

    def _write(self, row: int, values: Floats) -> None:
        self._diagonal[row : row + len(values)] = values.diagonal(row)
        with self._writing():
            for panel in spans(self._size):
                self._seek(row, panel)
                left = values[:, panel].copy().data.cast("B")
                while left:
                    left = left[self._file.write(left) :]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DmanovaError(
                f"The distances do not fit in memory, and their scratch file of "
                f"{8 * self._size**2 / GIB:.3g} GiB cannot be written to '{self._folder}': "
                f"{error.strerror or error}.",
                "Make room there, set TMPDIR to a folder with more, or raise 'max-memory'.",
            ) from None
