import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist, squareform

from benchmarks.validation.drivers import plant
from q2_dmanova import DmanovaError, demo, dmanova, drivers
from q2_dmanova.report.words.methods import methods_paragraph
from tests import dense, studies
from tests.dense_mixed import Mixed, means, slopes
from tests.report.pages import checked_page, figure_text

METRICS = ["braycurtis", "jaccard", "aitchison", "euclidean"]


def study(size=36, seed=0, features=14):
    """Counts with many zeros. `group` raises f0 and f1, `site` f2, and `age` lowers f3."""
    generator, ids = np.random.default_rng(seed), [f"s{place}" for place in range(size)]
    unit = np.arange(size) // 3 if seed % 2 else np.sort(generator.permutation(size) % 13)
    group, site, age = unit % 2, generator.permutation(size) % 3, generator.normal(size=size)
    prevalence = np.geomspace(1, 0.08, features) ** np.r_[np.zeros(5), np.ones(features - 5)]
    logs = generator.normal(3, 0.5, (size, features))
    logs[:, :4] += np.column_stack([1.5 * group, 1.5 * group, 1.5 * (site == 2), -age])
    present = generator.random(logs.shape) < prevalence
    present[:, 5], present[:, 6] = group == 1, age > 0
    counts = pd.DataFrame(np.ceil(np.exp(logs)) * present, ids).add_prefix("f")
    columns = {"group": np.array(["a", "b"])[group], "site": np.array(["x", "y", "z"])[site]}
    return counts.loc[:, counts.any()], pd.DataFrame(columns | {"age": age, "unit": unit}, ids)


def parts(counts, metric):
    """Every feature's part of every pair, as one dense array, and the distances by SciPy."""
    x = counts.to_numpy() / counts.to_numpy().sum(axis=1)[:, None]
    if metric == "aitchison":
        x = np.log(counts.to_numpy() + 1)
        x -= x.mean(axis=1)[:, None]
    x = x > 0 if metric == "jaccard" else x
    gaps = np.abs(x[:, None] * 1.0 - x)
    if metric == "jaccard":
        return gaps / (x[:, None] | x).sum(axis=2)[:, :, None], squareform(pdist(x, metric))
    if metric == "braycurtis":
        return gaps / 2, squareform(pdist(x, metric))
    return gaps**2, squareform(pdist(x))


def excess(c, metadata, term):
    columns = {name: dense.columns(metadata[name]) for name in ("group", "site", "age")}
    size = len(c)
    full = dense.hat(size, *columns.values())
    own = full - dense.hat(size, *(v for name, v in columns.items() if name != term))
    a = own - np.trace(own) / (size - np.trace(full)) * (np.eye(size) - full)
    return np.einsum("ij,ijk->k", a, -c / 2)


