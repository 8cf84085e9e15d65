"""A matrix five times the size of the memory that the run may use, read from HDF5 in place."""

from __future__ import annotations

import os
import tempfile
import timeit
from functools import partial
from pathlib import Path

import click
import h5py

from benchmarks import pages, timing
from benchmarks.studies import Study
from q2_dmanova.core.kernels.tiles import spans


def table(size: int, gibibytes: int) -> str:
    """Time the command beside one read of its file, from the disk and from the system's cache."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        matrix, metadata = Study(size).write_hdf5(Path(folder))
        options = "--p-formula", "age + group", "--p-max-memory", gibibytes
        for where, prepare in [("on disk", _evict), ("in the system's cache", _read)]:
            prepare(matrix)
            peer = timeit.timeit(partial(_read, matrix), number=1)
            prepare(matrix)
            seconds, peak, _ = timing.ours("dmanova", matrix, metadata, *options)
            if seconds > 15 * peer or peak > gibibytes * 2**30:
                click.echo(f"{where}: missed the target of 15 reads within the memory.", err=True)
            rows.append(
                [
                    where,
                    f"{peer:.3g} s",
                    f"{seconds:.3g} s",
                    f"**{seconds / peer:.3g}**",
                    f"{peak / 2**30:.2f} GiB",
                ]
            )
    return pages.table(["the file starts", "one read", "the run", "reads", "peak memory"], rows)


def _read(path: Path) -> None:
    with h5py.File(path) as file:
        values = file["matrix"]
        for rows in spans(len(values)):
            values[rows]


def _evict(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
