import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import skbio
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from q2_dmanova import DmanovaError, dmanova, sqrt_f
from q2_dmanova.inputs.matrices.source import MatrixSource, open_matrix
from q2_dmanova.parameters import Settings
from q2_dmanova.steps.requirements import memory_budget
from q2_dmanova.threads import use_threads
from tests import studies

TEXT = "\t0111\t111\t1e5\n0111\t0\t0.5\t0.25\n111\t0.5\t0\t1e-3\n1e5\t0.25\t1e-3\t0\n"
VALUES = [[0, 0.5, 0.25], [0.5, 0, 1e-3], [0.25, 1e-3, 0]]


def load(source):
    with use_threads(0), open_matrix(source) as matrix:
        return matrix.ids, matrix.read()


def written(folder, content, name="matrix"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def artifact(folder, kind="DistanceMatrix"):
    with zipfile.ZipFile(folder / "matrix.qza", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("id/provenance/metadata.yaml", "type: Other\n")
        archive.writestr("id/metadata.yaml", f"uuid: id\ntype: {kind}\n")
        archive.writestr("id/data/distance-matrix.tsv", TEXT)
    return folder / "matrix.qza"


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.rstrip(),
        TEXT.replace("\t", ","),
        "\ufeff" + TEXT.replace("\n", "\r\n"),
        "# a comment\n" + TEXT.replace("\n", "\n\n"),
        TEXT.replace("\t0.5", "\t 0.5 "),
        "sample-id" + TEXT,
        '"0111" "111" "1e5"\n"0111" 0 0.5 0.25\n"111" 0.5 0 0.001\n"1e5" 0.25 0.001 0\n',
        gzip.compress(TEXT.encode(), mtime=0),
    ],
)
def test_text_forms(tmp_path, content):
    ids, values = load(written(tmp_path, content))
    assert ids == ["0111", "111", "1e5"]
    assert_array_equal(values, VALUES)


def test_a_file_of_many_chunks_is_read_to_the_last_bit(tmp_path):
    distances = studies.synthetic(700)[0]
    distances.to_csv(tmp_path / "matrix", sep="\t")
    assert_array_equal(load(tmp_path / "matrix")[1], distances)


def test_artifacts(tmp_path):
    assert_array_equal(load(artifact(tmp_path))[1], VALUES)
    with pytest.raises(DmanovaError, match=r"type 'FeatureTable\[Frequency\]'"):
        load(artifact(tmp_path, "FeatureTable[Frequency]"))
    with pytest.raises(DmanovaError, match="damaged"):
        load(written(tmp_path, artifact(tmp_path).read_bytes()[:-40]))


@studies.needs_shared
def test_real_artifacts_of_every_archive_version_read_as_scikit_bio_reads_them(tmp_path):
    paths = sorted(studies.SHARED.glob("*/*distance_matrix.qza"))
    assert len(paths) >= 8
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            member = next(n for n in archive.namelist() if n.endswith("data/distance-matrix.tsv"))
            expected = skbio.DistanceMatrix.read(archive.extract(member, tmp_path))
        ids, values = load(path)
        assert tuple(ids) == expected.ids
        assert_array_equal(values, expected.data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (TEXT.replace("0\t0.5", "0\t0.6"), "0.6 in row '0111', column '111', but 0.5 the other"),
        (TEXT.replace("1e-3", "nan"), "nan in row '111', column '1e5'.*finite"),
        (TEXT.replace("1e-3", "inf"), "inf in row '111', column '1e5'.*finite"),
        (TEXT.replace("1e-3", "-1"), "-1 in row '111', column '1e5'.*negative"),
        (TEXT.replace("1e-3", "NA"), "'NA' in row '111', column '1e5'"),
        (TEXT.replace("\t0\t1e-3", "\t\t1e-3"), "an empty cell in row '111', column '111'"),
        (TEXT.replace("\t0\t1e-3", "\t1\t1e-3"), "row and column '111'.*diagonal"),
        (TEXT.replace("\t0\t1e-3", "\t0"), "row of '111' has 2 values"),
        (TEXT[: TEXT.index("1e5\t0.25")], "ends before the row of '1e5'"),
        (TEXT + "x\t1\t1\t1\n", "a row for 'x'"),
        (TEXT.replace("\n111", "\nx"), "'x' as row 2, but '111' as column 2"),
        (TEXT.replace("0111", "111"), "duplicate sample IDs: '111'"),
        ("\ta\tb\tc\na\t0\t0\t0\nb\t0\t0\t0\nc\t0\t0\t0\n", "all zeros"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-12], "damaged"),
    ],
)
def test_a_breach_is_named(tmp_path, content, message):
    with pytest.raises(DmanovaError, match=message):
        load(written(tmp_path, content))


