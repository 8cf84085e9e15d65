"""Preparing a table, writing its matrix, and what the matrix remembers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from q2_dmanova import DmanovaError, cli, demo, distances, dmanova, emanova
from q2_dmanova.inputs.matrices.source import open_matrix
from q2_dmanova.report.words.methods import methods_paragraph
from tests import dense_distances as dense

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_totals(*totals):
    rng = np.random.default_rng(0)
    rows = [rng.multinomial(total, rng.dirichlet(np.ones(8))) for total in totals]
    return pd.DataFrame(rows, [f"s{total}" for total in totals]).add_prefix("f")


@pytest.mark.parametrize(
    ("totals", "options", "kept", "said"),
    [
        ((99, 100, 1000, 2000, 3000), {}, 4, "rarefied to 100 reads"),
        ((1, 400, 499, 600, 700), {}, 5, "divided by their total"),
        ((1, 400, 499, 600, 700), {"sampling_depth": 450}, 3, "rarefied to 450 reads"),
        ((1, 900, 1000, 2000), {"scaling": "proportions"}, 3, "at least 900 reads"),
        ((1, 900, 1000, 2000), {"scaling": "none"}, 4, "used as they were"),
        ((800, 900, 1000), {"transform": "sqrt"}, 3, "divided by their total"),
        ((0, 800, 900, 1000), {"scaling": "none"}, 3, "used as they were"),
    ],
)
def test_the_scaling_and_the_depth(totals, options, kept, said):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = distances(with_totals(*totals), **options)
    assert list(found.index) == [f"s{total}" for total in totals[-kept:]]
    assert said in found.attrs["methods"]
    named = any(f"'s{totals[0]}'" in str(each.message) for each in caught)
    assert named == (totals[0] < 100)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (1, {"sampling_depth": 5000}, "leaves no sample. The deepest has 1,000 reads"),
        (0.5, {"scaling": "rarefy"}, "Rarefying needs whole numbers"),
        (-1, {}, "the negative count"),
        (0, {}, "no counts at all"),
        (1, {"metric": "weighted-unifrac"}, "UniFrac needs a tree"),
        (1, {"exclude_taxa": "chloroplast"}, "needs the features' lineages"),
        (1, {"where": "a = 1"}, "Give the metadata too"),
        (1, {"min_prevalence": 10}, "at most 1"),
    ],
)
def test_refusals(change, options, cause):
    with pytest.raises(DmanovaError, match=cause):
        distances(with_totals(801, 900, 1000) * change, **options)


def test_the_filters_against_filtering_by_hand():
    table, tree = dense.untidy_table(12, 20)
    genera = [f"g__G{at % 6}" for at in range(table.shape[1])]
    orders = ["o__Chloroplast" if each == "g__G0" else "o__Other" for each in genera]
    taxonomy = pd.Series(
        [f"k__B; {o}; {g}" for o, g in zip(orders, genera, strict=True)], list(table)
    )
    kept = table.loc[:, np.array(genera) != "g__G0"]
    options = {"taxonomy": taxonomy, "scaling": "none", "exclude_taxa": ["CHLOROPLAST"]}
    common = kept.loc[:, (kept > 0).mean() >= 0.5]
    assert 1 < common.shape[1] < kept.shape[1]
    np.testing.assert_allclose(
        distances(table, min_prevalence=0.5, **options), dense.bray_curtis(common)
    )
    summed = kept.T.groupby(taxonomy).sum().T
    summed = summed.loc[:, (summed > 0).mean() >= 0.9]
    assert 1 < summed.shape[1] < 5
    found = distances(table, rank="genus", min_prevalence=0.9, **options)
    np.testing.assert_allclose(found, dense.bray_curtis(summed.loc[found.index]))
    slip = distances(table, **options | {"exclude_taxa": "chloroplasts"})
    assert "Did you mean 'Chloroplast'?" in slip.attrs["notes"][0]
    with pytest.raises(DmanovaError, match="the tree's own tips"):
        distances(table, tree, metric="weighted-unifrac", rank="genus", **options)


def methods(matrix):
    return methods_paragraph(dmanova(matrix, demo.METADATA, "sex", method="chi2"))[0]


def test_a_matrix_knows_how_it_was_made_until_it_is_changed():
    matrix = distances(demo.COUNTS, demo.TREE, metric="weighted-unifrac")
    for same in matrix, matrix.iloc[40:4:-1, 40:4:-1].copy():
        assert "weighted UniFrac distances between" in methods(same)
        assert "rarefied to 766 reads" in methods(same) and "Schloss 2024" in methods(same)
    assert "rarefied" not in methods(matrix**0.5) and "UniFrac" not in methods(matrix**0.5)
    both = emanova([matrix, distances(demo.COUNTS)], demo.METADATA, "sex", powers=1)
    assert set(both.tables["components"]["matrix"]) == {"weighted UniFrac", "Bray-Curtis"}
    assert methods_paragraph(both)[0].count("rarefied to 766") == 1


def command(table, out, *more):
    words = ["distances", "--i-table", table, "--o-distance-matrix", out, *more]
    return CliRunner().invoke(cli.main, list(map(str, words)))


@pytest.mark.parametrize(
    ("name", "size", "more"),
    [
        ("m.tsv", 9, []),
        ("m.csv.gz", 320, []),
        ("m.h5", 9, []),
        ("m.h5", 600, ["--p-max-memory", 0.004]),
    ],
)
def test_the_command_writes_what_python_returns(name, size, more, tmp_path):
    table, _ = dense.untidy_table(size, 12, depth=700)
    table = table.rename(index={table.index[0]: 'a,"b'}).rename_axis("sample-id")
    table.to_csv(path := tmp_path / "table.csv")
    done = command(path, out := tmp_path / name, *more)
    assert done.exit_code == 0, done.output
    with open_matrix(out) as matrix:
        assert matrix.ids == list(table.index)
        np.testing.assert_allclose(matrix.read(), distances(table), rtol=1e-10)
    if more:
        refused = command(path, tmp_path / "m.tsv", *more)
        assert refused.exit_code == 1 and "ends in .h5" in refused.output
    before = out.read_bytes()
    assert "was not overwritten" in command(path, out).output and out.read_bytes() == before
    assert {each.name for each in tmp_path.iterdir()} == {"table.csv", name}


def test_hdf5_keeps_the_recipe(tmp_path):
    command(demo.COUNTS, out := tmp_path / "m.h5", "--p-metric", "aitchison")
    assert "Aitchison distances" in methods(out) and "adding 1 to every value" in methods(out)
