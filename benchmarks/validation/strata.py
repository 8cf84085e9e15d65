"""The default with `strata`: false positives beside power, in the designs that users bring."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import q2_dmanova
from benchmarks import pages
from benchmarks.validation import communities
from benchmarks.validation.communities import Communities
from benchmarks.validation.draws import Outcome, Runner, rate, rejections
from q2_dmanova import simulate
from q2_dmanova.core.arrays import Floats

Generator = np.random.Generator


@dataclass(frozen=True)
class Study:
    points: Floats
    along: Any
    """How far an effect moves each sample."""
    columns: dict[str, Any]
    formula: str = "x"
    """Its last term is the one that is judged."""
    strata: str = "unit"


def _halves(count: int, generator: Generator) -> Any:
    return generator.permutation(count) % 2 == 1


def _turned(time: Any, unit: Any, generator: Generator) -> Any:
    """Let time run backwards in a random half of the units, so that only their drift is left."""
    return (time - time.mean()) * generator.choice([-1, 1], unit.max() + 1)[unit]


def cages(pool: Communities, generator: Generator, by_cage: bool) -> Study:
    """Eight cages of three mice, each sampled three times. Cages share an offset."""
    points, mouse = pool.visits(np.full(24, 3), generator)
    cage = mouse // 3
    points = points + 0.5 * pool.infants[generator.integers(len(pool.infants), size=8)][cage]
    treated = generator.permuted(np.arange(24).reshape(8, 3) % 2, axis=1).ravel()[mouse] == 1
    x = _halves(8, generator)[cage] if by_cage else treated
    columns = {"x": x, "visit": np.arange(72) % 3, "cage": cage, "mouse": mouse}
    return Study(points, x, columns, "visit + x", "cage/mouse")


def sites(pool: Communities, generator: Generator) -> Study:
    """Thirty subjects with one to four samples, at three sites with unequal shares of cases."""
    points, subject = pool.visits(generator.integers(1, 5, 30), generator)
    site = subject % 3
    points = points + 0.5 * pool.infants[generator.integers(len(pool.infants), size=3)][site]
    x = (generator.random(30) < np.tile([0.3, 0.5, 0.7], 10))[subject]
    return Study(points, x, {"x": x, "site": site, "subject": subject}, "x", "site/subject")


def confounded(pool: Communities, generator: Generator, count: int) -> Study:
    """Batches with an offset each, whose share of cases runs from 10% to 90%."""
    batch = np.arange(120) % count
    x = generator.random(120) < np.linspace(0.1, 0.9, count)[batch]
    points = pool.some_adults(120, generator) + 0.3 * pool.some_adults(count, generator)[batch]
    return Study(points, x, {"x": x, "unit": batch})


def unlike(pool: Communities, generator: Generator, count: int) -> Study:
    """Batches in each of which the term has a small effect of its own, with a mean of zero."""
    batch, x = np.arange(96) % count, np.arange(96) // count % 2 == 1
    own = 0.2 * pool.some_adults(count, generator)[batch] * (x - 0.5)[:, None]
    return Study(pool.some_adults(96, generator) + own, x, {"x": x, "unit": batch})


def trend(pool: Communities, generator: Generator, count: int) -> Study:
    points, unit = pool.visits(np.full(count, 6), generator)
    x = _turned(np.arange(6 * count) % 6, unit, generator)
    return Study(points, x / 3, {"x": x, "unit": unit})


def arms(pool: Communities, generator: Generator, count: int) -> Study:
    """Two arms at four visits. An effect makes them drift apart."""
    points, unit = pool.visits(np.full(count, 4), generator)
    arm, visit = _halves(count, generator)[unit], np.arange(4 * count) % 4
    columns = {"arm": arm, "visit": visit, "unit": unit}
    return Study(points, arm * (visit - 1.5) / 2, columns, "arm * C(visit)")


def uneven(pool: Communities, generator: Generator) -> Study:
    """Fourteen subjects, of whom the five cases have one or two samples and the others eight."""
    points, unit = pool.visits(np.append(generator.integers(1, 3, 5), np.full(9, 8)), generator)
    return Study(points, unit < 5, {"x": unit < 5, "unit": unit})


def visit_dates(pool: Communities, generator: Generator) -> Study:
    """Sixteen subjects, each seen at four of ten visits, with the visit as a factor."""
    points, unit = pool.visits(np.full(16, 4), generator)
    visit = np.sort(generator.permuted(np.tile(np.arange(10), (16, 1)), axis=1)[:, :4]).ravel()
    x = _halves(16, generator)[unit]
    return Study(points, x, {"x": x, "visit": visit, "unit": unit}, "C(visit) + x")


def lone(pool: Communities, generator: Generator) -> Study:
    """Groups of 8, 21 and one subject, each with two samples. The eight are more spread out."""
    points, unit = pool.visits(np.full(30, 2), generator)
    group = np.digitize(unit, [8, 29])
    points = points * np.where(group == 0, 1.5, 1)[:, None]
    return Study(points, group == 0, {"x": group, "unit": unit}, "C(x)")


DESIGNS: dict[str, tuple[Callable[[Communities, Generator], Study], float]] = {
    "8 cages of 3 mice × 3 visits, a diet for each cage": (partial(cages, by_cage=True), 0.7),
    "the same, a drug for each mouse": (partial(cages, by_cage=False), 0.33),
    "30 subjects at 3 sites, with unequal shares of cases": (sites, 0.4),
    **{
        f"{count} batches with 10% to 90% of cases": (partial(confounded, count=count), 0.33)
        for count in (5, 6, 10)
    },
    **{
        f"{count} batches whose effects differ a little": (partial(unlike, count=count), 0.33)
        for count in (2, 8)
    },
    **{
        f"a trend in {count} infants × 6 visits": (partial(trend, count=count), size)
        for count, size in [(5, 0.4), (6, 0.4), (7, 0.4), (19, 0.2), (20, 0.2)]
    },
    **{
        f"`arm:visit`, {count} infants × 4 visits": (partial(arms, count=count), size)
        for count, size in [(4, 0.9), (6, 0.9), (12, 0.6)]
    },
    "5 cases with 1 or 2 samples, 9 controls with 8": (uneven, 0.55),
    "16 infants, each at 4 of 10 visits, with `C(visit)`": (visit_dates, 0.4),
    "groups of 8 (spread × 1.5), 21 and 1 infants": (lone, 0.6),
}


def trial(
    generator: Generator,
    design: str,
    effect: bool,
    action: str = "dmanova",
    pool: Callable[[], Communities] = communities.real,
) -> Outcome:
    """An effect moves the samples along a real direction, that of a random community."""
    draw, size = DESIGNS[design]
    study = draw(pool(), generator)
    source = pool().adults if "batches" in design else pool().infants
    toward = source[generator.integers(len(source))]
    points = study.points + effect * size * np.outer(study.along, toward)
    inputs = simulate.euclidean(pd.DataFrame(points)), pd.DataFrame(study.columns), study.formula
    result = getattr(q2_dmanova, action)(*inputs, strata=study.strata, n_jobs=1)
    return {"p": result.table["p-value"][result.terms[-1].name]}


@cache
def _shared_trials() -> dict[str, Any]:
    every = communities.shared_designs().trials()
    return {
        each.name: each for each in every if each.table == "results" and "small" not in each.name
    }


def shared_trial(generator: Generator, name: str) -> Outcome:
    own = _shared_trials()[name]
    return {"p": communities.shared_designs().product(own, *own.draw(generator))[0]}


def _cells(null: pd.DataFrame, effect: pd.DataFrame | None) -> list[str]:
    power = "" if effect is None else rate(effect["p"] <= 0.05)
    return [*rejections(null), *rejections(null, 0.01), power]


def sections(runner: Runner) -> dict[str, str]:
    if not communities.TOOLS.is_dir():
        return {}
    found = runner.run(shared_trial, [(name,) for name in _shared_trials()], 400)
    rows = []
    for (name,), null in found.items():
        design, _, kind = name.rpartition(", ")
        if kind == "no effect":
            runner.hold(design, null["p"])
            other = (each for (n,), each in found.items() if n != name and n.startswith(design))
            rows.append([design, *_cells(null, next(other, None))])
    settings = [(design, effect) for design in DESIGNS for effect in (False, True)]
    own = runner.run(trial, settings, 400)
    for design in DESIGNS:
        runner.hold(design, own[design, False]["p"])
    rows += [[design, *_cells(own[design, False], own[design, True])] for design in DESIGNS]
    rows = pages.merged(rows, ["batches", "technical", "families", "infants ×"])
    return {"strata": pages.table(["design", "false positives", "at 0.01", "power"], rows)}
