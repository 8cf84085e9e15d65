"""Intervals, held-out scores and the ICC, against refits without each unit and against R."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_dmanova import dmanova, screen
from q2_dmanova.core.effects import intervals
from tests import dense, studies

DUNE = studies.REFERENCE / "dune" / "bray-curtis.tsv", studies.REFERENCE / "dune" / "metadata.tsv"
LEFT_OUT = intervals.left_out_omegas
ENDS = ["omega-squared-low", "omega-squared-high"]


def omega(distances, metadata, term, adjusters, everything):
    g, size = dense.gower(distances), len(metadata)

    def hat(terms):
        return dense.hat(size, *(columns(metadata, each) for each in terms))

    own, full = hat([*adjusters, term]) - hat(adjusters), hat(everything)
    mean_square = np.trace(g - full @ g) / round(size - np.trace(full))
    return (np.vdot(own, g) - round(np.trace(own)) * mean_square) / (np.trace(g) + mean_square)


def columns(metadata, term):
    first, *others = (dense.columns(metadata[name]) for name in term.split(":"))
    return first * others[0] if others else first


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 999))
def test_each_left_out_value_is_a_dense_refit(monkeypatch, seed):
    distances, metadata = studies.synthetic(36, seed, effect=0.8)
    units, metadata = np.arange(36), metadata.assign(site=["lone", *metadata["site"][1:]])
    found = []
    monkeypatch.setattr(
        intervals, "left_out_omegas", lambda *a: found.append(LEFT_OUT(*a)) or found[-1]
    )
    dmanova(distances, metadata, "group*age + site", method="chi2")
    terms = ["group", "age", "site", "group:age"]
    for term, adjusters in [("group", ["age", "site"]), ("site", ["group", "age", "group:age"])]:
        kept = [units != unit for unit in np.unique(units)]
        values = [omega(distances.loc[k, k], metadata[k], term, adjusters, terms) for k in kept]
        assert list(found[terms.index(term)]) == pytest.approx(values, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("effect", [0.0, 0.5])
def test_the_interval_covers_a_known_value(effect):
    generator, x, scales = np.random.default_rng(0), np.arange(40) % 2, 1 / np.arange(1, 13) ** 0.5
    between = effect**2 * 2 / 4
    true, covered = between / (between + scales @ scales), 0
    for _ in range(400):
        points = generator.normal(size=(40, 12)) * scales
        points[:, 1:3] += effect * x[:, None]
        low, high = dmanova(*studies.euclidean(points, x=x), "x", method="chi2").table.loc[
            "x", ENDS
        ]
        covered += low <= true <= high
    assert 0.92 <= covered / 400 <= 0.98


def test_a_clearly_significant_term_has_an_interval_above_zero(throat):
    row = dmanova(*throat, "sex + age + smoking-status").table.loc["smoking-status"]
    assert 0 < row[ENDS[0]] < row["omega-squared"] < row[ENDS[1]]


def test_a_negative_estimate_or_a_group_of_one_keeps_a_wide_interval(throat):
    distances, metadata = throat
    row = dmanova(*throat, "age").table.loc["age"]
    assert row[ENDS[0]] < row["omega-squared"] < 0 < 0.005 < row[ENDS[1]]
    lone = pd.DataFrame(np.eye(60, dtype=bool), metadata.index).add_prefix("s")
    table = screen(distances, lone).table
    widths = table[ENDS[1]] - table[ENDS[0]]
    # Any sample could have been the lone one, so no interval is much narrower than their range.
    assert widths.min() > 2 * table["omega-squared"].std()
    assert np.mean(table[ENDS[0]] > 0) <= 0.05 and (table[ENDS[1]] > table["omega-squared"]).all()


def test_two_blocks_give_an_interval_too(small):
    row = dmanova(small[0], small[1], "age", strata="group").table.loc["age"]
    assert row[ENDS[0]] < row["omega-squared"] < row[ENDS[1]]


def test_the_axes_equal_vegans_dbrda():
    expected = studies.read(studies.REFERENCE / "dbrda.tsv").to_numpy()
    found = dmanova(*DUNE, "A1 + Management").constrained
    values, scores = np.hstack([e.eigenvalues for e in found]), np.hstack([e.fitted for e in found])
    np.testing.assert_allclose(values, expected[-1], rtol=1e-8)
    scores *= np.sign(scores[0] * expected[0]) / np.sqrt(values)
    np.testing.assert_allclose(scores, expected[:-1], atol=1e-8)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([2, 3, 5]), st.booleans())
def test_held_out_scores_are_those_of_refits_on_the_points(seed, levels, with_units):
    generator = np.random.default_rng(seed)
    points, age, group = (
        generator.normal(size=(40, 7)),
        generator.normal(size=40),
        np.arange(40) % levels,
    )
    units = np.arange(40) % (4 * levels) if with_units else np.arange(40)
    study = studies.euclidean(points, age=age, group=group.astype(str), unit=units)
    result = dmanova(*study, "age + group", method="chi2", strata=["unit"] * with_units)
    z, x = np.column_stack([np.ones(40), age]), np.eye(levels)[group][:, 1:]
    x = np.linalg.qr(x - z @ np.linalg.lstsq(z, x, None)[0])[0]
    for unit in np.unique(units):
        own = units == unit
        effect = np.linalg.lstsq(np.hstack([z, x])[~own], points[~own], None)[0][z.shape[1] :]
        errors = points[own] - z[own] @ np.linalg.lstsq(z[~own], points[~own], None)[0]
        expected = errors @ np.linalg.svd(effect, full_matrices=False)[2][:2].T
        found = result.constrained[1].held_out[own]
        np.testing.assert_allclose(found @ found.T, expected @ expected.T, atol=1e-8)


@pytest.mark.parametrize(("levels", "per_unit"), [(2, 1), (5, 1), (2, 4)])
def test_a_meaningless_variable_looks_meaningless(levels, per_unit):
    generator, units = np.random.default_rng(0), np.arange(60) // per_unit
    shares = {"fitted": [], "held_out": []}
    for _ in range(40):
        points = generator.normal(size=(60, 80)) + generator.normal(size=(60, 80))[units]
        group = generator.permutation(60 // per_unit)[units] % levels
        study = studies.euclidean(points, group=group.astype(str), unit=units)
        (effect,) = dmanova(*study, "group", method="chi2", strata="unit").constrained
        for kind, found in shares.items():
            scores = getattr(effect, kind)[:, 0]
            means = pd.Series(scores).groupby(group).transform("mean")
            found.append(means.var() / scores.var(ddof=1))
    # The groups' share of the scores' variance, beside their share of an axis drawn at random.
    chance = (levels - 1) / (60 / per_unit - 1)
    assert np.mean(shares["fitted"]) > 0.55 and np.mean(shares["held_out"]) < 2.5 * chance


def test_a_real_effect_still_shows():
    distances, metadata = studies.synthetic(60, effect=0.8)
    (effect,) = dmanova(distances, metadata, "group").constrained
    assert np.corrcoef(effect.held_out[:, 0], metadata["group"] == "b")[0, 1] > 0.7


def test_shared_variation_is_named():
    distances, metadata = studies.synthetic(60, effect=1.5)
    metadata["twin"] = (metadata["group"] == "a") + np.random.default_rng(0).normal(0, 0.2, 60)
    result = dmanova(distances, metadata, "site + group + twin")
    (note,) = [note.text for note in result.notes if note.answer]
    shares = result.table["r-squared"]
    assert f"The other {shares['Model'] - shares.iloc[:3].sum():.1%} is shared" in note
    assert "chiefly by 'twin' and 'group'," in note
    assert f"'twin' {dmanova(distances, metadata, 'twin').table['r-squared']['twin']:.1%}" in note
    assert not any(note.answer for note in dmanova(distances, metadata, "site + group").notes)
