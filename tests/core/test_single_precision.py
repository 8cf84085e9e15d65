"""Large problems multiply by a copy in single precision. It must decide nothing."""

import numpy as np
import pandas as pd
import pytest

from q2_dmanova import dmanova, screen
from q2_dmanova.core import kernels, working_copy
from tests import studies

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


def test_tied_permutations_all_count(monkeypatch):
    rng = np.random.default_rng(0)
    inputs = studies.euclidean(np.eye(3)[rng.integers(3, size=SIZE)], g=["a"] * 3 + ["b"] * 1597)
    single, double = in_both_precisions(monkeypatch, *inputs, "g", method="permutation")
    assert single.loc["g", "p-value"] == double.loc["g", "p-value"]


def test_a_copy_that_is_kept_only_in_part(study, monkeypatch):
    expected = dmanova(*study, "group + age").table
    monkeypatch.setattr(kernels.Kernel, "spare_bytes", 3_000_000)
    pd.testing.assert_frame_equal(dmanova(*study, "group + age").table, expected, check_exact=True)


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
