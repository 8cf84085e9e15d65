"""The mixed model's numbers, against a dense version, lme4 and the textbook."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_dmanova import dmanova, drivers, screen, simulate, sqrt_f
from q2_dmanova.core.mixed.satterthwaite import MixedTerm
from tests import dense, studies
from tests.dense_mixed import Mixed, bells, indicators, means, slopes
from tests.steps.strata.studies import batches, crossed, followed

SEEDS = st.integers(0, 10**6)
ACTIONS = st.sampled_from([dmanova, sqrt_f])
CLOSE = 1e-3
"""REML stops within a ten-thousandth of a standard error, and the dense optimiser near there."""


def kernel_of(action, distances):
    return dense.gower(distances) if action is dmanova else dense.power(distances, 0.5)


def columns(metadata, *names):
    return [dense.columns(metadata[name]) for name in names]


def assert_row(result, term, model):
    row = result.table.loc[term]
    assert row["f"] == pytest.approx(model.f, rel=CLOSE)
    assert row["residual-df"] == pytest.approx(model.residual_df, rel=CLOSE, abs=0.006)


def shares(result, term):
    return result.tables["variance"].loc[[term]].set_index("source")["share"]


@settings(max_examples=8)
@given(SEEDS, st.integers(21, 30), ACTIONS, st.sampled_from(["arm", "age", "noise"]))
def test_many_subjects_are_flipped(seed, subjects, action, term):
    distances, metadata = followed(seed, subjects, drift=0.3)
    result = action(distances, metadata, "arm + age + noise", strata="subject")
    own, *others = columns(metadata, term, *sorted({"arm", "age", "noise"} - {term}))
    units, row = metadata["subject"], result.table.loc[term]
    kinds = [means(units), *(slopes(own, units) if term != "arm" else [])]
    assert_row(result, term, model := Mixed(kernel_of(action, distances), own, others, kinds))
    f, p = dense.flipped(*model.forms(units), draws=20_000)
    assert (row["method"], row["robust-f"]) == ("robust", pytest.approx(f, rel=CLOSE))
    if action is dmanova:
        assert row["p-value"] == pytest.approx(p, rel=0.2, abs=1e-3)
        assert row["omega-squared"] == pytest.approx(model.omega_squared(f), abs=1e-5)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from(["arm", "warmth", "C(kind)"]), st.sampled_from([(9, 7), (30, 8)]))
def test_strata_that_cross(seed, term, shape):
    distances, metadata = crossed(seed, *shape)
    found = []
    with pytest.MonkeyPatch.context() as patch:
        own = MixedTerm._dimension
        patch.setattr(MixedTerm, "_dimension", lambda self: found.append(own(self)) or found[-1])
        result = screen(
            distances, metadata, columns=term, covariates="noise", strata=["date", "site"]
        )
    name = result.terms[0].name
    x, noise = columns(metadata.astype({"kind": str}), name, "noise")
    labels = metadata["date"], metadata["site"]
    sloping = labels[: 1 + (term != "arm")]
    kinds = [*map(means, labels), *(e for each in sloping for e in slopes(x, each))]
    assert_row(result, name, model := Mixed(dense.gower(distances), x, [noise], kinds))
    row = result.table.loc[name]
    assert (row["method"], found[0]) == ("mixed", pytest.approx(model.dimension(), rel=CLOSE))
    assert row["omega-squared"] == pytest.approx(model.omega_squared(model.f), abs=1e-4)
    assert list(shares(result, name)[["samples", "date", "site"]]) == pytest.approx(
        list(model.theta[:3] / model.theta.sum()), abs=CLOSE
    )


@settings(max_examples=8)
@given(SEEDS, st.sampled_from([("date", (), 1), ("east:north", (), 9), ("date", ("site",), 3)]))
def test_samples_that_are_near(seed, design):
    nearby, strata, sites = design
    distances, metadata = crossed(seed, sites, 45 // sites, drift=1)
    result = dmanova(distances, metadata, "noise", nearby=nearby, strata=strata)
    (x,), kinds = columns(metadata, "noise"), bells(metadata[nearby.split(":")])
    if strata:
        site = metadata["site"]
        kinds += [means(site), *slopes(x, site), *(each * means(site) for each in kinds)]
    assert_row(result, "noise", Mixed(dense.gower(distances), x, [], kinds))
    assert shares(result, "noise").sum() == pytest.approx(1)


@pytest.mark.parametrize("place", range(4))
def test_on_one_dimension_it_is_lme4(place):
    data = studies.read(studies.REFERENCE / "lme4-data.tsv")
    expected = studies.reference("lme4.tsv").iloc[place]
    term, strata = expected["term"], expected["strata"].split()
    result = dmanova(simulate.euclidean(data[["y"]]), data, term, strata=strata)
    assert result.table["f"][term] == pytest.approx(expected["f"], rel=1e-4, abs=1e-5)
    found, wanted = sorted(shares(result, term))[::-1], expected["shares"].split()[::-1]
    assert found[: len(wanted)] == pytest.approx(list(map(float, wanted)), abs=1e-4)


@pytest.mark.parametrize("term", ["arm", "warmth"])
def test_the_shortcuts_of_a_large_study_change_little(term, monkeypatch):
    inputs = *crossed(0, 60, 8), term
    exact = dmanova(*inputs, strata=["site", "date"]).table.loc[term]
    monkeypatch.setattr("q2_dmanova.core.mixed.reml._COSTLY", 0)
    monkeypatch.setattr("q2_dmanova.core.mixed.reml._EXCERPT", 200)
    monkeypatch.setattr(MixedTerm.__init__, "__defaults__", (240,))
    quick = dmanova(*inputs, strata=["site", "date"]).table.loc[term]
    assert exact["f"] != quick["f"] == pytest.approx(exact["f"], rel=0.01)
    assert quick["log10-p-value"] == pytest.approx(exact["log10-p-value"], rel=0.1, abs=0.02)


def test_the_tail_is_near_that_of_permutations_where_those_are_right():
    """The throats have a few leading axes, so the tail of a plain F is far too short."""
    distances, metadata = studies.throat()
    cases = studies.reference("tails-expected.tsv")
    cases = cases[(cases["design"] == "balanced") & (cases["action"] == "dmanova")]
    sheet = studies.read(studies.REFERENCE / "tails-metadata.tsv").loc[metadata.index]
    case = cases[cases["matrix"] == "bray-curtis"].nsmallest(2, "p-value").iloc[1]
    own = sheet[case["column"]]
    # Runs that take turns along the first axis hold nothing of their own.
    axis = np.linalg.eigh(dense.gower(distances))[1][:, -1]
    run = pd.Series(axis, own.index).groupby(own).rank() % 2
    row = dmanova(distances, pd.DataFrame({"x": own, "run": run}), "x", strata="run").table.loc["x"]
    box = dmanova(distances, own.to_frame("x"), "x").table["parametric-p-value"]["x"]
    assert row["method"] == "mixed"
    assert box < case["p-value"] / 10 < row["p-value"] < 3 * case["p-value"]


@settings(max_examples=10)
@given(SEEDS)
def test_a_balanced_design_gives_the_f_of_its_own_level(seed):
    inputs = *followed(seed, 24, 2, apart=2), "arm * day"
    weighed, permuted = (
        dmanova(*inputs, strata="subject", method=method).table.iloc[:3]
        for method in ("auto", "chi2")
    )
    same = ["f", "df", "residual-df", "tested-across", "r-squared"]
    pd.testing.assert_frame_equal(weighed[same], permuted[same], rtol=CLOSE, check_dtype=False)


@settings(max_examples=8)
@given(SEEDS)
def test_the_parts_are_the_tests_across_and_within(seed):
    distances, metadata = followed(seed, 24, 3)
    metadata["age"] += metadata["noise"]
    result = dmanova(distances, metadata, "arm + age", strata="subject")
    levels, own = result.tables["levels"], result.table.loc["arm", ["f", "p-value"]]
    assert list(levels["part"]) == ["across", "across", "within"]
    assert list(levels.loc["arm", ["f", "p-value"]]) == list(own)
    kernel, z = dense.gower(distances), indicators(metadata["subject"])
    age, arm = columns(metadata, "age", "arm")
    kinds = [means(metadata["subject"]), *slopes(age, metadata["subject"])]
    between, free = dense.projection(z) @ age, Mixed(kernel, age, [arm], kinds).free
    across = Mixed(kernel, between, [arm, age - between], kinds, free).f_after_a_step()
    within = np.vdot(dense.projection(z, age) - dense.projection(z), kernel) / np.trace(kernel)
    assert levels["f"].iloc[1] == pytest.approx(across, rel=CLOSE)
    assert levels["r-squared"].iloc[2] == pytest.approx(within)


@settings(max_examples=30)
@given(SEEDS, st.integers(2, 19), st.floats(0, 1), st.floats(0, 0.6))
def test_one_story(seed, subjects, drift, effect):
    """The interval holds the estimate, and lies above zero just where the test is significant."""
    study = followed(seed, subjects, 4, drift, effect)
    table = dmanova(*study, "noise + day", strata="subject").table.iloc[:2]
    low, omega, high = (table[f"omega-squared{end}"] for end in ("-low", "", "-high"))
    assert ((low < omega) & (omega < high) & (high > 0) & (high < 1)).all()
    assert list(omega > 0) == list(table["f"] > 1)
    assert list(low > 0) == list(table["p-value"] <= 0.05)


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


@pytest.mark.parametrize(
    ("subjects", "links"),
    [(4, {}), (24, {}), (8, {"strata": ["subject", "day"]}), (3, {"nearby": "day"})],
)
def test_the_screen_pairs_and_drivers_equal_the_action(subjects, links):
    metadata, links = followed(2, subjects, 6)[1], {"strata": "subject"} | links
    rng, late = np.random.default_rng(0), metadata["day"].to_numpy() > 2
    logs = rng.normal(size=(subjects, 2, 12))[metadata["subject"], 1 * late]
    logs += rng.normal(size=logs.shape) + np.outer(late, rng.normal(size=12))
    counts = pd.DataFrame(np.exp(logs), metadata.index).add_prefix("f")
    metadata, kept = metadata.assign(late=np.where(late, "yes", "no")), metadata.index[1:]
    metadata.loc[metadata.index[0], "late"] = None
    distances = simulate.euclidean(counts.div(counts.sum(axis=1), axis=0))
    result = dmanova(distances.loc[kept, kept], metadata, "late", pairwise=True, **links)
    others = [
        result.tables["pairwise"],
        screen(distances, metadata, columns="late", **links).table,
        drivers(counts, metadata, "late", metric="euclidean", **links).tables["terms"],
    ]
    shown = ["f", "p-value", "omega-squared", "omega-squared-low"]
    expected = list(result.table.loc["late", shown])
    assert [list(table.loc["late", shown]) for table in others] == [pytest.approx(expected)] * 3


def test_batches_that_agree_are_a_fixed_factor():
    distances, metadata = batches(0, 3)
    # The term takes turns along each batch's first axis, so its effects cannot differ much.
    axis = pd.Series(np.linalg.eigh(dense.gower(distances))[1][:, -3], metadata.index)
    metadata["case"] = axis.groupby(metadata["run"]).rank() % 2 == 1
    result = dmanova(distances, metadata, "case", strata="run")
    fixed = dmanova(distances, metadata, "C(run) + case").table.loc["case", ["f", "residual-df"]]
    assert shares(result, "case")["case slopes in run"] == 0
    assert list(result.table.loc["case", fixed.index]) == pytest.approx(list(fixed), rel=1e-4)


@studies.needs_shared
def test_a_pair_at_one_visit_has_its_own_samples_labels():
    options = {"strata": "mouse_id", "pairwise_within": "days_post_transplant"}
    pairs = dmanova(*studies.shared("pd-mice"), "donor", **options).tables["pairwise"]
    row = pairs.set_index("within").loc["49"]
    assert (round(row["f"], 2), row["p-value"]) == (8.38, pytest.approx(1 / 462))


def test_units_of_one_sample_in_another_order_than_the_samples():
    distances, metadata = studies.synthetic(24, effect=0.5)
    metadata["subject"] = np.random.default_rng(0).permutation(24)
    kernel, group = dense.gower(distances), dense.columns(metadata["group"])
    for strata in "subject", "group/subject":
        row = dmanova(distances, metadata, "group", strata=strata).table.loc["group"]
        assert row["f"] == pytest.approx(dense.adjusted_f(kernel, group))
