"""Every form of a feature table gives the same result."""

import gzip
import io
import json
import os
import tracemalloc
from threading import Thread

import biom
import h5py
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, drivers
from q2_dmanova.inputs.features import grid, source
from q2_dmanova.inputs.metadata.source import open_metadata
from q2_dmanova.inputs.sheets import text
from q2_dmanova.parameters import Settings
from tests.analyses.test_drivers import study
from tests.inputs.metadata.test_real_files import qza
from tests.inputs.test_saved_files import each_line, like_r, saved, workbook

COUNTS, METADATA = study(18, features=8)
BIOM = biom.Table(COUNTS.to_numpy().T, list(COUNTS.columns), list(COUNTS.index))


ACROSS = COUNTS.T.rename_axis("OTU")
TSV = ACROSS.to_csv(sep="\t")


def hdf5():
    with h5py.File(file := io.BytesIO(), "w") as opened:
        BIOM.to_hdf5(opened, "a test")
    return file.getvalue()


FORMS = {
    "samples down": COUNTS.to_csv(sep="\t"),
    "features down": COUNTS.T.to_csv(),
    "R": COUNTS.T.to_csv(sep="\t", index_label=False),
    "biom convert": BIOM.to_tsv(),
    "gzip": gzip.compress(COUNTS.to_csv().encode(), mtime=0),
    "BIOM 1": BIOM.to_json("a test"),
    "BIOM 2": hdf5(),
    "qza": qza("FeatureTable[Frequency]", "feature-table.biom", hdf5()),
    "BIOM 1 with a mark": BIOM.to_json("a test").encode("utf-8-sig"),
    "BIOM 1 in UTF-16": BIOM.to_json("a test").encode("utf-16"),
    "UTF-16": TSV.encode("utf-16"),
    "R with spaces": like_r(ACROSS),
    "R's row numbers": ACROSS.reset_index().set_axis(range(1, 9)).to_csv(),
    "R's row numbers, samples down": COUNTS.rename_axis("tube").reset_index().to_csv(),
    "workbook": workbook([["Run 3"], [], ["OTU", *ACROSS], *ACROSS.itertuples()]),
    "title and footer": "Run 3\n\nExported\t2024\n" + TSV + "\t\t\nSource: the lab\n",
    "fenced": f"```\n{TSV}```\n",
    "trailing tabs": each_line(TSV, lambda line: line + "\t"),
    "groups above": "\t" + "\t".join(METADATA["group"]) + "\n" + TSV,
    "groups below": TSV.replace("\n", "\ngroup\t" + "\t".join(METADATA["group"]) + "\n", 1),
    "reversed": ACROSS.reset_index().iloc[:, [*range(1, 19), 0]].to_csv(index=False),
    "upper case": ACROSS.rename(columns=str.upper).to_csv(),
    "decimal commas": (ACROSS / 8).to_csv(sep=";", decimal=","),
    "thousands": (ACROSS * 20).apply(lambda c: c.map("{:,.0f}".format)).to_csv(sep="\t"),
    "thousands points": (ACROSS * 20)
    .apply(lambda c: c.map("{:,.0f}".format))
    .to_csv(sep=";")
    .replace(",", "."),
    "three decimals": (ACROSS / 8 + 0.0).to_csv(float_format="%.3f"),
    "totals": pd.concat([ACROSS, ACROSS.sum().to_frame("Total").T])
    .assign(Sum=ACROSS.sum(axis=1))
    .to_csv(),
    "totals by other names": pd.concat([ACROSS, ACROSS.sum().to_frame("Alle").T])
    .pipe(lambda t: t.assign(Alle=t.sum(axis=1)))
    .to_csv(),
    "annotations": ACROSS.assign(taxid=range(8), confidence=0.9, comment="seen").to_csv(),
    "metadata beside": COUNTS.join(METADATA).to_csv(),
    "mothur shared": pd.DataFrame(
        {"label": 0.03, "Group": COUNTS.index, "numOtus": 8}, COUNTS.index
    )
    .join(COUNTS)
    .to_csv(sep="\t", index=False),
    "mothur counts": ACROSS.sum(axis=1)
    .to_frame("total")
    .join(ACROSS)
    .to_csv(sep="\t", index_label="Representative_Sequence"),
    "mothur compressed": "#Compressed Format: groupIndex,abundance.\n#1,s0\t2,s1\n"
    + "\t".join(["Representative_Sequence", "total", *ACROSS])
    + "".join(
        f"\n{name}\t{row.sum()}" + "".join(f"\t{at},{n}" for at, n in enumerate(row, 1) if n)
        for name, row in ACROSS.iterrows()
    ),
    "counts beside fractions": ACROSS.add_suffix(".bracken_num")
    .join((ACROSS / ACROSS.sum()).add_suffix(".bracken_frac"))
    .to_csv(sep="\t", index_label="name"),
    "HUMAnN's endings": ACROSS.add_suffix("_Abundance-RPKs").to_csv(index_label="# Gene Family"),
}
EXPECTED = drivers(COUNTS, METADATA, "group").table


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_same_table(tmp_path, form):
    found = drivers(saved(tmp_path, FORMS[form]), METADATA, "group").table
    pd.testing.assert_frame_equal(found, EXPECTED, check_exact=False, rtol=1e-7)


