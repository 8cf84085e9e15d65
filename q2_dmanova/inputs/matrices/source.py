"""A distance matrix from a file or an object. Its IDs are known before its values are read."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Distances, Floats
from q2_dmanova.errors import IF_A_TABLE, DmanovaError, counted, quote
from q2_dmanova.inputs.files import check_artifact_type, is_artifact, open_matrix_file, reading
from q2_dmanova.inputs.ids import check_unique, id_texts
from q2_dmanova.inputs.matrices.checks import check_distances
from q2_dmanova.inputs.matrices.hdf5 import Hdf5Matrix, is_hdf5
from q2_dmanova.inputs.matrices.layouts import CORNER, Layout, layout_of, refuse_a_table
from q2_dmanova.inputs.matrices.lines import Lines
from q2_dmanova.inputs.matrices.pairs import read_pairs
from q2_dmanova.inputs.matrices.phylip import read_phylip
from q2_dmanova.inputs.matrices.spool import SpooledMatrix
from q2_dmanova.inputs.matrices.text import MatrixText
from q2_dmanova.inputs.matrices.triangle import mirror, read_triangle
from q2_dmanova.record import Note

FEWEST_SAMPLES = 3

_READ_WHOLE = {Layout.TRIANGLE: read_triangle, Layout.PHYLIP: read_phylip, Layout.PAIRS: read_pairs}
"""The layouts that are read as they are opened. Each gives IDs, and NaN for the cells it lacks."""


@dataclass(frozen=True)
class MatrixSource:
    ids: list[str]
    described: str
    """How messages begin, such as "The distance matrix 'bray.qza'"."""
    _load: Callable[[], Floats]
    _spool: Callable[[], Distances] | None = None
    loaded_bytes: int = 0
    """The memory that reading it whole would take. An object is there already."""
    advice: str = ""
    """Where its IDs belong, in case too few were found."""
    notes: tuple[Note, ...] = ()

    def read(self, spool: bool = False) -> Distances:
        """Return the checked distances: a read-only array, since it may be the caller's own.

        With `spool`, those of a file are kept on disk instead, for as long as it is open.
        """
        with reading(self.described):
            distances = self._spool() if spool and self._spool else self._load().view()
        if isinstance(distances, np.ndarray):
            distances.flags.writeable = False
            distances = distances.T if distances.flags.f_contiguous else distances
        check_distances(distances, self.ids, self.described)
        return distances


@contextmanager
def open_matrix(
    source: Any, described: str = "The distance matrix", max_memory: float | None = None
) -> Iterator[MatrixSource]:
    """Open a path, a DataFrame, a `skbio.DistanceMatrix` or a QIIME artifact."""
    if is_artifact(source):
        source = _artifact_folder(source, described)
    with ExitStack() as stack:
        if type(source).__name__ == "DistanceMatrixDirectoryFormat":
            # QIIME has unpacked the artifact, to a path that means nothing to the user.
            opened = _from_file(
                Path(str(source), "distance-matrix.tsv"), described, stack, max_memory
            )
        elif isinstance(source, (str, os.PathLike)):
            path = Path(source).expanduser()
            opened = _from_file(path, f"{described} '{path}'", stack, max_memory)
        else:
            opened = _from_object(source, described)
        if len(opened.ids) < FEWEST_SAMPLES:
            raise DmanovaError(
                f"{opened.described} names {counted(len(opened.ids), 'sample')}. A test needs at "
                f"least {FEWEST_SAMPLES}.{opened.advice}"
            )
        check_unique(opened.ids, opened.described)
        yield opened


def _artifact_folder(artifact: Any, described: str) -> Any:
    check_artifact_type(str(artifact.type), described)
    return artifact.view(artifact.format)


def _from_file(
    path: Path, described: str, stack: ExitStack, max_memory: float | None
) -> MatrixSource:
    with reading(described):
        if is_hdf5(path):
            stored = Hdf5Matrix(path, described, stack, max_memory)
            return MatrixSource(stored.ids, described, stored.read, lambda: stored, stored.nbytes)
        lines = Lines(open_matrix_file(path, described, stack), described, max_memory)
        if (layout := layout_of(lines)) in _READ_WHOLE:
            return _completed(*_READ_WHOLE[layout](lines), described)
        text = MatrixText(lines)
    return MatrixSource(
        text.ids,
        described,
        text.read,
        lambda: SpooledMatrix(len(text.ids), text.rows(), stack),
        8 * len(text.ids) ** 2,
        " Its first line must list the sample IDs.",
    )


def _completed(ids: list[str], values: Floats, described: str) -> MatrixSource:
    """Fill in the half that a file leaves out. Without a diagonal, similarities cannot be told."""
    notes = []
    if len(ids) >= FEWEST_SAMPLES and np.isnan(values.diagonal()).all():
        given = [f.reduce(values, axis=None) for f in (np.fmin, np.fmax)]
        identities = bool(given[0] >= 70 and given[1] <= 100)
        text = f"{described} has no diagonal, and its values were taken as distances."
        advice = " They look like percent identities, which must first be taken from 100."
        notes.append(Note(text + advice * identities, warning=identities))
    mirror(values)
    return MatrixSource(ids, described, lambda: values, notes=tuple(notes))


def _from_object(source: Any, described: str) -> MatrixSource:
    if isinstance(source, pd.DataFrame):
        ids = id_texts(source.index)
        corner = source.iloc[:CORNER, :CORNER].astype(str).to_numpy().tolist()
        refuse_a_table(described, id_texts(source.columns), ids[:CORNER], corner)
        return MatrixSource(ids, described, lambda: _frame_values(source, ids, described))
    import skbio

    if isinstance(source, skbio.DistanceMatrix):
        return MatrixSource(id_texts(source.ids), described, source.redundant_form)
    raise DmanovaError(
        f"{described} must be a path, a skbio.DistanceMatrix, a DataFrame with the sample IDs as "
        f"its index and columns, or a QIIME artifact, not {quote(type(source).__name__)}."
    )


def _frame_values(frame: pd.DataFrame, ids: list[str], described: str) -> Floats:
    columns = id_texts(frame.columns)
    if len(columns) != len(ids):
        raise DmanovaError(
            f"{described} is not square: it has {counted(len(ids), 'row')} and "
            f"{counted(len(columns), 'column')}. The sample IDs belong in its index.",
            IF_A_TABLE,
        )
    if columns != ids:
        places = {name: place for place, name in enumerate(columns)}
        if absent := [name for name in ids if name not in places]:
            raise DmanovaError(f"{described} has a row for {quote(absent[0])}, but no such column.")
        frame = frame.iloc[:, [places[name] for name in ids]]
    values = frame.to_numpy()
    if values.dtype.kind in "fiu":
        return values
    # What is not a number becomes NaN, which the checks then place by row and column.
    numeric: pd.DataFrame = frame.apply(pd.to_numeric, errors="coerce")
    return numeric.to_numpy(dtype=np.float64, na_value=np.nan)
