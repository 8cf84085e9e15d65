"""Write a distance matrix as text or as HDF5: whole or not at all, and never over a file."""

from __future__ import annotations

import gzip
import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.errors import DmanovaError, listing
from q2_dmanova.inputs.matrices.recipes import RECIPE
from q2_dmanova.inputs.matrices.text import load_arrow
from q2_dmanova.progress import progress
from q2_dmanova.record.counts import Recipe
from q2_dmanova.threads import parallel_map

HDF5_TILE = 256
_FEW_SAMPLES = 300
"""So few are written in less time than Arrow takes to load."""
_CELLS_AT_ONCE = 2**17


def is_hdf5_name(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5")


@contextmanager
def _placed(path: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=path.parent) as scratch:
            yield Path(scratch, "matrix")
            if os.path.lexists(path):
                raise FileExistsError("it has appeared meanwhile")
            Path(scratch, "matrix").rename(path)
    except OSError as error:
        raise DmanovaError(f"'{path}' cannot be written: {error.strerror or error}.") from None


def write_hdf5(
    path: Path, ids: Sequence[str], recipe: Recipe, rows: int, stripe: Callable[[slice], Floats]
) -> None:
    """Write as scikit-bio does. Only so many rows are held at a time."""
    import h5py

    size = len(ids)
    with _placed(path) as scratch, h5py.File(scratch, "w") as file:
        file["format"], file["version"] = np.array([b"BDSM"]), np.array([b"2020.06"])
        file.create_dataset("order", data=list(ids), dtype=h5py.string_dtype())
        file.attrs[RECIPE] = json.dumps(asdict(recipe))
        tiles = (HDF5_TILE, HDF5_TILE) if rows < size and size > HDF5_TILE else None
        matrix = file.create_dataset("matrix", (size, size), np.float64, chunks=tiles)
        for some in progress(spans(size, step=rows), -(-size // rows), "Rows"):
            matrix[some, some.start :] = values = stripe(some)
            for later in spans(size - some.stop, step=HDF5_TILE):
                below = slice(some.stop + later.start, some.stop + later.stop)
                matrix[below, some] = values[:, len(values) :][:, later].T
            del values


def write_text(path: Path, ids: Sequence[str], values: Floats) -> None:
    """Write as QIIME does, at full precision; with commas for .csv, and packed for .gz."""
    name = path.name.lower()
    separator = "," if name.removesuffix(".gz").endswith(".csv") else "\t"
    if faulty := [each for each in ids if re.search(r"[\t\r\n]", each)]:
        raise DmanovaError(f"A sample's ID cannot hold a tab or a line end: {listing(faulty)}.")
    cells = [_quoted(each) if separator in each or each[0] == '"' else each for each in ids]
    arrow = load_arrow() if len(ids) > _FEW_SAMPLES else None

    def lines(rows: slice) -> bytes:
        numbers: Iterable[str] = (separator.join(map(repr, row.tolist())) for row in values[rows])
        if arrow:
            flat = values[rows].ravel()
            starts = np.arange(0, len(flat) + 1, len(ids), dtype=np.int32)
            lists = arrow.ListArray.from_arrays(starts, arrow.array(flat).cast(arrow.string()))
            numbers = arrow.compute.binary_join(lists, separator).to_pylist()
        own = zip(cells[rows], numbers, strict=True)
        return "".join(f"{cell}{separator}{row}\n" for cell, row in own).encode()

    parts = list(spans(len(ids), step=_CELLS_AT_ONCE // len(ids) + 1))
    with (
        _placed(path) as scratch,
        gzip.open(scratch, "wb", 1) if name.endswith(".gz") else scratch.open("wb") as file,
    ):
        file.write(separator.join(["", *cells]).encode() + b"\n")
        for text in progress(parallel_map(lines, parts), len(parts), "Writing"):
            file.write(text)


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'
