"""One sheet for all, long tables, tables with no metadata, and tables given as matrices."""

import numpy as np
import pandas as pd
import pytest

from q2_dmanova import DmanovaError, beta_diversity, demo, distances, dmanova, drivers
from tests import studies

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CASES = studies.REFERENCE / "cases"
SURVEY = pd.read_csv(CASES / "one-sheet-factors-and-species" / "survey.csv", index_col=0)
COUNTS = SURVEY.drop(columns="meadow")
RECORDS = pd.read_csv(CASES / "long-table" / "records.csv")


def saved(frame, folder, **options):
    frame.to_csv(path := folder / "table.csv", **options)
    return path


def f_of(table, metadata, **options):
    result = beta_diversity(
        table, metadata, "meadow", metrics="braycurtis", scaling="proportions", **options
    )
    return result.table.loc["meadow", "f"], " ".join(map(str, result.messages))


EXPECTED = f_of(COUNTS, SURVEY[["meadow"]])[0]


def test_the_species_of_one_sheet_are_the_numbers_that_the_model_leaves():
    path = CASES / "one-sheet-factors-and-species" / "survey.csv"
    f, said = f_of(path, path)
    assert f == pytest.approx(EXPECTED) and "'taxon1..taxon30'" in said and "Warning" not in said
    assert len(drivers(path, path, "meadow").table) == 30


def test_a_variable_among_the_species_is_doubted_until_they_are_named(tmp_path):
    sheet = SURVEY.copy()
    sheet.insert(0, "ph", np.linspace(4.1, 7.3, len(sheet)))
    path = saved(sheet, tmp_path)
    assert "Warning" in (said := f_of(path, path)[1]) and "'ph' is apart" in said
    for named in ["taxon1..taxon30", ["taxon30..taxon2", "taxon1"]]:
        assert f_of(path, path, feature_columns=named) == (pytest.approx(EXPECTED), "")
    assert f_of(path, path, where="ph > 0")[0] == pytest.approx(EXPECTED)
    dotted = drivers(sheet, sheet, ".", feature_columns="taxon1..taxon30")
    assert [term.name for term in dotted.terms] == ["ph", "meadow"]
    with pytest.raises(DmanovaError, match="names 'taxon31'"):
        f_of(path, path, feature_columns="taxon1..taxon31")


@pytest.mark.parametrize("form", ["plain", "turned", "psmelt", "numbered", "frame"])
def test_a_long_table(form, tmp_path):
    long = RECORDS.sample(frac=1, random_state=0)
    if form == "turned":
        long = long[["count", "species", "sample-id"]].set_axis(["x", "y", "z"], axis=1)
    if form == "numbered":
        long["species"] = long["species"].str.removeprefix("taxon")
    if form == "psmelt":
        long = long.set_axis(["Sample", "OTU", "Abundance"], axis=1).join(
            SURVEY["meadow"], "Sample"
        )
        long = long.assign(age=long["Sample"].str[1:].astype(int), Genus="G" + long["OTU"].str[-1])
    table = long if form == "frame" else saved(long, tmp_path, index=form == "psmelt")
    f, said = f_of(table, SURVEY[["meadow"]])
    assert f == pytest.approx(EXPECTED) and "a row for each sample and feature" in said
    if form == "psmelt":
        assert len(drivers(table, SURVEY[["meadow"]], "meadow", rank="genus").table) == 10


def test_the_faults_of_a_long_table_are_named(tmp_path):
    twice = pd.concat([RECORDS, RECORDS.iloc[[4]]])
    with pytest.raises(DmanovaError, match="2 rows for 'taxon5' in sample 's001'"):
        distances(saved(twice, tmp_path, index=False))
    with pytest.raises(DmanovaError, match="no count on line 6"):
        distances(saved(RECORDS.assign(count=RECORDS["count"].drop(4)), tmp_path, index=False))


def test_a_wide_table_with_repeated_ids_is_not_taken_for_a_long_one(tmp_path):
    with pytest.raises(DmanovaError, match="duplicate sample IDs"):
        distances(saved(pd.concat([SURVEY, SURVEY + SURVEY]), tmp_path))


def test_without_metadata_the_corner_or_the_tree_tells_the_samples(tmp_path):
    counts = demo.counts()
    expected = distances(counts)
    for table, corner, tree in [
        (counts, "sample-id", None),
        (counts.T, "#OTU ID", None),
        (counts, "", demo.TREE),
        (counts.T, "", demo.TREE),
    ]:
        pd.testing.assert_frame_equal(
            distances(saved(table, tmp_path, index_label=corner), tree), expected
        )
    with pytest.raises(DmanovaError, match=r"does not say whether.*Give the metadata too"):
        distances(path := saved(counts.T, tmp_path, index_label=""))
    pd.testing.assert_frame_equal(distances(path, metadata=demo.METADATA), expected)


@pytest.mark.parametrize("form", ["case", "wide", "tall", "sparse", "frame", "biom"])
def test_a_table_is_not_taken_for_a_matrix(form, tmp_path):
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.poisson(3 * (form != "sparse") + 0.01, (8, 3000))).add_prefix("f")
    table = {"case": CASES / "table-given-as-matrix" / "counts.csv", "frame": COUNTS}.get(form)
    if table is None:
        table = saved((wide.T if form == "tall" else wide).rename(index="s{}".format), tmp_path)
    if form == "biom":
        table.write_text('{"id": "x", "format": "Biological Observation Matrix 1.0.0"}')
    with pytest.raises(DmanovaError, match=r"feature table.*'beta-diversity' and 'drivers' take"):
        dmanova(table, SURVEY[["meadow"]], "meadow")


def test_a_species_typed_in_two_ways_is_doubted(tmp_path):
    records = RECORDS.copy()
    records.loc[0, "species"] = "Taxon1"
    said = f_of(saved(records, tmp_path, index=False), SURVEY[["meadow"]])[1]
    assert "Warning: In 'species', 'Taxon1' and 'taxon1' differ only in case" in said
