"""What `auto` adds to a first p-value: checks of tails within a budget, and more draws."""

import itertools
import math

import numpy as np
import pytest

from q2_dmanova import dmanova, emanova, screen
from q2_dmanova.core.permuting import tail_check
from tests import dense, studies

TAILS = studies.reference("tails-expected.tsv").set_index("column")
RARE = list(
    TAILS.query("design == 'rare' and matrix == 'bray-curtis' and action == 'dmanova'").index
)
INPUTS = studies.THROAT / "bray-curtis.tsv", studies.REFERENCE / "tails-metadata.tsv"


@pytest.fixture
def spent(monkeypatch):
    """The work of each run of a check."""
    works, run = [], tail_check.TailCheck.run
    monkeypatch.setattr(tail_check.TailCheck, "run", lambda c: (works.append(c.work), run(c)))
    return works


def test_a_screen_keeps_to_its_budget_and_says_what_it_left(spent, monkeypatch):
    budgets, rule = [], tail_check.work_budget
    monkeypatch.setattr(
        tail_check, "work_budget", lambda *a: budgets.append(rule(*a)) or budgets[0]
    )
    result = screen(*INPUTS)
    assert 0.9 < sum(spent) / budgets[0] <= 1
    assert not result.table["note"].str.contains("was not checked").any()
    monkeypatch.setattr(tail_check, "work_budget", lambda *_: 1.5e8)
    result = screen(*INPUTS)
    left = result.table["note"].str.contains("was not checked by sampling")
    assert left.any() and set(result.table["method"][left]) == {"saddlepoint"}
    assert result.table.loc[RARE[-1], "method"] == "multilevel"
    again = screen(*INPUTS, n_jobs=1).table
    assert list(again["p-value"]) == pytest.approx(list(result.table["p-value"]))


def test_a_tail_that_the_budget_cannot_reach_says_so(monkeypatch):
    monkeypatch.setattr(tail_check, "work_budget", lambda *_: 0)
    row = dmanova(*INPUTS, RARE[-1]).table.iloc[0]
    assert row["method"] == "saddlepoint" and "'multilevel' measures it" in row["note"]
    row = dmanova(*INPUTS, RARE[-1], method="multilevel").table.iloc[0]
    assert row["p-value"] == pytest.approx(TAILS["p-value"][RARE[-1]], rel=0.2)
    assert row["p-value-high"] / row["p-value-low"] < 1.18 and not row["note"]


def test_nothing_is_spent_on_the_whole_model_or_on_digits_that_do_not_matter(spent):
    distances, metadata = studies.synthetic(60, effect=2)
    table = dmanova(distances, metadata, "group + age").table
    assert table.loc["group", "p-value"] < 1e-12 and not spent
    table = dmanova(*INPUTS, "t002 + t012 + t022").table
    assert "not checked" in table.loc["Model", "note"]


def test_the_model_of_one_term_shares_its_check():
    table = dmanova(*INPUTS, RARE[-1]).table
    assert table.loc["Model", "p-value"] == table.loc[RARE[-1], "p-value"]


def test_only_the_strong_components_are_checked():
    distances = studies.throat()[0]
    noise = studies.synthetic(60)[0].set_axis(distances.index).set_axis(distances.index, axis=1)
    result = emanova([noise, distances], INPUTS[1], RARE[-1])
    full = emanova([noise, distances], INPUTS[1], RARE[-1], method="multilevel")
    methods = result.tables["components"].groupby("matrix")["method"].agg(set)
    assert methods["matrix 1"] == {"saddlepoint"} and "multilevel" in methods["matrix 2"]
    assert result.table["p-value"].iloc[0] == pytest.approx(full.table["p-value"].iloc[0], rel=0.4)


@pytest.mark.parametrize("action", [dmanova, emanova])
def test_a_very_small_study_draws_as_many_as_it_needs(action):
    distances, metadata = studies.synthetic(15, effect=3)
    result = action(distances, metadata, "group + age")
    # Of the 6,435 ways to split the samples, only the real one and its near copies stand out.
    assert result.table.loc["group", "p-value"] < 3 / math.comb(15, 7)
    # Age has p near 0.01, so about 10 of the first draws reach it, and 100 of the next.
    assert result.terms[0].draws > 50_000 and result.terms[1].draws == 9999
    assert action(distances, metadata, "group + age", method="permutation").terms[0].draws == 999


def test_it_lists_every_arrangement_once_those_are_fewer():
    group = np.repeat(np.arange(3), [3, 4, 5])
    points = np.random.default_rng(0).normal(size=(12, 4)) + 2 * np.eye(4)[group]
    distances, metadata = studies.euclidean(points, group=group.astype(str))
    row = dmanova(distances, metadata, "C(group)").table.iloc[0]
    g, sums = dense.gower(distances), []
    for first in itertools.combinations(range(12), 3):
        for second in itertools.combinations(sorted({*range(12)} - {*first}), 4):
            parts = first, second, sorted({*range(12)} - {*first, *second})
            sums.append(sum(g[np.ix_(part, part)].sum() / len(part) for part in parts))
    true = np.mean(np.array(sums) >= sums[0] - 1e-9)
    assert (row["method"], row["p-value"]) == ("exact", pytest.approx(true)) and true < 1e-3
