"""Pairwise tests and dispersion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from q2_dmanova import DmanovaError, dmanova, emanova, sqrt_f
from q2_dmanova.core.multiplicity import log_q_values
from tests import studies

DUNE = studies.REFERENCE / "dune/bray-curtis.tsv", studies.REFERENCE / "dune/metadata.tsv"


@pytest.mark.parametrize("action", [dmanova, sqrt_f, emanova])
@pytest.mark.parametrize("options", [{}, {"by": "terms"}, {"strata": "unit"}])
def test_each_pair_equals_the_action_on_those_groups_alone(action, options):
    distances, metadata = studies.synthetic(45)
    metadata["unit"] = np.arange(45) // 5
    pairs = action(distances, metadata, "site + age", pairwise=True, **options).tables["pairwise"]
    assert list(pairs["group-1"] + pairs["group-2"]) == ["xy", "xz", "yz"]
    for pair in pairs.to_dict("records"):
        ids = metadata.index[metadata["site"].isin([pair["group-1"], pair["group-2"]])]
        alone = action(distances.loc[ids, ids], metadata, "site + age", **options).table.loc["site"]
        for column in {"n", "r-squared", "f", "p-value"} & set(alone.index):
            assert pair[column] == pytest.approx(alone[column], rel=1e-9)


def test_cells_of_an_interaction_are_compared():
    distances, metadata = studies.synthetic(72)
    pairs = dmanova(distances, metadata, "group * site + age", pairwise=True).tables["pairwise"]
    metadata["cell"] = metadata["group"] + ":" + metadata["site"]
    cells = dmanova(distances, metadata, "cell + age", pairwise=True).tables["pairwise"]
    assert len(cells) == 15
    assert list(pairs.loc["group:site", "q-value"]) == pytest.approx(list(cells["q-value"]))


def test_groups_too_small_for_any_pair():
    study = studies.euclidean(
        np.arange(12) // 3 * 9 + np.arange(12) % 3, g=np.repeat(list("abcd"), 3)
    )
    result = dmanova(*study, "g", pairwise=True)
    assert list(result.tables["pairwise"]["p-value"]) == pytest.approx([0.1] * 6)
    assert any("too small for any pair to reach significance" in n.text for n in result.notes)


def test_a_pair_that_cannot_be_tested_keeps_its_row(small):
    small[1]["site"] = ["one", "other", *["rest"] * 28]
    pairs = dmanova(*small, "site", pairwise=True).tables["pairwise"]
    assert list(pairs["method"]) == ["not tested", "exact", "exact"]
    assert pairs["note"].iloc[0]


def test_too_many_pairs():
    distances, metadata = studies.synthetic(140)
    with pytest.raises(DmanovaError, match=r"limit of 2,000: 'g' has 70 groups"):
        dmanova(distances, metadata.assign(g=np.arange(140) // 2), "C(g)", pairwise=True)


@given(st.lists(st.floats(1e-12, 1), min_size=1, max_size=20))
def test_q_values_follow_their_definition(ps):
    ranked = sorted(ps)
    expected = [min(r * len(ps) / k for k, r in enumerate(ranked, 1) if r >= p) for p in ps]
    assert np.exp(log_q_values(np.log(ps))) == pytest.approx(expected)


@pytest.mark.parametrize("action", [dmanova, sqrt_f, emanova])
def test_dispersion_against_vegan(action, throat):
    for study, term, f, p in [
        (throat, "smoking-status", 0.22795, 0.63484),
        (DUNE, "Management", 3.8687, 0.029549),
    ]:
        row = action(*study, term, method="saddlepoint").tables["dispersion"].loc[term]
        assert (row["f"], row["permdisp-p-value"]) == pytest.approx((f, p), rel=3e-5)


def test_dispersion_is_tested_at_the_terms_level():
    rng, unit = np.random.default_rng(0), np.arange(40) // 4
    y, arm, when = rng.normal(size=40), unit % 2, np.arange(40) % 2
    study = studies.euclidean(y, unit=unit, arm=arm, when=when)
    table = dmanova(*study, "C(arm) + C(when)", strata="unit").tables["dispersion"]

    def deviations(groups):
        return np.abs(y - np.array([y[groups == g].mean() for g in (0, 1)])[groups])

    means = deviations(arm).reshape(10, 4).mean(axis=1)
    assert table.loc["arm", "permdisp-p-value"] == pytest.approx(
        stats.ttest_ind(means[::2], means[1::2]).pvalue
    )
    within = deviations(when) - deviations(when).reshape(10, 4).mean(axis=1)[unit]
    r = np.corrcoef(within, when)[0, 1]
    assert table.loc["when", "f"] == pytest.approx(29 * r**2 / (1 - r**2))
