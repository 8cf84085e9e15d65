import inspect
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from q2_dmanova import DmanovaError, dmanova
from tests import dense, studies


def assert_same(found, expected, columns=("df", "r-squared", "f", "log10-p-value")):
    for column in columns:
        np.testing.assert_allclose(found.loc[expected.index, column], expected[column], rtol=1e-7)


@given(st.integers(20, 45), st.integers(0, 10**6), st.sampled_from(["margin", "terms"]))
def test_the_table_equals_a_dense_calculation(size, seed, by):
    distances, metadata = studies.synthetic(size, seed)
    table = dmanova(distances, metadata, "group + site*age", by=by, method="chi2").table
    x = {name: dense.columns(metadata[name]) for name in ["group", "site", "age"]}
    x["site:age"] = x["site"] * x["age"]
    g, full = dense.gower(distances), dense.hat(size, *x.values())
    residual = np.trace(g) - np.vdot(full, g)
    for place, name in enumerate(x):
        others = list(x)[:place] if by == "terms" else [other for other in x if name not in other]
        before = [x[other] for other in others]
        term = dense.hat(size, *before, x[name]) - dense.hat(size, *before)
        explained, df = np.vdot(term, g), round(np.trace(term))
        error = residual / (size - 7)
        assert table.loc[name, ["df", "r-squared", "omega-squared", "f"]].tolist() == pytest.approx(
            [
                df,
                explained / np.trace(g),
                (explained - df * error) / (np.trace(g) + error),
                dense.f_statistic(g, term, full),
            ]
        )
    assert table["sum-of-squares"][-3:].tolist() == pytest.approx(
        [np.trace(g) - residual, residual, np.trace(g)]
    )


@settings(max_examples=12)
@given(
    st.sampled_from([12, 40, 600]),
    st.sampled_from(["auto", "permutation", "chi2"]),
    st.integers(-9, 9),
    st.randoms(use_true_random=False),
)
def test_order_names_and_units_change_nothing(size, method, power, random):
    distances, metadata = studies.synthetic(size, effect=2.5 / math.sqrt(size))
    expected = dmanova(distances, metadata, "group + site + age", method=method).table
    ids = list(np.random.default_rng(random.getrandbits(32)).permutation(distances.index))
    changed = metadata[::-1].assign(
        site=metadata["site"].map({"x": "q", "y": "b", "z": "k"}),
        age=(metadata["age"] - 7) * -(10.0**-power),
    )
    found = dmanova(
        distances.loc[ids, ids] * 10.0**power, changed, "age + site + group", method=method
    )
    assert_same(found.table, expected)


def test_a_multilevel_p_value_ignores_the_order_of_samples(throat):
    metadata = studies.REFERENCE / "tails-metadata.tsv"
    expected = dmanova(throat[0], metadata, "t009").table
    assert expected.loc["t009", "method"] == "multilevel"
    assert expected.loc["t009", ["p-value-low", "p-value", "p-value-high"]].is_monotonic_increasing
    assert_same(dmanova(throat[0].iloc[::-1, ::-1] * 3, metadata, "t009").table, expected)


def test_three_against_three_cannot_go_below_a_tenth():
    result = dmanova(*studies.euclidean([0, 1, 2, 50, 51, 52], group=list("aaabbb")), "group")
    assert tuple(result.table.loc["group", ["method", "p-value"]]) == ("exact", pytest.approx(0.1))
    assert any("cannot be below 0.1" in note.text for note in result.notes)


def test_no_p_value_is_below_one_over_the_arrangements():
    points = np.arange(20) % 2 * 100 + np.random.default_rng(0).normal(size=20)
    row = dmanova(*studies.euclidean(points, group=list("ab" * 10)), "group").table.loc["group"]
    assert row["p-value"] == pytest.approx(2 / math.comb(20, 10))


