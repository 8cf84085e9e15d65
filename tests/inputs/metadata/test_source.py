import numpy as np
import pandas as pd
import pytest

from q2_dmanova import DmanovaError, dmanova
from tests import studies


def run(small, tmp_path, values, formula="x", directive="", **options):
    """Test a column whose cells repeat `values`, read from a file."""
    rows = [f"s{place}\t{values[place % len(values)]}\n" for place in range(30)]
    (tmp_path / "md.tsv").write_text("# a comment\n#SampleID\tx\n" + directive + "".join(rows))
    return dmanova(small[0], tmp_path / "md.tsv", formula, method="chi2", **options)


@pytest.mark.parametrize(
    ("values", "options", "df", "n", "remark"),
    [
        ([1, 2, 3], {}, 1, 30, ""),
        ([1, 2, 3], {"formula": "C(x)"}, 2, 30, ""),
        ([1, 2, 3], {"directive": "#q2:types\tcategorical\n"}, 2, 30, ""),
        ([1, 2, 3, 4, ""], {}, 1, 24, "'x' is missing in 6"),
        ([1, 2, "NA", "not provided", 5, "missing: control sample"], {}, 1, 15, "read as numeric"),
        ([1, 2, "NA"], {"formula": "C(x)"}, 2, 30, "'NA' counts as a group"),
        (["a", "b", "not collected"], {}, 2, 30, "'not collected' counts as a group"),
        (["a", "b", "NA"], {"missing_values": ["NA"]}, 1, 20, "missing in 10"),
        ([1, 2, "999.0"], {"missing_values": [999]}, 1, 20, "missing in 10"),
        (["pen#1", "pen#2", "O'Brien", "None"], {}, 3, 30, ""),
        (["gut", "Gut", "skin"], {}, 2, 30, "differ only in case"),
        ([" a", "a ", "b"], {}, 1, 30, ""),
    ],
)
def test_how_a_column_is_read(small, tmp_path, values, options, df, n, remark):
    result = run(small, tmp_path, values, **options)
    assert tuple(result.table.loc["x", ["df", "n"]]) == (df, n)
    notes = " ".join(note.text for note in result.notes if "'x'" in note.text)
    assert remark in notes if remark else not notes


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([*range(14), "<5"], {}, "also holds '<5' .see sample 's(14|29)'"),
        ([1, 2, "x"], {"directive": "#q2:types\tnumeric\n"}, "also holds 'x'"),
        ([1, 2, "inf"], {}, "infinite in sample 's2'"),
        ([1, 2, ""], {"missing": "error"}, "'x' is missing in 10: see 's2', 's11'"),
        ([1, 2], {"directive": "#q2:types\tordinal\n"}, "the type 'ordinal'"),
        (["a\tb", "c"], {}, "3 cells on line 3"),
        (['"a', "b"], {}, "stray double quote"),
    ],
)
def test_refusals(small, tmp_path, values, options, message):
    with pytest.raises(DmanovaError, match=message):
        run(small, tmp_path, values, **options)


def test_types_in_a_data_frame(small):
    distances, metadata = small
    numbers = np.arange(30) % 3
    metadata = metadata.assign(
        category=pd.Categorical(numbers),
        text=numbers.astype(str),
        flag=numbers == 0,
        nullable=pd.array([None, *numbers[1:]], dtype="Int64"),
        worded=["NA", *numbers[1:].astype(str)],
        mouse_id=numbers,
    )
    expected = {"category": 2, "text": 2, "flag": 1, "nullable": 1, "worded": 1, "mouse_id": 1}
    results = {name: dmanova(distances, metadata, name) for name in expected}
    assert {name: each.table.loc[name, "df"] for name, each in results.items()} == expected
    assert any("named like an ID" in note.text for note in results["mouse_id"].notes)


def test_dropping_equals_leaving_the_samples_out(small):
    distances, metadata = small
    metadata.loc["s3", "age"] = metadata.loc["s3", "site"] = metadata.loc["s9", "site"] = np.nan
    result = dmanova(distances, metadata.drop("s0"), "age + site", ignore_missing_samples=True)
    kept = distances.index.drop(["s0", "s3", "s9"])
    expected = dmanova(distances.loc[kept, kept], metadata, "age + site")
    pd.testing.assert_frame_equal(result.table, expected.table, rtol=1e-10)
    assert result.tables["dropped"]["reason"].to_dict() == {
        "s0": "not in the metadata",
        "s3": "missing age, site",
        "s9": "missing site",
    }


def test_extra_rows_do_not_change_how_a_column_is_read(small):
    distances, metadata = small
    blank = pd.DataFrame({"age": ["blank"]}, ["control"])
    pd.testing.assert_frame_equal(
        dmanova(distances, pd.concat([blank, metadata]), "age").table,
        dmanova(distances, metadata, "age").table,
    )


def test_ids_are_text_and_a_near_miss_is_explained(small):
    distances, metadata = small
    distances = distances.rename(index={"s0": "0111"}, columns={"s0": "0111"})
    with pytest.raises(DmanovaError, match=r"no row for 1 of the 30.*leading zeros"):
        dmanova(distances, metadata.rename(index={"s0": "111"}), "group")
    with pytest.raises(DmanovaError, match="duplicate sample IDs: 's1'"):
        dmanova(distances, metadata.rename(index={"s0": "s1"}), "group")
    with pytest.raises(DmanovaError, match="No sample of the distance matrix"):
        dmanova(distances, metadata.reset_index(drop=True), "group")


def test_several_files_are_merged_by_id(small, tmp_path):
    distances, metadata = small
    metadata[["group"]].to_csv(tmp_path / "a.tsv", sep="\t", index_label="id")
    metadata[["age"]][::-1].to_csv(tmp_path / "b.csv", index_label="id")
    merged = dmanova(distances, [tmp_path / "a.tsv", tmp_path / "b.csv"], "group + age")
    pd.testing.assert_frame_equal(merged.table, dmanova(distances, metadata, "group + age").table)
    with pytest.raises(DmanovaError, match="more than one has 'group'"):
        dmanova(distances, [tmp_path / "a.tsv"] * 2, "group")


@studies.needs_shared
def test_a_real_mismatch():
    folder = studies.SHARED / "isb-course-2023"
    with pytest.raises(DmanovaError, match=r"5 of the 8 samples.*ignore-missing-samples"):
        dmanova(next(folder.glob("*.qza")), folder / "metadata.tsv", "disease_state")
