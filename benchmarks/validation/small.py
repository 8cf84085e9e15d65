"""The parametric p-value in very small studies, and the test of spread, each beside vegan's."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import q2_dmanova
from benchmarks import pages
from benchmarks.validation import communities
from benchmarks.validation.communities import Communities
from benchmarks.validation.draws import Outcome, Runner, rate, rejections
from q2_dmanova import Result, simulate
from q2_dmanova.core.arrays import Floats

Generator = np.random.Generator
Pool = Callable[[], Communities]
Draw = tuple[Floats, dict[str, Any]]
"""Points, and metadata with the groups in `x`, of which the first gets any effect."""


def _run(points: Floats, columns: dict[str, Any], **options: Any) -> Result:
    inputs = simulate.euclidean(pd.DataFrame(points)), pd.DataFrame(columns)
    strata = ["unit"] * ("unit" in columns)
    return q2_dmanova.dmanova(*inputs, "C(x)", strata=strata, n_jobs=1, **options)


def _groups(sizes: tuple[int, ...]) -> Any:
    return np.repeat(np.arange(len(sizes)), sizes)


def adults(pool: Communities, generator: Generator, sizes: tuple[int, ...]) -> Draw:
    return pool.some_adults(sum(sizes), generator), {"x": _groups(sizes)}


def clustered(pool: Communities, generator: Generator) -> Draw:
    """Each of six adults falls at random in one of two clusters, which lie far apart."""
    points, columns = adults(pool, generator, (3, 3))
    sides = generator.choice([-1.0, 1.0], 6)
    return points + np.outer(sides, pool.some_adults(1, generator)), columns


def infants(pool: Communities, generator: Generator, sizes: tuple[int, ...]) -> Draw:
    rows = generator.choice(len(pool.infants), sum(sizes), replace=False)
    return pool.infants[rows], {"x": _groups(sizes)}


def arms(pool: Communities, generator: Generator, counts: tuple[int, ...], first: int) -> Draw:
    points, unit = pool.visits(np.array(counts), generator)
    return points, {"x": 1 * (unit >= first), "unit": unit}


def phases(pool: Communities, generator: Generator, count: int) -> Draw:
    """Three early and three late samples of each infant, named the other way in a random half."""
    points, unit = pool.visits(np.full(count, 6), generator)
    late = (np.arange(6 * count) % 6 > 2) ^ (generator.random(count) < 0.5)[unit]
    return points, {"x": 1 * late, "unit": unit}


SMALL: dict[str, Callable[[Communities, Generator], Draw]] = {
    "3 and 3": partial(adults, sizes=(3, 3)),
    "2, 2 and 2": partial(adults, sizes=(2, 2, 2)),
    "4 and 4": partial(adults, sizes=(4, 4)),
    "3 and 3 infants × 4 samples, with `strata`": partial(arms, counts=(4,) * 6, first=3),
    "3 and 3, in two clusters": clustered,
}
SPREAD: dict[str, Callable[[Communities, Generator], Draw]] = {
    "5, 5 and 5": partial(infants, sizes=(5, 5, 5)),
    "5 and 25": partial(infants, sizes=(5, 25)),
    "4, 8 and 30": partial(infants, sizes=(4, 8, 30)),
    "10 and 40": partial(infants, sizes=(10, 40)),
    "25 and 25": partial(infants, sizes=(25, 25)),
    "5 and 20 infants × 4 samples": partial(arms, counts=(4,) * 25, first=5),
    "8 infants × 2 samples, and 12 × 6": partial(arms, counts=(2,) * 8 + (6,) * 12, first=8),
    "two phases of 3 samples in 15 infants": partial(phases, count=15),
}


def shift(generator: Generator, design: str, size: float, pool: Pool = communities.real) -> Outcome:
    points, columns = SMALL[design](pool(), generator)
    source = pool().infants if "infants" in design else pool().adults
    points = points + size * np.outer(columns["x"] == 0, source[generator.integers(len(source))])
    row = _run(points, columns).table.iloc[0]
    return {"exact": row["p-value"], "parametric": row["parametric-p-value"]}


def stretch(generator: Generator, design: str, by: float, pool: Pool = communities.real) -> Outcome:
    points, columns = SPREAD[design](pool(), generator)
    points = points * np.where(columns["x"] == 0, by, 1)[:, None]
    pairwise = by == 1 and design == "4, 8 and 30"
    tables = _run(points, columns, method="chi2", pairwise=pairwise).tables
    row, first = tables["dispersion"].iloc[0], tables["spreads"].iloc[0]
    true = by * float(np.sqrt(pool().infants.var(axis=0).sum()))
    found = {"vegan": row["permdisp-p-value"], "ours": row["p-value"]}
    found["covered"] = first["spread-low"] <= true <= first["spread-high"]
    pairs = tables["pairwise"]["spread-p-value"] if pairwise else ()
    return found | {f"pair {at}": p for at, p in enumerate(pairs)}


def sections(runner: Runner) -> dict[str, str]:
    if not communities.TOOLS.is_dir():
        return {}
    found = runner.run(shift, [(design, size) for design in SMALL for size in (0.0, 1.3)], 1000)
    small = [
        [design, *rejections(null), rejections(null, 0.01)[1], *rejections(found[design, 1.3])]
        for design in SMALL
        for null in [found[design, 0.0]]
    ]
    found = runner.run(stretch, [(design, by) for design in SPREAD for by in (1.0, 1.15)], 1000)
    tests = ["vegan", "ours"]
    spread = []
    for design in SPREAD:
        null, effect = found[design, 1.0], found[design, 1.15]
        for name, p_values in null.filter(regex="ours|pair").items():
            runner.hold(f"spread of {design}, {name}", p_values)
        rates = rejections(null[tests]) + rejections(effect[tests])
        spread.append([design, *rates, rate(null["covered"])])
    pairs = rejections(found["4, 8 and 30", 1.0].drop(columns=[*tests, "covered"]))
    return {
        "parametric": pages.table(
            ["groups", "exact", "parametric", "at 0.01", "power, exact", "power, parametric"], small
        ),
        "spread": pages.table(
            ["groups", "vegan", "ours", "power, vegan", "power, ours", "interval covers"], spread
        ),
        "pairs of spread": pages.table(["4 and 8", "4 and 30", "8 and 30"], [pairs]),
    }
