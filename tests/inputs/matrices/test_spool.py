"""A matrix above `max-memory` gives the same results from a scratch file, which never stays."""

import errno
import os
import shutil
import tempfile
import threading
import time
import tracemalloc
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, dmanova, frm, screen
from q2_dmanova.inputs.matrices import spool
from q2_dmanova.inputs.matrices.text import MatrixText
from tests import studies

SIZE = 700


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    distances, metadata = studies.synthetic(SIZE, effect=0.05)
    metadata = metadata.assign(cage=np.arange(SIZE) // 5)
    metadata.loc[metadata.index[::7], "age"] = np.nan
    path = tmp_path_factory.mktemp("spool") / "matrix.tsv"
    distances.to_csv(path, sep="\t")
    return path, metadata


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The scratch files that are made. None may outlive the test, by name or open."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    made, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **o: made.append(make(**o)) or made[-1])
    yield made
    assert all(file.closed for file in made)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("action", "options"),
    [
        (dmanova, {"formula": "group + site"}),
        (dmanova, {"formula": "age + site", "pairwise": True}),
        (dmanova, {"formula": "group + age", "method": "chi2", "strata": "cage"}),
        (dmanova, {"formula": "group", "method": "permutation", "permutations": 99}),
        (screen, {"columns": ["age", "site", "group"]}),
        (frm, {"formula": "group + age", "bootstraps": 9}),
    ],
)
def test_spooling_changes_no_result(study, scratch, action, options):
    whole = action(*study, **options)
    assert not scratch
    streamed = action(*study, **options, max_memory=1e-4)
    assert len(scratch) == 1
    for name, table in whole.tables.items():
        pd.testing.assert_frame_equal(streamed.tables[name], table, rtol=1e-12, atol=0)


@given(st.lists(st.integers(0, 599), min_size=1), st.integers(0, 599), st.integers(1, 600))
def test_any_block_reads_back(rows, start, width):
    values = np.arange(600.0 * 600).reshape(600, 600)
    with ExitStack() as stack:
        matrix = spool.SpooledMatrix(600, np.array_split(values, 17), stack)
        for key in [
            (np.array(rows), slice(start, start + width)),
            (slice(start, None), slice(None)),
        ]:
            assert np.array_equal(matrix[key], values[key])
        assert np.array_equal(matrix.diagonal(), values.diagonal())


def test_the_matrix_is_never_held(tmp_path):
    size = 4000
    cells = np.array([f"\t{number}" for number in range(size)])
    with (tmp_path / "matrix").open("w") as file:
        file.write("".join(cells) + "\n")
        for row in range(size):
            file.write(f"{row}{''.join(cells[np.abs(np.arange(size) - row)].tolist())}\n")
    metadata = pd.DataFrame({"x": np.random.default_rng(0).normal(size=size)})
    tracemalloc.start()
    dmanova(tmp_path / "matrix", metadata, "x", max_memory=0.01, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * size**2


@pytest.mark.parametrize(("value", "message"), [(0.9, "symmetric"), (-1, "negative")])
def test_a_faulty_cell_is_named(tmp_path_factory, scratch, value, message):
    distances, metadata = studies.synthetic(300)
    distances.iloc[270, 3] = value
    distances.to_csv(path := tmp_path_factory.mktemp("faulty") / "matrix")
    with pytest.raises(DmanovaError, match=f"'{distances.index[270]}'.*{message}"):
        dmanova(path, metadata, "group", max_memory=1e-5)
    assert scratch


def test_an_interrupt_leaves_no_file(study, scratch, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(spool.SpooledMatrix, "_read", interrupt)
    with pytest.raises(KeyboardInterrupt):
        dmanova(*study, "group", max_memory=1e-4)
    assert scratch


def test_a_disk_without_room_is_refused_before_any_writing(study, scratch, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(DmanovaError, match=r"scratch file of 0.00365 GiB.*is free there.*TMPDIR"):
        dmanova(*study, "group", max_memory=1e-4)
    assert not scratch


def test_a_disk_that_fills_up(study, scratch, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(spool.SpooledMatrix, "_seek", fail)
    with pytest.raises(DmanovaError, match=r"No space left on device. Make room"):
        dmanova(*study, "group", max_memory=1e-4)


@pytest.mark.parametrize("method", ["auto", "permutation"])
def test_many_cores_are_used_only_if_there_is_memory_for_them(study, monkeypatch, method):
    monkeypatch.setattr("q2_dmanova.threads.available_cores", lambda: 32)
    monkeypatch.setattr("q2_dmanova.inputs.matrices.text._CHUNK_BYTES", 2**16)
    workers, parse = set(), MatrixText._parse

    def slow_parse(self, chunk):
        workers.add(threading.get_ident())
        time.sleep(0.002)  # so that no worker is free for the next chunk
        return parse(self, chunk)

    monkeypatch.setattr(MatrixText, "_parse", slow_parse)
    ample = dmanova(*study, "group", method=method, max_memory=16)
    assert len(workers) > 2
    workers.clear()
    tight = dmanova(*study, "group", method=method, max_memory=0.5)
    assert len(workers) <= 2
    pd.testing.assert_frame_equal(tight.table, ample.table, check_exact=True)
