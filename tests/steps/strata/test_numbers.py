"""Each route's numbers, against the dense mixed model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from q2_dmanova import dmanova, drivers, screen, simulate, sqrt_f
from tests import dense, dense_mixed, studies
from tests.dense_mixed import Mixed, indicators
from tests.steps.strata.studies import batches, followed

SEEDS = st.integers(0, 10**6)
ACTIONS = st.sampled_from([dmanova, sqrt_f])


def kernel_of(action, distances):
    return dense.gower(distances) if action is dmanova else dense.power(distances, 0.5)


def columns(metadata, *names):
    return [dense.columns(metadata[name]) for name in names]


@settings(max_examples=10)
@given(SEEDS, st.integers(21, 50), ACTIONS, st.sampled_from(["arm", "age", "noise"]))
def test_the_weighed_test(seed, subjects, action, term):
    distances, metadata = followed(seed, subjects, drift=0.3)
    row = action(distances, metadata, "arm + age + noise", strata="subject").table.loc[term]
    own, *others = columns(metadata, term, *sorted({"arm", "age", "noise"} - {term}))
    model = Mixed(kernel_of(action, distances), own, others, [indicators(metadata["subject"])])
    f, p = dense.flipped(*model.forms(metadata["subject"]), draws=20_000)
    assert [row["f"], row["robust-f"]] == pytest.approx([model.f(), f], rel=1e-7)
    assert row["method"] == "robust"
    assert action is sqrt_f or row["p-value"] == pytest.approx(p, rel=0.2, abs=1e-3)


@settings(max_examples=10)
@given(SEEDS)
def test_nested_levels_and_the_size_of_the_effect(seed):
    distances, metadata = followed(seed, 40, effect=0.2)
    row = dmanova(distances, metadata, "day + age", strata="cage/subject").table.loc["age"]
    kernel, (age, day) = dense.gower(distances), columns(metadata, "age", "day")
    model = Mixed(kernel, age, [day], [indicators(metadata[name]) for name in ("cage", "subject")])
    f, p = dense.flipped(*model.forms(metadata["cage"]), draws=20_000)
    assert [row["f"], row["robust-f"]] == pytest.approx([model.f(), f], rel=1e-7)
    assert row["p-value"] == pytest.approx(p, abs=0.015)
    fitted, chance = (np.vdot(e, kernel) for e in model.effect_form(metadata["cage"], [day]))
    omega = (fitted - chance) / (np.trace(kernel) + chance) * min(row["sum-of-squares"] / fitted, 1)
    assert row["omega-squared"] == pytest.approx(omega, rel=1e-7)


@settings(max_examples=15)
@given(SEEDS, st.integers(2, 12))
def test_few_subjects_that_drift(seed, subjects):
    distances, metadata = followed(seed, subjects, 5, drift=1.5, apart=4)
    distances, metadata = distances.iloc[1:, 1:], metadata.iloc[1:]
    result = dmanova(distances, metadata, "noise + day", strata="subject")
    row, levels = result.table.loc["day"], result.tables["levels"].loc["day"].set_index("part")
    kernel, units = dense.gower(distances), metadata["subject"]
    day, noise = columns(metadata, "day", "noise")
    expected = dense_mixed.heterogeneity(kernel, day, [noise], units)
    assert list(levels.loc["heterogeneity", ["f", "p-value"]]) == pytest.approx(expected, rel=1e-7)
    assume(expected[1] <= 0.25)
    slopes, blocks = dense_mixed.slopes(day, units), indicators(units)
    model = Mixed(kernel, day, [noise], [slopes], [blocks])
    if subjects >= 6:
        f, p = dense.flipped(*model.forms(units))
        assert [row["f"], row["robust-f"]] == pytest.approx([model.f(), f], rel=1e-7)
        assert p - 2.0 ** (1 - subjects) < row["p-value"] <= p + 1e-12
        return
    interaction = dense.projection(model.full, model.t @ slopes) - model.full
    f = np.vdot(model.own, model.whitened) / np.vdot(interaction, model.whitened) * (subjects - 1)
    assert (row["method"], row["f"]) == ("interaction", pytest.approx(f, rel=1e-7))
    left = np.eye(len(day)) - dense.projection(blocks, noise)
    values, rng = np.linalg.eigvalsh(left @ kernel @ left)[-6:], np.random.default_rng(0)
    top, bottom = (rng.chisquare(df, (40_000, 6)) @ values / df for df in (1, subjects - 1))
    assert row["p-value"] == pytest.approx(np.mean(top >= f * bottom), abs=0.025)


@settings(max_examples=15)
@given(SEEDS, st.integers(2, 5))
def test_batches_that_agree_are_a_fixed_factor(seed, count):
    study = batches(seed, count, effect=0.4)
    result = dmanova(*study, "noise + case", strata="run")
    row, levels = result.table.loc["case"], result.tables["levels"].loc["case"].set_index("part")
    assume(levels.loc["heterogeneity", "p-value"] > 0.25)
    fixed = dmanova(*study, "C(run) + noise + case").table.loc["case"]
    assert row["f"] == pytest.approx(fixed["f"], rel=1e-9)
    assert levels.loc["samples", "r-squared"] == pytest.approx(fixed["r-squared"], rel=1e-9)
    assert levels.loc["samples", "p-value"] == row["p-value"]
    assert np.log(row["p-value"]) == pytest.approx(np.log(fixed["p-value"]), rel=0.25, abs=0.1)


@settings(max_examples=15)
@given(SEEDS, st.sampled_from([0.0, 2.0]))
def test_a_balanced_design_gives_the_f_of_its_own_level(seed, apart):
    inputs = *followed(seed, 24, 3, apart=apart), "arm * day"
    weighed, permuted = (
        dmanova(*inputs, strata="subject", method=method).table.iloc[:3]
        for method in ("auto", "chi2")
    )
    same = ["f", "df", "residual-df", "tested-across", "r-squared"]
    pd.testing.assert_frame_equal(weighed[same], permuted[same], rtol=1e-9)


@settings(max_examples=10)
@given(SEEDS)
def test_the_parts_are_the_tests_across_and_within(seed):
    distances, metadata = followed(seed, 24, 3)
    metadata["age"] += metadata["noise"]
    levels = dmanova(distances, metadata, "arm + age", strata="subject").tables["levels"]
    assert list(levels["part"]) == ["across", "across", "within"]
    kernel, z = dense.gower(distances), indicators(metadata["subject"])
    age, arm = columns(metadata, "age", "arm")
    across = dense.adjusted_f(z.T @ kernel @ z, z.T @ age, z.T @ arm)
    within = dense.adjusted_f(kernel, age, z)
    assert list(levels.loc["age", "f"]) == pytest.approx([across, within], rel=1e-7)
    forms = dense.robust_forms(kernel, age, [z], metadata["subject"])
    assert levels["robust-f"].iloc[2] == pytest.approx(dense.flipped(*forms, 1)[0], rel=1e-7)


@settings(max_examples=40)
@given(SEEDS, st.integers(2, 22), st.floats(0, 1), st.floats(0, 0.6))
def test_one_story(seed, subjects, drift, effect):
    """The interval holds the estimate, and lies above zero where the p-value is significant."""
    study = followed(seed, subjects, 4, drift, effect)
    table = dmanova(*study, "noise + day", strata="subject").table.iloc[:2]
    low, omega, high = (table[f"omega-squared{end}"] for end in ("-low", "", "-high"))
    assert ((low <= omega) & (omega <= high) & (omega < table["r-squared"])).all()
    assert list(low > 0) == list(table["p-value"] <= 0.05)


@pytest.mark.parametrize("subjects", [4, 9, 30])
def test_neither_the_order_nor_the_unit_of_distance_matters(subjects):
    distances, metadata = followed(1, subjects, drift=0.6)
    order = np.random.default_rng(0).permutation(len(metadata))
    one, other = (
        dmanova(each, metadata, "day + noise", strata="subject").tables
        for each in (distances, 1e-6 * distances.iloc[order, order])
    )
    pd.testing.assert_frame_equal(one["levels"], other["levels"], rtol=1e-6)
    shown = ["p-value", "omega-squared", "omega-squared-low", "omega-squared-high"]
    pd.testing.assert_frame_equal(one["results"][shown], other["results"][shown], rtol=1e-6)


def test_copies_of_a_sample_add_nothing():
    distances, metadata = studies.synthetic(30, effect=0.3)
    twice = np.repeat(np.arange(30), 1 + np.arange(30) % 3)
    copied = studies.labelled(
        distances.to_numpy()[np.ix_(twice, twice)],
        group=metadata["group"].iloc[twice].values,
        of=twice,
    )
    row, alone = (
        dmanova(*copied, "group", strata="of").table,
        dmanova(distances, metadata, "group").table,
    )
    for name in ("robust-f", "robust-p-value"):
        assert row[name]["group"] == pytest.approx(alone[name]["group"], rel=1e-4)


@pytest.mark.parametrize("subjects", [4, 8, 24])
def test_the_screen_pairs_and_drivers_equal_the_action(subjects):
    metadata = followed(2, subjects, 6)[1]
    rng, late = np.random.default_rng(0), metadata["day"].to_numpy() > 2
    logs = rng.normal(size=(subjects, 2, 12))[metadata["subject"], 1 * late] + rng.normal(
        size=(len(late), 12)
    )
    counts = pd.DataFrame(np.exp(logs + np.outer(late, rng.normal(size=12))), metadata.index)
    metadata, kept = metadata.assign(late=np.where(late, "yes", "no")), metadata.index[1:]
    metadata.loc[metadata.index[0], "late"] = None
    shares = counts.div(counts.sum(axis=1), axis=0)
    distances = simulate.euclidean(shares)
    result = dmanova(distances.loc[kept, kept], metadata, "late", strata="subject", pairwise=True)
    others = [
        result.tables["pairwise"],
        screen(distances, metadata, columns="late", strata="subject").table,
        drivers(
            counts.add_prefix("f"), metadata, "late", strata="subject", metric="euclidean"
        ).tables["terms"],
    ]
    shown = ["f", "p-value", "omega-squared", "omega-squared-low"]
    for table in others:
        assert list(table.loc["late", shown]) == pytest.approx(
            list(result.table.loc["late", shown])
        )


def case(name):
    folder = studies.REFERENCE / "cases" / name
    return folder / "distances.tsv", folder / "metadata.tsv"


def test_two_runs_give_vegans_answer():
    result = dmanova(*case("batches-as-strata"), "status", strata="run")
    row = result.table.loc["status"]
    assert (round(row["r-squared"], 4), round(row["f"], 2)) == (0.1104, 8.80)
    assert row["p-value"] < 1e-4 and not any(note.warning for note in result.notes)


def test_a_coin_for_each_subject_does_not_outrank_a_drug():
    omegas = screen(*case("omega-squared-under-strata"), strata="subject").table["omega-squared"]
    assert list(omegas[["coin1", "coin2", "coin3"]].round(4)) == [-0.0008, -0.0057, 0.0061]
    # 0.0224 takes the drug's effect to be the same in all subjects; its test does not.
    assert omegas["drug"] == pytest.approx(0.0224, abs=5e-4)


@studies.needs_shared
def test_a_pair_at_one_visit_has_its_own_samples_labels():
    options = {"strata": "mouse_id", "pairwise_within": "days_post_transplant"}
    pairs = dmanova(*studies.shared("pd-mice"), "donor", **options).tables["pairwise"]
    row = pairs.set_index("within").loc["49"]
    assert (round(row["f"], 2), row["p-value"]) == (8.38, pytest.approx(1 / 462))


def test_units_of_one_sample_in_another_order_than_the_samples():
    distances, metadata = studies.synthetic(24, effect=0.5)
    metadata["subject"] = np.random.default_rng(0).permutation(24)
    row = dmanova(distances, metadata, "group", strata="subject").table.loc["group"]
    kernel, group = dense.gower(distances), dense.columns(metadata["group"])
    assert row["f"] == pytest.approx(dense.adjusted_f(kernel, group))
