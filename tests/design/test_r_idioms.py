"""What users of adonis type gives what vegan gives."""

import numpy as np
import pandas as pd
import pytest

from q2_dmanova import DmanovaError, dmanova, frm, screen
from tests import studies

FOLDER = studies.REFERENCE / "cases" / "r-formula-idioms"
INPUTS = FOLDER / "dist.tsv", FOLDER / "metadata.tsv"
VEGAN = studies.reference("r-formulas.tsv")


@pytest.mark.parametrize("formula", VEGAN["formula"].unique())
def test_sums_of_squares_equal_vegans(formula):
    expected = VEGAN[VEGAN["formula"] == formula]
    table = dmanova(*INPUTS, formula, significance_by="terms").table.iloc[:-3]
    assert list(table.index) == list(
        expected["term"].replace(r".*factor\(dose\)", "dose", regex=True)
    )
    assert list(table["df"]) == list(expected["df"])
    np.testing.assert_allclose(table[["sum-of-squares", "f"]], expected[["ss", "f"]], rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "plain", "options", "note"),
    [
        ("a + (1|who)", "a", {"strata": "who"}, "sets 'strata' to 'who'"),
        ("(1 + age | who) + a", "a", {"strata": "who"}, "sets 'strata' to 'who'"),
        ("a + Error(who/a)", "a", {"strata": "who/a"}, "sets 'strata' to 'who/a'"),
        ("a*b + Error(who/(a*b))", "a*b", {"strata": "who"}, "sets 'strata' to 'who'"),
        (". + (1|who)", "a + b + age + dose", {"strata": "who"}, "sets 'strata'"),
        ("a + Condition(age)", "age + a", {}, "every term is already adjusted for the others"),
        ("A + log(Age)", "a + log(age)", {}, "'Age' was taken for the column 'age'"),
    ],
)
@pytest.mark.parametrize("by", ["margin", "terms"])
def test_an_idiom_is_its_plain_form(formula, plain, options, note, by):
    result = dmanova(*INPUTS, formula, by=by)
    pd.testing.assert_frame_equal(result.table, dmanova(*INPUTS, plain, by=by, **options).table)
    assert any(note in each.text for each in result.notes)


def test_the_other_actions_take_them_too():
    result = screen(*INPUTS, columns=["A", "factor(dose)"], covariates="ns(age, 2) + (1|who)")
    expected = dmanova(*INPUTS, "ns(age, 2) + a", strata="WHO").table
    assert result.table.loc["a", "f"] == pytest.approx(expected.loc["a", "f"])
    assert frm(*INPUTS, "log(age) + (1|who)", bootstraps=0).settings.strata == ("who",)
    with pytest.raises(DmanovaError, match=r"curve 'poly\(age, 2\)' has no meaning"):
        frm(*INPUTS, "poly(age, 2)")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(dose)", "'dose' is 0 in sample 's01'. log1p"),
        ("sqrt(a)", "needs numbers, but 'a' was read as groups"),
        ("poly(dose, 9)", "needs more than 9 different values"),
        ("poly(age)", "one column and a number"),
        ("log(age + 1)", "write log1p"),
        ("scale(log(age))", "takes one column"),
        ("age^2", r"write poly\(age, 2\)"),
        ("I(age^2)", r"cannot call functions such as 'I'.*poly\(x, 2\)"),
        ("a * (1|who)", "stand alone"),
        ("age ~ a", "the column 'age' before its '~'"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(DmanovaError, match=message):
        dmanova(*INPUTS, formula)
