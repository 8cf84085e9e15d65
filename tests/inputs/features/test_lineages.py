"""Lineages of every style give the right genus, phylum and name."""

import biom
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, drivers
from q2_dmanova.inputs.features.lineages import from_texts
from q2_dmanova.inputs.features.taxonomy import load_lineages
from tests.analyses.test_drivers import study
from tests.inputs.metadata.test_real_files import qza
from tests.inputs.test_saved_files import saved, workbook

NONE = "unassigned"


def names(lineage):
    return [lineage.name_at("phylum"), lineage.name_at("genus"), lineage.short_name]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "k__B; p__Firm; c__C; o__O; f__F; g__Blautia; s__obeum",
            ["Firm", "Blautia", "Blautia obeum"],
        ),
        (
            "d__B;p__Firm;c__C;o__O;f__F;g__Blautia;s__Blautia_obeum",
            ["Firm", "Blautia", "Blautia_obeum"],
        ),
        ("k__B; p__Firm; c__C; o__O; f__Lachno; g__; s__", ["Firm", NONE, "Lachno"]),
        ("D_0__B;D_1__Firm;D_2__C;D_3__O;D_4__F;D_5__uncultured", ["Firm", NONE, "F"]),
        ("B;Firm;C;O;F;Blautia", ["Firm", "Blautia", "Blautia"]),
        ("Unassigned", [NONE] * 3),
        ('B(100);"Firm"(99);C(99);O(90);F(88);F_unclassified(88);', ["Firm", NONE, "F"]),
        ("B;Firm;C;O;F;F_ge", ["Firm", NONE, "F"]),
        (
            "d:B(1.00),p:Firm(0.98),g:Escherichia/Shigella(0.9)",
            ["Firm", *["Escherichia/Shigella"] * 2],
        ),
        ("k__B|p__Firm|g__Ruber|s__Ruber_sex|t__SGB7", ["Firm", "Ruber", "Ruber_sex SGB7"]),
        ("k__B.p__Firm.g__Ruber", ["Firm", "Ruber", "Ruber"]),
        ("d_Bacteria|p_Firm|g_Ruber", ["Firm", "Ruber", "Ruber"]),
        ("['k__B', 'p__Firm', 'g__[Ruber]']", ["Firm", "[Ruber]", "[Ruber]"]),
        ("B > Firm > C > O > F > Ruber", ["Firm", "Ruber", "Ruber"]),
        ("B, Firm, C, O, F, Ruber", ["Firm", "Ruber", "Ruber"]),
        ("k__F;p__Asco;f__Fam;g__Fam_gen_Incertae_sedis;s__Fam_sp;sh__SH1", ["Asco", NONE, "Fam"]),
        (
            "d__B;p__Firm_A;g__Clostridium_X;s__Clostridium_X sp0012",
            ["Firm_A", "Clostridium_X", "Clostridium_X sp0012"],
        ),
        ("E;Dino;C;O;Fam;Fam_X;Fam_X_sp.", ["Dino", NONE, "Fam"]),
        ("Root;B;Firm;C;O;F;Ruber", ["Firm", "Ruber", "Ruber"]),
        ("Firm;Clostridia;Clostridiales;Lachnospiraceae;Blautia", ["Firm", "Blautia", "Blautia"]),
        (
            "B;Bacillati;Firm;C;Eubacteriales;Lachnospiraceae;Blautia",
            ["Firm", "Blautia", "Blautia"],
        ),
    ],
)
def test_a_lineage(text, expected):
    assert names(*from_texts([text])) == expected


@given(st.lists(st.text("kpg_:;|,() 1X.", max_size=25), max_size=4))
def test_any_text_has_a_name_that_it_holds(texts):
    for text, lineage in zip(texts, from_texts(texts), strict=True):
        assert lineage.short_name and all(name in text for _, name in lineage.clades)


