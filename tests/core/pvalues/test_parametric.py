"""The parametric p-value, against reference values and the dense calculation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from q2_dmanova import DmanovaError, dmanova, sample_size, screen, sqrt_f
from tests import dense, studies
from tests.report.pages import checked_page
from tests.steps.strata.studies import followed

DUNE = studies.REFERENCE / "dune" / "bray-curtis.tsv", studies.REFERENCE / "dune" / "metadata.tsv"
P = "parametric-p-value"


def expected(kernel, term, *others):
    size = len(kernel)
    left, full = np.eye(size) - dense.hat(size, *others), dense.hat(size, term, *others)
    both, rank, df = left @ kernel @ left, np.trace(left), size - np.trace(full)
    t, s = np.trace(both), np.vdot(both, both)
    d = max(((rank + 1) * t**2 - 2 * s) / (rank * s - t**2), 1)
    return stats.f.sf(dense.adjusted_f(kernel, term, *others), (rank - df) * d, df * d)


@pytest.mark.parametrize("method", ["auto", "permutation", "parametric"])
def test_the_reference_values(throat, method):
    for study, term, p in [
        (DUNE, "Management", 0.0013515413721519),
        (throat, "smoking-status", 0.00032949119786),
        (throat, "sex", 0.010668007246743),
    ]:
        row = dmanova(*study, term, method=method).table.loc[term]
        assert row[P] == pytest.approx(p, rel=1e-6)
        assert (row["p-value"] == row[P]) == (method == "parametric")


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([6, 9, 30, 560]))
def test_it_equals_the_dense_calculation(seed, size):
    distances, metadata = studies.synthetic(size, seed, effect=1 / size**0.5)
    true = expected(dense.gower(distances), *(dense.columns(metadata[n]) for n in ("group", "age")))
    assert dmanova(distances, metadata, "age + group").table[P]["group"] == pytest.approx(true)
    assert screen(distances, metadata, covariates="age").table[P]["group"] == pytest.approx(true)


@pytest.mark.parametrize("subjects", [6, 18])
@pytest.mark.parametrize("method", ["auto", "parametric"])
def test_with_strata_it_is_of_the_centroids(subjects, method):
    distances, metadata = followed(0, subjects, 3)
    row = dmanova(distances, metadata, "arm", strata="subject", method=method).table.loc["arm"]
    z = np.eye(subjects)[metadata["subject"]]
    assert row[P] == pytest.approx(
        expected(z.T @ dense.gower(distances) @ z, z.T @ (metadata["arm"] == "x") / 3)
    )
    assert (row["p-value"] == row[P]) == (method == "parametric")


@pytest.mark.parametrize("subjects", [20, 24])
def test_for_a_trend_it_is_of_the_subjects_slopes(subjects):
    distances, metadata = followed(0, subjects, 4, drift=1, effect=0.3)
    row = dmanova(distances, metadata, "day", strata="subject", method="parametric").table.loc[
        "day"
    ]
    z = np.eye(subjects)[metadata["subject"]] * (metadata[["day"]].to_numpy() - 1.5)
    slopes = z.T @ dense.gower(distances) @ z
    t, s, mean = np.trace(slopes), np.vdot(slopes, slopes), slopes.sum() / subjects
    d, df = ((subjects + 1) * t**2 - 2 * s) / (subjects * s - t**2), subjects - 1
    assert row["p-value"] == pytest.approx(stats.f.sf(mean / (t - mean) * df, d, df * d))


def test_q_values_follow_it_only_when_asked():
    study = studies.synthetic(9, effect=1)
    usual, asked = (
        dmanova(*study, "site", pairwise=True, method=method).tables["pairwise"]
        for method in ("auto", "parametric")
    )
    assert list(asked["q-value"]) == pytest.approx(list(usual["parametric-q-value"]))
    assert list(usual["method"]) == ["exact"] * 3 and usual["q-value"].min() >= 0.1
    with pytest.raises(DmanovaError, match="parametric"):
        sqrt_f(*study, "site", method="parametric")


@pytest.mark.parametrize(("size", "shown"), [(6, True), (8, True), (10, False)])
@pytest.mark.parametrize(
    "run", [lambda *s: dmanova(*s, "group"), lambda *s: screen(*s, columns="group")]
)
def test_it_is_shown_only_where_the_floor_is_high(run, size, shown, tmp_path):
    result = run(*studies.synthetic(size, effect=2))
    assert result.table["method"]["group"] == "exact" and result.table[P]["group"] < 0.05
    for text in (repr(result), checked_page(result, tmp_path).text):
        assert ("roughly normal" in text) == ("parametric" in text) == shown


@pytest.mark.parametrize(
    ("term", "strata", "alpha", "fewest"),
    [
        ("arm", "subject", 0.05, 7),
        ("arm", "subject", 0.1, 5),
        ("arm", "subject", 0.01, 9),
        ("day", "subject", 0.05, 6),
        ("C(day)", "subject", 0.05, 3),
        ("noise", (), 0.05, 4),
    ],
)
def test_the_fewest_for_an_exact_test(term, strata, alpha, fewest):
    """Two against three have 10 splits, three against four 35, and four against five 126."""
    result = sample_size(*followed(0, 12, 3), term, strata=strata, alpha=alpha)
    assert result.tables["needed"]["n-exact"].iloc[0] == fewest
