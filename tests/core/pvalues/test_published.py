"""The papers' own p-values, against direct simulation of what they approximate."""

import math
from functools import lru_cache

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from q2_dmanova import DmanovaError, dmanova, sqrt_f
from q2_dmanova.core.pvalues.combination import cauchy_log_p
from tests import dense, studies

DRAWS = 200_000


@lru_cache(maxsize=2)
def chi_squares(df, count, seed):
    return np.random.default_rng(seed).chisquare(df, (DRAWS, count))


def simulated(weights, df, seed=0):
    return chi_squares(df, len(weights), seed) @ weights


@pytest.mark.parametrize("term", ["sex", "age", "smoking-status"])
def test_mdmr(throat, term):
    row = dmanova(*throat, "sex + age + smoking-status", method="mdmr").table.loc[term]
    values = np.linalg.eigvalsh(dense.gower(throat[0]))
    true = np.mean(simulated(values, 1) > row["f"] / 56 * simulated(values, 56, seed=1))
    assert row["p-value"] == pytest.approx(true, abs=4 * math.sqrt(true / DRAWS))


def test_mdmr_is_the_f_test_in_one_dimension():
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    y = 2 * x + rng.normal(size=80)
    found = dmanova(*studies.euclidean(y, x=x), "x", method="mdmr").table.loc["x", "p-value"]
    assert found == pytest.approx(stats.linregress(x, y).pvalue, rel=1e-6, abs=0)


def row_and_draws(throat, action, power, term, method):
    metadata = throat[1].assign(thirds=list("abc") * 20)
    row = action(throat[0], metadata, term, method=method, permutations=DRAWS).table.loc[term]
    values = np.linalg.eigvalsh(dense.power(throat[0], power) if power else dense.gower(throat[0]))
    return row, simulated(values / values.sum(), row["df"]) / row["df"]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "error"), [("mixture", 0.05), ("gamma", 0.06)])
@pytest.mark.parametrize(("action", "power"), [(dmanova, None), (sqrt_f, 0.5)])
@pytest.mark.parametrize("term", ["sex", "thirds"])
def test_the_mixture_and_its_four_cumulant_fit(throat, method, error, action, power, term):
    row, draws = row_and_draws(throat, action, power, term, method)
    assert row["p-value"] == pytest.approx(np.mean(draws >= row["f"]), rel=error)


@pytest.mark.parametrize(("action", "power"), [(dmanova, None), (sqrt_f, 0.5)])
@pytest.mark.parametrize("term", ["sex", "thirds"])
def test_box_is_the_chi_square_with_the_simulated_mean_and_variance(throat, action, power, term):
    row, draws = row_and_draws(throat, action, power, term, "box")
    scale = draws.var() / (2 * draws.mean())
    matched = stats.chi2.sf(row["f"] / scale, draws.mean() / scale)
    assert row["p-value"] == pytest.approx(matched, rel=0.03)
    # Two moments fix the body of the distribution. They leave its tail too light.
    assert row["p-value"] == pytest.approx(np.mean(draws >= row["f"]), abs=0.03)


def test_the_published_mixture_on_the_throat(throat):
    table = sqrt_f(*throat, "smoking-status", method="mixture", permutations=DRAWS).table
    assert table["p-value"].iloc[0] == pytest.approx(0.008, rel=0.15)


@pytest.mark.parametrize("method", ["mixture", "gamma"])
def test_the_uncentred_form(method):
    rng = np.random.default_rng(1)
    x = rng.normal(1, 1, (100, 2))
    distances, metadata = studies.euclidean(rng.normal(size=(100, 4)), a=x[:, 0], b=x[:, 1])
    table = sqrt_f(distances, metadata, "0 + a + b", method=method, permutations=DRAWS).table
    kernel, hat = dense.power(distances, 0.5), x @ np.linalg.pinv(x)
    f = dense.f_statistic(kernel, hat, hat)
    assert (table.loc["Model", "f"], table.loc["Residual", "df"]) == (pytest.approx(f), 98)
    weights = np.linalg.eigvalsh(kernel)[-4:] / np.trace(kernel)
    mean = x.mean(axis=0)
    shrink = 1 / (1 + mean @ np.linalg.solve(np.cov(x.T, bias=True), mean))
    draws = {
        "mixture": simulated(weights, 1) + shrink * simulated(weights, 1, seed=1),
        # The paper's cumulants are those of a chi-square on m - 1 + shrink degrees of freedom.
        "gamma": simulated(weights, 1 + shrink),
    }[method]
    assert table.loc["Model", "p-value"] == pytest.approx(np.mean(draws / 2 >= f), rel=0.04)


@pytest.mark.parametrize("method", ["auto", "chi2", "mdmr", "permutation"])
def test_other_methods_refuse_the_uncentred_form(throat, method):
    with pytest.raises(DmanovaError, match="only 'mixture', 'box' and 'gamma'"):
        dmanova(*throat, "0 + age", method=method)


@given(st.lists(st.floats(-1000, -0.01), min_size=2, max_size=15))
def test_the_cauchy_combination_in_logs(log_ps):
    with mpmath.workdps(600):
        mean = mpmath.fsum(mpmath.cot(mpmath.pi * mpmath.exp(each)) for each in log_ps) / len(
            log_ps
        )
        expected = float(mpmath.log(mpmath.atan2(1, mean) / mpmath.pi))
    assert cauchy_log_p(np.array(log_ps), capped=False) == pytest.approx(expected, rel=1e-7)


def test_a_component_near_one_cannot_cancel_a_strong_one():
    assert math.exp(cauchy_log_p(np.log([1e-4, 1.0]), capped=True)) == pytest.approx(2e-4, rel=0.01)
