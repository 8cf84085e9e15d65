"""A tool's table is read by that tool's own definition, or refused."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, drivers
from q2_dmanova.inputs.features.ranks import unnested
from q2_dmanova.inputs.features.source import load_table
from q2_dmanova.inputs.metadata.source import open_metadata
from q2_dmanova.parameters import Settings
from tests.inputs.features.test_ranks import (
    COUNTS,
    GENERA,
    METADATA,
    PATHS,
    SPECIES,
    clades,
    profile,
    reads,
    rows,
)
from tests.inputs.test_other_tools import CASES, split
from tests.inputs.test_saved_files import saved, workbook

KRAKEN = "kraken-unranked-clades"
REPORT = (CASES / KRAKEN / "combined.txt").read_text()
FRAME = pd.read_csv(io.StringIO(REPORT), sep="\t", skiprows=14)


def loaded(table, metadata=METADATA, rank=None):
    return unnested(load_table(table, open_metadata(metadata), Settings())[0], rank)


def said(table):
    return " ".join(note.text for note in table.notes)


@pytest.mark.parametrize(
    ("case", "table", "same", "r_squared", "p"),
    [
        (KRAKEN, "combined.txt", "species-only.tsv", 0.5453, 0.0022),
        ("mothur-phylotypes", "numPhylos.shared", "control.shared", 0.08765, 0.61),
        ("humann-unmapped", "pathabundance.tsv", "pathways-only.tsv", 0.0711, 0.74),
    ],
)
def test_a_table_gives_the_result_of_its_features_alone(case, table, same, r_squared, p):
    found, expected = split(case, table), split(case, same)
    row = found.tables["terms"].iloc[0]
    assert row["r-squared"] == pytest.approx(r_squared, abs=5e-5)
    assert float(f"{row['p-value']:.2g}") == p
    assert list(found.table["excess"]) == pytest.approx(list(expected.table["excess"]))
    if case == KRAKEN:
        assert len(found.table) == 5 and found.table["taxon"].iloc[0] == "Escherichia coli"
        assert found.table["share"].iloc[0] == pytest.approx(0.79, abs=5e-3)


def kraken_reads(folder, content, rank=None):
    table = content if isinstance(content, pd.DataFrame) else saved(folder, content)
    found = loaded(table, CASES / KRAKEN / "metadata.tsv", rank)
    return sorted(found.values.T.toarray().tolist())


@pytest.mark.parametrize(
    "content",
    [
        FRAME,
        FRAME.set_index("name"),
        FRAME.to_csv(index=False, quoting=2),
        workbook([list(FRAME), *FRAME.itertuples(index=False)]),
        REPORT.replace("Blautia obeum", 'Blautia "obeum"'),
        REPORT.replace("\tD1\t", "\t-\t").replace("\tG1\t", "\t-\t"),
        FRAME[FRAME["lvl_type"] == "S"],
        FRAME[FRAME["lvl_type"].str.len() == 1],
        FRAME[FRAME["lvl_type"].str.len() == 1].assign(name=FRAME["name"].str.strip()),
    ],
    ids=range(9),
)
def test_a_kraken_report_as_it_is_saved_or_filtered(tmp_path, content):
    expected = pd.read_csv(CASES / KRAKEN / "species-only.tsv", sep="\t", index_col=0)
    assert kraken_reads(tmp_path, content) == rows(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FRAME.assign(name=FRAME["name"].str.strip()), "do not add up.* with its indentation"),
        (REPORT.replace("\t79\t79\t", "\t80\t80\t"), "'s00', 'Escherichia' has 79, .* have 80"),
        (REPORT.replace("\t2663\t0\t79\t0\t", "\t2663\t0\t79\t5\t"), "has 79, .* have 84"),
        (FRAME[::-1], "out of order"),
        (FRAME.sort_values("tot_all", ascending=False), "do not add up"),
    ],
    ids=range(5),
)
def test_a_kraken_report_that_does_not_add_up_is_refused(tmp_path, content, message):
    with pytest.raises(DmanovaError, match=message):
        kraken_reads(tmp_path, content)


def test_numbered_reports_go_by_their_files(tmp_path):
    """The tool's S2 is the study's S10, which a shell lists second."""
    files, text = sorted(f"S{at + 1}" for at in range(12)), REPORT
    for at, name in enumerate(files):
        text = text.replace(f"#s{at:02}\ts{at:02}", f"#S{at + 1}\tout/{name}")
        text = text.replace(f"s{at:02}_", f"S{at + 1}_")
    found = loaded(saved(tmp_path, text), pd.DataFrame({"group": "a"}, sorted(files)))
    assert found.samples == files and "named after their files" in said(found)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["species", "genus", "phylum"]))
def test_each_read_of_a_random_kraken_tree_counts_once(seed, rank):
    """Ranks are skipped, unranked clades lie anywhere, and reads stop at every level."""
    generator, letters = np.random.default_rng(seed), "RDPCOFGS"
    cut, lines, expected = letters.index(rank[0].upper()), [], {}

    def grow(level, steps, depth, taxon, spine):
        at = len(lines)
        lines.append(None)
        taxon = at if not steps and level <= cut else taxon
        total = own = generator.integers(0, 9, 18) * generator.integers(2) + spine
        expected[taxon] = expected.get(taxon, 0) + own
        if spine and level < 7:
            total = total + grow(level + 1, 0, depth + 1, taxon, True)
        for _ in range(generator.integers(3) if len(lines) < 40 else 0):
            lower = min(level + generator.integers(3), 7)
            total = total + grow(lower, (steps + 1) * (lower == level), depth + 1, taxon, False)
        code = letters[level] + str(steps or "")
        lines[at] = [*np.ravel([total, own], "F"), code, at, "  " * depth + f"Taxon{at}"]
        return total

    grow(0, 0, 0, 0, True)
    header = [f"{name}_{kind}" for name in COUNTS.index for kind in ("all", "lvl")]
    table = pd.DataFrame(lines, columns=[*header, "lvl_type", "taxid", "name"])
    assert reads(table, rank) == sorted(own.tolist() for own in expected.values() if own.any())


def test_brackens_levels_are_tables_of_their_own():
    both = pd.concat([GENERA + 3, SPECIES]).add_suffix("_num").reset_index(drop=True)
    both = both.assign(taxonomy_id=range(12), taxonomy_lvl=[*"GGGGSSSSSSSS"])
    both.insert(0, "name", [f"Taxon {letter}" for letter in "abcdefghijkl"])
    assert reads(both.set_index("name")) == rows(SPECIES)
    assert reads(both.set_index("name"), "genus") == rows(GENERA + 3)


@pytest.mark.parametrize("between", "|;")
def test_a_profile_that_does_not_add_up_is_refused(between):
    table = profile(SPECIES, between)
    table.iloc[-1, 2] += 1
    with pytest.raises(DmanovaError, match=r"do not add up: in sample 's2', 'G3' has"):
        reads(table)


def test_a_root_outside_the_lineages_is_a_total():
    table = profile(SPECIES)
    table.loc["root"] = SPECIES.sum()
    assert reads(table) == rows(SPECIES)


@pytest.mark.parametrize("spelling", ["{}_Abundance", "X{}"])
def test_a_first_sample_is_never_taken_for_the_features_ids(tmp_path, spelling):
    sheet = METADATA.rename(lambda name: name[1:] + "a")
    table = (SPECIES + np.arange(8)[:, None] / 8).set_axis(
        map(spelling.format, sheet.index), axis=1
    )
    with pytest.raises(DmanovaError, match="a sample in every column"):
        loaded(saved(tmp_path, table.to_csv(index=False)), sheet)


def test_metaphlans_misplaced_clade_is_counted_from_the_lowest_rows():
    table = profile(SPECIES).rename({"k__B|p__P0|g__G0": "k__B|p__P1|g__G0"})
    table = table.rename_axis("clade_name")
    assert reads(table) == rows(SPECIES) and reads(table, "genus") == rows(GENERA)
    found = loaded(table, rank="genus")
    assert "k__B|p__P0|g__G0" in found.features and "counted from those" in said(found)


@pytest.mark.parametrize(("size", "warning"), [(1, False), (1000, True)])
def test_rows_that_are_not_taken_to_nest_draw_a_note(size, warning):
    table = SPECIES.set_axis([";".join(path) for path in PATHS])
    table.loc[family := ";".join(PATHS[0][:3])] = size
    assert [note.warning for note in loaded(table).notes] == [warning]
    assert not loaded(table.rename({family: family + ";__"})).notes


def test_bare_names_of_several_ranks_must_show_how_they_nest():
    genera = (2 * GENERA).set_axis([f"g__G{at}" for at in range(4)])
    species = SPECIES.set_axis([path[-1] for path in PATHS])
    with pytest.raises(DmanovaError, match="does not show whether the higher ones include"):
        reads(pd.concat([genera, species]))
    assert reads(pd.concat([genera, species]), "species") == rows(SPECIES)
    few = pd.concat([genera * 0 + 1, species])
    assert reads(few) == rows(few) and "reads of its own" in said(loaded(few))


@pytest.mark.parametrize(
    ("label", "tag"),
    [("0.03", "Otu"), ("1", "Phylo"), ("1", "PhyloType"), ("ASV", "ASV"), ("unique", "Zotu")],
)
def test_mothurs_headings_are_no_features(tmp_path, label, tag):
    counts = SPECIES.T.set_axis([f"{tag}{at:03}" for at in range(8)], axis=1)
    left = pd.DataFrame({"label": label, "Group": counts.index, f"num{tag}s": 8}, counts.index)
    shared = left.join(counts)
    by_group = shared.set_index("Group")
    forms = [shared.to_csv(sep="\t", index=False), by_group.to_csv(), by_group.T.to_csv()]
    forms += [by_group.to_csv(index_label=""), by_group.drop(columns="label").to_csv()]
    forms += [shared.rename(columns={f"num{tag}s": f"Num {tag}s"}).to_csv(index=False)]
    for form in forms:
        assert reads(saved(tmp_path, form)) == rows(SPECIES)


def test_mothurs_summary_goes_by_its_numbers(tmp_path):
    numbers = [("0", "1", f"{at // 4 + 1}", "1", "1", "1", f"{at + 1}") for at in range(8)]
    table = clades(SPECIES.set_axis(numbers))
    left = {"taxlevel": table.index.map(len) - 1, "rankID": table.index.map(".".join)}
    left["taxon"] = ["Root", *(f"Taxon{at}" for at in range(len(table) - 1))]
    summary = pd.DataFrame(left, table.index).join(table).sample(frac=1, random_state=0)
    assert reads(saved(tmp_path, summary.to_csv(index=False)), "genus") == rows(SPECIES)
    summary.loc[summary["taxlevel"] == 6, "s3"] += 1
    with pytest.raises(DmanovaError, match=r"mothur's summary.* in sample 's3'"):
        reads(saved(tmp_path, summary.to_csv(index=False)))


STRATA = SPECIES.set_axis(
    [f"PWY-{at // 2}: the path; number {at // 2}|g__G.s__G_{'ab'[at % 2]}" for at in range(8)]
)
WHOLE = GENERA.set_axis([f"PWY-{at}: the path; number {at}" for at in range(4)])


@pytest.mark.parametrize(
    "name", ["UNMAPPED", "READS_UNMAPPED", "READS_UNMAPPED: NO_NAME", "UNINTEGRATED", "UNGROUPED"]
)
def test_humanns_rows_that_name_no_function_are_left_out(name):
    lost = pd.DataFrame([3 * GENERA.sum()] * 2, [name, name + "|unclassified"])
    table = pd.concat([lost, WHOLE, STRATA])
    through_r = table.set_axis(table.index.str.replace(r"[^\w.]", ".", regex=True)).T
    for form, rank, expected in [
        (table, None, STRATA),
        (table, "community", WHOLE),
        (through_r, None, STRATA),
        (pd.concat([lost[:1], WHOLE]), None, WHOLE),
        (pd.concat([lost[1:], STRATA]), None, STRATA),
    ]:
        assert reads(form, rank) == rows(expected)
        assert "hold 75.0% of its abundance" in said(loaded(form, rank=rank))


def test_community_asks_for_whole_functions():
    folder = CASES / "humann-unstratified-community"
    found, expected = (
        drivers(folder / "unstratified.tsv", folder / "metadata.tsv", "group", rank=rank)
        for rank in ("community", None)
    )
    pd.testing.assert_frame_equal(found.table, expected.table)
    headed = WHOLE.rename_axis("# Pathway HUMAnN v4.0.0")
    assert reads(headed, "community") == rows(WHOLE) and loaded(headed).lineages is None
    for table, message in [(STRATA, "no rows for whole functions"), (COUNTS, "is for HUMAnN's")]:
        with pytest.raises(DmanovaError, match=message):
            drivers(table, METADATA, "group", rank="community")


@pytest.mark.parametrize("table", [STRATA, WHOLE.rename_axis("# Pathway").rename("{:_<50}".format)])
def test_the_terminal_names_each_pathway(table):
    lines = [line for line in repr(drivers(table, METADATA, "group")).splitlines()[4:] if line]
    shown = [line for line in lines if line.startswith("group")]
    assert len(shown) == len(table) and all("PWY-" in line for line in shown)
