"""Files as other tools write them give the answers of vegan and NumPy on their clean data."""

import h5py
import numpy as np
import pytest

from q2_dmanova import DmanovaError, dmanova, drivers
from q2_dmanova.inputs.matrices import lines
from tests import studies
from tests.inputs.test_saved_files import each_line, saved

CASES = studies.REFERENCE / "cases"


def split(case, table="table.tsv", taxonomy=None):
    folder = CASES / case
    return drivers(
        folder / table, folder / "metadata.tsv", "group", taxonomy=taxonomy and folder / taxonomy
    )


def shares(result, rank):
    taxa = result.tables["taxa"]
    return taxa[taxa["rank"] == rank].set_index("taxon")["share"]


@pytest.mark.parametrize(
    ("case", "table", "r_squared"),
    [
        ("all-ranks-in-one-table", "merged.tsv", 0.6278),
        ("all-ranks-in-one-table", "merged-with-tax-ids.tsv", 0.6278),
        ("metadata-columns-in-table", "level-6.csv", 0.0735),
        ("metadata-columns-in-table", "level-6-text-removed.csv", 0.0735),
        *(
            ("feature-table-forms", name, 0.5585)
            for name in [
                "table.tsv",
                "mothur.shared",
                "trailing-tab.tsv",
                "decimal-commas.csv",
                "rank-columns.tsv",
                "title.tsv",
            ]
        ),
        ("mothur-shared-and-taxonomy", "final.shared", 0.8587),
    ],
)
def test_a_table(case, table, r_squared):
    assert split(case, table).tables["terms"]["r-squared"].item() == pytest.approx(
        r_squared, abs=5e-5
    )


def test_the_species_of_a_profile():
    result = split("all-ranks-in-one-table", "merged.tsv")
    assert list(result.table["taxon"][:3]) == ["Ruber_quinque", "Virella_octo", "Ruber_sex"]
    assert list(result.table["share"][:3]) == pytest.approx([0.4418, 0.2169, 0.1988], abs=5e-5)


def test_the_corner_decides():
    result = split("numbered-features-turn-the-table")
    assert (result.samples, len(result.table)) == (12, 20)


def test_support_values_split_no_genus():
    result = split("mothur-shared-and-taxonomy", "final.shared", "final.cons.taxonomy")
    expected = {"Albus": 0.5149, "Ruber": 0.2637, "Viridis": 0.0930}
    assert dict(shares(result, "genus")[:3]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("taxonomy", "expected"),
    [
        ("unite.tsv", {"Otu01": "GenA_alba"}),
        ("silva.tsv", {"Otu01": "Fam0", "Otu02": "Fam1", "Otu04": "Fam3"}),
        ("sintax.tsv", {"Otu01": "GenA"}),
    ],
)
def test_placeholders_name_nothing(taxonomy, expected):
    result = split("lineage-placeholders", taxonomy=taxonomy)
    assert expected.items() <= dict(result.table.set_index("feature")["taxon"]).items()
    assert shares(result, "genus").index[0] == ("unassigned" if "silva" in taxonomy else "GenA")


@pytest.mark.parametrize("taxonomy", ["ampliseq.tsv", "two-ranks.tsv"])
def test_ranks_go_by_their_headings(taxonomy):
    result = split("rank-columns-by-place", taxonomy=taxonomy)
    assert dict(shares(result, "genus")[:2]) == pytest.approx(
        {"GenA": 0.594, "GenB": 0.404}, abs=5e-4
    )
    assert dict(shares(result, "phylum")) == pytest.approx(
        {"PhyA": 1.005, "PhyB": -0.005}, abs=5e-4
    )


@pytest.mark.parametrize(
    ("case", "matrix", "metadata", "formula", "r_squared"),
    [
        ("space-separated-metadata", "distances.tsv", "metadata.txt", "habitat", 0.1471),
        ("phylip-names-with-spaces", "lower.dist", "metadata.tsv", "group", 0.5151),
        ("skbio-hdf5-forms", "condensed.h5", "metadata.tsv", "group", 0.5151),
        ("skbio-hdf5-forms", "one-of-a-series.h5", "metadata.tsv", "group", 0.5151),
    ],
)
def test_a_matrix_or_a_sheet(case, matrix, metadata, formula, r_squared):
    table = dmanova(CASES / case / matrix, CASES / case / metadata, formula).table
    assert table["r-squared"].iloc[0] == pytest.approx(r_squared, abs=5e-5)


@pytest.mark.parametrize(("df", "squares"), [(3, 12.97736404), (4, 18.20870859)])
def test_a_spline_with_tied_knots_is_rs(df, squares):
    folder = CASES / "ns-with-tied-knots"
    row = dmanova(folder / "dist.tsv", folder / "metadata.tsv", f"ns(mid, {df})").table.iloc[0]
    assert (row["df"], row["sum-of-squares"]) == (df, pytest.approx(squares, rel=1e-8))


def test_ids_that_a_file_only_claims_are_not_read(monkeypatch):
    folder = CASES / "hdf5-claims-many-ids"
    monkeypatch.delattr(h5py.Dataset, "__getitem__")
    with pytest.raises(DmanovaError, match=r"too small to hold .* 100,000,000 samples"):
        dmanova(folder / "claims.h5", folder / "metadata.tsv", "group")


def test_a_large_triangle_is_refused_from_its_start(tmp_path, monkeypatch):
    path = saved(tmp_path, "".join(f"s{at}" + "\t0.5" * at + "\n" for at in range(2500)))
    rows, numbers = [], lines.Lines.numbers
    monkeypatch.setattr(lines.Lines, "numbers", lambda *args: rows.append(1) or numbers(*args))
    with pytest.raises(DmanovaError, match="'max-memory' allows"):
        dmanova(path, studies.throat()[1], "age", max_memory=0.05)
    assert len(rows) < 800


PAIRS = CASES / "pairs-and-triangles"
TEXT = (PAIRS / "pairs.tsv").read_text()
HEADED = "one\tother\tdistance\n" + TEXT


@pytest.mark.parametrize(
    "content",
    [
        f"```\n{TEXT}```\n",
        "Run 3\t\t\n\t\t\nExported\t2024\t\n" + HEADED + "\t\t\nTotal\t\t9.5\n",
        HEADED.replace("\t", ";").replace("0.", "0,"),
        HEADED.replace("\n", "\n\t\t-\n", 1),
        each_line(HEADED, lambda line: ",".join(reversed(line.split("\t")))),
        each_line(HEADED, lambda line: line + "\tseen"),
    ],
    ids=["fenced", "title and total", "decimal commas", "units", "reversed", "a column more"],
)
def test_a_list_of_pairs_as_it_is_saved(tmp_path, content):
    found, expected = (
        dmanova(each, PAIRS / "metadata.tsv", "group").table["sum-of-squares"]
        for each in (saved(tmp_path, content), PAIRS / "pairs.tsv")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-12)