@pytest.mark.parametrize("strata", [["unit"], ["unit", "run"]])
@pytest.mark.parametrize("metric", METRICS)
def test_with_strata_it_agrees_with_the_dense_mixed_model(metric, strata):
    counts, metadata = study(66, seed=1)
    metadata["run"] = np.arange(66) % 3 + 3 * (metadata["unit"] % 4 // 2)
    table = drivers(counts, metadata, "group + site + age", metric=metric, strata=strata).table
    c, distances = parts(counts, metric)
    columns = {name: dense.columns(metadata[name]) for name in ("group", "site", "age")}
    for term, own in columns.items():
        others = [each for each in columns.values() if each is not own]
        kinds = [means(metadata[name]) for name in strata]
        kinds += [e for name in strata[term == "group" :] for e in slopes(own, metadata[name])]
        model = Mixed(dense.gower(distances), own, others, kinds)
        estimate = model.estimate()
        fitted = estimate @ estimate.T
        effect, error = (model.t @ each @ model.t for each in (fitted, model.error_of(fitted)))
        rows = table.loc[term].set_index("feature").loc[counts.columns]
        expected = np.einsum("ij,ijk->k", effect - error, -c / 2)
        np.testing.assert_allclose(rows["excess"], expected, atol=1e-3 * np.abs(expected).max())
        if rows["share"].notna().any():
            moved = (c - c.sum(axis=2, keepdims=True) * rows["share"].to_numpy()).T / 2
            variances = 4 * np.einsum("kij,kji->k", effect @ moved, error @ moved) / model.df
            margins = stats.t.ppf(0.975, model.residual_df) * variances.clip(0) ** 0.5
            found = (rows["share-high"] - rows["share"]) * expected.sum()
            np.testing.assert_allclose(found, margins, atol=3e-3 * margins.max())


@pytest.mark.slow
@pytest.mark.parametrize("metric", METRICS)
@settings(max_examples=4)
@given(seed=st.integers(0, 99))
def test_it_agrees_with_a_dense_version(metric, seed):
    counts, metadata = study(seed=seed)
    result = drivers(counts, metadata, "group + site + age", metric=metric)
    c, distances = parts(counts, metric)
    summed = distances ** (1 if metric in METRICS[:2] else 2)
    units = np.arange(36)
    for term in ("group", "age"):
        rows, expected = (
            result.table.loc[term].set_index("feature").loc[counts.columns],
            excess(c, metadata, term),
        )
        np.testing.assert_allclose(rows["excess"], expected, rtol=1e-9, atol=1e-12)
        assert rows["excess"].sum() == pytest.approx(
            excess(summed[:, :, None], metadata, term)[0], rel=1e-9
        )
        if rows["share"].notna().any():
            kept = [units != unit for unit in np.unique(units)]
            left = np.array([excess(c[k][:, k], metadata[k], term) for k in kept])
            shares, count = expected / expected.sum(), len(kept)
            errors = np.sqrt((count - 1) * (left - np.outer(left.sum(axis=1), shares)).var(axis=0))
            high = shares + stats.t.ppf(0.975, count - 1) * errors / expected.sum()
            np.testing.assert_allclose(rows["share-high"], high, atol=1e-8)
    labelled = pd.DataFrame(distances, counts.index, counts.index)
    whole = dmanova(labelled, metadata, "group + site + age").table
    np.testing.assert_allclose(result.tables["terms"]["f"], whole["f"].iloc[:3], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("strata", [[], ["unit"]])
def test_a_features_p_value_is_the_defaults_on_its_own_part(strata):
    counts, metadata = study(48, 1)
    table = drivers(counts, metadata, "group + age", strata=strata).table
    own = pd.DataFrame(parts(counts, "braycurtis")[0][:, :, 4] ** 0.5, counts.index, counts.index)
    expected = dmanova(own, metadata, "group + age", strata=strata).table["p-value"].iloc[:2]
    assert list(table[table["feature"] == "f4"]["p-value"]) == pytest.approx(
        list(expected), rel=0.2
    )
    rows = table.loc["group"]
    assert rows["share"].is_monotonic_decreasing and rows["share"].sum() == pytest.approx(1)
    ordered = np.sort(rows["p-value"].to_numpy())
    assert rows["q-value"].min() == pytest.approx(
        (ordered * len(rows) / np.arange(1, len(rows) + 1)).min()
    )


def test_where_each_feature_is_higher():
    counts, metadata = study(90)
    table = drivers(counts, metadata, "group + site + age").table.set_index("feature", append=True)
    found = [
        table.loc[key, "higher-in"]
        for key in [("group", "f0"), ("group", "f4"), ("site", "f2"), ("age", "f3")]
    ]
    assert found == ["b", "a", "z", "low age"]


def test_a_feature_that_splits_the_groups_perfectly_leads():
    row = drivers(*study(), "group", metric="jaccard").table.iloc[0]
    assert row["feature"] == "f5" and row["q-value"] < 1e-4


def test_a_confounders_features_get_no_share_once_it_is_in_the_formula():
    counts, metadata = study(300, features=40)
    metadata["batch"] = (metadata["group"] == "b") ^ (np.arange(300) % 4 == 0)
    counts["f7"] = 20 + 60 * metadata["batch"] + np.arange(300) % 7
    alone, adjusted = (
        drivers(counts, metadata, formula, metric="aitchison")
        .table.loc["group"]
        .set_index("feature")
        .loc["f7"]
        for formula in ("group", "batch + group")
    )
    assert alone["share"] > 0.01 > 10 * abs(adjusted["share"])


def test_untested_features_count_as_one():
    result = drivers(demo.COUNTS, demo.METADATA, "smoking-status")
    untested = result.table[result.table["method"] == "not tested"]
    assert len(untested) == 856 - 199 and (untested["p-value"] == 1).all()
    assert result.table["q-value"].min() >= result.table["p-value"].min() * 856 / 199
    assert "up to 199 leading ones were tested" in methods_paragraph(result)[0]  # two tie for 200


@pytest.mark.slow
@studies.needs_shared
def test_planted_taxa_are_found_in_real_communities():
    counts, generator = (
        studies.read(studies.SHARED / "atlas1006/table.tsv").T,
        np.random.default_rng(0),
    )
    counts = counts[counts.sum().sort_values(ascending=False).index].astype(float)
    drawn = (counts.iloc[generator.permutation(len(counts))[:100]].copy() for _ in range(25))
    assert np.mean([plant(each, (10, 30), generator)["found"] for each in drawn]) >= 0.8


def test_the_report(tmp_path):
    counts, metadata = study(60)
    counts = counts.rename(columns={"f0": "=<i>$^$"})
    lineages = [
        f"k__B; p__P{at % 2}; c__; o__; f__F; g__{'<b>G' * (at < 2)}; s__"
        for at in range(counts.shape[1])
    ]
    metadata["noise"] = np.arange(60) % 5 == 0
    result = drivers(
        counts, metadata, "group + noise", taxonomy=pd.Series(lineages, counts.columns)
    )
    page = checked_page(result, tmp_path)
    assert "noise has no clear effect to split" in page.text and not {"i", "b"} & page.tags
    assert "no test of absolute abundance" in page.text and "divided by their total" in page.text
    assert result.table.loc["noise", ["share", "p-value"]].isna().all(axis=None)
    assert all(
        "<b>G (=<i>$^$)" in figure_text(tmp_path / f"{name}-1.svg")
        for name in ("shares", "abundances")
    )
    assert "shares-2.svg" not in page.links
    shares, taxa = result.table.loc["group"].set_index("feature")["share"], result.tables["taxa"]
    assert taxa.set_index("taxon")["share"]["<b>G"] == pytest.approx(
        shares[["=<i>$^$", "f1"]].sum()
    )
    assert list(taxa.groupby("rank")["share"].sum()) == pytest.approx([1, 1])
    half = int(result.tables["terms"]["features-for-half"].iloc[0])
    assert shares.iloc[: half - 1].sum() < 0.5 <= shares.iloc[:half].sum()
    means = result.tables["abundances"].set_index(["feature", "group"])["mean"]
    assert means["f1", "b"] == pytest.approx(
        (counts["f1"] / counts.sum(axis=1))[metadata["group"] == "b"].mean()
    )


def test_the_report_says_how_zeros_were_treated_and_when_there_is_nothing_to_show(tmp_path):
    counts, metadata = study()
    shares = counts.div(counts.sum(axis=1), axis=0)
    result = drivers(shares, metadata.assign(x=np.arange(36) % 4 == 1), "x", metric="aitchison")
    text = checked_page(result, tmp_path).text
    assert f"adding {shares[shares > 0].min().min() / 2:.3g} to every value" in text
    assert "No term has a clear effect" in text


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (-1, {}, "the negative count -1 for 'f2' in sample 's3'"),
        (np.nan, {}, "no finite count for 'f2' in sample 's3'"),
        (0, {"metric": "weighted-unifrac"}, "UniFrac needs a tree"),
        (0, {"metric": "generalized-unifrac"}, "Generalized UniFrac is not split"),
        (0, {"scaling": "rarefy", "transform": "sqrt"}, "both rarefied and transformed"),
        (0, {"taxonomy": pd.Series({"f0": "k__B"})}, "The taxonomy lacks .* 'f1', 'f2'"),
    ],
)
def test_refusals(value, options, message):
    counts, metadata = study()
    counts.iloc[3, 2] = value
    with pytest.raises(DmanovaError, match=message):
        drivers(counts, metadata, "group", **options)


def test_an_empty_sample_is_left_out_and_named():
    counts, metadata = study()
    counts.iloc[3] = 0
    result = drivers(counts, metadata, "group")
    assert result.samples == 35 and result.tables["dropped"]["reason"].to_dict() == {
        "s3": "no counts"
    }
    assert any("no counts at all: 's3'" in note.text for note in result.messages)
