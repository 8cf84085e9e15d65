"""The HDF5 matrices of scikit-bio and unifrac-binaries, which are read where they lie."""

from __future__ import annotations

import math
import re
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.tiles import TILE, spans
from q2_dmanova.errors import FOR_A_TABLE, DmanovaError, counted
from q2_dmanova.inputs.files import BEST_PACKING, reading
from q2_dmanova.inputs.memory import require_memory

HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    """Tell it by its content. A pipe is left unread."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(HDF5_MARK)) == HDF5_MARK


class Hdf5Matrix:
    """Read by `[rows, columns]` as an array is, in the file's own precision."""

    def __init__(
        self, path: Path, described: str, stack: ExitStack, max_memory: float | None
    ) -> None:
        """Read the IDs. The file stays open until the stack closes."""
        import h5py

        try:
            file = stack.enter_context(h5py.File(path, "r"))
        except OSError as error:
            if "truncated" not in str(error):
                raise
            raise EOFError("its end is cut off") from None
        tables = {name: each for name, each in file.items() if isinstance(each, h5py.Dataset)}
        series = [name for name in tables if re.fullmatch(r"matrix:\d+", name)]
        if len(series) == 1:
            tables.setdefault("matrix", tables[series[0]])
        _check_layout(tables, len(series), described)
        _check_room(tables, path.stat().st_size, described)
        self._values, self._described = tables["matrix"], described
        if self._values.ndim == 1:
            self._values = _unfolded(self._values, described, max_memory)
        self._stripes = threading.local()
        self._diagonal: Floats | None = None
        self.ids = [
            each.decode() if isinstance(each, bytes) else str(each) for each in tables["order"][()]
        ]
        self.nbytes = self._values.dtype.itemsize * len(self.ids) ** 2

    def __len__(self) -> int:
        return len(self.ids)

    def read(self) -> Floats:
        return self._read(slice(None), slice(None))

    def diagonal(self) -> Floats:
        if self._diagonal is None:
            parts = [self._read(at, at).diagonal() for at in spans(len(self), step=32)]
            self._diagonal = np.concatenate(parts, dtype=float)
        return self._diagonal

    def __getitem__(self, key: tuple[slice | Ints, slice]) -> Floats:
        """Keep the rest of the rows for this thread, which goes on to ask for their next tiles."""
        rows = np.arange(*key[0].indices(len(self))) if isinstance(key[0], slice) else key[0]
        start, stop, _ = key[1].indices(len(self))
        if len(rows) > TILE:
            return self._rows(rows, slice(start, stop))
        kept = self._stripes
        if not np.array_equal(getattr(kept, "rows", ()), rows) or start < kept.start:
            kept.rows, kept.values = (), None
            kept.values = self._rows(rows, slice(start, None))
            kept.values.flags.writeable = False
            kept.rows, kept.start = rows.copy(), start
        tile: Floats = kept.values[:, start - kept.start : stop - kept.start]
        return tile

    def _rows(self, rows: Ints, columns: slice) -> Floats:
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
        parts = [self._read(slice(run[0], run[-1] + 1), columns) for run in runs]
        return np.vstack(parts) if parts[1:] else parts[0]

    def _read(self, rows: slice, columns: slice) -> Floats:
        with reading(self._described):
            values = np.asarray(self._values[rows, columns])
        return values.astype(values.dtype.newbyteorder("="), copy=False)


def _unfolded(condensed: Any, described: str, max_memory: float | None) -> Floats:
    """A condensed matrix has no rows to read one by one."""
    from scipy.spatial.distance import squareform

    require_memory(
        3 * condensed.size * condensed.dtype.itemsize,
        max_memory,
        f"{described} is condensed, and unfolding it",
        "A square one can be read at any size.",
    )
    with reading(described):
        return np.asarray(squareform(condensed[()], checks=False))


def _check_room(tables: dict[str, Any], file_bytes: int, described: str) -> None:
    """Refuse a file that declares what it cannot hold, before anything of that size is read."""
    if any(tables[name].nbytes > BEST_PACKING * file_bytes for name in ("order", "matrix")):
        raise DmanovaError(
            f"{described} is too small to hold the distances between the "
            f"{tables['order'].size:,} samples that it names. Was it written to its end?"
        )


def _check_layout(tables: dict[str, Any], several: int, described: str) -> None:
    if several and "matrix" not in tables:
        raise DmanovaError(
            f"{described} holds a series of {counted(several, 'matrix', 'matrices')} ('matrix:0' "
            "and on), as repeated subsampling writes. Give a file with a single one."
        )
    if "order" not in tables:
        raise DmanovaError(
            f"{described} is an HDF5 file, but not a distance matrix: it has no 'order' of sample "
            "IDs. Is it a BIOM feature table?",
            FOR_A_TABLE,
        )
    if "matrix" not in tables:
        raise DmanovaError(
            f"{described} holds no matrix, as when it was written in the format 'hdf5_nodist'. "
            "Compute it again with the format 'hdf5'."
        )
    values, order = tables["matrix"], tables["order"]
    if order.ndim != 1 or values.shape not in [(order.size,) * 2, (math.comb(order.size, 2),)]:
        raise DmanovaError(
            f"{described} has a matrix of shape {values.shape} for "
            f"{counted(order.size, 'sample ID')}. It must be square, with a row for each."
        )
    if values.dtype.kind not in "fiu":
        raise DmanovaError(f"{described} has a matrix that does not hold numbers.")
