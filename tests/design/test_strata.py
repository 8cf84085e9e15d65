import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, dmanova, emanova, sqrt_f
from tests import dense, studies

ACTIONS = [dmanova, sqrt_f, emanova]


def tanks():
    """Two diets, three tanks of each (numbered 1 to 3 in both), three samples in each tank."""
    rng, tank = np.random.default_rng(0), np.arange(18) // 3
    y = 9 * (tank // 3) + rng.normal(size=6)[tank] + rng.normal(size=18) / 3
    columns = {"diet": np.where(tank < 3, "a", "b"), "tank": studies.scrambled(tank)}
    return y, studies.shuffled(studies.euclidean(y, **columns, local=tank % 3))


def test_the_textbook_nested_f():
    y, study = tanks()
    means = y.reshape(2, 3, 3).mean(axis=2)
    diets = 9 * np.sum((means.mean(axis=1) - y.mean()) ** 2)
    within = 3 * np.sum((means - means.mean(axis=1, keepdims=True)) ** 2) / 4
    table = dmanova(*study, "diet", strata="tank").table
    row = table.loc["diet"]
    assert row["f"] == pytest.approx(diets / within)
    assert row["r-squared"] == pytest.approx(diets / np.sum((y - y.mean()) ** 2))
    assert (row["tested-across"], row["residual-df"]) == ("across 6 tank", 4)
    assert list(table.index) == ["diet", "Residual", "Total"]


@pytest.mark.parametrize("action", ACTIONS)
def test_three_tanks_against_three_give_a_tenth_at_best(action):
    result = action(*tanks()[1], "diet", strata="tank")
    assert result.table.loc["diet", "p-value"] == pytest.approx(0.1, abs=1e-12)
    assert any("cannot be below 0.1" in note.text for note in result.notes)


def uneven(seed, subjects=14):
    """Subjects with one to four samples, in cages of two, whose labels are reused."""
    rng = np.random.default_rng(seed)
    subject = rng.permutation(np.repeat(np.arange(subjects), 1 + np.arange(subjects) % 4))
    distances, metadata = studies.synthetic(len(subject), seed)
    return distances, metadata.assign(
        subject=studies.scrambled(subject, seed),
        cage=studies.scrambled(subject // 2, seed),
        mouse=subject % 2,
        arm=np.array(["x", "y"])[subject // 2 % 2],
        weight=rng.normal(size=subjects)[subject],
    )


@given(st.integers(0, 10**6), st.sampled_from([["cage/mouse"], ["subject", "cage"]]))
def test_each_level_equals_its_dense_model(seed, strata):
    distances, metadata = uneven(seed)
    formula = "arm * age + weight"
    table = sqrt_f(distances, metadata, formula, strata=strata, method="saddlepoint").table
    kernel, subject, cage = (
        dense.power(distances, 0.5),
        *(dense.columns(metadata[name].astype(str)) for name in ("subject", "cage")),
    )
    arm, age, weight = (dense.columns(metadata[name]) for name in ("arm", "age", "weight"))
    means = (subject / subject.sum(axis=0)).T
    between = (means @ each for each in (weight, cage, age, arm * age))
    assert table.loc["weight", "f"] == pytest.approx(
        dense.adjusted_f(means @ kernel @ means.T, *between)
    )
    assert table.loc["arm:age", "f"] == pytest.approx(
        dense.adjusted_f(kernel, arm * age, age, subject)
    )
    mouse = strata[0].removeprefix("cage/")
    assert list(table["tested-across"][:4]) == [
        "across 7 cage",
        f"within {mouse}",
        f"across 14 {mouse} within cage",
        f"within {mouse}",
    ]


def test_within_units_the_permutations_equal_brute_force():
    distances, metadata = studies.synthetic(9, effect=0.3)
    metadata["subject"] = subject = np.array([0, 0, 0, 1, 1, 1, 2, 2, 3])
    blocks = np.eye(4)[subject]
    full = dense.hat(9, blocks, metadata["age"])
    members = [itertools.permutations(np.flatnonzero(subject == each)) for each in range(4)]
    orders = [np.concatenate(parts) for parts in itertools.product(*members)]
    true = dense.freedman_lane(dense.gower(distances), full - dense.hat(9, blocks), full, orders)
    options = {"strata": "subject", "method": "permutation", "permutations": 20_000}
    row = (
        dmanova(distances, metadata, "age", **options)
        .tables["levels"]
        .set_index("part")
        .loc["samples"]
    )
    assert row["p-value"] == pytest.approx(true, abs=3 * (true * (1 - true) / 20_000) ** 0.5)


@pytest.mark.parametrize("term", ["age", "weight"])
def test_the_saddlepoint_agrees_with_permutation(term):
    inputs = *uneven(3, subjects=30), term
    drawn = dmanova(*inputs, strata="subject", method="permutation", permutations=20_000).table
    found = dmanova(*inputs, strata="subject", method="saddlepoint").table
    assert found.loc[term, "method"] == "saddlepoint"
    assert found.loc[term, "p-value"] == pytest.approx(drawn.loc[term, "p-value"], rel=0.1)


def test_the_order_of_samples_does_not_matter():
    distances, metadata = uneven(1)
    order = np.random.default_rng(0).permutation(len(metadata))
    one, other = (
        dmanova(each, metadata, "arm + group", strata="subject", method="permutation").table
        for each in (distances, distances.iloc[order, order])
    )
    pd.testing.assert_frame_equal(one, other)


@studies.needs_shared
def test_the_three_levels_of_the_mouse_study():
    formula = "donor + genotype + days_post_transplant"
    options = {"strata": ["cage_id", "mouse_id"], "method": "saddlepoint"}
    table = dmanova(*studies.shared("pd-mice"), formula, **options).table
    assert list(table["tested-across"][:3]) == [
        "across 6 cage_id",
        "across 12 mouse_id within cage_id",
        "within mouse_id",
    ]


@studies.needs_shared
def test_cages_whose_mice_drift_together_are_the_replicates():
    formula, strata = "(donor + genotype) * days_post_transplant", "cage_id/mouse_id"
    result = dmanova(*studies.shared("pd-mice"), formula, strata=strata)
    assert [term.units for term in result.terms[-3:]] == ["6 cage_id"] * 3
    assert list(result.table["method"][2:5]) == ["mixed"] * 3
    assert (result.table["residual-df"][2:5] < 12).all()


def test_a_term_without_replicates_keeps_its_row():
    distances, metadata = tanks()[1]
    metadata = metadata.assign(room=metadata["diet"], day=metadata.groupby("tank").cumcount())
    row = dmanova(distances, metadata, "diet + day", strata="room").table.loc["diet"]
    assert row["method"] == "not tested" and "across 2 room" in row["note"]
    assert row["r-squared"] > 0.9


@pytest.mark.parametrize(
    ("strata", "message"),
    [
        ("tnak", "Did you mean 'tank'"),
        ("diet/tnak", "Did you mean 'tank'"),
        ("diet", "both in the model and in"),
        ("diet + tank", "It takes column names, a:b"),
        ("tank/", "It takes column names, a:b"),
    ],
)
def test_refusals(strata, message):
    with pytest.raises(DmanovaError, match=message):
        dmanova(*tanks()[1], "diet", strata=strata)


def test_chi2_within_units_is_chi2_with_the_unit_as_a_term():
    distances, metadata = studies.synthetic(300, effect=0.05)
    metadata["unit"] = np.random.default_rng(0).integers(80, size=300)
    within = dmanova(distances, metadata, "age + group", strata="unit", method="chi2").table
    fixed = dmanova(distances, metadata, "C(unit) + age + group", method="chi2").table
    columns = ["f", "p-value", "residual-df"]
    assert list(within.loc["group", columns]) == pytest.approx(list(fixed.loc["group", columns]))