def test_auto_samples_when_few_degrees_of_freedom_are_left():
    table = dmanova(*studies.synthetic(14), "age + site", permutations=199).table
    assert table.loc["age", "method"] == "permutation"
    assert table.loc["age", "p-value"] * 200 == pytest.approx(
        round(table.loc["age", "p-value"] * 200)
    )


def test_the_seed_decides_the_permutations(small):
    runs = [dmanova(*small, "group + age", method="permutation", random_seed=s) for s in (1, 1, 2)]
    pd.testing.assert_frame_equal(runs[0].table, runs[1].table)
    assert not runs[0].table.equals(runs[2].table)


@pytest.mark.parametrize("slope", [0.1, 0.5])
def test_one_normal_response_gives_the_classical_f_test(slope):
    rng = np.random.default_rng(0)
    x = stats.norm.ppf((np.arange(1500) + 0.5) / 1500)
    y = slope * x + rng.permutation(x)
    row = dmanova(*studies.euclidean(y, x=x), "x").table.loc["x"]
    # A saddlepoint errs as Stirling's formula does: by up to 17% on one degree of freedom.
    assert row["p-value"] == pytest.approx(stats.linregress(x, y).pvalue, rel=0.17, abs=0)


@pytest.mark.parametrize("method", ["auto", "chi2"])
def test_a_p_value_below_the_least_float_is_reported_and_shown(method, tmp_path):
    result = dmanova(*studies.synthetic(1500, effect=1.5), "group + age", method=method)
    row = result.table.loc["group"]
    assert -1e5 < row["log10-p-value"] < -320
    assert 0 < row["p-value"] < 1e-307
    exponent = str(math.floor(row["log10-p-value"]))
    assert f"e{exponent}" in repr(result)
    raised = exponent.translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    assert f"10{raised}" in result.save(tmp_path).read_text()


@pytest.mark.parametrize("method", ["auto", "chi2"])
def test_no_second_matrix_is_made(method):
    distances, metadata = studies.synthetic(3000, features=4)
    metadata.loc["s5", "age"] = np.nan
    tracemalloc.start()
    dmanova(distances, metadata, "group + age", method=method, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * 3000**2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "'method' must be one of 'auto', 'saddlepoint'"),
        ({"by": "order"}, "'by' must be one of 'margin' and 'terms'"),
        ({"permutations": 0}, "at least 1"),
        ({"permutations": 9.5}, "a whole number"),
        ({"n_jobs": -1}, "'n-jobs' must be at least 0"),
        ({"max_memory": 0}, "positive"),
    ],
)
def test_bad_parameters(small, options, message):
    with pytest.raises(DmanovaError, match=message):
        dmanova(*small, "group", **options)


def test_repeated_subjects_and_tiny_groups_are_pointed_out(small):
    distances, metadata = small
    metadata = metadata.assign(host_subject_id=np.arange(30) // 2, rare=["a"] * 27 + ["b"] * 3)
    notes = dmanova(distances, metadata, "rare").notes
    warnings = " ".join(note.text for note in notes if note.warning)
    assert "'host_subject_id' has 15 values in 30 samples" in warnings
    assert "'b' has 3" not in warnings and any("'b' has 3" in note.text for note in notes)


def test_an_effect_that_rests_on_two_samples_gets_a_warning():
    points = np.random.default_rng(0).normal(size=(30, 3)) + 9 * (np.arange(30) < 2)[:, None]
    result = dmanova(*studies.euclidean(points, rare=["b"] * 2 + ["a"] * 28), "rare")
    assert any("'b' has 2 samples" in note.text for note in result.messages)


def test_non_euclidean_distances_are_pointed_out(small):
    distances, metadata = small
    noted = [
        any("non-Euclidean" in note.text for note in dmanova(each, metadata, "group").notes)
        for each in (distances**0.5, distances**3)
    ]
    assert noted == [False, True]


def test_the_function_documents_itself():
    assert inspect.signature(dmanova).parameters["by"].default == "margin"
    assert "ignore_missing_samples\n    Leave out" in dmanova.__doc__
