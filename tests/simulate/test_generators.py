"""Each generator has the distribution that its paper describes."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import pdist, squareform
from scipy.special import gammaln

from q2_dmanova import DmanovaError, demo, simulate
from q2_dmanova.simulate.medoids import partition
from tests import studies


@pytest.fixture(scope="module")
def communities():
    return simulate.DirichletMultinomial(demo.counts(), demo.TREE)


@pytest.fixture(scope="module")
def copula():
    return simulate.Copula(demo.counts())


def test_the_distances_are_those_of_gunifrac():
    counts = demo.counts()
    unifrac = simulate.UniFrac(demo.TREE, counts.columns)
    for name, found in [
        ("bray-curtis", simulate.bray_curtis(counts)),
        ("unweighted-unifrac", unifrac.unweighted(counts)),
        ("generalized-unifrac", unifrac.generalized(counts)),
    ]:
        assert found.to_numpy() == pytest.approx(studies.throat(name)[0].to_numpy(), abs=1e-12)


def test_the_dirichlet_maximises_the_likelihood():
    rng = np.random.default_rng(0)
    counts = rng.multinomial(200, rng.dirichlet([0.3, 1, 2, 5], 80))

    def minus_log_likelihood(logs):
        alpha = np.exp(logs)
        totals = 80 * (gammaln(alpha.sum()) - gammaln(200 + alpha.sum()))
        return -totals - np.sum(gammaln(counts + alpha) - gammaln(alpha))

    best = np.exp(optimize.minimize(minus_log_likelihood, np.zeros(4), jac="3-point").x)
    found = simulate.DirichletMultinomial(pd.DataFrame(counts)).concentrations
    assert found.to_numpy() == pytest.approx(best, rel=1e-4)


def test_medoids_reach_the_best_partition_of_a_small_set():
    distances = squareform(pdist(np.random.default_rng(0).normal(size=(14, 2))))
    best = min(itertools.combinations(range(14), 3), key=lambda m: distances[list(m)].min(0).sum())
    expected, found = distances[list(best)].argmin(axis=0), partition(distances, 3)
    assert np.array_equal(found[:, None] == found, expected[:, None] == expected)


def test_the_scenes_are_an_abundant_cluster_a_rare_one_and_random_features(communities):
    shares = communities.concentrations / communities.concentrations.sum()
    found = [shares[communities.affected(scene)] for scene in (1, 2, 3)]
    assert [each.sum() for each in found[:2]] == pytest.approx([0.119, 0.026], rel=0.2)
    assert len(found[2]) == 39


def test_x_and_z_multiply_the_affected_features(communities):
    counts, metadata = communities.draw(2000, scene=1, effect=0.8, seed=1)
    assert (counts.sum(axis=1) == 10_000).all()
    assert metadata["x"].corr(metadata["z"]) == pytest.approx(0.5, abs=0.05)
    hit = counts[communities.affected(1)].sum(axis=1)
    slopes = np.linalg.lstsq(metadata.assign(one=1), np.log(hit / (10_000 - hit)), rcond=None)[0]
    assert slopes[:2] == pytest.approx([0.8, 0.5], abs=0.04)


@pytest.mark.parametrize(("structure", "far"), [("ar1", 0.8**9), ("equal", 0.8)])
def test_the_linear_model(structure, far):
    y, x = simulate.linear_model(100_000, 0.2, structure, 0.8)
    beta = np.linalg.lstsq(x, y, rcond=None)[0]
    assert list((beta > 0.04).sum(axis=0)) == [5, 5] + [0] * 8
    assert beta[beta > 0.04].mean() == pytest.approx(np.sqrt(np.log(10) / 250), abs=0.01)
    assert np.corrcoef((y - x.to_numpy() @ beta).T)[0, [1, 9]] == pytest.approx(
        [0.8, far], abs=0.01
    )
    assert (x["x1"].mean(), x["x1"].corr(x["x3"])) == pytest.approx((1, 0.25), abs=0.01)


def test_the_copula_keeps_margins_and_correlations(copula):
    real, drawn = demo.counts(), copula.draw(3000)
    common = real.columns[(real > 0).mean() > 0.8]
    assert max(stats.ks_2samp(real[name], drawn[name]).statistic for name in common) < 0.05
    gaps = real[common].corr("spearman") - drawn[common].corr("spearman")
    assert np.abs(gaps.to_numpy()).mean() < 0.04


@pytest.mark.slow
def test_the_covariate_model_has_the_stated_mean(copula):
    distances, metadata = copula.covariate_model(600, theta=[-1, 0.2, 0.4, 0, 0, 0])
    second = (metadata["group"] == "d2").to_numpy().astype(int)
    kinds = (second + second[:, None])[np.triu_indices(600, 1)]
    means = np.bincount(kinds, squareform(distances.to_numpy())) / np.bincount(kinds)
    assert np.log(means) == pytest.approx([-1, -0.6, -0.8], abs=0.025)


def test_a_seed_fixes_the_study(communities, copula):
    for draw in (
        lambda seed: communities.draw(10, seed=seed).values,
        lambda seed: simulate.linear_model(10, seed=seed).values,
        lambda seed: copula.draw(10, seed),
    ):
        assert draw(1).equals(draw(1))
        assert not draw(1).equals(draw(2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.linear_model(structure="banded"), "'ar1' or 'equal'"),
        (lambda: simulate.Copula(pd.DataFrame([[1, 2], [0, 0], [1, 1]])), "unlike '1'"),
        (lambda: simulate.DirichletMultinomial(demo.counts()).draw(5, scene=1), "Give one"),
        (lambda: simulate.UniFrac(demo.TREE, ["nowhere"]), "no tip for 'nowhere'"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(DmanovaError, match=message):
        call()
