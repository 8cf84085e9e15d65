"""Large problems multiply by a copy in single precision. It must decide nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import q2_dmanova
from q2_dmanova import dmanova, screen
from q2_dmanova.core.kernels import powers, tiles, working_copy
from q2_dmanova.core.permuting import shares as permutations
from q2_dmanova.core.permuting.arrangements import random_arrangements
from q2_dmanova.core.spectra import subspace
from tests import dense, studies
from tests.core.models import fitted

SIZE = 1600


@pytest.fixture(scope="module")
def study():
    distances, metadata = studies.synthetic(SIZE, effect=0.04)
    return distances, metadata.assign(pair=np.arange(SIZE) // 2)


def in_both_precisions(monkeypatch, *inputs, **options):
    assert working_copy.SINGLE_PRECISION_ABOVE < SIZE
    single = dmanova(*inputs, **options).table
    monkeypatch.setattr(working_copy, "SINGLE_PRECISION_ABOVE", SIZE)
    return single, dmanova(*inputs, **options).table


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({}, 1e-6),
        ({"strata": "pair"}, 1e-6),
        ({"method": "chi2"}, 0),
        ({"method": "permutation"}, 0),
    ],
)
@pytest.mark.parametrize("unit", [1e-30, 1])
def test_p_values_are_those_of_double_precision(study, monkeypatch, options, error, unit):
    tables = in_both_precisions(monkeypatch, unit * study[0], study[1], "group + site", **options)
    pd.testing.assert_series_equal(*(t["log10-p-value"] for t in tables), rtol=error, atol=error)


def test_a_term_that_dwarfs_the_residual(monkeypatch):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, SIZE))
    inputs = studies.euclidean(rng.normal(size=(SIZE, 30)) + 1e4 * x[:, None], x=x, z=z)
    tables = in_both_precisions(monkeypatch, *inputs, "x + z")
    assert tables[0].loc["z", "p-value"] == pytest.approx(tables[1].loc["z", "p-value"], rel=1e-5)
    assert tables[0].loc["x", "log10-p-value"] < -1000


@pytest.mark.slow
@pytest.mark.parametrize("small", [3, 6])
@pytest.mark.parametrize("seed", range(6))
def test_tied_permutations_all_count(small, seed):
    rng = np.random.default_rng(seed)
    kinds, group = np.sort(rng.integers(3, size=SIZE)), rng.permutation(SIZE) < small
    fit, hypothesis = fitted(np.sqrt(2.7) * (kinds[:, None] != kinds), group)
    batches = random_arrangements(fit.model, 999, 0, permutations.batch_size(fit.model))
    (shares,) = permutations.permuted_shares(fit, [hypothesis], batches)
    assert not fit.working_copy.exact

    # The sum of squares depends only on how many of each kind the group holds.
    def imbalance(members):
        return np.square(SIZE * members @ np.eye(3, dtype=int)[kinds] - small * np.bincount(kinds))

    expected = imbalance(group[np.vstack([batch() for batch in batches])]).sum(axis=1)
    assert np.any(expected == imbalance(group).sum())
    reached = permutations.reaches(shares, permutations.observed_share(fit, hypothesis))
    assert np.array_equal(reached, expected >= imbalance(group).sum())


def nearly_equal(distances):
    return (1 + 1e-5 * distances) * (distances > 0)


def with_tiny_first_tile(distances):
    first = np.arange(SIZE) < tiles.TILE
    return np.where(np.outer(first, first), 1e-25, 1) * distances


@pytest.mark.parametrize("change", [nearly_equal, with_tiny_first_tile])
def test_double_precision_takes_over_where_single_would_fail(study, monkeypatch, change):
    tables = in_both_precisions(monkeypatch, change(study[0]), study[1], "group + site")
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.parametrize("shift", [0, 3, 1e3, 3e3])
def test_residual_squares_equal_a_dense_sum_however_much_the_model_explains(shift):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    distances = studies.euclidean(rng.normal(size=(300, 5)) + shift * x[:, None])[0].to_numpy()
    rest = np.eye(300) - dense.hat(300, x[:, None])
    expected = np.sum((rest @ dense.gower(distances) @ rest) ** 2)
    assert fitted(distances, x)[0].residual_squares() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "permutation"])
@pytest.mark.parametrize("spare", [0, 3_000_000])
def test_a_copy_that_is_kept_only_in_part(study, monkeypatch, method, spare):
    expected = dmanova(*study, "group + age", method=method).table
    monkeypatch.setattr(tiles.DistanceKernel, "spare_bytes", property(lambda _: spare, no_change))
    found = dmanova(*study, "group + age", method=method, n_jobs=1).table
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def no_change(*_):
    pass


def test_a_screen_shares_its_sketch_and_agrees_with_dmanova(study):
    table = screen(*study, columns=["group", "site"], covariates="age").table
    for name in table.index:
        alone = dmanova(*study, f"age + {name}").table.loc[name]
        assert table.loc[name, "f"] == pytest.approx(alone["f"], rel=1e-10)
        assert table.loc[name, "p-value"] == pytest.approx(alone["p-value"], rel=0.02, abs=0)


def test_products_in_slices_equal_whole_ones(study, monkeypatch):
    found = []
    for answer in (True, False):
        monkeypatch.setattr(working_copy, "has_small_matrix_kernels", lambda answer=answer: answer)
        found.append(dmanova(*study, "group + age").table)
    pd.testing.assert_frame_equal(*found, rtol=1e-5)


def components(monkeypatch, distances, metadata, above):
    """Return emanova's components, and the precision of each decomposition."""
    kinds, eigh = [], linalg.eigh

    def noting(matrix, *others, **options):
        kinds.extend([matrix.dtype.itemsize] * (len(matrix) == len(metadata)))
        return eigh(matrix, *others, **options)

    with monkeypatch.context() as patch:
        patch.setattr(powers, "SINGLE_PRECISION_ABOVE", above)
        patch.setattr(linalg, "eigh", noting)
        result = q2_dmanova.emanova(distances, metadata, "group + age", method="saddlepoint")
    return result.tables["components"], kinds


