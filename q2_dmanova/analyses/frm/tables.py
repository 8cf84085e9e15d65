"""The tables of the functional response model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from q2_dmanova.analyses.frm.fit import TESTS, FrmFit
from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.multiplicity import log_q_values
from q2_dmanova.design.frm_terms import APART, FrmTerm
from q2_dmanova.design.variables import Categorical
from q2_dmanova.steps import rows

_Z = float(ndtri(0.975))
_P, _Q = ([f"{letter}-{test}" for test in TESTS] for letter in "pq")
_TEST_COLUMNS = (*_P, *_Q, *(f"log10-{name}" for name in _P + _Q))
_RATIO_COLUMNS = ("ratio", "ratio-low", "ratio-high")
_TOO_FEW = "Too few samples vary to test this many coefficients at once."


def results(names: Sequence[tuple[str, str, int]], log_ps: Floats, size: int) -> pd.DataFrame:
    """Return a row for each term, hypothesis and df."""
    table = [
        {"term": term, "hypothesis": name, "df": df, "n": size}
        | cells
        | {"note": _TOO_FEW if math.isnan(cells["p-wald"]) else ""}
        for (term, name, df), cells in zip(names, _test_cells(log_ps), strict=True)
    ]
    return rows.table(table, ("term", "hypothesis", "df", *_TEST_COLUMNS, "n", "note"))


def coefficient_contrasts(fit: FrmFit) -> list[Floats]:
    return [np.eye(1, fit.design.width), *(row[None] for term in fit.terms for row in term.rows)]


def coefficients(fit: FrmFit, log_ps: Floats) -> pd.DataFrame:
    """Return the coefficients, with slopes per unit. The intercept has no q-values."""
    baseline = [t.pair_name(0, 0) for t in fit.terms if isinstance(t.variable, Categorical)]
    names = [("(Intercept)", "intercept" + (f" ({', '.join(baseline)})" if baseline else ""))]
    names += [(term.name, name) for term in fit.terms for name in term.coefficient_names()]
    units = np.concatenate([np.ones(fit.design.first_slope), fit.design.ranges])
    table = []
    for (term, name), (contrast,), cells in zip(
        names, coefficient_contrasts(fit), _test_cells(log_ps, first=1), strict=True
    ):
        estimate, error = (value / (contrast @ units) for value in fit.interval(contrast))
        row = {"term": term, "coefficient": name, "estimate": estimate, "standard-error": error}
        table.append(row | _exponentiated("ratio", estimate, error) | cells)
    leading = ("term", "coefficient", "estimate", "standard-error")
    return rows.table(table, (*leading, *_RATIO_COLUMNS, *_TEST_COLUMNS))


def means(fit: FrmFit) -> pd.DataFrame:
    """Return the fitted mean distance of each two groups, averaged over the other terms."""
    table = []
    for term in fit.terms:
        if isinstance(term.variable, Categorical):
            baseline, gradient = fit.adjusted_baseline(term)
            for pair, effect in term.pair_effects().items():
                estimate = baseline + float(effect @ fit.theta)
                error = fit.interval(gradient + effect)[1]
                table.append(_named(term, *pair) | _exponentiated("mean", estimate, error))
    return rows.table(table, ("term", "group-1", "group-2", "mean", "mean-low", "mean-high"))


def comparisons(fit: FrmFit) -> pd.DataFrame:
    """Return ratios that need no baseline: of spreads, of separation, and along a number."""
    table = [
        row | _exponentiated("ratio", *fit.interval(contrast))
        for term in fit.terms
        for row, contrast in _comparisons(term)
    ]
    leading = ("term", "comparison", "group-1", "group-2", "difference")
    return rows.table(table, (*leading, *_RATIO_COLUMNS))


def _comparisons(term: FrmTerm) -> Iterator[tuple[rows.Row, Floats]]:
    if not isinstance(term.variable, Categorical):
        values = term.variable.values
        typical = float(f"{np.subtract(*np.percentile(values, [75, 25])) or np.ptp(values):.1g}")
        row = {"term": term.name, "comparison": "difference", "difference": typical}
        yield row, term.rows[0] * typical / np.ptp(values)
        return
    effects, pairs = term.pair_effects(), list(combinations(range(len(term.variable.levels)), 2))
    for one, other in pairs:
        spread = effects[other, other] - effects[one, one]
        yield _named(term, other, one) | {"comparison": "spread"}, spread
    for one, other in pairs:
        apart = effects[one, other] - (effects[one, one] + effects[other, other]) / 2
        yield _named(term, one, other) | {"comparison": "separation"}, apart
    yield {"term": term.name, "comparison": "mean separation"}, dict(term.hypotheses())[APART][0]


def _named(term: FrmTerm, one: int, other: int) -> rows.Row:
    assert isinstance(term.variable, Categorical)
    levels = term.variable.levels
    return {"term": term.name, "group-1": levels[one], "group-2": levels[other]}


def _exponentiated(name: str, estimate: float, error: float) -> rows.Row:
    """Return a value and its 95% interval from their logs, unless no float could hold them."""
    logs = {name: estimate, f"{name}-low": estimate - _Z * error}
    logs[f"{name}-high"] = estimate + _Z * error
    return {key: math.exp(value) for key, value in logs.items() if abs(value) < 700}


def _test_cells(log_ps: Floats, first: int = 0) -> list[rows.Row]:
    """Return p-values, and for each test its q-values over the rows from `first` on."""
    log_qs = np.full(log_ps.shape, np.nan)
    log_qs[first:] = np.apply_along_axis(log_q_values, 0, log_ps[first:])
    return [
        {name: rows.probability(log) for name, log in zip(_P + _Q, logs, strict=True)}
        | {f"log10-{name}": log / math.log(10) for name, log in zip(_P + _Q, logs, strict=True)}
        for logs in np.hstack([log_ps, log_qs])
    ]