@pytest.mark.parametrize("table", [BIOM, ACROSS, COUNTS.join(METADATA), BIOM.to_dataframe()])
def test_an_object_gives_the_same_table(table):
    pd.testing.assert_frame_equal(drivers(table, METADATA, "group").table, EXPECTED)


@pytest.mark.parametrize("form", ["samples down", "decimal commas", "thousands", "UTF-16"])
def test_it_does_not_matter_where_a_block_ends(tmp_path, monkeypatch, form):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 501)
    monkeypatch.setattr(grid, "_CELLS_AT_ONCE", 30)
    test_a_form_gives_the_same_table(tmp_path, form)


def test_what_is_left_out_is_named(tmp_path):
    notes = drivers(saved(tmp_path, FORMS["totals"]), METADATA, "group").notes
    assert "left out: 'Sum'" in notes[0].text and "left out: 'Total'" in notes[1].text


def test_gaps_are_zeros_only_in_a_table_that_has_no_zeros(tmp_path):
    rare = ACROSS.where(ACROSS.stack().median() < ACROSS, 0) + (ACROSS.index == "f0")[:, None]
    gaps = rare.where(rare > 0)
    found = drivers(saved(tmp_path, gaps.to_csv()), METADATA, "group")
    pd.testing.assert_frame_equal(found.table, drivers(rare, METADATA, "group").table)
    assert "taken as 0" in found.notes[0].text
    with pytest.raises(DmanovaError, match=r"no finite count for .* but a gap"):
        drivers(gaps.fillna({"s1": 0, "s2": 0}), METADATA, "group")


def test_numbered_samples_and_features_need_a_corner(tmp_path):
    numbered = COUNTS.set_axis(range(1, 19)).set_axis(range(1, 9), axis=1)
    sheet = pd.concat([METADATA] * 2).set_axis(map(str, range(1, 37)))
    with pytest.raises(DmanovaError, match="either way round"):
        drivers(saved(tmp_path, numbered.to_csv()), sheet, "group")
    for frame, corner in [(numbered, "sample-id"), (numbered.T, "#OTU ID")]:
        found = drivers(saved(tmp_path, frame.to_csv(index_label=corner)), sheet, "group")
        assert list(found.table["excess"]) == pytest.approx(list(EXPECTED["excess"]))
    assert drivers(numbered, sheet, "group").notes[0].warning


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs pipes")
def test_every_input_can_be_a_pipe(tmp_path):
    contents = {"table": TSV, "metadata": METADATA.to_csv(index_label="id")}
    for name, content in contents.items():
        os.mkfifo(tmp_path / name)
        Thread(target=(tmp_path / name).write_text, args=[content], daemon=True).start()
    found = drivers(tmp_path / "table", tmp_path / "metadata", "group").table
    pd.testing.assert_frame_equal(found, EXPECTED)


@pytest.mark.slow
def test_a_wide_table_is_read_sparsely_and_within_the_limit(tmp_path):
    rows = "".join(f"f{at}" + "\t0.0" * 499 + "\t1.0\n" for at in range(8000))
    path = saved(tmp_path, "OTU\t" + "\t".join(f"s{at}" for at in range(500)) + "\n" + rows)
    tracemalloc.start()
    table = source.load_table(path, open_metadata(METADATA), Settings())[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.values.nnz == 8000 and peak < 4 * path.stat().st_size
    path.write_text(path.read_text().replace("0.0", "2.0"))
    with pytest.raises(DmanovaError, match=r"as far as line .* 'max-memory' allows"):
        drivers(path, METADATA, "group", max_memory=0.02)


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
        (
            TSV.replace("\nf2\t", "\nf2\tabout "),
            "no finite count for 'f2' in sample 's0', but 'about",
        ),
        ("id\ts0\ts1\nx\t1,5\t2\ny\t1\t2.5\n", "both decimal points"),
        (FORMS["mothur shared"].replace("0.03", "0.01", 3), "several labels, '0.01' and '0.03'"),
        (ACROSS.to_csv(index=False), "none with the features' IDs"),
        ("id,a,b\nx,1,2\ny,1,3\n", "No sample of the feature table is in the metadata"),
        (FORMS["features down"].replace("\nf1,", "\nf0,"), "a distinct ID for each feature"),
        ("", "needs a header"),
    ],
    ids=range(11),
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(DmanovaError, match=message):
        drivers(saved(tmp_path, content), METADATA, "group")


@pytest.mark.parametrize("form", ["gzip", "BIOM 2", "qza"])
@pytest.mark.parametrize("limit", ["bytes", "entries"])
def test_limits(tmp_path, monkeypatch, form, limit):
    if limit == "entries":
        monkeypatch.setattr(grid, "MOST_ENTRIES", 50)
    for name in ["MOST_BYTES", "MOST_TEXT_BYTES"] * (limit == "bytes"):
        monkeypatch.setattr(source, name, 50)
    with pytest.raises(DmanovaError, match="limit"):
        drivers(saved(tmp_path, FORMS[form]), METADATA, "group")


@settings(max_examples=300)
@given(
    st.sampled_from([form for form in FORMS if form not in ("BIOM 2", "qza")]),
    st.integers(0, 400),
    st.integers(0, 3),
    st.binary(max_size=3),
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
