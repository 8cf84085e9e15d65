"""`beta-diversity` is the other actions, and `drivers` shares its tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from q2_dmanova import beta_diversity, demo, distances, dmanova, drivers, emanova
from q2_dmanova.core.distances.abundances import Abundances
from q2_dmanova.core.distances.metrics import METRICS
from q2_dmanova.core.features.parts import Products
from q2_dmanova.core.features.rarefied import parts_of
from q2_dmanova.parameters import METRICS as NAMES
from q2_dmanova.report.words import beta_diversity as words
from tests import dense_distances as dense
from tests import studies
from tests.report.pages import checked_page, figure_text

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def two_groups(table, **columns):
    first = np.arange(len(table)) < len(table) / 2
    return pd.DataFrame({"group": np.where(first, "a", "b")} | columns, table.index)


def test_every_number_is_that_of_another_action(tmp_path):
    formula, options = "sex + smoking-status", {"pairwise": True, "where": "age < 55"}
    result = beta_diversity(demo.COUNTS, demo.METADATA, formula, phylogeny=demo.TREE, **options)
    names = ["braycurtis", "jaccard", "unweighted-unifrac", "weighted-normalized-unifrac"]
    same = {"metadata": demo.METADATA, "where": options["where"]}
    matrices = {name: distances(demo.COUNTS, demo.TREE, metric=name, **same) for name in names}
    for name, matrix in matrices.items():
        for stem, table in dmanova(matrix, demo.METADATA, formula, pairwise=True).tables.items():
            own = result.tables[stem]
            pd.testing.assert_frame_equal(own[own["metric"] == name].drop(columns="metric"), table)
    together = emanova(matrices, demo.METADATA, formula, powers=1).table
    shown = ["p-value", "best-matrix"]
    pd.testing.assert_frame_equal(result.tables["combined"].iloc[:, :2], together[shown])
    leading = result.tables["drivers"].loc["smoking-status"]
    split = drivers(
        demo.COUNTS, formula=formula, metric=leading["metric"].iloc[0], scaling="auto", **same
    )
    columns = ["feature", "share", "share-low", "higher-in"]
    pd.testing.assert_frame_equal(
        leading[columns], split.table.loc["smoking-status"][columns].head(12)
    )

    page = checked_page(result, tmp_path)
    assert (
        page.text.count("Samples were rarefied to") == 1 and "Lozupone and Knight 2005" in page.text
    )
    panels = figure_text(tmp_path / "pcoa-2.svg")
    assert all(each in panels for each in ["Bray-Curtis", "Jaccard", "Weighted UniFrac"])
    assert leading["feature"].iloc[0] in figure_text(tmp_path / "taxa-pcoa-2.svg")


def test_one_metric_has_one_p_value(tmp_path):
    result = beta_diversity(demo.COUNTS, demo.METADATA, "sex + age", metrics="braycurtis")
    alone = dmanova(distances(demo.COUNTS), demo.METADATA, "sex + age").table["p-value"][:2]
    pd.testing.assert_series_equal(result.tables["combined"]["p-value"], alone)
    assert "all metrics" not in (checked_page(result, tmp_path).text + str(result)).lower()


@pytest.mark.parametrize(
    ("kind", "said"),
    [
        ("rare", "Only Jaccard finds it. That points to a change in which features are present"),
        ("common", "Only Bray-Curtis finds it. That points to a change in the shares"),
    ],
)
def test_it_says_what_a_disagreement_means(kind, said):
    rng = np.random.default_rng(3)
    shares = np.hstack([rng.lognormal(5, 0.6, (40, 6)), 3.0 * (rng.random((40, 30)) < 0.4)])
    if kind == "rare":
        shares[:20, 6:16] *= rng.random((20, 10)) < 0.1
    else:
        shares[:20, :2] *= [3, 0.3]
    table = pd.DataFrame([rng.multinomial(5000, row / row.sum()) for row in shares]).add_prefix("f")
    assert said in words.sentences(beta_diversity(table, two_groups(table), "group"))[0].rest


def test_a_shift_in_scarce_features_that_all_samples_have_is_not_one_of_presence():
    rng = np.random.default_rng(3)
    shares = np.hstack([rng.lognormal(8, 0.6, (40, 6)), rng.lognormal(3, 0.3, (40, 10))])
    shares[:20, 6:11] *= 3
    table = pd.DataFrame([rng.multinomial(50_000, row / row.sum()) for row in shares])
    table = table.add_prefix("f")
    result = beta_diversity(table, two_groups(table), "group", metrics=["braycurtis", "aitchison"])
    assert "Only Aitchison finds it. That points to rarer" in words.sentences(result)[0].rest
    assert "have 50,000 reads each. Each was rarefied to 50,000" in words.depth_sentence(result)


@pytest.mark.parametrize(("lost", "warned"), [([0, 1, 2, 3, 4], True), ([0, 1, 25, 26], False)])
def test_who_is_left_out_for_depth(lost, warned, tmp_path):
    table, _ = dense.untidy_table(30, 12, depth=2000)
    table.iloc[lost] //= 100
    result = beta_diversity(table, two_groups(table), "group", metrics="braycurtis")
    depths = result.tables["depths"]
    assert list(depths.index[~depths["kept"]]) == list(table.index[lost])
    assert list(depths["reads"]) == list(table.sum(axis=1)) and result.samples == 30 - len(lost)
    assert any("mostly of one group" in n.text for n in result.notes if n.warning) == warned
    assert f"{len(lost)} with too few reads" in checked_page(result, tmp_path).text
    assert f"{depths['reads'][depths['kept']].min():,} reads" in figure_text(
        tmp_path / "depth-1.svg"
    )


@pytest.mark.parametrize(
    ("times", "options", "warned"),
    [
        (4, {"metric": "aitchison"}, True),
        (4, {"metric": "jaccard"}, True),
        (4, {"scaling": "none"}, True),
        (4, {}, False),
        (4, {"metric": "aitchison", "scaling": "rarefy"}, False),
        (1, {"metric": "aitchison"}, False),
    ],
)
def test_drivers_warns_where_depth_goes_with_a_term(times, options, warned):
    table, _ = dense.untidy_table(20, 25, depth=600)
    table.iloc[:10] *= times
    notes = drivers(table, two_groups(table), "group", **options).notes
    assert any("reads goes with 'group'" in note.text for note in notes if note.warning) == warned


@studies.needs_shared
def test_drivers_names_the_soil_of_one_read():
    folder = studies.SHARED / "88soils"
    result = drivers(folder / "table.biom", folder / "metadata.tsv", "ph", rank="phylum")
    assert result.samples == 88 and "'103.BB1' (1)" in str(result.messages)


@pytest.mark.parametrize("metric", NAMES[:-1])
def test_the_shares_of_features_and_clades_against_a_dense_split(metric):
    table, tree = dense.untidy_table(16, 10)
    table.iloc[:8, :2] += 40
    result = drivers(
        table, two_groups(table), "group", phylogeny=tree, metric=metric, scaling="none"
    )
    members, lengths = dense.branches(tree, table.columns)
    clades, places = np.unique(members, axis=1, return_inverse=True)
    above, below = dense.terms(metric, table, (clades, np.bincount(places.ravel(), lengths)))
    parts = above if below is None else above / below.sum(axis=-1)[..., None]
    term = np.repeat([0.25, -0.25], 8)
    form = np.outer(term, term) - (np.eye(16) - 1 / 16 - np.outer(term, term)) / 14
    expected = np.einsum("ij,ijf->f", form, -parts / 2)
    found = result.table["excess"].to_numpy()
    np.testing.assert_allclose(
        *(np.sort(e[np.abs(e) > 1e-12]) for e in (found, expected)), atol=1e-10
    )


def test_a_clade_is_named_by_its_commonest_feature(tmp_path):
    table, _ = dense.untidy_table(20, 6, depth=300)
    table = table.set_axis(list("abcdef"), axis=1)
    table.iloc[:10, :3] += [300, 900, 100]
    (tree := tmp_path / "tree").write_text("(((a:.1,b:.1):.1,c:.1):5,(d:.1,(e:.1,f:.1):.1):.1);")
    taxonomy = pd.Series([f"p__P; f__F{n < 'd'}; g__{n}" for n in table], list(table))
    options = {"phylogeny": tree, "taxonomy": taxonomy, "metric": "weighted-unifrac"}
    result = drivers(table, two_groups(table), "group", **options)
    first = result.table.iloc[0]
    assert (first["feature"], first["taxon"], first["higher-in"]) == (
        "b and 2 relatives",
        "FTrue",
        "a",
    )
    assert list(result.tables["clades"].loc["b and 2 relatives", "feature"]) == list("abc")
    assert "FTrue (b) and 2 relatives" in checked_page(result, tmp_path / "report").text


@pytest.mark.parametrize("metric", ["braycurtis", "jaccard", "aitchison", "weighted-unifrac"])
def test_rarefied_parts_add_up_and_multiply_as_their_matrices_do(metric):
    table, _ = dense.untidy_table(11, 8, depth=3000)
    own = METRICS[metric](Abundances.of_features(sparse.csr_matrix(table, dtype=float), 2500))
    parts, rng = parts_of(own, own.matrix()), np.random.default_rng(0)
    each = np.stack([parts.part(at) for at in range(parts.features)], axis=1)
    np.testing.assert_allclose(each.sum(axis=1), parts.summed, atol=1e-10)
    (basis, left), every = rng.normal(size=(2, 11, 3)), slice(0, parts.features)
    quick, plain = parts.products(every, basis), Products(parts, every, basis)
    np.testing.assert_allclose(plain.image, -each @ basis / 2, atol=1e-10)
    np.testing.assert_allclose(quick.trace(left), plain.trace(left), atol=1e-10)
    np.testing.assert_allclose(quick.times(left[:3]), plain.times(left[:3]), atol=1e-10)
    first, second, weights = np.array([0, 3, 3]), np.array([5, 4, 9]), rng.normal(size=3)
    np.testing.assert_allclose(
        quick.pair_sums(first, second, weights), weights @ each[first, :, second]
    )


@pytest.mark.parametrize("metrics", [["braycurtis"], ["braycurtis", "jaccard"]])
def test_three_against_three_shows_the_parametric_p_values(metrics, tmp_path):
    table = demo.counts().iloc[:6].copy()
    table.iloc[:3, :40] += 60
    result = beta_diversity(table, two_groups(table), "group", metrics=metrics)
    assert result.tables["combined"]["p-value"]["group"] == pytest.approx(0.1)
    text = checked_page(result, tmp_path).text
    assert (
        "parametric test gives" in text and "no clusters" in text and "no clusters" in str(result)
    )


def test_the_parts_of_unifrac_are_called_clades(tmp_path):
    options = {"phylogeny": demo.TREE, "metric": "unweighted-unifrac"}
    result = drivers(demo.counts(), demo.METADATA, "smoking-status", **options)
    assert "clades make half of the effect" in checked_page(result, tmp_path).text
