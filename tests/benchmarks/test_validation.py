"""A small, seeded version of each study of docs/validation.md."""

import math

import numpy as np
import pandas as pd
import pytest

import q2_dmanova
from benchmarks.validation import (
    communities,
    designs,
    drivers,
    intervals,
    limits,
    power,
    robust,
    small,
    strata,
    tails,
)
from benchmarks.validation.draws import Runner, rate
from benchmarks.validation.papers import dmanova, emanova, frm, sqrt_f
from q2_dmanova import simulate

pytestmark = [pytest.mark.once, pytest.mark.slow]


def outcomes(trial, count, *setting):
    return Runner().run(trial, [setting], count)[setting]


def holds_level(p_values):
    """Within three standard errors at 0.05, and at the median."""
    errors = [(np.mean(p_values <= at) - at) / math.sqrt(at * (1 - at)) for at in (0.05, 0.5)]
    return max(map(abs, errors)) <= 3 / math.sqrt(len(p_values))


def test_a_rate_has_its_wilson_interval():
    assert rate(pd.Series([True] * 50 + [False] * 950)) == "5.0 (3.8–6.5)"


def test_dmanova():
    nulls, effects = (
        outcomes(dmanova.trial, 150, 50, 3, 0.0),
        outcomes(dmanova.trial, 20, 50, 1, 0.8),
    )
    for distance in dmanova.DISTANCES:
        assert holds_level(nulls[f"{distance} auto"])
        assert nulls[f"{distance} auto"].corr(nulls[f"{distance} permutation"]) > 0.99
    assert (nulls["Bray-Curtis mdmr"] <= 0.05).mean() < 0.03
    assert (effects["Bray-Curtis auto"] <= 0.05).mean() > 0.8


def test_sqrt_f():
    powers = (outcomes(sqrt_f.trial, 60, "equal", 0.8, 0.4) <= 0.05).mean()
    assert list(100 * powers[:2]) == pytest.approx(sqrt_f.PAPER["equal", 0.8][2], abs=17)
    assert holds_level(outcomes(sqrt_f.trial, 100, "ar1", 0.3, 0.0)["root"])


def test_the_low_rank_shortcut_is_the_action():
    study = simulate.linear_model(500, seed=3)
    found, formula = sqrt_f.p_values(study, np.random.default_rng(0)), "x1 + x2 + x3 + x4 + x5"
    inputs = simulate.euclidean(study.values), study.metadata
    default = q2_dmanova.sqrt_f(*inputs, formula).table["p-value"]["Model"]
    published = q2_dmanova.sqrt_f(*inputs, f"0 + {formula}", method="mixture", permutations=50_000)
    assert found["default"] == pytest.approx(default, rel=1e-6)
    assert found["root"] == pytest.approx(published.table["p-value"]["Model"], abs=0.04)


def test_emanova():
    nulls = outcomes(emanova.trial, 60, True, 0.5, 1, 0.0)
    assert (nulls["auto"] <= 0.05).mean() <= 0.14
    powers = (outcomes(emanova.trial, 15, False, 0.5, 1, 0.8) <= 0.05).mean()
    assert powers["auto"] > 0.8 > 0.3 > powers["unweighted UniFrac"]


def test_frm_estimates():
    found = outcomes(frm.estimates, 100, 150)
    for name in frm.COEFFICIENTS:
        assert abs(found[name].mean()) < 0.35 * found[name].std()
        assert found[f"{name} se"].mean() == pytest.approx(found[name].std(), rel=0.22)


def test_frm_tests():
    nulls = outcomes(frm.null, 100, 2, 30)
    assert holds_level(nulls["within-group: bootstrap-score"])
    assert holds_level(nulls["within-group: bootstrap-wald"])
    spread, location = (
        (outcomes(frm.power, 12, c, 100) <= 0.05).mean() for c in ("spread", "location")
    )
    assert spread["within-group"] > spread["dmanova"]
    assert location["within-group"] < location["dmanova"]


def test_tails():
    case = tails.cases().query("design == 'balanced' and action == 'sqrt-f'").iloc[2]
    found = (
        outcomes(tails.trial, 1, *case[["column", "matrix", "action"]]).iloc[0] / case["p-value"]
    )
    assert list(found[["auto", "permutation", "pearson3"]]) == pytest.approx([1, 1, 1], rel=0.3)
    assert found["mixture"] > 3


def test_small_groups():
    found = outcomes(limits.small_group, 1, "bray-curtis", 60, 5, 1_000_000).iloc[0]
    assert found["`saddlepoint` 0.0001"] < 0.7 < found["`auto` 0.0001"] < 1.4


@pytest.mark.parametrize("design", [list(robust.INDEPENDENT)[1], list(robust.REPEATED)[4]])
def test_the_robust_test_holds_its_level_where_permutation_does_not(design):
    rejected = (outcomes(robust.trial, 150, design) <= 0.05).mean()
    assert rejected["robust"] < 0.1 and rejected["permutation"] > 0.2


@pytest.mark.parametrize(
    "design", ["the same, a drug for each mouse", "a trend in 6 infants × 6 visits"]
)
def test_strata_hold_their_level_and_find_an_effect(design):
    null, effect = (
        outcomes(strata.trial, count, design, real, "dmanova", communities.made_up)["p"]
        for count, real in [(100, False), (20, True)]
    )
    assert (null <= 0.05).mean() < 0.11 and (effect <= 0.05).mean() > 0.5


def test_the_test_of_spread_holds_its_level_where_vegans_does_not():
    found = outcomes(small.stretch, 300, "5 and 25", 1.0, communities.made_up)
    assert (found["ours"] <= 0.05).mean() < 0.11 and (found["vegan"] <= 0.05).mean() > 0.25


def test_three_against_three_can_show_an_effect():
    null, effect = (
        outcomes(small.shift, 100, "3 and 3", size, communities.made_up) for size in (0, 1.3)
    )
    assert (null["parametric"] <= 0.05).mean() < 0.11 < 0.7 < (effect["parametric"] <= 0.05).mean()


def test_frm_with_strata():
    rejected = (outcomes(robust.regression, 40) <= 0.05).mean()
    assert rejected.filter(like="with `strata`").max() <= 0.15
    assert rejected["without `strata`: between against within"] > 0.15


def test_designs():
    assert holds_level(outcomes(designs.covariates, 100)["sqrt-f"])
    repeated = outcomes(designs.repeated_measures, 250)
    assert holds_level(repeated["across"]) and holds_level(repeated["within"])
    assert (repeated["ignored"] <= 0.05).mean() > 0.8


def test_intervals_cover():
    assert outcomes(intervals.trial, 100, "arm * month", 12).mean().min() >= 0.9


def test_predicted_power():
    predicted, found = power.predicted("arm * month"), outcomes(power.trial, 200, "arm * month", 12)
    assert all(
        abs(predicted[term, 12] - found[term].mean()) < 0.12 for term in ("month", "arm:month")
    )


def test_drivers_finds_nothing_where_there_is_nothing():
    assert outcomes(drivers.null, 60, "jaccard")["any"].mean() <= 0.07
