"""Every form of a feature table gives the same result, and lineages of every style are read."""

import gzip
import io
import json

import biom
import h5py
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, drivers
from q2_dmanova.inputs.features import table as reader
from q2_dmanova.inputs.features.taxonomy import load_lineages, name_at, short_name
from tests.analyses.test_drivers import study
from tests.inputs.metadata.test_real_files import qza
from tests.inputs.test_saved_files import saved

COUNTS, METADATA = study(18, features=8)
BIOM = biom.Table(COUNTS.to_numpy().T, list(COUNTS.columns), list(COUNTS.index))


def hdf5():
    with h5py.File(file := io.BytesIO(), "w") as opened:
        BIOM.to_hdf5(opened, "a test")
    return file.getvalue()


FORMS = {
    "samples down": COUNTS.to_csv(sep="\t"),
    "features down": COUNTS.T.to_csv(),
    "R": COUNTS.T.to_csv(sep="\t", index_label=False),
    "biom convert": BIOM.to_tsv(),
    "with lineages": COUNTS.T.assign(taxonomy="k__B; p__F").to_csv(sep="\t", index_label="#OTU ID"),
    "gzip": gzip.compress(COUNTS.to_csv().encode(), mtime=0),
    "BIOM 1": BIOM.to_json("a test"),
    "BIOM 2": hdf5(),
    "qza": qza("FeatureTable[Frequency]", "feature-table.biom", hdf5()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_same_table(tmp_path, form):
    found = drivers(saved(tmp_path, FORMS[form]), METADATA, "group").table
    pd.testing.assert_frame_equal(found, drivers(COUNTS.T, METADATA, "group").table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            qza("DistanceMatrix", "distance-matrix.tsv", ""),
            "type 'DistanceMatrix'. This action takes",
        ),
        (hdf5()[:-900], "not a whole BIOM table"),
        (json.dumps({"shape": [10**9, 3]}), "more than the limit"),
        ("id,a,b\nx,1,2\ny,1\n", "1 values on line 3"),
        ("id,a,b\nx,1,2\ny,1,3\n", "No sample of the feature table is in the metadata"),
        (FORMS["features down"].replace("\nf1,", "\nf0,"), "a distinct ID for each feature"),
        ("", "needs a header"),
    ],
    ids=range(7),
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(DmanovaError, match=message):
        drivers(saved(tmp_path, content), METADATA, "group")


@pytest.mark.parametrize("form", ["gzip", "BIOM 2", "qza"])
@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_ENTRIES"])
def test_limits(tmp_path, monkeypatch, form, limit):
    monkeypatch.setattr(reader, limit, 50)
    with pytest.raises(DmanovaError, match="limit"):
        reader.load_table(saved(tmp_path, FORMS[form]))


@settings(max_examples=100)
@given(
    st.sampled_from(list(FORMS)[:7]), st.integers(0, 400), st.integers(0, 3), st.binary(max_size=3)
)
def test_a_corrupted_table_gives_a_result_or_our_error(tmp_path, form, at, lost, noise):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    try:
        result = drivers(
            saved(tmp_path, content[:at] + noise + content[at + lost :]), METADATA, "site"
        )
    except DmanovaError:
        return
    assert result.table["excess"].notna().all()


@pytest.mark.parametrize(
    ("lineage", "names"),
    [
        (
            "k__B; p__Firm; c__C; o__O; f__F; g__Blautia; s__obeum",
            ["Firm", "Blautia", "Blautia obeum"],
        ),
        (
            "d__B;p__Firm;c__C;o__O;f__F;g__Blautia;s__Blautia_obeum",
            ["Firm", "Blautia", "Blautia_obeum"],
        ),
        ("k__B; p__Firm; c__C; o__O; f__Lachno; g__; s__", ["Firm", "unassigned", "Lachno"]),
        ("D_0__B;D_1__Firm;D_2__C;D_3__O;D_4__F;D_5__uncultured", ["Firm", "unassigned", "F"]),
        ("B;Firm;C;O;F;Blautia", ["Firm", "Blautia", "Blautia"]),
        ("Unassigned", ["unassigned"] * 3),
    ],
)
def test_lineages(lineage, names):
    assert [name_at(lineage, "phylum"), name_at(lineage, "genus"), short_name(lineage)] == names


@pytest.mark.parametrize(
    "content",
    [
        "Feature ID\tTaxon\tConfidence\nb\tB; Q\t1\na\tB; P\t0.9\n",
        "a\tB; P\nb\tB; Q\n",
        '"","Kingdom","Phylum"\n"a","B","P"\n"b","B","Q"\n',
        qza("FeatureData[Taxonomy]", "taxonomy.tsv", "Feature ID\tTaxon\na\tB; P\nb\tB; Q\n"),
    ],
    ids=["QIIME", "no header", "DADA2", "qza"],
)
def test_forms_of_taxonomy(tmp_path, content):
    assert load_lineages(saved(tmp_path, content), ["a", "b"]) == ["B; P", "B; Q"]