@pytest.mark.parametrize(
    ("value", "problem"),
    [(np.nan, "finite"), (-np.nan, "finite"), (np.inf, "finite"), (-1, "negative"), (9, "symm")],
)
def test_a_fault_below_the_diagonal_of_a_far_tile_is_found(value, problem):
    distances = studies.synthetic(600)[0].copy()
    distances.iloc[590, 300] = value
    either = f"'({distances.index[590]}|{distances.index[300]})'"
    with pytest.raises(DmanovaError, match=f"row {either}, column {either}.*{problem}"):
        load(distances)


def test_a_negative_zero_is_a_zero_and_hides_no_fault():
    distances = studies.synthetic(30)[0].copy()
    distances.iloc[0, 0] = -0.0
    assert_array_equal(load(distances)[1], distances)
    distances.iloc[3, 4] = distances.iloc[4, 3] = np.inf
    with pytest.raises(DmanovaError, match="finite"):
        load(distances)


def test_objects(small):
    distances = small[0]
    rounded = distances + np.triu(np.full((30, 30), 1e-15), 1)
    for source in [
        skbio.DistanceMatrix(np.ascontiguousarray(distances), list(distances.index)),
        distances.iloc[:, ::-1],
        distances.astype("float32"),
        rounded,
    ]:
        ids, values = load(source)
        assert ids == list(distances.index)
        np.testing.assert_allclose(values, distances, atol=1e-7)
    with pytest.raises(DmanovaError, match="not 'ndarray'"):
        load(distances.to_numpy())
    with pytest.raises(DmanovaError, match="does not exist"):
        load("no-such-file.qza")


def test_the_callers_objects_are_not_changed(small):
    distances, metadata = small
    metadata.iloc[0, 2] = np.nan
    before = distances.copy(), metadata.copy()
    matrix = skbio.DistanceMatrix(np.array(distances, order="C"), list(distances.index))
    dmanova(matrix, metadata, "group + age")
    assert_array_equal(matrix.data, before[0])
    assert matrix.data.flags.writeable
    pd.testing.assert_frame_equal(metadata, before[1])


@settings(max_examples=300)
@given(st.integers(0, len(TEXT)), st.integers(0, 3), st.binary(max_size=3))
def test_a_corrupted_file_gives_distances_or_our_error(tmp_path, at, lost, noise):
    content = TEXT.encode()[:at] + noise + TEXT.encode()[at + lost :]
    try:
        _, values = load(written(tmp_path, content))
    except DmanovaError:
        return
    np.testing.assert_allclose(values, values.T, atol=1e-6)


def test_work_that_cannot_fit_is_refused_from_the_header(tmp_path, small):
    header = small[0].to_csv(sep="\t").splitlines()[0]
    with pytest.raises(DmanovaError, match=r"'max-memory' allows 1e-06 GiB. The action 'dmanova'"):
        sqrt_f(written(tmp_path, header), small[1], "group", max_memory=1e-6)


@given(st.integers(3, 60_000), st.floats(0.5, 64))
def test_what_is_held_stays_within_the_limits(size, gib):
    matrix = 8 * size**2
    source = MatrixSource([""] * size, "", _load=list, _spool=list, loaded_bytes=matrix)
    budget = memory_budget([source], size, Settings(max_memory=gib))
    held = min(budget.spare_bytes, matrix) + (0 if budget.spool else matrix)
    assert held + 2**28 <= gib * 2**30
    assert held <= 1.2 * matrix + 150e6
    assert not (budget.spool and matrix + 2**29 < gib * 2**30)
