"""Pairs against a reference, and within the levels of a column."""

import numpy as np
import pandas as pd
import pytest

from q2_dmanova import DmanovaError, dmanova, frm, sqrt_f
from tests import studies
from tests.report.pages import checked_page, figure_text

FOLDER = studies.REFERENCE / "cases" / "subset-and-chosen-pairs"
INPUTS = FOLDER / "dist.tsv", FOLDER / "metadata.tsv"
SAME = ["n", "r-squared", "f", "p-value", "robust-p-value", "omega-squared", "omega-squared-high"]


def test_arms_on_each_day(tmp_path):
    result = dmanova(*INPUTS, "arm * day", strata="subject", pairwise_within="day")
    pairs = result.tables["pairwise"]
    assert list(pairs["p-value"]) == pytest.approx([0.1943, 0.000311, 0.5441], rel=2e-3)
    assert list(pairs["q-value"]) == pytest.approx([0.291, 0.00093, 0.544], rel=4e-3)
    page = checked_page(result, tmp_path)
    assert "within each level of day" in page.text
    assert all(day in figure_text(tmp_path / "within-1.svg") for day in pairs["within"])


@pytest.mark.parametrize("action", [dmanova, sqrt_f])
@pytest.mark.parametrize(
    ("options", "model", "count"),
    [
        ({"pairwise_within": "day"}, "arm", 3),
        ({"pairwise_within": "arm", "reference_levels": "day::d4"}, "day", 4),
    ],
)
def test_a_row_equals_the_action_on_its_samples_alone(action, options, model, count):
    pairs = action(*INPUTS, "arm * day", strata="subject", **options).tables["pairwise"]
    assert len(pairs) == count
    for _, row in pairs.iterrows():
        where = f"{options['pairwise_within']}='{row['within']}'"
        where += f" AND {model} IN ('{row['group-1']}', '{row['group-2']}')"
        alone = action(*INPUTS, model, strata="subject", where=where).table.loc[model]
        assert list(row[SAME]) == pytest.approx(list(alone[SAME]), rel=1e-9)


def test_a_reference_keeps_its_own_pairs_and_corrects_over_those():
    options = {"strata": "subject", "pairwise": True}
    every = dmanova(*INPUTS, "arm * day", **options).tables["pairwise"]
    pairs = dmanova(*INPUTS, "arm * day", reference_levels="day::d0", **options).tables["pairwise"]
    assert list(pairs.index) == ["arm", "day", "day", *["arm:day"] * 4]
    for first, second in pairs.loc["arm:day", ["group-1", "group-2"]].to_numpy():
        assert first == second.split(":")[0] + ":d0"
    both = pairs.merge(every, on=["group-1", "group-2"])
    assert list(both["f_x"]) == list(both["f_y"]) and len(both) == 7
    low, high = sorted(pairs.loc["day", "p-value"])
    assert sorted(pairs.loc["day", "q-value"]) == pytest.approx([min(2 * low, high), high])


def test_a_column_outside_the_model_with_gaps_and_an_absent_group():
    distances, metadata = studies.synthetic(60)
    metadata["visit"] = np.where(metadata["site"] == "x", 1.0, np.arange(60) % 2)
    metadata.iloc[0, -1] = np.nan
    result = dmanova(distances, metadata, "site + age", pairwise_within="visit")
    pairs = result.tables["pairwise"]
    assert result.samples == 60 and list(pairs["within"]) == ["0"] * 3 + ["1"] * 3
    assert list(pairs["note"][:2]) == ["'x' has no sample here."] * 2
    where = "visit = 1 AND site != 'z'"
    alone = dmanova(distances, metadata, "site + age", where=where).table
    assert pairs["f"].iloc[3] == pytest.approx(alone.loc["site", "f"])


def test_in_frm_the_reference_is_the_baseline(small):
    distances, metadata = small
    found = frm(*small, "site", bootstraps=0, reference_levels="site::z")
    ordered = metadata.assign(site=pd.Categorical(metadata["site"], ["z", "x", "y"]))
    expected = frm(distances, ordered, "site", bootstraps=0).tables["coefficients"]
    pd.testing.assert_frame_equal(found.tables["coefficients"], expected)
    assert "within z" in expected["coefficient"].iloc[0]
    assert "p-score" in repr(found) and "p-wald" not in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference_levels": "site:x"}, "takes column::level"),
        ({"reference_levels": "age::1"}, "not a column of groups in the formula. Those are 'site'"),
        ({"reference_levels": "site::w"}, "holds 'x', 'y' and 'z'"),
        ({"reference_levels": ["site::x", "site::y"]}, "two levels"),
        ({"pairwise_within": "grop"}, "Did you mean 'group'"),
    ],
)
def test_refusals(small, options, message):
    with pytest.raises(DmanovaError, match=message):
        dmanova(*small, "site + age", **options)
