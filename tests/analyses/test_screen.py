import numpy as np
import pytest

from q2_dmanova import DmanovaError, dmanova, screen
from tests import studies


@pytest.fixture
def untidy():
    distances, metadata = studies.synthetic(40, effect=0.5)
    rng = np.random.default_rng(0)
    return distances, metadata.assign(
        gappy=np.where(np.arange(40) % 3, rng.normal(size=40), np.nan),
        only_a=np.where(metadata["group"] == "a", rng.normal(size=40), np.nan),
        constant="x",
        empty=np.nan,
        barcode=[f"ACGT{place}" for place in range(40)],
        subject_id=np.arange(40),
        copy=metadata["group"],
        mixed=[*map(str, range(39)), "high"],
    )


def test_each_row_is_dmanova_on_that_column(untidy):
    result = screen(*untidy, covariates="group")
    assert set(result.table.index) == {"site", "age", "gappy", "only_a"}
    assert result.table["r-squared"].is_monotonic_decreasing
    for name, row in result.table.iterrows():
        alone = dmanova(*untidy, name if name == "only_a" else f"group + {name}").table.loc[name]
        for column in ["n", "df", "r-squared", "omega-squared", "f", "p-value"]:
            assert row[column] == pytest.approx(alone[column], rel=1e-8)
    assert result.table["q-value"].max() == pytest.approx(result.table["p-value"].max())


def test_untestable_columns_are_skipped_with_the_reason(untidy):
    reasons = screen(*untidy, covariates="group").tables["skipped"]["reason"]
    expected = {
        "group": "one of the covariates",
        "constant": "is constant",
        "empty": "is empty",
        "barcode": "looks like IDs",
        "subject_id": "looks like IDs",
        "copy": "aliased with 'group'",
        "mixed": "also holds 'high'",
    }
    assert list(reasons.index) == list(expected)
    assert all(text in reasons[name] for name, text in expected.items())


def test_named_columns(untidy):
    untidy[1]["dose"] = np.arange(40) % 4
    table = screen(*untidy, columns=["subject_id", "C(dose)"]).table
    assert table["df"].to_dict() == {"dose": 3, "subject_id": 1}
    with pytest.raises(DmanovaError, match="Did you mean 'site'"):
        screen(*untidy, columns=["sit"])
    with pytest.raises(DmanovaError, match=r"No column can be tested. 'empty' is empty"):
        screen(*untidy, columns=["empty"])


@studies.needs_shared
def test_the_atlas_against_gunifrac():
    expected = {
        "DNA_extraction_method": (941, 2, 0.100373818, 56.55655696, 2.071329724e-149),
        "age": (1085, 1, 0.02511118919, 29.6423697, 6.096764489e-42),
        "bmi_group": (1036, 5, 0.02217999721, 4.938243894, 7.246600988e-20),
        "sex": (1104, 1, 0.004583917652, 5.362709746, 3.66386941e-06),
    }
    table = screen(*studies.shared("atlas1006"), covariates="nationality", method="chi2").table
    for name, values in expected.items():
        found = table.loc[name, ["n", "df", "r-squared", "f", "p-value"]]
        assert tuple(found) == pytest.approx(values, rel=1e-6, abs=0)


@studies.needs_shared
@pytest.mark.parametrize(("study", "columns"), [("88soils", 69), ("atlas1006", 10)])
def test_real_studies_need_only_their_two_inputs(study, columns):
    result = screen(*studies.shared(study))
    assert len(result.table) + len(result.tables["skipped"]) == columns
    assert result.table["q-value"].min() < 1e-20
