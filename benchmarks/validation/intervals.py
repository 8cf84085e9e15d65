"""How often the interval for ω² covers its value in the whole population."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

import q2_dmanova
from benchmarks import pages
from benchmarks.validation import populations
from benchmarks.validation.draws import Outcome, Runner, rate

SETTINGS = [
    *(
        (formula, size)
        for formula in ("group", "age", "site", "group + age + site")
        for size in (30, 100)
    ),
    *(("arm * month", size) for size in (12, 30)),
]


@cache
def truth(formula: str) -> pd.Series[float]:
    whole = populations.of(formula)
    result = q2_dmanova.dmanova(whole.distances, whole.metadata, formula, strata=whole.strata)
    return result.table["omega-squared"].dropna().drop("Model", errors="ignore")


def trial(generator: np.random.Generator, formula: str, size: int) -> Outcome:
    whole = populations.of(formula)
    table = q2_dmanova.dmanova(
        *whole.draw(size, generator), formula, strata=whole.strata, n_jobs=1
    ).table
    low, high = table["omega-squared-low"], table["omega-squared-high"]
    return {
        str(term): low[str(term)] <= true <= high[str(term)]
        for term, true in truth(formula).items()
    }


def sections(runner: Runner) -> dict[str, str]:
    found = runner.run(trial, SETTINGS, 500)
    rows = [
        [f"`{formula}`", f"`{term}`", f"{truth(formula)[term]:.3f}"]
        + [f"{size}: {rate(found[each, size][term])}" for each, size in SETTINGS if each == formula]
        for formula in dict(SETTINGS)
        for term in truth(formula).index
    ]
    headings = ["model", "term", "true ω²", "smaller study", "larger study"]
    return {"intervals": pages.table(headings, rows)}