A, B = "B;P;C;O;F;G", "B;Q;C;O;F;H"
TAXONOMIES = {
    "QIIME": f"Feature ID\tTaxon\tConfidence\n#q2:types\t\tnumeric\nb\t{B}\t1\na\t{A}\t0.9\n",
    "no header": f"z\tB\na\t{A}\nb\t{B}\n",
    "no header, commas": f"a,{A}\nb,{B}\n",
    "unquoted semicolons": f"Feature ID;Taxon;Confidence\na;{A};1\nb;{B};1\n",
    "qza": qza("FeatureData[Taxonomy]", "taxonomy.tsv", f"Feature ID\tTaxon\na\t{A}\nb\t{B}\n"),
    "DADA2": '"","Kingdom","Phylum","Genus","Species"\n"a","B","P","G",NA\n"b","B","Q","H",NA\n',
    "R with no corner": '"Phylum" "Genus"\n"a" "P" "G"\n"b" "Q" "H"\n',
    "any order": "Run 3\n\nseq,GENUS,boot.Genus,asv,phylum\nACGT,G,99,a,P\nACGA,g__H,80,b,Q\n",
    "numbered ranks": f"id;Rank1;Rank2;Rank3;Rank4;Rank5;Rank6\na;{A}\nb;{B}\n",
    "unnamed ranks": f"a;{A};0.9\nb;{B};0.8\n",
    "SINTAX": "a;size=9;\tp:P(1),g:G(1),s:x(0)\t+\tp:P,g:G\nb\tp:Q(1),g:H(1)\t+\tp:Q,g:H\n",
    "RDP": "a\t\tP\tphylum\t1.0\tG\tgenus\t0.9\nb\t-\tQ\tphylum\t1.0\tH\tgenus\t1.0\n",
    "GTDB-Tk": "user_genome\tclassification\tnote\na\tp__P;g__G;s__\tN/A\nb\tp__Q;g__H;s__\tN/A\n",
    "workbook": workbook([["Taxa"], ["OTU", "Phylum", "Genus"], ["a", "P", "G"], ["b", "Q", "H"]]),
    "a row twice": f"a\t{A}\nb\t{B}\na\t{A}\n".encode("utf-16"),
}


@pytest.mark.parametrize("form", TAXONOMIES)
def test_a_form_of_taxonomy(tmp_path, form):
    found, notes = load_lineages(saved(tmp_path, TAXONOMIES[form]), ["a", "b"])
    assert list(map(names, found)) == [["P", "G", "G"], ["Q", "H", "H"]] and not notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"a\t{A}\nb\t{B}\na\t{B}\n", "two lineages for 'a': 'G' and 'H'"),
        (f"a\t{A}\nB\t{B}\n", "lacks 1 feature of 2: 'b'.*upper and lower case"),
        ("id\tsize\na\t1\nb\t2\n", "no column of lineages"),
        ("", "lacks 2 features"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(DmanovaError, match=message):
        load_lineages(saved(tmp_path, content), ["a", "b"])


def test_ranks_that_cannot_be_told_apart_get_a_warning():
    (note,) = load_lineages(pd.Series({"a": "B~P~G", "b": "B~Q~H"}), ["a", "b"])[1]
    assert note.warning


def test_a_lineage_in_the_table_is_its_taxonomy(tmp_path):
    counts, metadata = study(18, features=8)
    taxa = pd.Series([f"k__B; p__P{at % 2}; g__G{at % 3}" for at in range(8)], counts.columns)
    expected = drivers(counts, metadata, "group", taxonomy=taxa).tables
    observed = [{"taxonomy": each.split("; ")} for each in taxa]
    for table in [
        saved(tmp_path, counts.T.assign(taxonomy=taxa).to_csv(sep="\t", index_label="#OTU ID")),
        counts.T.assign(Genus=taxa.str[-2:], Phylum=taxa.str[9:11]),
        biom.Table(counts.to_numpy().T, list(counts), list(counts.index), observed),
    ]:
        found = drivers(table, metadata, "group").tables
        assert all(found[name].equals(expected[name]) for name in ("results", "taxa"))
