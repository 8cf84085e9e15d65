"""The functional response model, against reference values and the dense calculation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from q2_dmanova import DmanovaError, frm
from q2_dmanova.core.frm.bootstrap import bootstrap_statistics, resamples
from q2_dmanova.core.frm.design import FrmDesign
from q2_dmanova.core.kernels.tiles import DistanceKernel
from tests import studies
from tests.dense_frm import DenseModel
from tests.report.pages import checked_page, figure_text


def random_design(seed, levels, numbers, size=45):
    rng = np.random.default_rng(seed)
    distances, metadata = studies.synthetic(size, seed, effect=0.5)
    columns = {
        f"f{place}": np.array(list("abcd"))[rng.permutation(size) % count]
        for place, count in enumerate(levels)
    }
    columns |= {f"z{place}": rng.normal(50, 9, size).round(place) for place in range(numbers)}
    return distances, pd.DataFrame(columns, metadata.index)


def test_the_reference_values(throat):
    table = frm(*throat, "smoking-status + age", bootstraps=0).tables["coefficients"]
    assert list(table["coefficient"]) == [
        "intercept (within NonSmoker)",
        "within Smoker",
        "between NonSmoker and Smoker",
        "difference in age",
    ]
    estimates = [-0.4156783612, -0.02173923604, 0.0249687873, -0.0002960840227]
    errors = [0.0429498603, 0.06250122472, 0.03016436617, 0.001185555583]
    assert list(table["estimate"]) == pytest.approx(estimates, rel=1e-6)
    assert list(table["standard-error"]) == pytest.approx(errors, rel=1e-6)
    low = np.exp(np.array(estimates) - stats.norm.ppf(0.975) * np.array(errors))
    assert list(table["ratio-low"]) == pytest.approx(list(low), rel=1e-6)
    assert table["p-bootstrap-wald"].isna().all()


@settings(max_examples=15)
@given(st.integers(0, 999), st.lists(st.integers(2, 3), max_size=3), st.integers(0, 3))
def test_random_designs_agree_with_the_dense_calculation(seed, levels, numbers):
    distances, metadata = random_design(seed, levels, numbers or not levels)
    result = frm(distances, metadata, " + ".join(metadata), bootstraps=0)
    dense, table = DenseModel(distances, metadata), result.tables["coefficients"]
    assert list(table["estimate"]) == pytest.approx(list(dense.theta), rel=1e-6, abs=1e-10)
    assert list(table["standard-error"] ** 2) == pytest.approx(list(dense.covariance.diagonal()))
    expected = np.array([dense.p_values(row[None]) for row in np.eye(len(table))])
    assert table[["p-wald", "p-score"]].to_numpy() == pytest.approx(expected, rel=1e-6, abs=1e-300)
    for term, row in result.table.iterrows():
        contrast = dense.hypothesis(term, row["hypothesis"])
        assert row["df"] == len(contrast)
        assert [row["p-wald"], row["p-score"]] == pytest.approx(list(dense.p_values(contrast)))


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(0, 2), st.sampled_from([60, 300]))
def test_repeated_samples_agree_with_the_dense_calculation(seed, numbers, size):
    distances, metadata = random_design(seed, [2], numbers, size)
    units = np.random.default_rng(seed).permutation(np.arange(size) ** 2 * 20 // size**2)
    metadata["arm"] = np.array(["x", "y"])[units % 2]
    inputs = distances, metadata.assign(unit=units), " + ".join(metadata)
    table = frm(*inputs, strata="unit", bootstraps=0).tables["coefficients"]
    dense = DenseModel(distances, metadata, units=units)
    assert list(table["estimate"]) == pytest.approx(list(dense.theta), rel=1e-6, abs=1e-10)
    assert list(table["standard-error"] ** 2) == pytest.approx(list(dense.covariance.diagonal()))
    expected = np.array([dense.p_values(row[None]) for row in np.eye(len(table))])
    assert table[["p-wald", "p-score"]].to_numpy() == pytest.approx(expected, rel=1e-6, abs=1e-300)


def test_copying_each_sample_within_its_unit_changes_no_test():
    distances, metadata = random_design(0, [2], 1, 24)
    copies = np.repeat(np.arange(24), 3)
    tripled = studies.labelled(
        distances.to_numpy()[np.ix_(copies, copies)],
        unit=copies,
        **{name: metadata[name].to_numpy()[copies] for name in metadata},
    )
    one = frm(distances, metadata, "f0 + z0").table
    other = frm(*tripled, "f0 + z0", strata="unit").table
    for test, margin in [("wald", 1e-9), ("score", 1e-9), ("bootstrap-score", 0.06)]:
        assert list(other[f"p-{test}"]) == pytest.approx(list(one[f"p-{test}"]), abs=margin)


def test_more_samples_than_one_tile():
    distances, metadata = random_design(1, [2], 2, size=300)
    table = frm(distances, metadata, "f0 + z0 + z1", bootstraps=0).tables["coefficients"]
    errors = np.sqrt(DenseModel(distances, metadata).covariance.diagonal())
    assert list(table["standard-error"]) == pytest.approx(list(errors))


@pytest.mark.parametrize("numbers", [0, 1, 2])
def test_weights_equal_an_actual_resample(numbers):
    distances, metadata = random_design(2, [2, 3], numbers)
    values = metadata.iloc[:, 2:].to_numpy(dtype=float).T
    metadata.iloc[:, 2:] = (values / np.ptp(values, axis=1)[:, None]).T
    design = FrmDesign([pd.factorize(metadata[f], sort=True)[0] for f in ("f0", "f1")], values)
    whole = DenseModel(distances, metadata)
    contrasts = [whole.hypothesis("f1", name) for name in ("whole term", "between-group")]
    draws = list(itertools.islice(resamples(design, np.arange(45), 0), 20))
    kernel, estimate = DistanceKernel(distances.to_numpy()), (whole.theta, whole.covariance)
    found = bootstrap_statistics(kernel, design, estimate, contrasts, iter(draws), 20)
    for place in (0, 19):
        copies = DenseModel(distances, metadata, np.repeat(np.arange(45), draws[place].astype(int)))
        tests = copies.wald, copies.score
        expected = [[test(each, each @ whole.theta) for each in contrasts] for test in tests]
        # The resamples' fits stop early, at an error far below that of the bootstrap itself.
        assert found[:, :, place] == pytest.approx(np.array(expected), rel=0.005)


def test_every_resample_keeps_two_samples_of_each_group():
    factors = [np.arange(24) // 3, np.arange(24) % 4]
    for weights in itertools.islice(
        resamples(FrmDesign(factors, np.empty((0, 24))), np.arange(24), 0), 50
    ):
        assert weights.sum() == 24
        assert all(np.bincount(codes, weights > 0).min() >= 2 for codes in factors)


def test_orders_units_and_threads_change_nothing():
    distances, metadata = random_design(3, [2, 3], 1)
    first = frm(distances, metadata, "f0 + f1 + z0", bootstraps=99).table
    other = metadata.assign(f1=metadata["f1"].map({"a": "z", "b": "y", "c": "a"}))
    other["z0"] = 1e9 + 86400 * other["z0"]
    backwards = 1e6 * distances.iloc[::-1, ::-1]
    second = frm(backwards, other, "z0 + f1 + f0", bootstraps=99, n_jobs=1).table
    first, second = (t.set_index("hypothesis", append=True).sort_index() for t in (first, second))
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_one_factor_has_the_plain_means_and_their_ratios():
    points = np.random.default_rng(0).normal(size=(120, 5)) * np.repeat([1, 2, 1], 40)[:, None]
    points[80:] += 2
    distances, metadata = studies.euclidean(points, g=np.repeat(list("abc"), 40))
    result = frm(distances, metadata, "g", bootstraps=199)
    means = distances.to_numpy().reshape(3, 40, 3, 40).sum(axis=(1, 3)) / (1600 - 40 * np.eye(3))
    assert list(result.tables["means"]["mean"]) == pytest.approx(
        [*means.diagonal(), *means[np.triu_indices(3, 1)]]
    )
    ratios = result.tables["comparisons"].set_index(["comparison", "group-1", "group-2"])["ratio"]
    assert ratios["spread", "b", "a"] == pytest.approx(means[1, 1] / means[0, 0])
    assert ratios["separation", "a", "c"] == pytest.approx(
        means[0, 2] / np.sqrt(means[0, 0] * means[2, 2])
    )
    assert list(result.table["p-bootstrap-wald"]) == pytest.approx([1 / 200] * 4)


def test_means_are_averaged_over_the_other_terms():
    distances, metadata = random_design(4, [2, 3], 1)
    dense = DenseModel(distances, metadata)
    u = dense.u.copy()
    u[:, 1:3] = 1, 0
    h = np.exp(u @ dense.theta)
    gradient = h @ u / h.sum()
    high = h.mean() * np.exp(
        stats.norm.ppf(0.975) * np.sqrt(gradient @ dense.covariance @ gradient)
    )
    row = frm(distances, metadata, "f0 + f1 + z0", bootstraps=0).tables["means"].iloc[1]
    assert (row["mean"], row["mean-high"]) == pytest.approx((h.mean(), high))


def test_q_values_are_benjamini_and_hochbergs(throat):
    table = frm(*throat, "smoking-status + sex + age", bootstraps=99).table
    for test in ("wald", "bootstrap-score"):
        p = table[f"p-{test}"].to_numpy()
        ranks = (p[:, None] >= p).sum(axis=1)
        expected = [min((len(p) * p / ranks)[p >= each]) for each in p]
        assert list(table[f"q-{test}"]) == pytest.approx(expected)


def test_an_interaction_alone_compares_its_cells(throat):
    cells = throat[1].assign(both=throat[1]["sex"] + ":" + throat[1]["smoking-status"])
    crossed, plain = (
        frm(throat[0], cells, f, bootstraps=0) for f in ("sex:smoking-status", "both")
    )
    assert list(crossed.table["p-wald"]) == pytest.approx(list(plain.table["p-wald"]))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("group * site", "interaction 'group:site' has no meaning beside"),
        ("group:age", "interaction 'group:age' has no meaning in this model"),
        ("lone", "In 'lone', the group 'b' has only 1 sample"),
        ("many", "'many' has too many groups: 22"),
        ("wide", "too many for 66 samples. 'wide' needs 65"),
        ("group + age + copy", "'copy' is aliased with 'group':"),
        ("age + born", "'born' is aliased with 'age':"),
        ("0 + age", "needs an intercept"),
        ("same", "'same' is constant"),
    ],
)
def test_models_that_cannot_be_fitted(formula, message):
    distances, metadata = studies.synthetic(66)
    metadata = metadata.assign(
        lone=["a"] * 65 + ["b"],
        many=[f"g{place % 22}" for place in range(66)],
        wide=[f"g{place % 11}" for place in range(66)],
        copy=metadata["group"],
        born=2000 - metadata["age"],
        same="a",
    )
    with pytest.raises(DmanovaError, match=message):
        frm(distances, metadata, formula)


@pytest.mark.parametrize("group", "ab")
def test_a_group_whose_distances_are_all_zero(group):
    points, labels = np.random.default_rng(0).normal(size=(20, 3)), np.repeat(["a", "b"], 10)
    points[labels == group] = 0
    with pytest.raises(DmanovaError, match=f"In 'g', all distances 'within {group}' are zero"):
        frm(*studies.euclidean(points, g=labels), "g")


def test_a_fit_that_does_not_converge():
    dose = np.arange(20) % 2
    inputs = studies.euclidean(dose, dose=dose, age=np.random.default_rng(0).normal(size=20))
    with pytest.raises(DmanovaError, match="does not converge: the effect of 'dose'"):
        frm(*inputs, "age + dose")


def test_equal_distances_leave_nothing_to_test_against():
    with pytest.raises(DmanovaError, match="'g' cannot be tested"):
        frm(*studies.labelled(1 - np.eye(12), g=list("ab") * 6), "g")


@pytest.mark.parametrize("bootstraps", [0, 99])
def test_the_report(throat, tmp_path, bootstraps):
    result = frm(*throat, "smoking-status + age", bootstraps=bootstraps)
    text = checked_page(result, tmp_path).text
    assert "Smoker is 2.2% less spread out than NonSmoker" in text
    assert "the 95% interval is from 13.4% less to 10.6% more" in text
    assert ("99 bootstrap samples" in text) == bool(bootstraps)
    assert "vs NonSmoker" in figure_text(tmp_path / "forest-1.svg")
    assert (tmp_path / "pcoa-2.svg").exists()


def test_a_report_of_numbers_alone(throat, tmp_path):
    page = checked_page(frm(*throat, "age", bootstraps=0), tmp_path)
    assert "two samples that differ in it by 10 are" in page.text
