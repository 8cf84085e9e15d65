"""The power that `sample-size` predicts, against that of studies drawn from the population."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

import q2_dmanova
from benchmarks import pages
from benchmarks.validation import intervals, populations
from benchmarks.validation.draws import Outcome, Runner, rate

SIZES = {
    "group": (20, 60, 150),
    "group + age + site": (20, 60, 150),
    "arm * month": (6, 12, 20),
}


def trial(generator: np.random.Generator, formula: str, size: int) -> Outcome:
    whole = populations.of(formula)
    while True:
        with suppress(q2_dmanova.DmanovaError):  # a small draw can hold only one group
            study = whole.draw(size, generator)
            table = q2_dmanova.dmanova(*study, formula, strata=whole.strata, n_jobs=1).table
            return {str(term): p <= 0.05 for term, p in table["p-value"].items()}


def predicted(formula: str) -> dict[tuple[str, int], float]:
    whole = populations.of(formula)
    inputs = whole.distances, whole.metadata, formula
    table = q2_dmanova.sample_size(*inputs, strata=whole.strata, sample_sizes=SIZES[formula]).table
    return dict(zip(zip(table.index, table["n"], strict=True), table["power"], strict=True))


def pilot(generator: np.random.Generator, term: str, size: int) -> Outcome:
    """Return the size that a pilot asks for, given the true ω²."""
    study, omega = populations.of(term).draw(size, generator), intervals.truth(term)[term]
    result = q2_dmanova.sample_size(*study, term, effect_sizes=omega, n_jobs=1)
    return {"n": result.tables["needed"]["n"].iloc[0]}


def sections(runner: Runner) -> dict[str, str]:
    found = runner.run(trial, [(formula, n) for formula in SIZES for n in SIZES[formula]], 500)
    rows = []
    for formula, sizes in SIZES.items():
        powers = predicted(formula)
        for term in intervals.truth(formula).index:
            cells = [
                f"{n}: **{100 * powers[term, n]:.0f}**, {rate(found[formula, n][term])}"
                for n in sizes
            ]
            rows.append([f"`{formula}`", f"`{term}`", *cells])
    whole, errors = populations.independent(), []
    for (term, _), pilots in runner.run(
        pilot, [(t, 20) for t in ("group", "age", "site")], 200
    ).items():
        needed = (
            q2_dmanova.sample_size(whole.distances, whole.metadata, term)
            .tables["needed"]["n"]
            .iloc[0]
        )
        errors.append(
            [f"`{term}`", f"{needed:.0f}", f"{(pilots['n'] / needed - 1).abs().median():.0%}"]
        )
    return {
        "predicted power": pages.table(["model", "term", *(["n: power"] * 3)], rows),
        "pilots": pages.table(["term", "n needed", "median error of a pilot of 20"], errors),
    }
