import numpy as np
import pytest

from q2_dmanova import DmanovaError, dmanova
from tests import studies


@pytest.fixture
def study(small):
    distances, metadata = small
    subject = np.arange(30) // 3
    return distances, metadata.assign(
        one="same",
        five=5.0,
        barcode=[f"b{i}" for i in range(30)],
        almost=[f"b{min(i, 28)}" for i in range(30)],
        copy=metadata["group"],
        months=metadata["age"] * 12 + 1,
        subject=[f"p{i}" for i in subject],
        sex=np.where(subject < 5, "f", "m"),
        empty=np.nan,
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("group + one", "'one' is constant: it is 'same'"),
        ("five", "'five' is constant"),
        ("barcode", "'barcode' has a different value in each of the 30 samples"),
        ("almost + age", "No residual degrees of freedom are left: with the term 'age'"),
        ("group + copy", "'group' is aliased with 'copy'.*'copy' is aliased with 'group'"),
        ("age + months", "No term can be tested"),
        ("empty", "'empty' is missing in 30"),
        ("0 + group", "intercept"),
    ],
)
def test_an_untestable_design_names_its_term_and_cause(study, formula, message):
    with pytest.raises(DmanovaError, match=message):
        dmanova(*study, formula)


def test_an_aliased_term_keeps_its_row_and_its_reason(study):
    result = dmanova(*study, "subject*sex + age")
    assert list(result.table["df"][:4]) == [8, 0, 1, 0]
    assert "aliased with 'subject'" in result.table.loc["sex", "note"]
    assert result.table.loc["sex", "method"] == "not tested"
    assert result.table.loc["age", "f"] == pytest.approx(
        dmanova(*study, "subject + age").table.loc["age", "f"]
    )
    assert any("only 8 of its 9" in note.text for note in result.notes)


def test_in_order_only_the_later_of_two_aliased_terms_is_lost(study):
    assert list(dmanova(*study, "group + copy", by="terms").table["df"][:2]) == [1, 0]


def test_a_perfect_fit_is_refused_rather_than_given_an_infinite_f():
    with pytest.raises(DmanovaError, match="With 'group', no variation is left"):
        dmanova(*studies.euclidean(np.arange(12) % 2, group=list("ab" * 6)), "group")


def test_equal_distances_give_a_p_value_of_one():
    study = studies.labelled(1 - np.eye(40), group=list("ab" * 20))
    assert dmanova(*study, "group").table.loc["group", "p-value"] == 1


def test_a_large_offset_does_not_look_like_aliasing(small):
    distances, metadata = small
    plain = dmanova(distances, metadata, "age*site").table
    shifted = dmanova(distances, metadata.assign(age=metadata["age"] + 1.7e9), "age*site").table
    np.testing.assert_allclose(shifted["f"], plain["f"], rtol=1e-6)
