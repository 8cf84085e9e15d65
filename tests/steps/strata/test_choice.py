"""Which test each design gets, and what the report says of it."""

import shlex

import numpy as np
import pytest

import q2_dmanova
from q2_dmanova import DmanovaError, dmanova, frm, sample_size, screen
from q2_dmanova.record import Units
from tests import studies
from tests.report.pages import checked_page
from tests.steps.strata.studies import batches, crossed, followed


def warnings(result):
    return [note.text for note in result.notes if note.warning]


@pytest.mark.parametrize(
    ("study", "term", "route", "method"),
    [
        (followed(0, 20, 3), "arm", "flipped", "robust"),
        (followed(0, 20, 3), "day", "flipped", "robust"),
        (followed(0, 12, 3), "arm", "permuted", "exact"),
        (followed(0, 9, 2), "C(day)", "permuted", "exact"),
        (followed(0, 12), "arm", "mixed", "mixed"),
        (followed(0, 19, 3), "day", "mixed", "mixed"),
        (followed(0, 9, 3), "C(day)", "mixed", "mixed"),
    ],
)
def test_the_table_of_tests(study, term, route, method):
    result = dmanova(*study, term, strata="subject")
    assert (result.terms[0].replicates.route, result.table["method"].iloc[0]) == (route, method)


def test_a_method_that_permutes_keeps_its_meaning():
    inputs = *followed(0, 8, 4, drift=2), "day"
    result = dmanova(*inputs, strata="subject", method="permutation")
    row, fixed = result.table.loc["day"], dmanova(*inputs[:2], "C(subject) + day").table.loc["day"]
    assert (row["method"], row["f"]) == ("permutation", pytest.approx(fixed["f"]))
    default = dmanova(*inputs, strata="subject").table.loc["day"]
    assert row["robust-p-value"] == default["robust-p-value"] > 10 * row["p-value"]
    assert any("Use the method 'auto', which allows for that" in each for each in warnings(result))


def test_six_units_can_pass_the_floor_of_their_flips():
    row = dmanova(*followed(0, 6, 4, drift=1, effect=4), "day", strata="subject").table.loc["day"]
    assert row["method"] == "mixed" and 0 < row["p-value"] < 0.005


def test_an_age_that_only_time_moves_within_subjects_is_still_tested():
    inputs = *followed(0, 12), "day + age"
    assert dmanova(*inputs, strata="subject").table["p-value"].iloc[:2].notna().all()
    with pytest.raises(DmanovaError, match="aliased"):
        dmanova(*inputs, strata="subject", method="permutation")


@pytest.mark.parametrize(
    ("study", "term", "strata", "words"),
    [
        (
            followed(0, 24),
            "age",
            "subject",
            "across 24 subjects, from the differences between them",
        ),
        (followed(0, 4, 4, 2), "day", "subject", "across 4 subjects, from the changes within each"),
        (crossed(0, 8, 5), "arm", ["date", "site"], "across 8 sites, allowing for 5 dates"),
    ],
)
def test_the_report_names_the_replicates(study, term, strata, words, tmp_path):
    page = checked_page(dmanova(*study, term, strata=strata), tmp_path)
    assert f"It was tested {words}" in page.text and "levels.tsv" in page.links


def test_units_are_named_in_english():
    names = ["mouse_id", "studyid", "Family", "host_subject_id", "xyz", "subject:method", ""]
    assert [Units(name, 6).counted for name in names] == [
        *("6 mice (mouse_id)", "6 subjects (studyid)", "6 families"),
        *(
            "6 subjects (host_subject_id)",
            "6 units of xyz",
            "6 units of subject:method",
            "6 samples",
        ),
    ]


@pytest.mark.parametrize("formula", ["diet", "diet + weight"])
@pytest.mark.parametrize("action", ["dmanova", "frm", "drivers"])
def test_every_action_says_that_six_cages_cannot_show_more(action, formula, tmp_path):
    rng, cage = np.random.default_rng(0), np.arange(24) // 4
    logs = 0.3 * rng.normal(size=(24, 10)) + np.outer(cage < 3, 2 * rng.normal(size=10))
    _, metadata = studies.euclidean(logs, cage=cage, diet=cage < 3, weight=rng.normal(size=24))
    counts = metadata.iloc[:, :0].assign(**{f"f{at}": e for at, e in enumerate(np.exp(logs).T)})
    data = counts if action == "drivers" else q2_dmanova.simulate.bray_curtis(counts)
    result = getattr(q2_dmanova, action)(data, metadata, formula, strata="cage")
    text = checked_page(result, tmp_path).text
    assert "cannot show more: p\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}0.10 is the smallest" in text
    assert any("cannot be below 0.1" in each for each in warnings(result))


