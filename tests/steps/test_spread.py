"""The test of spread, the spreads themselves, and what is said of them."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import squareform

from q2_dmanova import cli, dmanova, emanova
from q2_dmanova.report.stored import read_table
from tests import dense, studies
from tests.dense_mixed import Mixed, means, slopes
from tests.report.pages import checked_page
from tests.steps.strata.studies import crossed, followed

DUNE = studies.REFERENCE / "dune" / "bray-curtis.tsv", studies.REFERENCE / "dune" / "metadata.tsv"
CASE = studies.REFERENCE / "cases" / "pairs-not-printed-no-pairwise-spread"
HABITATS = CASE / "distances.tsv", CASE / "metadata.tsv"


def test_the_reference_values(throat):
    for study, term, p in [
        (DUNE, "Management", 0.186061640638),
        (throat, "smoking-status", 0.724783422816),
        (throat, "sex", 0.025329726234),
    ]:
        assert dmanova(*study, term).tables["dispersion"]["p-value"][term] == pytest.approx(p)


def test_the_distances_equal_vegans_betadisper():
    tables, expected = dmanova(*DUNE, "Management").tables, studies.reference("betadisper.tsv")
    found = tables["centroid-distances"].set_index("sample-id")["distance"]
    np.testing.assert_allclose(found[expected["id"].astype(str)], expected["distance"], rtol=1e-9)
    means = expected.groupby("group")["distance"].mean()
    np.testing.assert_allclose(tables["spreads"]["mean-distance"], means, rtol=1e-9)


def jackknife(squares, units):
    """Half the mean squared distance between different units, and its pseudo-values."""
    labels = np.unique(units)
    means = np.array(
        [[squares[np.ix_(units == g, units == h)].mean() for h in labels] for g in labels]
    )

    def variance(kept):
        return squareform(means[np.ix_(kept, kept)], checks=False).mean() / 2

    whole, count = variance(labels == labels), len(labels)
    return whole, np.array([count * whole - (count - 1) * variance(labels != g) for g in labels])


def by_group(distances, groups, units):
    squares, groups, units = distances.to_numpy() ** 2, np.asarray(groups), np.asarray(units)
    masks = (groups == each for each in np.unique(groups))
    return zip(*(jackknife(squares[np.ix_(m, m)], units[m]) for m in masks), strict=True)


@given(st.integers(0, 999), st.lists(st.integers(3, 9), min_size=2, max_size=4))
def test_it_is_the_jackknife_of_each_variance(seed, sizes):
    distances, metadata = studies.synthetic(sum(sizes), seed)
    metadata["group"] = np.repeat(list("abcd"[: len(sizes)]), sizes)
    tables = dmanova(distances, metadata, "group", method="parametric", pairwise=True).tables
    variances, values = by_group(distances, metadata["group"], np.arange(sum(sizes)))
    spreads, pair = tables["spreads"], tables["pairwise"].iloc[0]
    assert tables["dispersion"]["p-value"].iloc[0] == pytest.approx(stats.f_oneway(*values).pvalue)
    assert list(spreads["spread"] ** 2) == pytest.approx(variances)
    assert (
        (spreads["spread-low"] < spreads["spread"]) & (spreads["spread"] < spreads["spread-high"])
    ).all()
    assert pair["spread-ratio"] ** 2 == pytest.approx(variances[0] / variances[1])
    assert pair["spread-p-value"] == pytest.approx(stats.ttest_ind(*values[:2]).pvalue)


def test_a_tiny_group_against_a_large_one_gets_the_error_of_its_products():
    """Points on a sphere differ in spread only by their products, which pooling leaves out."""
    points, few = np.random.default_rng(0).normal(size=(44, 12)), np.arange(44) < 4
    points /= np.linalg.norm(points, axis=1)[:, None]
    study = studies.euclidean(points, few=few)
    pair = dmanova(*study, "few", method="chi2", pairwise=True).tables["pairwise"].iloc[0]
    large, tiny = list(by_group(study[0], few, np.arange(44)))[1]
    left = points - np.where(few[:, None], points[few].mean(axis=0), points[~few].mean(axis=0))
    t, s = np.sum(left**2), np.sum((left @ left.T) ** 2)
    squares = (t / 42) ** 2 * (42 * s - t**2) / (43 * t**2 - 2 * s)
    lacking = 2 / 12 + 2 / 1560 - (1 / 4 + 1 / 40) * (4 * 3 / 2 + 4 * 39 / 38) / 42
    gap, pooled = large.mean() - tiny.mean(), stats.ttest_ind(large, tiny)
    f = gap**2 / (gap**2 / pooled.statistic**2 + lacking * squares)
    assert pooled.pvalue < pair["spread-p-value"] == pytest.approx(stats.f.sf(f, 1, 42))


@pytest.mark.parametrize("method", ["auto", "permutation"])
def test_a_subjects_samples_count_once(method):
    distances, metadata = followed(0, 22, 4, apart=2)
    metadata["late"] = metadata["day"] > 1
    tables = dmanova(distances, metadata, "arm + late", strata="subject", method=method).tables
    for term in "arm", "late":
        variances, values = by_group(distances, metadata[term], metadata["subject"])
        assert list(tables["spreads"].loc[term, "spread"] ** 2) == pytest.approx(variances)
        if term == "arm":
            expected = stats.ttest_ind(*values).pvalue
            assert tables["dispersion"]["p-value"][term] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("strata", [["site"], ["site", "date"]])
def test_with_strata_it_is_the_mixed_test_of_the_pseudo_values(strata):
    distances, metadata = crossed(0, 14, 6)
    p = dmanova(distances, metadata, "arm", strata=strata).tables["dispersion"]["p-value"]["arm"]
    arm, site = metadata["arm"].to_numpy(), metadata["site"].to_numpy()
    partners = (arm[:, None] == arm) & (site[:, None] != site)
    sums = (partners * distances.to_numpy() ** 2 / 2) @ (1 / np.bincount(site)[site])
    variances = np.array(next(by_group(distances, arm, site)))[1 * (arm == "y")]
    values, x = (2 * sums - 7 * variances) / 5, dense.columns(arm)
    kinds = [means(metadata[name]) for name in strata] + [
        each for n in strata[1:] for each in slopes(x, metadata[n])
    ]
    model = Mixed(np.outer(values, values), x, [], kinds)
    assert p == pytest.approx(stats.f.sf(model.f, 1, model.residual_df), rel=1e-3)


def test_a_ratio_follows_the_reference_level():
    plain, turned = (
        emanova([HABITATS[0]], HABITATS[1], "habitat", **options).tables["pairwise"]
        for options in ({"pairwise": True}, {"reference_levels": "habitat::wood"})
    )
    assert list(turned["group-1"]) == ["wood"] * 2
    assert list(turned["spread-ratio"]) == pytest.approx(list(1 / plain["spread-ratio"].iloc[1:]))


def test_tiny_and_identical_groups_get_a_value_or_a_reason(tmp_path):
    points = np.random.default_rng(0).normal(size=(17, 4))
    points[3:7] = points[3]
    group = np.repeat(["one", "pair", "same", "usual"], [1, 2, 4, 10])
    result = dmanova(*studies.euclidean(points, group=group), "group", pairwise=True)
    spreads, test = result.tables["spreads"].set_index("group"), result.tables["dispersion"].iloc[0]
    assert list(spreads["spread"].isna()) == [True, False, False, False]
    assert list(spreads["spread-low"].isna()) == [True, True, True, False]
    assert list(spreads["note"] != "") == [True, True, True, False]
    assert spreads.loc["pair", "spread"] == pytest.approx(
        np.linalg.norm(points[1] - points[2]) / 2**0.5
    )
    assert spreads.loc["same", "spread"] == 0 and "leaves out 'one' and 'pair'" in test["note"]
    pairs = result.tables["pairwise"]
    assert list(pairs["spread-p-value"].notna()) == [False] * 5 + [True]
    assert "the samples of same are identical" in checked_page(result, tmp_path).text
    for stem in ("spreads", "centroid-distances", "dispersion", "pairwise"):
        stored = read_table(next(tmp_path.rglob(f"{stem}.tsv")), main=False)
        pd.testing.assert_frame_equal(
            stored, result.tables[stem], check_dtype=False, check_index_type=False
        )


def test_distances_that_are_not_euclidean_keep_their_variance():
    distances, metadata = studies.euclidean(
        np.array([0.0, 1, 2, 3, 5, 6, 9, 10]), g=list("aaaabbbb")
    )
    tables = dmanova(distances**2, metadata, "g").tables
    assert (tables["centroid-distances"]["distance"] == 0).any()  # as in vegan
    variances, _ = by_group(distances**2, metadata["g"], np.arange(8))
    assert list(tables["spreads"]["spread"] ** 2) == pytest.approx(variances)


def test_the_command_prints_its_pairs_and_tells_spread_from_shift(tmp_path):
    words = ["--i-distance-matrix", HABITATS[0], "--m-metadata-file", HABITATS[1], "--p-pairwise"]
    said = (
        CliRunner().invoke(cli.main, ["dmanova", "--p-formula", "habitat", *map(str, words)]).output
    )
    assert [line.split()[1:3] for line in said.partition("Pairs:\n")[2].splitlines()[1:4]] == [
        ["bog", "heath"], ["bog", "wood"], ["heath", "wood"]
    ]  # fmt: skip
    assert "wood is 1.9 times as spread out as bog" in said
    text = checked_page(dmanova(*HABITATS, "habitat"), tmp_path).text
    assert "Beside that shift, its groups differ in spread" in text


def test_a_long_list_of_pairs_is_cut_on_the_terminal():
    distances, metadata = studies.synthetic(33)
    result = dmanova(distances, metadata.assign(g=np.arange(33) % 11), "C(g)", pairwise=True)
    assert "The 50 clearest of 55 pairs" in repr(result)
