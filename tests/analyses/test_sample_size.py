import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, dmanova, sample_size
from tests import studies
from tests.report.pages import checked_page, figure_text
from tests.steps.strata.studies import followed

FORMULA = "sex + age + smoking-status"


def drifting(subjects=14):
    generator, subject = np.random.default_rng(0), np.repeat(np.arange(subjects), 3)
    day, arm = np.tile([0.0, 1, 2], subjects), subject % 2
    levels, slopes = generator.normal(size=(2, subjects, 8))[:, subject]
    points = levels + (0.3 * slopes + 0.3 * arm[:, None]) * day[:, None]
    points += generator.normal(size=points.shape)
    return studies.euclidean(points, arm=arm == 1, day=day, subject=subject)


@pytest.mark.parametrize("alpha", [0.05, 0.01])
def test_no_effect_gives_alpha(throat, alpha):
    for study, formula, strata in [(throat, FORMULA, ()), (drifting(), "arm * day", "subject")]:
        options = {"effect_sizes": 0, "sample_sizes": [12, 40, 900], "alpha": alpha}
        result = sample_size(*study, formula, strata=strata, **options)
        np.testing.assert_allclose(result.table["power"], alpha, rtol=1e-6)
        assert result.tables["needed"]["n"].isna().all()


@settings(max_examples=15)
@given(st.floats(0.002, 0.3), st.floats(0.5, 0.95))
def test_the_needed_size_is_the_least_that_reaches_the_target(throat, omega, target):
    options = {"effect_sizes": omega, "target_power": target}
    row = sample_size(*throat, FORMULA, **options).tables["needed"].iloc[0]
    assert row["n-low"] <= row["n"] <= row["n-high"]
    sizes = [int(row["n"]) - 1, int(row["n"])]
    table = sample_size(*throat, FORMULA, sample_sizes=sizes, **options).table.loc["sex"]
    assert table["power"].iloc[0] < target <= table["power"].iloc[1]
    assert (
        table["detectable"].iloc[0] > omega * 0.9999
        and table["detectable"].iloc[1] < omega * 1.0001
    )


def test_the_default_effect_is_the_pilots_with_its_interval(throat):
    result, pilot = sample_size(*throat, FORMULA), dmanova(*throat, FORMULA).table.iloc[:3]
    needed, columns = (
        result.tables["needed"],
        ["omega-squared", "omega-squared-low", "omega-squared-high"],
    )
    pd.testing.assert_frame_equal(needed[columns], pilot[columns])
    assert list(needed["n-high"].isna()) == [False, True, False]
    assert [note.warning for note in result.notes if "cannot bound n for 'age'" in note.text] == [
        False
    ]
    assert [note.warning for note in sample_size(*throat, "age").notes] == [True]
    table = result.table
    assert (table["power-low"] <= table["power"]).all() and (
        table["power"] <= table["power-high"]
    ).all()
    assert table.loc["sex", "power"].is_monotonic_increasing
    assert table.loc["sex", "n"].max() > needed.loc["sex", "n"]


def test_subjects_that_lie_far_apart_do_not_hide_an_effect_within_them():
    distances, metadata = drifting(30)
    apart = (distances**2 + 400 * np.not_equal.outer(*[metadata["subject"].to_numpy()] * 2)) ** 0.5
    near, far = (
        sample_size(each, metadata, "day", strata="subject").tables["needed"].loc["day"]
        for each in (distances, apart)
    )
    pilot = dmanova(apart, metadata, "day", strata="subject").table.loc["day"]
    assert far["omega-squared"] == pilot["omega-squared"] > 0 and far["n"] == near["n"]


def test_a_size_that_would_get_the_mixed_test_has_no_floor():
    distances, metadata = followed(0, 16, 4, effect=1)
    asked = {"strata": "subject", "sample_sizes": [6], "effect_sizes": [0.4]}
    alone, adjusted = (
        sample_size(distances, metadata, formula, **asked).table["power"]["arm"]
        for formula in ("arm", "arm + age + noise")
    )
    assert alone == 0 and adjusted > 0.5


def test_three_units_against_three_have_no_power_at_all():
    options = {"strata": "subject", "effect_sizes": 0.9, "sample_sizes": [6, 8]}
    assert list(sample_size(*drifting(), "arm", **options).table["power"]) == pytest.approx([0, 1])


@pytest.mark.slow
@studies.needs_shared
@pytest.mark.parametrize("term", ["sex", "age", "bmi_group"])
def test_it_predicts_real_subsampling(term):
    distances, path = studies.shared("atlas1006")
    metadata = studies.read(path).loc[distances.index, [term]].dropna()
    generator, distances = np.random.default_rng(0), distances.loc[metadata.index, metadata.index]
    rejected = []
    for _ in range(400):
        kept = generator.permutation(len(metadata))[:50]
        study = distances.iloc[kept, kept], metadata.iloc[kept]
        rejected.append(
            dmanova(*study, term, method="saddlepoint").table["p-value"].iloc[0] <= 0.05
        )
    power = sample_size(distances, metadata, term, sample_sizes=50).table["power"].iloc[0]
    assert power == pytest.approx(np.mean(rejected), abs=0.08)


def test_the_report(tmp_path):
    distances, metadata = drifting()
    metadata = metadata.rename(columns={"arm": "<i>{x}$^$"})
    result = sample_size(
        distances, metadata, "<i>{x}$^$ * day + (1|subject)", effect_sizes=[0.02, 0.1]
    )
    page, size = checked_page(result, tmp_path), result.tables["needed"]["n"].iloc[0]
    assert (
        f"<i>{{x}}$^$ needs {size:.0f} subjects to reach 80% power if it explains 2.0%" in page.text
    )
    assert "tells nothing more about that study" in page.text and "i" not in page.tags
    assert "A paragraph for your grant" in page.text and "from 14 subjects" in page.text
    assert "ω² = 10.0%" in figure_text(tmp_path / "power-3.svg")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 1}, "'alpha' must be above 0 and below 1"),
        ({"alpha": 0}, "'alpha' must be above 0 and below 1"),
        ({"target_power": 80}, "'target-power' must be above 0 and below 1"),
        ({"target_power": 0.01}, "must be above 'alpha'"),
        ({"effect_sizes": [0.1, 1]}, "'effect-sizes' must be at least 0 and below 1"),
        ({"effect_sizes": -0.1}, "at least 0"),
        ({"effect_sizes": float("nan")}, "at least 0"),
        ({"sample_sizes": [4, 50]}, "has 4, which is too few for this model.* at least 5"),
        ({"where": "rowid % 9 = 0 OR rowid = 1"}, "The pilot is too small"),
    ],
)
def test_refusals(throat, options, message):
    with pytest.raises(DmanovaError, match=message):
        sample_size(*throat, FORMULA, **options)
