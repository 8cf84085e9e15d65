"""Made-up studies of any size, in memory and as the files that QIIME writes."""

from __future__ import annotations

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.spatial.distance import cdist

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.threads import parallel_map, use_threads

_FEATURES = 100


class Study:
    """Log-normal communities and their Bray-Curtis distances, with a group, a site and an age."""

    def __init__(self, size: int) -> None:
        generator = np.random.default_rng(0)
        self.ids = [f"s{place}" for place in range(size)]
        group, site = generator.permutation(size) % 2, generator.permutation(size) % 3
        logs = generator.normal(size=_FEATURES) + generator.normal(size=(size, _FEATURES))
        # An effect that shrinks with √n keeps the group's p-value small, but alike, at every n.
        effect = 3.2 / size**0.5 * np.outer(group, generator.normal(size=_FEATURES))
        abundances = np.exp(logs + effect)
        self._halves = abundances / abundances.sum(axis=1)[:, None] / 2
        columns = {
            "age": generator.normal(40, 10, size),
            "group": np.array(["a", "b"])[group],
            "site": np.array(["x", "y", "z"])[site],
        }
        self.metadata = pd.DataFrame(columns, pd.Index(self.ids, name="id"))

    def distances(self) -> pd.DataFrame:
        with use_threads(0):
            values = np.vstack(list(parallel_map(self._rows, spans(len(self.ids)))))
        return pd.DataFrame(values, self.ids, self.ids, copy=False)

    def questionnaire(self, count: int) -> pd.DataFrame:
        """Return columns of numbers and of two to five groups, each with its own tenth missing."""
        generator, size = np.random.default_rng(1), len(self.ids)
        columns = {
            f"q{number}": generator.choice(list("abcde")[: 2 + number // 2 % 4], size)
            if number % 2
            else generator.normal(size=size)
            for number in range(count)
        }
        table = pd.DataFrame(columns, self.metadata.index)
        return table.mask(generator.random(table.shape) < 0.1)

    def write(self, folder: Path) -> tuple[Path, Path]:
        """Write the matrix at full precision, and the metadata."""
        paths = folder / "distance-matrix.tsv", folder / "metadata.tsv"
        self.metadata.to_csv(paths[1], sep="\t")
        with paths[0].open("w") as file, use_threads(0):
            file.write("\t" + "\t".join(self.ids) + "\n")
            file.writelines(parallel_map(self._text, spans(len(self.ids), step=64)))
        return paths

    def write_hdf5(self, folder: Path) -> tuple[Path, Path]:
        """Write the matrix in single precision, as unifrac-binaries does, and the metadata."""
        paths, size = (folder / "distances.h5", folder / "metadata.tsv"), len(self.ids)
        self.metadata.to_csv(paths[1], sep="\t")
        with h5py.File(paths[0], "w") as file, use_threads(0):
            file["order"] = self.ids
            matrix = file.create_dataset("matrix", (size, size), np.float32)
            for rows, part in zip(spans(size), parallel_map(self._rows, spans(size)), strict=True):
                matrix[rows] = part
        return paths

    def _rows(self, rows: slice) -> Floats:
        return np.asarray(cdist(self._halves[rows], self._halves, "cityblock"))

    def _text(self, rows: slice) -> str:
        values = self._rows(rows).ravel()
        offsets = np.arange(0, len(values) + 1, len(self.ids), dtype=np.int32)
        cells = pa.ListArray.from_arrays(offsets, pa.array(values).cast(pa.string()))
        lines = pc.binary_join(cells, "\t").to_pylist()
        return "".join(
            f"{name}\t{line}\n" for name, line in zip(self.ids[rows], lines, strict=True)
        )


def sparse_table(size: int, features: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return counts of which nine in ten are zero, with a group that doubles 40 features."""
    generator, group = np.random.default_rng(0), np.arange(size) % 2
    prevalence = generator.beta(0.3, 3, features)
    prevalence[:40] = 0.8
    logs = generator.normal(2, 1, features) + 1.5 * generator.normal(size=(size, features))
    logs[:, :40] += np.log(2) * group[:, None]
    counts = np.ceil(np.exp(logs)) * (generator.random(logs.shape) < prevalence)
    ids = pd.Index([f"s{place}" for place in range(size)], name="id")
    metadata = pd.DataFrame({"age": generator.normal(size=size), "group": group == 1}, ids)
    return pd.DataFrame(counts, ids).add_prefix("f"), metadata


def random_tree(names: list[str]) -> str:
    """Return Newick text, from joining two clades at random until one is left."""
    generator, clades = np.random.default_rng(0), list(names)
    while clades[1:]:
        two = [clades.pop(generator.integers(len(clades))) for _ in range(2)]
        clades.append("(" + ",".join(f"{e}:{generator.exponential(0.05):.5f}" for e in two) + ")")
    return clades[0] + ";"
