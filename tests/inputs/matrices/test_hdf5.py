"""HDF5 matrices give what the same distances give in memory, and faults are named."""

import h5py
import numpy as np
import pandas as pd
import pytest
import skbio
from hypothesis import given
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, dmanova, frm, screen
from q2_dmanova.inputs.matrices import source as matrix
from tests import studies


def write(path, distances, dtype="<f8", ids="S", names=("matrix",), **storage):
    with h5py.File(path, "w") as file:
        file["format"], file["version"] = np.array([b"BDSM"]), np.array([b"2020.12"])
        file["order"] = np.array([each.encode() for each in distances.index], dtype=ids)
        for name in names:
            file.create_dataset(name, data=distances.to_numpy().astype(dtype), **storage)
    return path


@pytest.mark.parametrize(
    ("dtype", "ids", "storage"),
    [("<f8", "S", {}), ("<f4", h5py.string_dtype(), {}), (">f4", "S", {"compression": "gzip"})],
)
@pytest.mark.parametrize("memory", [{}, {"max_memory": 1e-4}])
def test_it_equals_the_matrix_in_memory(tmp_path, monkeypatch, dtype, ids, storage, memory):
    monkeypatch.delattr(matrix, "SpooledMatrix")  # no scratch copy may be made
    distances, metadata = studies.synthetic(300, effect=0.1)
    metadata.loc[metadata.index[::7], "age"] = np.nan
    path = write(tmp_path / "no-suffix", distances, dtype, ids, **storage)
    held = distances.astype(dtype[1:]).astype(float)
    for action, options in [
        (dmanova, {"formula": "group + age"}),
        (screen, {}),
        (frm, {"formula": "group", "bootstraps": 0}),
    ]:
        found = action(path, metadata, **options, **memory).table
        pd.testing.assert_frame_equal(found, action(held, metadata, **options).table, rtol=1e-6)


def test_a_file_that_scikit_bio_wrote(tmp_path):
    pytest.importorskip("skbio", "0.7", reason="older ones cannot write the format")
    distances, metadata = studies.synthetic(30)
    written = skbio.DistanceMatrix(distances.to_numpy(), distances.index)
    written.write(str(tmp_path / "d.h5"), format="binary_dm")
    found = dmanova(tmp_path / "d.h5", metadata, "group").table
    pd.testing.assert_frame_equal(found, dmanova(distances, metadata, "group").table)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    distances = studies.synthetic(30)[0]
    with matrix.open_matrix(write(tmp_path_factory.mktemp("h5") / "d.h5", distances)) as source:
        yield source.read(spool=True), distances.to_numpy()


@given(rows=st.lists(st.integers(0, 29), min_size=1), starts=st.lists(st.integers(0, 29)))
def test_any_block_is_that_of_the_array(stored, rows, starts):
    found, true = stored
    for start in starts:
        key = np.array(rows), slice(start, start + 5)
        assert np.array_equal(found[key], true[key])


@pytest.mark.parametrize(
    ("names", "cause"), [((), "hdf5_nodist"), (("matrix:0", "matrix:1"), "series of 2 matrices")]
)
def test_a_file_needs_one_matrix(tmp_path, names, cause):
    distances, metadata = studies.synthetic(20)
    with pytest.raises(DmanovaError, match=cause):
        dmanova(write(tmp_path / "d.h5", distances, names=names), metadata, "group")


def test_other_faults_are_named(tmp_path):
    distances, metadata = studies.synthetic(40)
    path = write(tmp_path / "d.h5", distances)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(DmanovaError, match="end is cut off"):
        dmanova(path, metadata, "group")
    with pytest.raises(DmanovaError, match="must be square"):
        dmanova(write(path, distances.iloc[:, 1:]), metadata, "group")
    h5py.File(path, "w").close()
    with pytest.raises(DmanovaError, match="not a distance matrix"):
        dmanova(path, metadata, "group")
    distances.iloc[3, 5] += 0.1
    with pytest.raises(DmanovaError, match="must be symmetric"):
        dmanova(write(path, distances), metadata, "group", max_memory=1e-6)
