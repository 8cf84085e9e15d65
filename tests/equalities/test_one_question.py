"""One question, asked in two ways, gets one answer: from every action, in every design."""

import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_dmanova.actions import ACTIONS
from tests.equalities.untidy import DESIGNS, assert_same, names, untidy

SEEDS = st.integers(0, 10**6)


def reordered(study, rng):
    """Other names for the units, other units of measure, and another order of everything."""
    rows, columns = map(rng.permutation, study.counts.shape)
    sheet = study.sheet.iloc[rng.permutation(len(rows)), ::-1]
    units = {name: names(rng, sheet[name], "u") for name in ("subject", "cage", "run")}
    formula = " + ".join(study.options["formula"].split(" + ")[::-1])
    other = replace(study, counts=study.counts.iloc[rows, columns], sheet=sheet.assign(**units))
    return replace(other, scale=64.0).asking(formula=formula, strata=study.options["strata"][::-1])


def renamed(study, rng):
    """Other names for the samples and the groups, and the names to put back."""
    sheet = study.sheet
    ids, arms = names(rng, sheet.index, "t"), names(rng, sheet["arm"], "b")
    new = dict(zip(sheet.index, ids, strict=True))
    other = replace(study, counts=study.counts.rename(new), sheet=sheet.rename(new))
    back = dict(zip([*ids, *arms], [*sheet.index, *sheet["arm"]], strict=True))
    return replace(other, sheet=other.sheet.assign(arm=arms, age=7 + 10 * other.sheet["age"])), back


def without_units(tables):
    """Leave out the columns that are in the distance's unit, or in a number's."""
    own = "sum-of-squares|statistic|distance|spread(-low|-high)?|mean.*|difference"
    kept = tables.keys() - {"coefficients", "abundances"}  # their rows follow the names
    return {stem: tables[stem].filter(regex=f"^(?!({own})$)") for stem in kept}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("action", ACTIONS)
def test_no_number_follows_a_name_or_an_order(action, design):
    rng = np.random.default_rng(zlib.crc32(f"{action} {design}".encode()))
    study = untidy(design, rng)
    other, back = renamed(reordered(study, rng), rng)
    answers = (without_units(each.run(action).tables) for each in (study, other))
    assert_same(*answers, back, drawn=True)


@settings(max_examples=8)
@given(SEEDS, st.sampled_from(list(ACTIONS)), st.sampled_from(list(DESIGNS)))
def test_with_the_same_ids_even_the_random_draws_are_the_same(seed, action, design):
    rng = np.random.default_rng(seed)
    study = untidy(design, rng).asking(bootstraps=19)
    other = reordered(study, rng).asking(formula=study.options["formula"])
    assert_same(*(without_units(each.run(action).tables) for each in (study, other)))


@pytest.mark.parametrize("action", ACTIONS)
def test_strata_whose_units_have_one_sample_are_no_strata(action):
    study = untidy("one sample each", np.random.default_rng(0))
    assert_same(study.run(action).tables, study.asking(strata=[]).run(action).tables)


@settings(max_examples=8)
@given(SEEDS, st.sampled_from(list(ACTIONS)), st.sampled_from(list(DESIGNS)))
def test_a_subset_is_the_same_however_it_is_made(seed, action, design):
    study = untidy(design, np.random.default_rng(seed)).asking(pairwise=False)
    sheet, least = study.sheet, study.sheet["age"].quantile(0.1)
    wanted = sheet["age"] > least
    gaps = sheet.assign(**{name: sheet[name].where(wanted) for name in ("arm", "age")})
    by_hand = study.keep(wanted).run(action).tables
    absent = replace(study, sheet=sheet[wanted]).asking(ignore_missing_samples=True)
    for other in study.asking(where=f"[age]>{least}"), replace(study, sheet=gaps), absent:
        assert_same(by_hand, other.run(action).tables, but=["dropped"])


def assert_row(row, alone, term):
    shown = ["n", "r-squared", "f", "omega-squared", "omega-squared-low", "robust-p-value"]
    own = alone.asking(pairwise=False).run("dmanova").table.loc[term]
    assert list(row[shown]) == pytest.approx(list(own[shown]), rel=1e-6, nan_ok=True)
    assert row["log10-p-value"] == pytest.approx(own["log10-p-value"], rel=0.1, abs=0.15)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_row_is_what_dmanova_gives_when_asked_that_alone(design):
    study = untidy(design, np.random.default_rng(1)).asking(formula="arm")
    sheet = study.sheet
    for within in [None, "visit"][: 1 + (sheet["visit"].nunique() > 1)]:
        pairs = study.asking(pairwise_within=within).run("dmanova").tables["pairwise"]
        for _, row in pairs.iloc[::2].iterrows():
            wanted = sheet["arm"].isin(row[["group-1", "group-2"]])
            wanted &= sheet["visit"] == row["within"] if within else True
            assert_row(row, study.keep(wanted), "arm")
    for term, row in study.run("screen").table.iterrows():
        assert_row(row, study.asking(formula=term), term)
    assert_row(study.run("drivers").tables["terms"].loc["arm"], study, "arm")


@pytest.mark.parametrize("design", DESIGNS)
def test_emanova_at_one_power_is_sqrt_f(design):
    study = untidy(design, np.random.default_rng(2)).asking(powers=[0.5], pairwise=False)
    combined, alone = (study.run(action).table for action in ("emanova", "sqrt_f"))
    shown = ["r-squared", "p-value", "robust-p-value", "residual-df"]
    pd.testing.assert_frame_equal(
        combined[shown], alone.loc[combined.index, shown], check_dtype=False, rtol=0.2
    )


def test_the_interval_of_a_large_study_does_not_follow_its_ids(monkeypatch):
    monkeypatch.setitem(DESIGNS, "large", (300, 1, 1, (), "arm + age"))
    study = untidy("large", rng := np.random.default_rng(0)).asking(method="chi2")
    other, back = renamed(study, rng)
    assert_same(study.run("dmanova").tables, other.run("dmanova").tables, back)


def test_features_that_tie_are_all_tested_or_none(monkeypatch):
    monkeypatch.setattr("q2_dmanova.analyses.drivers.feature_tests._MOST", 7)
    study = untidy("independent", np.random.default_rng(0)).asking(formula="arm")
    twins = pd.concat([study.counts.add_suffix(each) for each in "ab"], axis=1)
    one, other = (replace(study, counts=each) for each in (twins, twins.iloc[:, ::-1]))
    tables = one.run("drivers").tables
    assert 0 < (tables["results"]["method"] != "not tested").sum() <= 7
    assert_same(tables, other.run("drivers").tables, drawn=True, but=["abundances"])
