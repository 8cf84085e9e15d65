"""sqrt-F and E-MANOVA."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from q2_dmanova import DmanovaError, demo, dmanova, emanova, sqrt_f
from tests import dense, studies

THREE = [demo.GENERALIZED_UNIFRAC, demo.UNWEIGHTED_UNIFRAC, demo.BRAY_CURTIS]
ALONE, ADJUSTED = "smoking-status", "sex + age + smoking-status"


@pytest.mark.parametrize(
    ("formula", "published", "default"),
    [(ALONE, 0.0006259255671, 0.0011), (ADJUSTED, 0.002626817245, 0.0029)],
)
def test_emanova_against_the_authors_code(formula, published, default):
    found = emanova(THREE, demo.METADATA, formula, method="pearson3").table
    assert found.loc[ALONE, "p-value"] == pytest.approx(published, rel=1e-6)
    found = emanova(THREE, demo.METADATA, formula).table
    assert found.loc[ALONE, "p-value"] == pytest.approx(default, rel=0.05)


def test_each_power_against_the_authors_code(throat):
    parts = emanova([throat[0]], throat[1], ALONE, method="pearson3").tables["components"]
    expected = [0.000182315391, 0.0002687471104, 0.0005466835592, 0.001378372688, 0.002658177998]
    assert list(parts["p-value"]) == pytest.approx(expected, rel=1e-6)
    term = dense.hat(60, dense.columns(throat[1][ALONE])) - 1 / 60
    traces = [np.vdot(term, dense.power(throat[0], power)) for power in parts["power"]]
    assert list(parts["statistic"]) == pytest.approx(traces, rel=1e-8)


@pytest.mark.parametrize(
    ("formula", "f", "p"), [(ALONE, 1.71963619869, 0.00074), (ADJUSTED, 1.59622224685, 0.0022)]
)
def test_sqrt_f_against_the_reference(throat, formula, f, p):
    table = sqrt_f(*throat, formula).table
    assert table.loc[ALONE, "f"] == pytest.approx(f, rel=1e-10)
    assert table.loc[ALONE, "p-value"] == pytest.approx(p, rel=0.05)
    shared = ["df", "sum-of-squares", "r-squared", "omega-squared"]
    pd.testing.assert_frame_equal(table[shared], dmanova(*throat, formula).table[shared])


@given(st.integers(0, 10**6), st.sampled_from(["bray-curtis", "plane", "duplicates"]))
def test_f_equals_the_dense_one_whatever_the_rank(seed, kind):
    distances, metadata = studies.synthetic(20, seed)
    if kind == "plane":
        distances = studies.euclidean(np.random.default_rng(seed).normal(size=(20, 2)))[0]
    if kind == "duplicates":
        copies = np.arange(20) % 14
        distances = studies.labelled(distances.to_numpy()[np.ix_(copies, copies)])[0]
    metadata.loc["s3", "age"] = np.nan  # the power is taken after this sample is dropped
    kept = metadata.dropna()
    parts = emanova([distances], metadata, "site + age", method="saddlepoint").tables["components"]
    for power, f in parts.loc["site", ["power", "f"]].to_numpy():
        kernel = dense.power(distances.loc[kept.index, kept.index], power)
        expected = dense.adjusted_f(kernel, dense.columns(kept["site"]), kept["age"])
        assert f == pytest.approx(expected, rel=1e-7)


def test_each_matrix_is_decomposed_once(monkeypatch):
    calls, eigh = [], linalg.eigh
    monkeypatch.setattr(linalg, "eigh", lambda *a, **k: calls.append(1) or eigh(*a, **k))
    emanova(THREE, demo.METADATA, "sex * age", method="saddlepoint")
    assert len(calls) == 3


def test_exact_p_values_equal_brute_force():
    distances, metadata = studies.synthetic(6, effect=1.0)
    term, orders = dense.columns(metadata["group"]), list(itertools.permutations(range(6)))
    full = dense.hat(6, term, metadata["age"])
    projection = full - dense.hat(6, metadata["age"])
    expected = dense.freedman_lane(dense.power(distances, 0.5), projection, full, orders)
    row = sqrt_f(distances, metadata, "age + group").table.loc["group"]
    assert (row["method"], row["p-value"]) == ("exact", pytest.approx(expected))
    assert emanova([distances], metadata, "group").table.loc["group", "p-value"] >= 0.1 - 1e-12


@pytest.mark.parametrize("action", [sqrt_f, emanova])
def test_permutation_agrees_with_the_default(throat, action):
    drawn = action(*throat, "sex", method="permutation", permutations=20_000).table.loc["sex"]
    assert drawn["p-value-low"] < drawn["p-value"] < drawn["p-value-high"]
    assert drawn["p-value"] == pytest.approx(
        action(*throat, "sex").table["p-value"].iloc[0], rel=0.15
    )


def test_the_order_of_samples_in_each_matrix_does_not_matter():
    frames = [studies.read(path) for path in THREE]
    orders = [np.random.default_rng(seed).permutation(60) for seed in range(3)]
    shuffled = [frame.iloc[order, order] for frame, order in zip(frames, orders, strict=True)]
    one, other = (emanova(each, demo.METADATA, "sex + age") for each in (frames, shuffled))
    for stem in one.tables:
        pd.testing.assert_frame_equal(one.tables[stem], other.tables[stem], rtol=1e-7)


def test_matrices_with_different_samples(throat):
    inputs = [throat[0], throat[0].iloc[2:, 2:]], throat[1], "sex"
    with pytest.raises(DmanovaError, match="Distance matrix 2 lacks 2 samples that another"):
        emanova(*inputs)
    result = emanova(*inputs, ignore_missing_samples=True)
    assert result.samples == 58
    assert list(result.tables["dropped"]["reason"]) == ["not in matrix 2"] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["a"]}, "'labels' has 1 name for 3 distance matrices"),
        ({"labels": ["a", "b", "a"]}, "must be distinct"),
        ({"powers": [1, 0]}, "'powers' must be positive"),
        ({"powers": [-0.5]}, "'powers' must be positive"),
        ({"powers": [1, 1.0]}, "a power twice"),
        ({"powers": [1e6]}, "too large"),
        ({"method": "chi2"}, "one of 'auto', 'saddlepoint', 'permutation', .* and 'pearson3'"),
        ({"method": "pearson3", "strata": "sex"}, "for independent samples"),
        ({"max_memory": 1e-5}, "Finding the whole spectrum of 60 .* needs about .* 'dmanova'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DmanovaError, match=message):
        emanova(THREE, demo.METADATA, "age", **options)


def test_labels_come_from_keys_or_from_shortened_file_names(small, tmp_path):
    paths = [tmp_path / f"{name}_distance_matrix.tsv" for name in ("bray_curtis", "jaccard")]
    for path in paths:
        small[0].to_csv(path, sep="\t")
    for inputs, labels in [(paths, ["bray_curtis", "jaccard"]), ({"b": paths[0]}, ["b"])]:
        components = emanova(inputs, small[1], "group").tables["components"]
        assert list(components["matrix"].unique()) == labels
