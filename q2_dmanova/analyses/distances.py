"""A table of counts to one distance matrix."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from q2_dmanova.core.arrays import Floats
from q2_dmanova.inputs.matrices.recipes import mark
from q2_dmanova.inputs.memory import memory_limit, require_memory
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note
from q2_dmanova.record.counts import Recipe
from q2_dmanova.steps.counts import matrix_files
from q2_dmanova.steps.counts.prepared import BYTES_FOR_AN_ENTRY, Prepared
from q2_dmanova.steps.counts.reading import Sources, read_alone

_WORKING_BYTES = 2**26


@dataclass(frozen=True)
class Matrix:
    """The distances are computed when they are asked for."""

    table: Prepared
    metric: str

    @property
    def recipe(self) -> Recipe:
        return self.table.described()

    @property
    def ids(self) -> list[str]:
        return self.table.features.samples

    @property
    def messages(self) -> list[Note]:
        return sorted(self.table.notes, key=lambda note: not note.warning)

    def frame(self) -> pd.DataFrame:
        ids = pd.Index(self.ids, dtype=object)
        frame = pd.DataFrame(self._whole(), ids, ids, copy=False)
        mark(frame, self.recipe, list(map(str, self.messages)))
        return frame

    def write(self, path: Path) -> None:
        if not matrix_files.is_hdf5_name(path):
            matrix_files.write_text(path, self.ids, self._whole())
            return
        tile, row = matrix_files.HDF5_TILE, self._row_bytes
        self._require(min(len(self.ids), 16), "")
        rows = int((memory_limit(self.table.settings.max_memory) - self._other_bytes) // row)
        rows = max(rows - rows % tile if tile < rows < len(self.ids) else rows, 16)
        matrix_files.write_hdf5(path, self.ids, self.recipe, rows, self.table.stripes(self.metric))

    @property
    def _row_bytes(self) -> float:
        """Each sum has an array, and the tiles and the expanded counts grow with those."""
        sums = 1 + (self.metric == "generalized-unifrac") + 2 * self.table.is_drawn(self.metric)
        return 8 * (sums + 1.5) * len(self.ids)

    @property
    def _other_bytes(self) -> float:
        held = BYTES_FOR_AN_ENTRY * self.table.features.values.nnz
        return float(held + min(_WORKING_BYTES, 4 * held))

    def _require(self, rows: int, advice: str) -> None:
        work = f"Finding the distances of {len(self.ids):,} samples"
        needed = self._other_bytes + rows * self._row_bytes
        require_memory(needed, self.table.settings.max_memory, work, advice)

    def _whole(self) -> Floats:
        advice = "'q2-dmanova distances' writes a file that ends in .h5 a part at a time."
        self._require(len(self.ids), advice)
        return self.table.stripes(self.metric)(slice(0, len(self.ids)))


def analyse(
    table: object,
    metadata: object,
    settings: Settings,
    phylogeny: object = None,
    taxonomy: object = None,
) -> Matrix:
    sources = Sources(table, metadata, phylogeny, taxonomy, [settings.metric])
    return Matrix(read_alone(sources, settings), settings.metric)
