"""Designs that are easy to get wrong. Each right value comes from the units' means."""

import shlex

import pytest

from q2_dmanova import dmanova
from tests import studies


def run(case, formula, strata="", **options):
    folder = studies.REFERENCE / "cases" / case
    inputs = folder / "dist.tsv", folder / "metadata.tsv"
    return dmanova(*inputs, formula, strata=strata.split(), **options)


def warnings(result):
    return " ".join(note.text for note in result.notes if note.warning)


def assert_row(result, term, f, p):
    assert result.table.loc[term, "f"] == pytest.approx(f, abs=5e-4)
    assert result.table.loc[term, "p-value"] == pytest.approx(p, abs=0.015)


def test_the_order_of_crossed_columns_does_not_matter():
    one, other = (
        run("crossed-strata", "status", e) for e in ("location subject", "subject location")
    )
    assert one.table.equals(other.table)
    assert one.table["f"]["status"] == pytest.approx(1.065, abs=5e-4)


@pytest.mark.parametrize("strata", ["treatment/tank", "treatment:tank"])
def test_labels_that_start_afresh_in_each_group(strata):
    result = run("unit-labels-reused", "treatment", strata)
    assert_row(result, "treatment", 1.420, 0.23)
    assert result.table.loc["treatment", "tested-across"].startswith("across 8 ")


def test_labels_that_cross_but_share_nothing_are_read_as_reused():
    result = run("unit-labels-reused", "treatment", "treatment tank")
    assert list(result.table.loc["treatment", ["f", "residual-df"]]) == pytest.approx(
        [1.42, 6], 4e-4
    )
    assert result.tables["variance"].set_index("source")["share"]["tank"] == 0


def test_labels_that_may_be_blocks_or_reused_give_a_test_that_holds_either_way():
    row = run("unit-labels-reused", "treatment", "tank").table.loc["treatment"]
    assert row["residual-df"] < 6 and row["p-value"] > 0.2


@pytest.mark.parametrize(
    ("formula", "by"), [("treatment/cage", "margin"), ("treatment + cage", "terms")]
)
def test_units_in_the_formula_get_the_right_command(formula, by):
    notes = run("nested-formula-no-warning", formula, by=by).notes
    (advice,) = (n.text for n in notes if n.warning and "never changes within" in n.text)
    _, formula, _, strata = shlex.split(advice.partition("use: ")[2])
    assert_row(run("nested-formula-no-warning", formula, strata), "treatment", 1.420, 0.23)


@pytest.mark.parametrize(("formula", "df"), [("day/arm", 2), ("arm:day", 4)])
def test_a_joint_term_describes_one_hypothesis(formula, df):
    whole = run("joint-term-under-strata", "arm * day", "subject").table
    assert whole.loc["arm", "p-value"] == pytest.approx(2 / 924)
    shares = whole["r-squared"][["arm:day", "day"][: df // 2]].sum()
    result = run("joint-term-under-strata", formula, "subject", method="saddlepoint")
    row = result.table.loc[result.terms[-1].name]
    assert (row["df"], row["r-squared"]) == (df, pytest.approx(shares))
    assert "difference between whole units" in warnings(result)
    result = run("joint-term-under-strata", formula, "subject")
    row = result.table.loc[result.terms[-1].name]
    assert (row["df"], row["r-squared"]) == (
        df + 1,
        pytest.approx(shares + whole["r-squared"]["arm"]),
    )
    assert row["p-value"] < 0.01 and not warnings(result)


@pytest.mark.parametrize("strata", ["subject method", "subject:method", "subject prep"])
def test_technical_replicates_count_as_one(strata):
    assert_row(run("replicates-within-strata", "method", strata), "method", 1.413, 0.239)


def test_technical_replicates_are_found_unasked():
    result = run("replicates-within-strata", "method", "subject")
    row = result.table.loc["method"]
    assert row["f"] == pytest.approx(1.413, abs=5e-4) and not warnings(result)
    assert row["p-value"] == pytest.approx(0.239, abs=0.015)


def test_subjects_that_drift_give_no_interaction():
    inputs = "subject-slopes", "arm * month", "subject"
    assert run(*inputs).table.loc["arm:month", "p-value"] > 0.05
    permuted = run(*inputs, method="saddlepoint")
    assert permuted.table.loc["arm:month", "p-value"] < 0.003 and "drifts" in warnings(permuted)
