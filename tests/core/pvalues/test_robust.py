"""The robust test, against reference values and the dense calculation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from q2_dmanova import dmanova, emanova, screen, sqrt_f
from tests import dense, studies
from tests.dense_mixed import Mixed, means
from tests.report.pages import checked_page

ROBUST = ["robust-f", "robust-p-value"]


@pytest.mark.parametrize(
    ("formula", "term", "f", "p"),
    [
        ("smoking-status", "smoking-status", 3.00438008, 0.0017),
        ("smoking-status:sex", "smoking-status:sex", 1.86151202, 0.0038),
        ("sex + age + smoking-status", "smoking-status", 2.52075636, 0.0071),
        ("sex + age + smoking-status", "sex", 1.84469206, 0.042),
        ("sex + age + smoking-status", "age", 0.715215382, 0.72),
    ],
)
def test_the_reference_values(throat, formula, term, f, p):
    row = dmanova(*throat, formula, method="robust").table.loc[term]
    assert row["robust-f"] == pytest.approx(f, rel=1e-7)
    assert p / 1.5 < row["p-value"] == row["robust-p-value"] < p * 1.5


@studies.needs_shared
def test_the_reference_values_of_the_infants():
    def within(formula, term):
        levels = dmanova(*studies.shared("ecam"), formula, strata="studyid").tables["levels"]
        return levels.loc[term].set_index("part").loc["within"]

    row = within("delivery * month", "delivery:month")
    assert row["robust-f"] == pytest.approx(1.48262914, rel=1e-7)
    assert (row["method"], row["p-value"]) == ("robust", pytest.approx(0.054, rel=0.25))
    row = within("month", "month")
    assert row["robust-f"] == pytest.approx(20.4923209, rel=1e-7) and row["p-value"] < 1e-6


def kernel_of(action, distances):
    return dense.gower(distances) if action is dmanova else dense.power(distances, 0.5)


@given(st.integers(0, 10**6), st.integers(9, 13), st.sampled_from([dmanova, sqrt_f]))
def test_few_samples_equal_the_dense_list(seed, size, action):
    distances, metadata = studies.synthetic(size, seed, effect=0.5)
    table = action(distances, metadata, "group + age", method="robust").table
    group, age = (dense.columns(metadata[name]) for name in ("group", "age"))
    for name, term, other in [("group", group, age), ("age", age, group)]:
        forms = dense.robust_forms(
            kernel_of(action, distances), term, [other], None, action is sqrt_f
        )
        assert list(table.loc[name, ROBUST]) == pytest.approx(dense.flipped(*forms))


@pytest.mark.parametrize(
    ("size", "effect"), [(12, 1), (60, 0.2), pytest.param(1040, 0.05, marks=pytest.mark.slow)]
)
def test_the_flips_of_a_root_allow_for_many_small_groups(size, effect):
    distances, metadata = studies.synthetic(size, 1, effect=effect)
    metadata["pair"] = pair = metadata.groupby("group").cumcount()
    row = sqrt_f(distances, metadata, "C(pair) + group", method="robust").table.loc["group"]
    term, pairs = dense.columns(metadata["group"]), np.eye(size // 2)[pair][:, 1:]
    forms = dense.robust_forms(kernel_of(sqrt_f, distances), term, [pairs], None, True)
    kept = (1 - (size // 2 - 1) / size) / (1 - 1 / size)
    expected = dense.flipped(*forms, draws=10_000 * (size > 12), kept=kept)
    assert list(row[ROBUST]) == pytest.approx(expected, rel=1e-7 if size == 12 else 0.2)
    assert expected[1] > 1.5 * dense.flipped(*forms, draws=10_000)[1]


def followed(seed, subjects, most=4):
    """Subjects with two samples or more, at times of their own, in two arms."""
    rng = np.random.default_rng(seed)
    subject = rng.permutation(np.repeat(np.arange(subjects), 2 + np.arange(subjects) % (most - 1)))
    distances, metadata = studies.synthetic(len(subject), seed, effect=0.1)
    return distances, metadata.assign(subject=subject, arm=np.array(["x", "y"])[subject % 2])


@pytest.mark.slow
@pytest.mark.parametrize("size", [80, 620])
@pytest.mark.parametrize("action", [dmanova, sqrt_f])
def test_many_samples_agree_with_sampled_flips(action, size):
    distances, metadata = studies.synthetic(size, 1, effect=1.6 / size**0.5)
    metadata["age"] = np.exp(metadata["age"] / 10)
    table = action(distances, metadata, "group + site + age", method="robust").table
    columns = {name: dense.columns(metadata[name]) for name in metadata}
    for name, term in columns.items():
        others = [each for each in columns.values() if each is not term]
        forms = dense.robust_forms(
            kernel_of(action, distances), term, others, None, action is sqrt_f
        )
        f, p = dense.flipped(*forms, draws=40_000)
        assert table.loc[name, "robust-f"] == pytest.approx(f)
        assert table.loc[name, "p-value"] == pytest.approx(p, rel=0.2, abs=2e-4)


def test_more_than_a_thousand_subjects(monkeypatch):
    inputs = *followed(2, 150), "arm * age + group"
    whole = dmanova(*inputs, strata="subject").table["p-value"][1:4]
    monkeypatch.setattr("q2_dmanova.core.flipping.flips._WHOLE_SPECTRUM", 100)
    partial = dmanova(*inputs, strata="subject").table["p-value"][1:4]
    assert list(partial) == pytest.approx(list(whole), rel=0.02)
    assert list(partial) != list(whole)


@pytest.mark.parametrize("options", [{}, {"strata": "subject"}])
def test_a_spooled_matrix_gives_the_same(options, tmp_path):
    distances, metadata = followed(0, 200)
    distances.to_csv(tmp_path / "d.tsv", sep="\t")
    held = dmanova(distances, metadata, "arm * age", **options).table
    spooled = dmanova(tmp_path / "d.tsv", metadata, "arm * age", max_memory=0.001, **options).table
    assert held[ROBUST][:3].notna().all(axis=None)
    pd.testing.assert_frame_equal(held, spooled, rtol=1e-7)


def test_the_screen_and_pairs_equal_the_action():
    distances, metadata = studies.synthetic(48, effect=0.3)
    table = screen(distances, metadata, covariates="age", method="robust").table
    result = dmanova(distances, metadata, "age + group", method="robust", pairwise=True)
    row, pair = result.table.loc["group"], result.tables["pairwise"].iloc[0]
    assert list(table.loc["group", ROBUST]) == pytest.approx(list(row[ROBUST]))
    assert table.loc["group", "q-value"] == pytest.approx(2 * row["robust-p-value"])
    assert pair["q-value"] == pair["robust-p-value"] == pytest.approx(row["robust-p-value"])


def two_groups(small, scale, shift=0.0, seed=3):
    few = np.arange(80) < small
    points = np.random.default_rng(seed).normal(size=(80, 8)) * np.where(few, scale, 1)[:, None]
    return studies.euclidean(points + shift * few[:, None], few=few)


@pytest.mark.parametrize("action", [dmanova, sqrt_f, emanova])
def test_spread_alone_is_not_claimed_as_a_shift(action, tmp_path):
    result = action(*two_groups(12, 3), "few")
    assert result.table.loc["few", "p-value"] < 0.01 < 0.05 < result.table["robust-p-value"]["few"]
    text = checked_page(result, tmp_path).text
    assert "few is not clearly associated" in text and "no clear shift" in text
    assert not any(note.warning for note in result.notes)


def test_a_shift_that_holds_is_said_to(tmp_path):
    result = dmanova(*two_groups(12, 3, shift=2), "few")
    text = checked_page(result, tmp_path).text
    assert "few is associated" in text and "holds when unequal spread is allowed for" in text


@pytest.mark.parametrize("action", [dmanova, sqrt_f, emanova])
def test_a_group_under_four_has_none(action, tmp_path):
    row = action(*two_groups(3, 3), "few").table.loc["few"]
    assert np.isnan(row["robust-p-value"]) and "only 3 samples" in row["note"]
    result = action(*two_groups(3, 3), "few", method="robust")
    assert np.isnan(result.table.loc["few", "p-value"])
    assert "No term has a robust test" in checked_page(result, tmp_path).text


def test_uneven_numbers_of_samples_have_the_robust_test_beside_the_mixed_one():
    subject = np.repeat(np.arange(16), [1] * 5 + [5] * 11)
    distances, metadata = studies.synthetic(len(subject))
    metadata = metadata.assign(subject=subject, arm=subject < 5)
    row = dmanova(distances, metadata, "arm", strata="subject").table.loc["arm"]
    model = Mixed(dense.gower(distances), subject[:, None] < 5, [], [means(subject)])
    assert row["method"] == "mixed"
    assert list(row[ROBUST]) == pytest.approx(dense.flipped(*model.forms(subject)), rel=1e-4)


def test_a_group_of_one_leaves_the_others_their_test():
    distances, metadata = studies.synthetic(13, effect=0.5)
    metadata.loc["s0", "group"] = "lone"
    row = dmanova(distances, metadata, "group").table.loc["group"]
    forms = dense.robust_forms(dense.gower(distances), dense.columns(metadata["group"]), [])
    assert list(row[ROBUST]) == pytest.approx(dense.flipped(*forms))
