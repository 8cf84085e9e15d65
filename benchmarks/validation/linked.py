"""Strata that cross, and likeness that fades: false positives beside power, on real communities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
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
    formula: str
    """Its last term is the one that is judged."""
    named: dict[str, list[str]]
    """The design, as `strata` and `nearby`."""
    without: dict[str, list[str]] | None = None
    """What a user might name who overlooked a part of it."""


def _sum(pool: Communities, generator: Generator, *parts: tuple[float, Any]) -> Floats:
    """Add up real communities: for each weight and labels, one for each label."""
    own = (w * pool.some_adults(int(np.max(e)) + 1, generator)[e] for w, e in parts)
    return np.asarray(sum(own))


def _smooth(gaps: Floats) -> Floats:
    return np.asarray(np.linalg.cholesky(np.exp(-gaps) + 1e-9 * np.eye(len(gaps))))


def _drifting(pool: Communities, generator: Generator, gaps: Floats) -> Floats:
    drift, noise = np.split(pool.some_adults(2 * len(gaps), generator), 2)
    return 0.7 * (_smooth(gaps) @ drift + noise)


def surveys(pool: Communities, generator: Generator, by_date: bool) -> Study:
    """Twelve sites on nine dates. A third of the visits were missed."""
    site, date = np.divmod(generator.choice(108, 72, replace=False), 9)
    x = generator.normal(size=9)[date] if by_date else site < 5
    points = _sum(pool, generator, (0.6, site), (0.5, date), (0.6, np.arange(72)))
    named, without = {"strata": ["site", "date"]}, {"strata": ["site" if by_date else "date"]}
    return Study(points, x, {"x": x, "site": site, "date": date}, "x", named, without)


def three_ways(pool: Communities, generator: Generator) -> Study:
    """Twenty subjects at four visits, spread over six kits and, by their arm, over eight runs."""
    subject, x = np.arange(80) // 4, np.arange(80) // 4 % 2
    run = generator.integers(4, size=80) + 4 * (x ^ (generator.random(80) < 0.2))
    kit = generator.integers(6, size=80)
    points = _sum(pool, generator, (0.6, subject), (0.4, run), (0.3, kit), (0.6, np.arange(80)))
    columns = {"x": x == 1, "subject": subject, "run": run, "kit": kit}
    named, without = ["subject", "run", "kit"], ["subject", "kit"]
    return Study(points, x, columns, "x", {"strata": named}, {"strata": without})


def reused(pool: Communities, generator: Generator) -> Study:
    """Eight cages of mice 1 to 3, each sampled four times. Each mouse has its own trend."""
    cage, mouse, day = np.indices((8, 3, 4)).reshape(3, -1)
    own = 3 * cage + mouse
    points = _sum(pool, generator, (0.4, cage), (0.6, own), (0.5, np.arange(96)))
    points = points + (day[:, None] - 1.5) * _sum(pool, generator, (0.25, own))
    columns = {"day": day, "cage": cage, "mouse": mouse}
    return Study(points, day, columns, "day", {"strata": ["cage", "mouse"]})


def irregular(pool: Communities, generator: Generator) -> Study:
    """Twelve subjects, each seen on four days of its own, and with a trend of its own."""
    subject, day = np.arange(48) // 4, generator.uniform(-1, 1, 48)
    points = _sum(pool, generator, (0.4, subject), (0.5, np.arange(48)))
    points = points + day[:, None] * _sum(pool, generator, (0.7, subject))
    return Study(points, day, {"day": day, "subject": subject}, "day", {"strata": ["subject"]})


def pairs_of_cages(pool: Communities, generator: Generator) -> Study:
    """Groups of 2, 2, 4 and 4 cages, with two or three mice in each."""
    cage = np.repeat(np.arange(12), generator.integers(2, 4, 12))
    x, points = np.digitize(cage, [2, 4, 8]), _sum(pool, generator, (0.6, cage))
    points = points + 0.8 * pool.some_adults(len(cage), generator)
    return Study(points, x == 3, {"x": x, "cage": cage}, "C(x)", {"strata": ["cage"]}, {})


def many_visits(pool: Communities, generator: Generator) -> Study:
    """Twelve real infants in two arms, at eight visits."""
    points, unit = pool.visits(np.full(12, 8), generator)
    arm, visit = (generator.permutation(12) % 2 == 1)[unit], np.arange(96) % 8
    columns = {"arm": arm, "visit": visit, "unit": unit}
    return Study(points, arm * (visit - 3.5), columns, "arm * C(visit)", {"strata": ["unit"]})


def series(pool: Communities, generator: Generator) -> Study:
    """One lake on 50 days of a year, against a reading that changes slowly."""
    day = generator.choice(365, 50, replace=False)
    gaps = np.abs(day[:, None] - day) / 30
    x = _smooth(gaps) @ generator.normal(size=50)
    return Study(
        _drifting(pool, generator, gaps), x, {"x": x, "day": day}, "x", {"nearby": ["day"]}, {}
    )


def reactors(pool: Communities, generator: Generator) -> Study:
    """Four reactors for 20 days. Each drifts, and has its own slowly changing load."""
    reactor, day = np.divmod(np.arange(80), 20)
    gaps = np.abs(day[:, None] - day) / 5 + 99 * (reactor[:, None] != reactor)
    x = _smooth(gaps) @ generator.normal(size=80)
    points = _drifting(pool, generator, gaps) + _sum(pool, generator, (0.6, reactor))
    without = {"strata": ["reactor"]}
    columns = {"x": x, "day": day, "reactor": reactor}
    return Study(points, x, columns, "x", without | {"nearby": ["day"]}, without)


def plots(pool: Communities, generator: Generator, patchy: bool) -> Study:
    """Sixty plots in ten clusters on a map, of which the eastern half is grazed."""
    places = generator.random((10, 2))[np.arange(60) % 10] + 0.04 * generator.normal(size=(60, 2))
    gaps = np.linalg.norm(places[:, None] - places, axis=2) / (0.25 if patchy else 1e-9)
    x = places[:, 0] > np.median(places[:, 0])
    columns = {"x": x, "east": places[:, 0], "north": places[:, 1]}
    return Study(_drifting(pool, generator, gaps), x, columns, "x", {"nearby": ["east:north"]}, {})


DESIGNS: dict[str, tuple[Callable[[Communities, Generator], Study], float]] = {
    "12 sites × 9 dates with gaps, a treatment of sites": (partial(surveys, by_date=False), 0.55),
    "the same, a reading for each date": (partial(surveys, by_date=True), 0.33),
    "20 subjects × 8 runs × 6 kits, arms mostly in their own runs": (three_ways, 0.4),
    "8 cages × mice 1 to 3, a trend": (reused, 0.1),
    "12 subjects × 4 irregular visits, a trend": (irregular, 0.45),
    "groups of 2, 2, 4 and 4 cages": (pairs_of_cages, 0.9),
    "`arm:visit`, 12 infants × 8 visits": (many_visits, 0.13),
    "one lake on 50 uneven days": (series, 0.27),
    "4 reactors × 20 days, each with its own drift": (reactors, 0.2),
    "60 plots in clusters, in a patchy field": (partial(plots, patchy=True), 0.6),
    "the same, with no patches": (partial(plots, patchy=False), 0.42),
}


def trial(
    generator: Generator,
    design: str,
    effect: bool,
    pool: Callable[[], Communities] = communities.real,
) -> Outcome:
    draw, size = DESIGNS[design]
    study = draw(pool(), generator)
    source = pool().infants if "infants" in design else pool().adults
    points = study.points + effect * size * np.outer(study.along, generator.choice(source))
    inputs = simulate.euclidean(pd.DataFrame(points)), pd.DataFrame(study.columns), study.formula

    def run(named: dict[str, Any]) -> tuple[float, float, bool]:
        result = q2_dmanova.dmanova(*inputs, n_jobs=1, **named)
        term, spreads = result.terms[-1].name, result.tables.get("dispersion")
        spread = np.nan if spreads is None else spreads["p-value"].get(term, np.nan)
        warned = any(" are alike, both in " in note.text for note in result.messages)
        return result.table["p-value"][term], spread, warned

    found: dict[str, Any] = dict(zip(("p", "spread", "warned"), run(study.named), strict=True))
    if study.without is not None and effect == ("no patches" in design):
        p, _, warned = run(study.without)
        found |= {"p without": p, "warned without": warned}
    return found


def sections(runner: Runner) -> dict[str, str]:
    if not communities.TOOLS.is_dir():
        return {}
    found = runner.run(trial, [(design, e) for design in DESIGNS for e in (False, True)], 400)
    rows, overlooked = [], []
    for design in DESIGNS:
        null, effect = found[design, False], found[design, True]
        runner.hold(design, null["p"])
        spread = rejections(null[["spread"]]) if null["spread"].notna().any() else [""]
        own = [*rejections(null[["p"]]), *rejections(null[["p"]], 0.01), *rejections(effect[["p"]])]
        rows.append([design, *own, *spread])
        if "p without" in null:
            false = null["p without"] <= 0.05
            overlooked.append([design, rate(false), rate(false & ~null["warned without"])])
    effects = pd.concat([each for (_, effect), each in found.items() if effect])
    alarms = [rate(effects["warned without"].dropna().astype(bool)), rate(effects["warned"])]
    return {
        "linked": pages.table(["design", "false positives", "at 0.01", "power", "spread"], rows),
        "overlooked": pages.table(["design", "false positives", "with no warning"], overlooked),
        "false alarms": pages.table(["independent plots", "a design that was named"], [alarms]),
    }
