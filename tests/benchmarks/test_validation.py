"""The parts of `make validate`, which itself checks the rates, with enough draws for that."""

import numpy as np
import pandas as pd
import pytest

import q2_dmanova
from benchmarks import pages
from benchmarks.validation import (
    communities,
    designs,
    drivers,
    intervals,
    limits,
    linked,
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


def test_a_rate_near_an_end_keeps_its_decimals():
    rates = [rate(pd.Series(np.arange(1000) < hits)) for hits in (0, 3, 50, 504, 997, 1000)]
    assert rates == ["0", "0.30", "5.0", "50", "99.7", "100"]


def test_a_rate_that_is_too_high_is_a_miss():
    runner = Runner()
    for name, hits in [("fine", 60), ("high", 80)]:
        runner.hold(name, pd.Series(1.0 * (np.arange(1000) >= hits)))
    assert runner.misses == ["high: 8.0"]


@pytest.mark.parametrize(
    "job",
    [
        (dmanova.trial, 50, 3, 0.0),
        (sqrt_f.trial, "ar1", 0.3, 0.0),
        (emanova.trial, True, 0.5, 1, 0.0),
        (frm.null, 2, 30),
        (frm.power, "spread", 100),
        (robust.trial, list(robust.REPEATED)[4]),
        (robust.regression,),
        (strata.trial, "the same, a drug for each mouse", True, "dmanova", communities.made_up),
        (linked.trial, "groups of 2, 2, 4 and 4 cages", False, communities.made_up),
        (small.stretch, "5 and 25", 1.0, communities.made_up),
        (small.shift, "3 and 3", 1.3, communities.made_up),
        (designs.covariates,),
        (designs.repeated_measures,),
        (intervals.trial, "arm * month", 12),
        (power.trial, "arm * month", 12),
        (drivers.null, "jaccard"),
    ],
    ids=lambda job: f"{job[0].__module__.rpartition('.')[2]}.{job[0].__name__}",
)
def test_a_trial_gives_p_values_or_verdicts_that_its_seed_fixes(job):
    one, again = (outcomes(job[0], 1, *job[1:]).astype(float) for _ in range(2))
    assert one.size and ((one >= 0) & (one <= 1)).all(axis=None) and one.equals(again)


def test_the_low_rank_shortcut_is_the_action():
    study = simulate.linear_model(500, seed=3)
    found, formula = sqrt_f.p_values(study, np.random.default_rng(0)), "x1 + x2 + x3 + x4 + x5"
    inputs = simulate.euclidean(study.values), study.metadata
    default = q2_dmanova.sqrt_f(*inputs, formula).table["p-value"]["Model"]
    published = q2_dmanova.sqrt_f(*inputs, f"0 + {formula}", method="mixture", permutations=50_000)
    assert found["default"] == pytest.approx(default, rel=1e-6)
    assert found["root"] == pytest.approx(published.table["p-value"]["Model"], abs=0.04)


def test_tails():
    case = tails.cases().query("design == 'balanced' and action == 'sqrt-f'").iloc[2]
    found = (
        outcomes(tails.trial, 1, *case[["column", "matrix", "action"]]).iloc[0] / case["p-value"]
    )
    assert list(found[["auto", "permutation", "pearson3"]]) == pytest.approx([1, 1, 1], rel=0.3)
    assert found["mixture"] > 3


def test_the_figure_of_the_tails_has_a_panel_for_each_method(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "FIGURES", tmp_path)
    cases = tails.cases()
    tails._draw(cases.assign(**dict.fromkeys(tails.METHODS, cases["p-value"])))
    drawn = (tmp_path / "tails.svg").read_text()
    assert all(f">{method}<" in drawn for method in tails.METHODS)


def test_small_groups():
    found = outcomes(limits.small_group, 1, "bray-curtis", 60, 5, 1_000_000).iloc[0]
    assert found["`saddlepoint` 0.0001"] < 0.7 < found["`auto` 0.0001"] < 1.4


def test_rows_that_differ_in_their_numbers_become_ranges():
    rows = [
        ["12 runs", "5.0", ""],
        ["2 runs", "10", ""],
        ["2 cages", "1", "3"],
        ["3 cages", "2", ""],
    ]
    assert pages.merged(rows, ["runs"]) == [["2 to 12 runs", "5.0 to 10", ""], *rows[2:]]