def test_following_the_advice_on_subjects_ends_it():
    distances, metadata = followed(0, 3, 8, drift=1, effect=2)
    metadata = metadata[["subject"]].assign(late=metadata["day"] > 3)
    (advice,) = warnings(dmanova(distances, metadata, "C(subject) + late"))
    _, formula, _, strata = shlex.split(advice.partition("use: ")[2])
    assert warnings(dmanova(distances, metadata, formula, strata=strata)) == []


def test_a_split_plot_gets_no_warning_unless_it_is_shuffled():
    inputs = *crossed(0, 8, 5), "arm + C(kind)"
    assert warnings(dmanova(*inputs, strata=["site", "date"])) == []
    shuffled = dmanova(*inputs, strata=["site", "date"], method="saddlepoint")
    assert all("cannot follow strata that cross" in each for each in warnings(shuffled)[:1] or [""])
    fixed = dmanova(*inputs[:2], "C(site) + C(date) + C(kind)").table["f"]["kind"]
    assert shuffled.table["f"]["kind"] == pytest.approx(fixed)


def test_one_unit_in_each_arm_is_tested_with_a_warning():
    result = dmanova(*followed(0, 2, 8), "day + arm:day", strata="subject")
    assert result.table["p-value"].iloc[:2].notna().all()
    assert "too few units of 'subject' to tell 'arm:day'" in warnings(result)[-1]


def test_frm_takes_the_label_that_holds_its_terms_or_refuses():
    distances, metadata = crossed(0, 12, 6)
    both, alone = (
        frm(distances, metadata, "arm", strata=each, bootstraps=9).table
        for each in (["date", "site"], "site")
    )
    assert both.equals(alone)
    with pytest.raises(DmanovaError, match="'date' and 'site' cross"):
        frm(distances, metadata, "arm + warmth", strata=["site", "date"])


def test_more_sites_cannot_make_up_for_few_dates():
    options = {"effect_sizes": 0.02, "sample_sizes": [12, 1000]}
    result = sample_size(*crossed(0, 12, 6), "warmth", strata=["site", "date"], **options)
    nested = sample_size(*crossed(0, 12, 6), "warmth", strata="site", **options)
    assert "as many 'date' as the pilot" in result.messages[0].text
    assert result.table["power"].iloc[1] < 0.99 < nested.table["power"].iloc[1]


def test_a_screen_says_that_codes_were_taken_for_a_quantity(small):
    distances, metadata = small[0], small[1].assign(project=np.arange(30) % 5)
    assert "write C(project)" in screen(distances, metadata).table["note"]["project"]
    assert "quantity" not in screen(distances, metadata, columns="C(project)").table["note"].iloc[0]


@pytest.mark.parametrize("alpha", [0.05, 0.01])
@pytest.mark.parametrize(
    ("study", "term", "strata"),
    [
        (followed(0, 12, 4, 0.5, 0.3), "day", "subject"),
        (followed(0, 4, 4, 0.5, 0.5), "day", "subject"),
        (followed(0, 12, 3, 0, 0.3), "C(day)", "subject"),
        (followed(0, 30, None, 0, 0.3), "age", "subject"),
        (batches(1, 3, 30, 0.5), "case", "run"),
    ],
)
def test_a_larger_study_is_not_forecast_to_be_weaker(study, term, strata, alpha):
    options = {"sample_sizes": range(4, 25), "alpha": alpha, "effect_sizes": 0.03}
    power = sample_size(*study, term, strata=strata, **options).table["power"]
    assert (power.diff().iloc[1:] > -1e-6).all() and power.iloc[-1] > 3 * alpha / 2


def test_the_memory_of_many_units_is_counted(monkeypatch):
    monkeypatch.setattr("q2_dmanova.steps.requirements._PROGRAM_BYTES", 2**14)
    inputs = *followed(0, 40, 2), "day"
    assert dmanova(*inputs, strata="subject", max_memory=8e-5).table["method"]["day"] == "robust"
    with pytest.raises(DmanovaError, match=r"40 units of 'strata' needs.*'auto' needs much less"):
        dmanova(*inputs, strata="subject", max_memory=8e-5, method="saddlepoint")


@studies.needs_shared
def test_effects_that_are_plain_in_real_studies():
    distances, path = studies.shared("atlas1006")
    assert dmanova(distances, path, "age + sex", strata="subject").table["p-value"]["age"] < 1e-8
    first = studies.read(path).dropna(subset=["age", "sex"]).drop_duplicates("subject")
    inputs = distances.loc[first.index, first.index], first.assign(run=np.arange(950) % 2)
    assert dmanova(*inputs, "sex", strata="run").table["p-value"]["sex"] < 0.001
    table = dmanova(*studies.shared("ecam"), "delivery * C(month)", strata="studyid").table
    assert table["p-value"]["delivery"] < 1e-4
