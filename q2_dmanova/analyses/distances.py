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

_WORKING_BYTES = 2**28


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
        tile, entries = matrix_files.HDF5_TILE, self.table.entries(self.metric)
        spare = self._spare_rows(entries, least := min(len(self.ids), 16), "")
        rows = max(spare - spare % tile if tile < spare < len(self.ids) else spare, least)
        matrix_files.write_hdf5(path, self.ids, self.recipe, rows, self.table.stripes(self.metric))

    def _spare_rows(self, entries: int, least: int, advice: str) -> int:
        """Each sum has an array, and the tiles and the expanded counts grow with those."""
        sums = 4 if self.metric == "generalized-unifrac" else 1
        row = 8 * (sums + 2 * self.table.is_drawn(self.metric) + 1.5) * len(self.ids)
        held, limit = BYTES_FOR_AN_ENTRY * entries, self.table.settings.max_memory
        held += min(_WORKING_BYTES, 4 * held)
        work = f"Finding the distances of {len(self.ids):,} samples"
        require_memory(held + least * row, limit, work, advice)
        return int((memory_limit(limit) - held) // row)

    def _whole(self) -> Floats:
        advice = "'q2-dmanova distances' writes a file that ends in .h5 a part at a time."
        self._spare_rows(self.table.features.values.nnz, len(self.ids), advice)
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
