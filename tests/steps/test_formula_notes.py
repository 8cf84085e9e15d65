"""Rows that answer another question than their names suggest."""

import pytest

import q2_dmanova
from q2_dmanova import dmanova
from tests import studies


def said(result):
    return [str(note) for note in result.messages]


@pytest.mark.parametrize("action", ["dmanova", "sqrt_f", "emanova"])
def test_a_coin_before_a_strong_term_gets_a_warning_until_it_is_followed(action):
    def run(formula, by):
        return getattr(q2_dmanova, action)(*studies.case("by-terms-credits-a-coin"), formula, by=by)

    result, after = run("coin + soil", "terms"), run("coin + soil", "margin")
    (warning,) = said(result)
    assert result.table["p-value"]["coin"] < 0.05 and warning.startswith("Warning: 'coin' is")
    assert f"'soil' is allowed for (p = {after.table['p-value']['coin']:.2g})" in warning
    assert said(after) == said(run("soil + coin", "terms")) == []


def test_terms_that_hold_either_way_get_none(throat):
    assert said(dmanova(*throat, "smoking-status + sex + age", by="terms")) == []


def test_an_interaction_without_its_main_effects():
    inputs = studies.case("interaction-without-main-effects")
    result, whole = (dmanova(*inputs, f"origin{sign}destination") for sign in ":*")
    (note,) = said(result)
    assert "compares all combinations" in note and "write 'origin * destination'" in note
    assert result.terms[0].kind == "combinations of origin and destination"
    assert result.table["r-squared"].iloc[0] == pytest.approx(0.544, abs=5e-4)
    assert whole.table["f"]["origin:destination"] == pytest.approx(0.88, abs=5e-3)
    assert said(whole) == []
    assert "interaction" not in " ".join(said(dmanova(*inputs, "origin / destination")))