@pytest.mark.parametrize("unit", [1e-25, 1, 1e25])
def test_powers_in_single_precision_stay_within_their_bound(monkeypatch, unit):
    distances, metadata = studies.synthetic(200, effect=0.1)
    single, kinds = components(monkeypatch, distances * unit, metadata, 0)
    double, _ = components(monkeypatch, distances, metadata, 200)
    moved = stats.norm.isf(single["p-value"]) - stats.norm.isf(double["p-value"])
    assert kinds == [4] and 0 < np.abs(moved).max() < powers.MOST_ERROR


@pytest.mark.parametrize("least", [1e-7, -1e-8, 3e-9])
def test_a_lone_eigenvalue_near_zero_is_refined_without_a_second_decomposition(monkeypatch, least):
    size, rng = 200, np.random.default_rng(0)
    axes = np.linalg.qr(np.column_stack([np.ones(size), rng.normal(size=(size, size - 1))]))[0]
    values = np.concatenate([[0, least], np.linspace(-0.05, 1, size - 2)])
    monkeypatch.setattr(powers, "SINGLE_PRECISION_ABOVE", 0)
    system = powers.Eigensystem(tiles.DenseKernel(axes * values @ axes.T), [0.125])
    assert system.values[np.argsort(np.abs(system.values))[1]] == pytest.approx(least, 1e-3, 0)
    assert np.abs(np.sort(system.values) - np.sort(values)).max() > 1e-9  # the rest are in single
    found = system.power(0.125).tile(slice(size), slice(size))
    assert np.linalg.norm(found - axes * np.abs(values) ** 0.125 @ axes.T) < 1e-3


def test_equal_distances_have_powers_in_single_precision(monkeypatch):
    monkeypatch.setattr(powers, "SINGLE_PRECISION_ABOVE", 0)
    root = powers.Eigensystem(tiles.DistanceKernel(1 - np.eye(70)), [0.5]).power(0.5)
    assert root.tile(slice(70), slice(70)) == pytest.approx(np.eye(70) - 1 / 70, abs=1e-5)


def test_many_eigenvalues_near_zero_call_for_double_precision(monkeypatch):
    points, metadata = np.random.default_rng(0).normal(size=(90, 6)), studies.synthetic(90)[1]
    distances = studies.euclidean(points)[0]
    found, kinds = components(monkeypatch, distances, metadata, 0)
    assert kinds == [4, 8] and found.equals(components(monkeypatch, distances, metadata, 90)[0])


def test_a_screened_column_with_gaps_has_the_p_value_of_the_whole_spectrum(monkeypatch):
    distances, metadata = studies.synthetic(700, effect=0.08)
    gaps = metadata.mask(np.random.default_rng(0).random(metadata.shape) < 0.1)
    found = q2_dmanova.screen(distances, gaps, method="saddlepoint").table["p-value"]
    monkeypatch.setattr(subspace, "EXACT_UP_TO", 700)
    exact = q2_dmanova.screen(distances, gaps, method="saddlepoint").table["p-value"]
    assert list(found) == pytest.approx(list(exact), rel=0.02) and not found.equals(exact)
