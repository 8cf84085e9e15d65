"""Each metric against other software, against its definition, and against rarefying by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from skbio.diversity.beta import unweighted_unifrac, weighted_unifrac

from q2_dmanova import demo, distances
from q2_dmanova.core.distances import expansion
from q2_dmanova.core.distances.hypergeometric import Rarefied
from q2_dmanova.parameters import METRICS
from tests import dense_distances as dense
from tests import studies

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

IN_R = studies.read(studies.REFERENCE / "distances.tsv")


@pytest.mark.parametrize("case", IN_R.index)
def test_against_vegan_and_gunifrac(case):
    options = dict(zip(["metric", "scaling", "transform"], case.split(), strict=True))
    found = distances(demo.COUNTS, demo.TREE, **options)
    np.testing.assert_allclose(found.iloc[0][IN_R.columns], IN_R.loc[case], rtol=1e-10)


@pytest.mark.parametrize("name", ["bray-curtis", "unweighted-unifrac", "generalized-unifrac"])
def test_against_gunifracs_matrices(name):
    metric = name.replace("y-c", "yc")
    found = distances(demo.COUNTS, demo.TREE, metric=metric, scaling="proportions")
    np.testing.assert_allclose(found, studies.throat(name)[0], atol=1e-13)


@pytest.mark.parametrize("kind", ["unweighted", "weighted", "weighted-normalized"])
def test_against_scikit_bio_with_tips_that_no_sample_has(kind):
    table, tree = dense.untidy_table()
    found = distances(table, tree, metric=f"{kind}-unifrac", scaling="none")
    function = unweighted_unifrac if kind == "unweighted" else weighted_unifrac
    options = {"normalized": True} if "normal" in kind else {}
    for other in table.index[1:]:
        expected = function(table.iloc[0], table.loc[other], list(table), tree, **options)
        assert found.iloc[0][other] == pytest.approx(expected, rel=1e-12)


@given(st.integers(0, 10**6), st.sampled_from(METRICS), st.integers(3, 150))
def test_each_metric_is_its_definition(seed, metric, size):
    table, tree = dense.untidy_table(size, max(size // 4, 6), seed)
    table = table[table.sum(axis=1) > 0]
    expected = dense.distances(metric, table, dense.branches(tree, table.columns))
    found = distances(table, tree, metric=metric, scaling="none")
    assert list(found.index) == list(found.columns) == list(table.index)
    np.testing.assert_allclose(found, expected, atol=1e-7)
    assert (found.to_numpy() == found.to_numpy().T).all() and not found.to_numpy().diagonal().any()


@pytest.mark.parametrize("depth", [200, 20_000, 10**7])
@pytest.mark.parametrize("metric", METRICS)
def test_the_mean_of_rarefying_by_hand(metric, depth):
    """Three of the samples are one community, which is where rarefying matters most."""
    table, tree = dense.untidy_table(7, 60, depth=depth)
    rng, shares = np.random.default_rng(1), table.iloc[0] / table.iloc[0].sum()
    table.iloc[1:3] = [rng.multinomial(int(times * depth), shares) for times in (1.6, 2)]
    table = table.loc[:, table.sum() > 0]
    members = dense.branches(tree, table.columns)
    draws = [dense.terms(metric, dense.rarefied(table, depth, rng), members) for _ in range(600)]
    each = np.array([dense.joined(metric, *one) for one in draws])
    means = [None if own[0] is None else np.mean(own, axis=0) for own in zip(*draws, strict=True)]
    found = distances(table, tree, metric=metric, sampling_depth=depth).to_numpy()
    # A loss that is too rare for any draw to show leaves the draws with no noise at all.
    noise = 4.5 * each.std(axis=0) / len(each) ** 0.5 + 1e-7
    assert (np.abs(found - dense.joined(metric, *means)) <= noise).all()


def test_bray_curtis_against_the_sum_over_every_count():
    counts = demo.counts().iloc[:12]
    totals, depth, shared = counts.sum(axis=1).to_numpy()[:, None], 700, 0
    for column in counts.to_numpy().T:
        chances = stats.hypergeom.pmf(np.arange(column.max() + 1), totals, column[:, None], depth)
        survival = chances[:, :0:-1].cumsum(axis=1)
        shared = shared + survival @ survival.T
    expected = (1 - shared / depth) * (1 - np.eye(12))
    np.testing.assert_allclose(distances(counts, sampling_depth=depth), expected, atol=2e-6)


@given(st.integers(1, 3000), st.integers(0, 5000), st.floats(0.01, 1))
def test_a_count_against_scipy(count, others, share):
    total = count + others
    depth = max(round(share * total), 1)
    own, values = (
        Rarefied(np.array([count], float), np.array([total], float), depth),
        np.arange(depth + 1),
    )
    chances = stats.hypergeom.pmf(values, total, count, depth)
    bounds = np.arange(own.low[0], own.high[0] + 1)
    excess = np.maximum(values - bounds[:, None], 0) @ chances
    np.testing.assert_allclose(own.excess_over(bounds[None])[0], excess, atol=2e-4)
    assert own.expected([np.log1p])[0, 0] == pytest.approx(np.log1p(values) @ chances, abs=1e-6)


@pytest.mark.parametrize("metric", METRICS)
def test_no_distance_follows_a_name_an_order_or_the_blocks(metric, monkeypatch):
    table, tree = dense.untidy_table(70, 30, depth=900)
    found = distances(table, tree, metric=metric)
    monkeypatch.setattr(expansion, "_ENTRIES_AT_ONCE", 3000)
    other = table.sample(frac=1, random_state=0).iloc[:, ::-1].rename(lambda name: name[::-1])
    back = distances(other, tree, metric=metric, n_jobs=1).rename(lambda e: e[::-1], axis=0)
    back = back.rename(lambda e: e[::-1], axis=1).loc[found.index, found.index]
    np.testing.assert_allclose(back, found, rtol=1e-10)


@pytest.mark.parametrize("metric", METRICS)
def test_a_table_that_is_rarefied_already_is_taken_as_it_is(metric):
    table, tree = dense.untidy_table(depth=900)
    table[:] = dense.rarefied(table, 800, np.random.default_rng(0))
    table.iloc[1] = table.iloc[0]
    found = distances(table, tree, metric=metric)
    pd.testing.assert_frame_equal(found, distances(table, tree, metric=metric, scaling="none"))
    assert found.iloc[0, 1] == 0


def test_a_transform_after_rarefying_is_the_mean_of_seeded_draws():
    table, _ = dense.untidy_table()
    rng, options = np.random.default_rng(0), {"scaling": "rarefy", "sampling_depth": 50}
    draws = np.array(
        [dense.bray_curtis(dense.rarefied(table, 50, rng) ** 0.5) for _ in range(2000)]
    )
    found = distances(table, transform="sqrt", **options)
    assert (np.abs(found - draws.mean(axis=0)) <= 0.45 * draws.std(axis=0)).all(axis=None)
    turned = distances(table.iloc[::-1, ::-1], transform="sqrt", **options)
    np.testing.assert_allclose(turned.iloc[::-1, ::-1], found)
    assert "100 random rarefactions" in found.attrs["methods"]
