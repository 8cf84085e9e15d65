"""Intervals, held-out scores and the ICC, against refits without each unit and against R."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from q2_dmanova import dmanova, screen
from tests import dense, studies

DUNE = studies.REFERENCE / "dune" / "bray-curtis.tsv", studies.REFERENCE / "dune" / "metadata.tsv"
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


@settings(max_examples=15)
@given(st.integers(0, 999), st.booleans())
def test_the_interval_is_the_jackknife_of_dense_refits(seed, with_units):
    distances, metadata = studies.synthetic(36, seed, effect=0.8)
    units = np.random.default_rng(seed).integers(9, size=36) if with_units else np.arange(36)
    options = {"strata": ["unit"] * with_units, "method": "saddlepoint"}
    table = dmanova(distances, metadata.assign(unit=units), "group*age + site", **options).table
    terms = ["group", "age", "site", "group:age"]
    for term, adjusters in [("group", ["age", "site"]), ("site", ["group", "age", "group:age"])]:
        kept = [units != unit for unit in np.unique(units)]
        values = [omega(distances.loc[k, k], metadata[k], term, adjusters, terms) for k in kept]
        estimate, count = table.loc[term, "omega-squared"], len(values)
        reach = stats.t.ppf(0.975, count - 1) * np.sqrt((count - 1) * np.var(values))
        bias = max((count - 1) * (np.mean(values) - estimate), 0) * with_units
        expected = [estimate - bias - reach, max(estimate, 0) + reach]
        assert list(table.loc[term, ENDS]) == pytest.approx(expected, abs=1e-9)


def test_a_negative_estimate_or_a_group_of_one_keeps_a_wide_interval(throat):
    distances, metadata = throat
    row = dmanova(*throat, "age").table.loc["age"]
    assert row[ENDS[0]] < row["omega-squared"] < 0 < 0.005 < row[ENDS[1]]
    lone = pd.DataFrame(np.eye(60, dtype=bool), metadata.index).add_prefix("s")
    table = screen(distances, lone).table
    widths = table[ENDS[1]] - table[ENDS[0]]
    # Any sample could have been the lone one, so no interval is much narrower than their range.
    assert widths.min() > 2 * table["omega-squared"].std()
    assert (table[ENDS[0]] < 0).all() and (table[ENDS[1]] > table["omega-squared"]).all()


def test_two_units_give_no_interval(small):
    table = dmanova(small[0], small[1], "age", strata="group").table
    assert table.loc["age", ENDS].isna().all()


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
    units = generator.integers(12, size=40) if with_units else np.arange(40)
    study = studies.euclidean(points, age=age, group=group.astype(str), unit=units)
    result = dmanova(*study, "age + group", method="chi2", strata=["unit"] * with_units)
    z, x = np.column_stack([np.ones(40), age]), np.eye(levels)[group][:, 1:]
    x = np.linalg.qr(x - z @ np.linalg.lstsq(z, x, None)[0])[0]
    for unit in np.unique(units):
        own = units == unit
        effect = np.linalg.lstsq(np.hstack([z, x])[~own], points[~own], None)[0][2:]
        errors = points[own] - z[own] @ np.linalg.lstsq(z[~own], points[~own], None)[0]
        expected = errors @ np.linalg.svd(effect, full_matrices=False)[2][:2].T
        found = result.constrained[1].held_out[own]
        np.testing.assert_allclose(found @ found.T, expected @ expected.T, atol=1e-8)


@pytest.mark.parametrize(("levels", "per_unit"), [(2, 1), (5, 1), (2, 4)])
def test_a_meaningless_variable_looks_meaningless(levels, per_unit):
    generator, units = np.random.default_rng(0), np.arange(60) // per_unit
    agreement = {"fitted": [], "held_out": []}
    for _ in range(40):
        points = generator.normal(size=(60, 80)) + generator.normal(size=(60, 80))[units]
        group = generator.permutation(60 // per_unit)[units] % levels
        study = studies.euclidean(points, group=group.astype(str), unit=units)
        (effect,) = dmanova(*study, "group", method="chi2", strata="unit").constrained
        centres = pd.Series(effect.fitted[:, 0]).groupby(group).transform("mean")
        for kind, found in agreement.items():
            found.append(np.corrcoef(centres, getattr(effect, kind)[:, 0])[0, 1])
    assert np.mean(agreement["fitted"]) > 0.7 and abs(np.mean(agreement["held_out"])) < 0.12


def test_a_real_effect_still_shows():
    distances, metadata = studies.synthetic(60, effect=0.8)
    (effect,) = dmanova(distances, metadata, "group").constrained
    assert np.corrcoef(effect.held_out[:, 0], metadata["group"] == "b")[0, 1] > 0.7


def test_the_icc_equals_gunifracs():
    result = dmanova(*DUNE, "A1", strata="Management")
    (expected,) = studies.reference("icc.tsv")["icc"]
    assert result.tables["icc"].loc["Management", "icc"] == pytest.approx(expected, rel=1e-9)
    assert f"{expected:.0%} for 'Management'" in result.notes[-1].text


def test_shared_variation_is_named():
    distances, metadata = studies.synthetic(60, effect=1.5)
    metadata["twin"] = (metadata["group"] == "a") + np.random.default_rng(0).normal(0, 0.2, 60)
    result = dmanova(distances, metadata, "site + group + twin")
    (note,) = [note.text for note in result.notes if note.answer]
    shares = result.table["r-squared"]
    assert f"The other {shares['Model'] - shares.iloc[:3].sum():.1%} is shared" in note
    assert "chiefly by 'group' and 'twin'," in note
    assert f"'twin' {dmanova(distances, metadata, 'twin').table['r-squared']['twin']:.1%}" in note
    assert not any(note.answer for note in dmanova(distances, metadata, "site + group").notes)
