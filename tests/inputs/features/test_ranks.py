"""Where rows contain other rows, each read counts once."""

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
from tests.analyses.test_drivers import study
from tests.inputs.test_saved_files import saved
from tests.report.pages import checked_page

COUNTS, METADATA = study(18, features=8)
PATHS = [
    ("k__B", f"p__P{at // 4}", f"g__G{at // 2}", f"s__G{at // 2}_{'abcdefgh'[at]}")
    for at in range(8)
]
SPECIES = (COUNTS.T + 1).set_axis(PATHS)
GENERA = SPECIES.groupby(np.arange(8) // 2).sum()


def clades(own):
    """Give each clade its own reads and all those below it, from the top down."""
    paths = sorted({path[:end] for path in own.index for end in range(1, len(path) + 1)})
    rows = [own[[each[: len(path)] == path for each in own.index]].sum() for path in paths]
    return pd.DataFrame(rows, pd.Index(paths, tupleize_cols=False))


def profile(own, between="|"):
    table = clades(own)
    return table.set_axis([between.join(path) for path in table.index])


def reads(table, rank=None):
    found = unnested(load_table(table, open_metadata(METADATA), Settings())[0], rank)
    return sorted(found.values.T.toarray().tolist())


def rows(frame):
    return sorted(frame.to_numpy(dtype=float).tolist())


def kraken():
    """As KrakenTools combines reports."""
    table = clades(SPECIES)
    both = table.add_suffix("_all").join(
        (table * (table.index.map(len) == 4)[:, None]).add_suffix("_lvl")
    )
    both.insert(0, "tot_all", table.sum(axis=1))
    both.insert(0, "#perc", 1.5)
    names = [path[-1] for path in table.index]
    both = both.assign(lvl_type=[n[0].upper() for n in names], taxid=range(len(names)))
    both = both.assign(name=["  " * len(path) + path[-1][3:] for path in table.index])
    root = both.iloc[:1].assign(lvl_type="R", name="root")
    return "#Number of Samples: 18\n#s0\ts0.report\n" + pd.concat([root, both]).to_csv(
        sep="\t", index=False
    )


def mothur():
    table = clades(
        SPECIES.set_axis([("B", p[1][3:], "C", "O", "F", p[2][3:], p[3][3:]) for p in PATHS])
    )
    left = {"taxlevel": table.index.map(len), "rankID": [f"0.1.{at}" for at in range(len(table))]}
    left |= {"taxon": [p[-1] for p in table.index], "daughterlevels": 1, "total": table.sum(axis=1)}
    return pd.DataFrame(left, table.index).join(table).to_csv(sep="\t", index=False)


NESTED = {
    "MetaPhlAn": "#mpa_vJan21\n" + profile(SPECIES).to_csv(sep="\t", index_label="clade_name"),
    "MetaPhlAn 2": profile(SPECIES)
    .to_csv(index_label="ID")
    .replace("\n", "\n#SampleID" + ",Metaphlan2_Analysis" * 18 + "\n", 1),
    "samples down": profile(SPECIES).T.to_csv(),
    "through R": profile(SPECIES, ".").T.to_csv(),
    "semicolons, shuffled": profile(SPECIES, ";").sample(frac=1, random_state=0).to_csv(),
    "last names only": profile(SPECIES).rename(lambda name: name.split("|")[-1]).to_csv(),
    "lineages beside": profile(SPECIES, ";")
    .rename_axis("lineage")
    .reset_index()
    .to_csv(index_label="taxonomy_id"),
    "Kraken": kraken(),
    "mothur": mothur(),
}


@pytest.mark.parametrize("form", NESTED)
def test_one_rank_is_used(tmp_path, form):
    assert reads(saved(tmp_path, NESTED[form])) == rows(SPECIES)
    assert reads(saved(tmp_path, NESTED[form]), "genus") == rows(GENERA)


def test_the_report_names_the_rank(tmp_path):
    page = checked_page(drivers(profile(SPECIES), METADATA, "group"), tmp_path)
    assert "at the rank of species" in page.text and "rows that contain other rows" in page.text


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([None, "genus", "phylum"]), st.booleans())
def test_each_read_counts_once(seed, rank, percents):
    """Some reads stop at a genus or a phylum, as Kraken's do. Rounding leaves no feature behind."""
    generator = np.random.default_rng(seed)
    paths = PATHS + list(
        {PATHS[at][: generator.integers(2, 4)] for at in generator.integers(8, size=3)}
    )
    index = pd.Index(paths, tupleize_cols=False)
    own = pd.DataFrame(generator.integers(1, 99, (len(paths), 18)), index, COUNTS.index)
    own = 100 * own / own.sum() if percents else own
    depth = {None: 4, "genus": 3, "phylum": 2}[rank]
    expected = own.groupby(np.array(["".join(path[:depth]) for path in paths])).sum()
    found = reads(profile(own).round(5), rank)
    key = np.linspace(1, 2, 18)
    assert np.sort(found @ key) == pytest.approx(np.sort(expected.to_numpy() @ key), abs=2e-3)


def test_rows_that_only_look_nested_are_all_kept():
    """A family's row holds the reads of no genus, be they few or many."""
    for size in (1, 1000):
        table = pd.concat([SPECIES, SPECIES.iloc[:1].set_axis([PATHS[0][:3]]) * 0 + size])
        assert reads(table.set_axis([";".join(path) for path in table.index])) == rows(table)


def test_humann():
    strata = [f"PWY-{at // 2}: a path|g__G.s__G_{'ab'[at % 2]}" for at in range(7)]
    strata = SPECIES.set_axis([*strata, "PWY-3: a path|unclassified"])
    whole = (GENERA * 0.9).round().set_axis([f"PWY-{at}: a path" for at in range(4)])
    unmapped = GENERA.iloc[:1].set_axis(["UNMAPPED"])
    table = pd.concat([unmapped, whole, strata])
    assert reads(table) == rows(strata)
    assert reads(table, "community") == rows(whole)


def test_rank_adds_up_features_by_their_taxonomy():
    taxa = pd.Series(
        [";".join(path) for path in PATHS[:6]] + ["k__B;p__P1;g__"] * 2, COUNTS.columns
    )
    found = drivers(COUNTS + 1, METADATA, "group", taxonomy=taxa, rank="genus").table
    expected = drivers(
        GENERA.set_axis(["G0", "G1", "G2", "unassigned P1"]), METADATA, "group"
    ).table
    assert list(found["taxon"]) == list(expected["feature"])
    assert list(found["share"]) == pytest.approx(list(expected["share"]))


@pytest.mark.parametrize(
    ("table", "message"),
    [(COUNTS, "no lineages. Give a 'taxonomy'"), (profile(SPECIES), "It has 'kingdom', 'phylum'")],
)
def test_a_rank_that_is_not_there(table, message):
    with pytest.raises(DmanovaError, match=message):
        drivers(table, METADATA, "group", rank="family")
