import math
from collections import Counter
from functools import partial
from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from q2_dmanova.core.permuting import arrangements, walks
from q2_dmanova.core.permuting.shares import batch_size
from q2_dmanova.core.permuting.splitting import Splitting
from q2_dmanova.core.pvalues import auto, permutation, tester
from tests import dense, studies
from tests.core.models import fitted


def within_blocks(blocks):
    members = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
    for parts in product(*map(permutations, members)):
        order = np.empty(len(blocks), dtype=int)
        order[np.concatenate(members)] = np.concatenate(parts)
        yield order


@given(st.lists(st.integers(0, 2), min_size=6, max_size=6), st.booleans(), st.integers(1, 2))
def test_exact_p_equals_freedman_lane_over_all_permutations(labels, adjusted, block_count):
    blocks = np.arange(6) % block_count
    covariates = np.array([[0.0], [1], [1], [4], [2], [4]])[:, : int(adjusted)]
    term = np.eye(3)[labels][:, np.unique(labels)[1:]]
    reduced = dense.hat(6, covariates, blocks)
    full = dense.hat(6, covariates, blocks, term)
    assume(0 < term.shape[1] == round(np.trace(full - reduced)))
    distances = studies.euclidean(np.random.default_rng(1).normal(size=(6, 8)))[0]
    fit, hypothesis = fitted(distances, term, covariates, blocks)
    (found,) = auto.p_values(tester.Tester(fit, 999, 0), [hypothesis])
    expected = dense.freedman_lane(
        dense.gower(distances), full - reduced, full, within_blocks(blocks)
    )
    assert (found.method, math.exp(found.log)) == ("exact", pytest.approx(expected))


def draw(*arguments):
    return np.vstack([batch() for batch in arrangements.random_arrangements(*arguments)])


def test_sampled_p_equals_a_dense_count_over_the_same_permutations():
    distances, metadata = studies.synthetic(300, effect=0.03)
    term, age = dense.columns(metadata["site"])[:, 1:], dense.columns(metadata["age"])
    fit, hypothesis = fitted(distances, term, age)
    (found,) = permutation.p_values(tester.Tester(fit, 199, 5), [hypothesis])
    drawn = draw(fit.model, 199, 5, batch_size(fit.model))
    full = dense.hat(300, age, term)
    share = dense.freedman_lane(
        dense.gower(distances), full - dense.hat(300, age), full, np.argsort(drawn, axis=1)
    )
    hits = round(share * 199)
    assert 0 < hits < 199
    assert math.exp(found.log) == pytest.approx((1 + hits) / 200)
    assert found.interval == pytest.approx(tuple(stats.binomtest(hits, 199).proportion_ci()))


def test_random_arrangements_are_uniform_within_blocks():
    blocks = np.array([1, 0, 1, 0, 1])
    fit, _ = fitted(studies.synthetic(5)[0], [0, 1, 2, 3, 5], blocks=blocks)
    drawn = draw(fit.model, 6000, 0, 700)
    counts = Counter(map(tuple, drawn))
    assert set(counts) == set(map(tuple, within_blocks(blocks)))
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_one_sample_against_the_rest_is_its_rank():
    distances = studies.synthetic(400)[0]
    fit, hypothesis = fitted(distances, np.arange(400) == 7)
    (found,) = auto.p_values(tester.Tester(fit, 999, 0), [hypothesis])
    diagonal = dense.gower(distances).diagonal()
    assert math.exp(found.log) == pytest.approx(np.mean(diagonal >= diagonal[7]))


def measured(walk):
    splitting = Splitting(walk, seed=0)
    while splitting.runs < 8 or (splitting.relative_error > 0.12 and splitting.runs < 30):
        splitting.run()
    return math.exp(splitting.log_p), splitting.relative_error


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 4), st.booleans())
def test_a_walk_keeps_its_statistic_and_its_blocks(seed, df, block_count, adjusted):
    rng, distances = np.random.default_rng(seed), studies.synthetic(23, seed)[0]
    blocks, covariates = rng.permutation(23) % block_count, rng.normal(size=(23, int(adjusted)))
    fit, hypothesis = fitted(distances, rng.normal(size=(23, df)), covariates, blocks)
    rest = np.eye(23) - dense.hat(23, covariates, np.eye(block_count)[blocks])
    w = rest @ dense.gower(distances) @ rest
    w -= rest * np.trace(w) / np.trace(rest)
    walk = walks.Swaps(fit, hypothesis)
    states, values = walk.draw(rng)
    before, level = states.copy(), values.min()
    *_, values = walk.steps(states, values, level, rng)
    states, before = states.swapaxes(0, 1), before.swapaxes(0, 1)
    assert values == pytest.approx(np.einsum("imc,ij,jmc->c", states, w, states, optimize=True))
    assert values.min() >= level and np.abs(states - before).mean() > 0.01
    for block in range(block_count):
        own = (fit.model.free @ hypothesis.contrast)[blocks == block, :, None]
        assert np.abs(np.sort(states[blocks == block], axis=0) - np.sort(own, axis=0)).max() < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("walk", [walks.Swaps, partial(walks.Subsets, members=4)])
@pytest.mark.parametrize("rank", [1, 40, 2000])
def test_multilevel_splitting_finds_a_p_value_known_by_enumeration(rank, walk):
    distances = studies.throat()[0]
    g = dense.gower(distances)
    subsets = np.array(list(combinations(range(60), 4)))
    statistics = g[subsets[:, :, None], subsets[:, None, :]].sum(axis=(1, 2))
    fit, hypothesis = fitted(
        distances, np.isin(np.arange(60), subsets[np.argsort(-statistics)[rank - 1]])
    )
    p, error = measured(walk(fit, hypothesis))
    assert error < 0.15
    assert p == pytest.approx(rank / len(subsets), rel=3 * error)


@pytest.mark.slow
@pytest.mark.parametrize("pool", [600, 400])
@pytest.mark.parametrize("true", [1e-3, 1e-4])
def test_a_small_group_in_a_large_study(monkeypatch, pool, true):
    monkeypatch.setattr(walks, "LARGEST_POOL", pool)
    distances, rng = studies.synthetic(600, features=8)[0], np.random.default_rng(0)
    g, subsets = dense.gower(distances), np.sort(rng.integers(600, size=(2_000_000, 4)))
    subsets = subsets[np.diff(subsets).all(axis=1)]
    statistics = sum(g[subsets[:, [place]], subsets].sum(axis=1) for place in range(4))
    members = subsets[np.argsort(-statistics)[round(true * len(subsets))]]
    fit, hypothesis = fitted(distances, np.isin(np.arange(600), members))
    assert isinstance(walks.walk_for(fit, hypothesis), walks.Subsets)
    assert measured(walks.walk_for(fit, hypothesis))[0] == pytest.approx(true, rel=0.3)
