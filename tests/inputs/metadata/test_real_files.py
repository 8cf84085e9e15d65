"""Sheets as public repositories have them, and the artifacts that QIIME takes as metadata."""

import io

import numpy as np
import pandas as pd
import pytest
from skbio import DistanceMatrix
from skbio.stats.ordination import pcoa

from q2_dmanova import DmanovaError, dmanova
from q2_dmanova.inputs.metadata import source
from tests import studies
from tests.inputs.metadata.test_source import run
from tests.inputs.test_faulty_files import archive
from tests.inputs.test_saved_files import saved

CASES = studies.REFERENCE / "cases"


def said(result, warning=None):
    return " ".join(note.text for note in result.notes if warning in (None, note.warning))


@pytest.mark.parametrize(
    "word",
    ["unknown", "Unspecified", "no_data", "Not sure", "I do not know", "LabControl test", "?", "-"],
)
def test_a_word_for_not_known_gets_a_warning(small, tmp_path, word):
    result = run(small, tmp_path, ["a", "b", word])
    assert f"'{word}' counts as a group" in said(result, True)
    assert run(small, tmp_path, ["a", "b", word], missing_values=[word]).samples == 20


@pytest.mark.parametrize("values", [["+", "-"], ["none", "some"], ["ND", "HFD"], ["no", "yes"]])
def test_real_groups_get_none(small, tmp_path, values):
    assert "counts as a group" not in said(run(small, tmp_path, values))


def test_directives_are_read_as_qiime_reads_them(small, tmp_path):
    result = run(small, tmp_path, [1, 2, 3], directive="#q2:types (optional)\tcategorical\n")
    assert result.table.loc["x", "df"] == 2
    missing = "#q2:missing (optional)\tINSDC:missing\n"
    assert run(small, tmp_path, ["a", "b", "not provided"], directive=missing).samples == 20
    for directive, message in [
        ("#q2:type\tcategorical\n", "unknown directive '#q2:type' on line 3"),
        ("#q2:types\tcategorical\n#q2:types\tnumeric\n", "more than one #q2:types row"),
        ("#q2:missing\tno-missing\n", "no missing values.* empty in sample 's2'"),
    ]:
        with pytest.raises(DmanovaError, match=message):
            run(small, tmp_path, [1, 2, ""], directive=directive)


@pytest.mark.parametrize(
    ("file", "column"), [("subject-first.tsv", "Sample"), ("run-table.csv", "Library Name")]
)
@pytest.mark.parametrize("as_frame", [False, True])
def test_ids_in_a_later_column(file, column, as_frame):
    path = CASES / "ids-in-a-later-column" / file
    metadata = pd.read_csv(path, sep="," if ".csv" in file else "\t") if as_frame else path
    result = dmanova(path.with_name("dist.tsv"), metadata, "group")
    assert result.table.loc["group", "f"] == pytest.approx(1.873, abs=5e-4)
    assert f"in its column '{column}', which was used" in said(result)


def test_the_first_column_is_then_a_variable_and_two_candidates_are_an_error(small, tmp_path):
    distances, metadata = small
    text = metadata.reset_index()[["site", "index"]].to_csv(index=False) + "x,\nx,\n"
    found = dmanova(distances, saved(tmp_path, text), "site").table
    pd.testing.assert_frame_equal(found, dmanova(*small, "site").table)
    both = metadata.assign(one=metadata.index, other=metadata.index[::-1]).to_csv(index=False)
    with pytest.raises(DmanovaError, match="more than one column, 'one' and 'other'"):
        dmanova(distances, saved(tmp_path, both), "site")


def test_ids_that_r_rewrote_match_where_that_is_one_to_one():
    folder = CASES / "r-x-prefixed-ids"
    result = dmanova(folder / "r.csv", folder / "digits.tsv", "group")
    assert result.table.loc["group", "f"] == pytest.approx(1.873, abs=5e-4)
    assert "8 samples matched the metadata only as R rewrites IDs" in said(result)
    metadata = studies.read(folder / "digits.tsv")
    metadata.loc["01-a"] = "b"
    with pytest.raises(DmanovaError, match=r"no row for 1 of the 8 samples.*'X01.a'"):
        dmanova(folder / "r.csv", metadata, "group")


def qza(kind, name, content):
    return archive({"u/metadata.yaml": f"type: {kind}", f"u/data/{name}": content})


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_artifacts_as_metadata(small, tmp_path):
    distances, metadata = small
    ordination = pcoa(DistanceMatrix(np.array(distances, order="C") ** 0.5, list(distances.index)))
    ordination.write(text := io.StringIO())
    alpha = metadata["age"].rename("shannon").to_csv(sep="\t")
    (tmp_path / "a.qza").write_bytes(
        qza("SampleData[AlphaDiversity]", "alpha-diversity.tsv", alpha)
    )
    (tmp_path / "p.qza").write_bytes(qza("PCoAResults", "ordination.txt", text.getvalue()))
    sheets = [metadata[["group"]], tmp_path / "a.qza", tmp_path / "p.qza"]
    found = dmanova(distances, sheets, "group + shannon + Axis 9").table
    metadata["axis"] = ordination.samples.iloc[:, 8].to_numpy()
    expected = dmanova(distances, metadata, "group + age + axis").table
    np.testing.assert_allclose(found["f"], expected["f"])


def test_an_artifact_that_is_no_table_or_too_large(small, tmp_path, monkeypatch):
    with pytest.raises(DmanovaError, match=r"'Phylogeny\[Rooted\]', which is no table"):
        dmanova(small[0], saved(tmp_path, qza("Phylogeny[Rooted]", "tree.nwk", "a;")), "x")
    monkeypatch.setattr(source, "MOST_BYTES", 2**20)
    with pytest.raises(DmanovaError, match="unpacks to more than the limit of 1 MiB"):
        dmanova(small[0], saved(tmp_path, qza("PCoAResults", "ordination.txt", " " * 2**21)), "x")


def test_one_column_that_is_mostly_empty(small, tmp_path):
    assert run(small, tmp_path, ["a", "", "", "b", "", "", ""]).samples == 9


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\n,,(years),\n", 1).encode(),
        lambda text: text.replace(",a,", ",男,").replace(",b,", ",女性,").encode("cp932"),
        lambda text: text.replace(",x\n", ",x\x0b\x01\n", 1).encode(),
        lambda text: text.replace(",4", ",４").encode(),
    ],
    ids=["units", "Shift-JIS", "control character", "full-width digits"],
)
def test_an_odd_sheet_gives_the_same_table(small, tmp_path, change):
    text = small[1][["group", "age", "site"]].to_csv(index_label="id")
    found = dmanova(small[0], saved(tmp_path, change(text)), "group + age", method="chi2").table
    pd.testing.assert_frame_equal(found, dmanova(*small, "group + age", method="chi2").table)


@pytest.mark.parametrize(
    ("words", "encoding"),
    [(["男", "女"], "cp932"), (["célébration", "don’t"], "cp1252"), (["Müller", "Öl"], "cp1252")],
)
def test_legacy_encodings_are_told_apart(tmp_path, words, encoding):
    text = "id,x\n" + "".join(f"s{place},{word}\n" for place, word in enumerate(words))
    assert list(source.load_metadata(saved(tmp_path, text.encode(encoding))).frame["x"]) == words
