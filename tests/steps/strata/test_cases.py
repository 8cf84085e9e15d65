"""Small studies on which a row once went wrong. The right values are vegan's, or the textbook's."""

import shlex

import numpy as np
import pytest

from q2_dmanova import dmanova, screen
from tests import studies
from tests.studies import case


def warnings(result):
    return [note.text for note in result.notes if note.warning]


def test_two_runs_give_vegans_answer():
    result = dmanova(*case("batches-as-strata"), "status", strata="run")
    row = result.table.loc["status"]
    assert (round(row["r-squared"], 4), round(row["f"], 1)) == (0.1104, 8.8)
    assert row["p-value"] < 1e-4 and not warnings(result)


def test_a_coin_for_each_subject_does_not_outrank_a_drug():
    omegas = screen(*case("omega-squared-under-strata"), strata="subject").table["omega-squared"]
    assert list(omegas[["coin1", "coin2", "coin3"]].round(4)) == [-0.0008, -0.0057, 0.0061]
    # 0.0224 takes the drug's effect to be the same in all subjects; its test does not.
    assert omegas["drug"] == pytest.approx(0.0224, abs=5e-4)


def test_two_factors_within_each_person_get_the_textbook_f():
    row = dmanova(*case("f-below-one-tiny-p"), "spot*visit", strata="person").table.loc[
        "spot:visit"
    ]
    assert (round(row["f"], 2), row["df"], row["residual-df"]) == (2.41, 4, 44)
    assert row["p-value"] < 0.01 and row["omega-squared-low"] > 0


def test_the_icc_cannot_fall():
    result = dmanova(*case("icc-falls-to-zero"), "tissue", strata=["tank", "fish"])
    icc, shares = (
        result.tables["icc"]["icc"],
        result.tables["variance"].set_index("source")["share"],
    )
    assert list(icc) == pytest.approx(list(shares[["tank", "fish"]].cumsum()))
    assert icc["fish"] == pytest.approx(0.54, abs=0.015)
    (said,) = (note.text for note in result.notes if note.answer)
    assert said.startswith(f"Of what the model leaves, {shares['fish']:.0%} lies between fish, ")


def test_the_upper_end_is_below_all_that_reefs_differ_by():
    row = dmanova(*case("omega-interval-to-100"), "pressure", strata="reef").table.loc["pressure"]
    assert 0.1 < row["omega-squared-low"] < row["omega-squared"] < row["omega-squared-high"] < 0.7


def test_groups_of_two_cages_are_not_flipped():
    row = dmanova(*case("groups-of-two-cages"), "group", strata="cage").table.loc["group"]
    assert row["p-value"] == pytest.approx(0.31, abs=0.02)
    assert "no robust test: the group" in row["note"]


def test_a_columns_name_does_not_matter():
    inputs = *case("strata-depends-on-column-name"), "season"
    one, other = (
        dmanova(*inputs, strata=each).table["p-value"]["season"]
        for each in (["subject", "date"], ["date", "dog"])
    )
    assert one == pytest.approx(other) and one == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize(
    ("name", "term", "given", "least"),
    [
        ("site-by-date-silent", "temperature", {"strata": "site"}, 0.1),
        ("one-time-series", "nitrate", {}, 0.05),
    ],
)
def test_following_the_warning_ends_it_and_gives_a_valid_test(name, term, given, least):
    result = dmanova(*case(name), term, **given)
    (warning,) = warnings(result)
    flag, *entries = shlex.split(warning.partition("--p-")[2])
    followed = dmanova(*case(name), term, **given | {flag: entries})
    assert result.table["p-value"][term] < 0.001 and followed.table["p-value"][term] > least
    assert warnings(followed) == []


@studies.needs_shared
def test_the_mouse_study_tells_one_story():
    formula, strata = "donor * genotype + days_post_transplant", ["cage_id", "mouse_id"]
    result = dmanova(*studies.shared("pd-mice"), formula, strata=strata)
    table, levels = result.table.iloc[:4], result.tables["levels"]
    alone = levels.index.drop_duplicates(keep=False)
    assert len(alone) == 3 and list(levels["p-value"][alone]) == list(table["p-value"][alone])
    donor = table.loc["donor"]
    assert donor["p-value"] == pytest.approx(0.1) and donor["parametric-p-value"] < 0.01
    assert 0.01 < donor["omega-squared-low"] < donor["omega-squared"] < donor["omega-squared-high"]


@pytest.mark.parametrize(("cages", "doubted"), [(6, True), (8, False)])
def test_a_mixed_p_value_that_no_exact_test_could_give_is_doubted(cages, doubted):
    rng = np.random.default_rng(cages)
    cage = np.repeat(np.arange(cages), np.where(np.arange(cages) % 2, 3, 6))
    points = rng.normal(size=(len(cage), 8)) + rng.normal(size=(cages, 8))[cage]
    points += 5 * (cage % 2)[:, None]
    study = studies.euclidean(points, cage=studies.scrambled(cage), diet=cage % 2 == 1)
    result = dmanova(*study, "diet", strata="cage")
    assert result.table["method"]["diet"] == "mixed" and result.table["p-value"]["diet"] < 0.01
    said = [note for note in result.messages if "no exact test could go below 0.1" in note.text]
    assert len(said) == doubted
