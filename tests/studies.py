"""Studies to test on: those in the repository, made-up ones, and those beside it."""

import tempfile
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

from q2_dmanova import demo

REFERENCE = Path(__file__).parent / "reference"
SHARED = Path(__file__).parents[2] / "shared" / "data"
THROAT = demo.METADATA.parent

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the studies in ../shared")


def read(path):
    return pd.read_csv(path, sep="\t", index_col=0, keep_default_na=False, na_values=[""])


def reference(name):
    return pd.read_csv(REFERENCE / name, sep="\t")


def throat(matrix="bray-curtis"):
    distances = read(THROAT / f"{matrix}.tsv")
    return distances, read(demo.METADATA).loc[distances.index]


def scrambled(codes, seed=0):
    """Other whole numbers for the same groups, in no order."""
    return np.random.default_rng(seed).permutation(np.max(codes) + 1)[codes]


def shuffled(study, seed=0):
    """The same study with its rows in no order. The matrix and the sheet stay side by side."""
    distances, metadata = study
    order = np.random.default_rng(seed).permutation(len(metadata))
    return distances.iloc[order, order], metadata.iloc[order]


def labelled(distances, **columns):
    """The rows keep their places, and their IDs come in no order."""
    ids = [f"s{place}" for place in scrambled(np.arange(len(distances)))]
    return pd.DataFrame(distances, ids, ids), pd.DataFrame(columns, ids)


def euclidean(points, **columns):
    return labelled(squareform(pdist(np.reshape(points, (len(points), -1)))), **columns)


def synthetic(size, seed=0, effect=0.0, features=25):
    """Bray-Curtis communities, with two factors and a number; `group` has the effect."""
    rng = np.random.default_rng(seed)
    group, site = rng.permutation(size) % 2, rng.permutation(size) % 3
    logs = rng.normal(size=(size, features)) + effect * np.outer(group, rng.normal(size=features))
    return labelled(
        squareform(pdist(np.exp(logs), "braycurtis")),
        group=np.array(["a", "b"])[group],
        site=np.array(["x", "y", "z"])[site],
        age=rng.normal(40, 10, size),
    )


def flat_jaccard(size, seed=0):
    """Jaccard distances with no structure at all, so that no eigenvalue stands out."""
    present = (np.random.default_rng(seed).random((size, 1500)) < 0.1).astype(float)
    both = present @ present.T
    return 1 - both / (both.diagonal() + both.diagonal()[:, None] - both)


@cache
def shared(study):
    """The Bray-Curtis matrix of a study in ../shared, and the path of its metadata."""
    table = next((SHARED / study).glob("table.*"))
    if table.suffix == ".tsv":
        counts = read(table).T
    else:
        import biom

        with tempfile.TemporaryDirectory() as folder:
            if table.suffix == ".qza":
                with zipfile.ZipFile(table) as archive:
                    member = next(n for n in archive.namelist() if n.endswith("table.biom"))
                    table = archive.extract(member, folder)
            counts = biom.load_table(str(table)).to_dataframe(dense=True).T
    counts = counts[counts.sum(axis=1) > 10]
    shares = np.ascontiguousarray(counts.div(counts.sum(axis=1), axis=0))
    distances = squareform(pdist(shares, "braycurtis"))
    return pd.DataFrame(distances, counts.index, counts.index), SHARED / study / "metadata.tsv"


def case(name, matrix="distances.tsv"):
    folder = REFERENCE / "cases" / name
    return folder / matrix, folder / "metadata.tsv"
