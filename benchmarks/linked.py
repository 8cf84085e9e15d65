"""The mixed model at scale: subjects that cross runs, a time series and a map."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

import q2_dmanova
from benchmarks import pages, timing
from benchmarks.speed import Race
from q2_dmanova import Result
from q2_dmanova.core.arrays import Floats

_AXES = np.arange(1, 41) ** -0.5
_RUNS = 64
_CROSSED = ["subject", "run"]


def _distances(points: Floats) -> pd.DataFrame:
    """Work in place, so that making the matrix does not set the peak of memory."""
    squares = points @ points.T
    lengths = squares.diagonal().copy()
    squares *= -2
    squares += lengths
    squares += lengths[:, None]
    np.fill_diagonal(squares, 0)
    return pd.DataFrame(np.sqrt(squares, out=squares), copy=False)


def cohort(size: int) -> Callable[..., Result]:
    """Return the test of subjects at four visits. Each has a mean and a trend of its own."""
    generator = np.random.default_rng(0)
    (subject, visit), run = np.divmod(generator.permutation(size), 4), generator.permutation(size)
    noise, means, trends, runs = generator.normal(size=(4, size, len(_AXES))) * _AXES
    points = noise + means[subject] + 0.1 * trends[subject] * visit[:, None]
    columns = {"subject": subject, "run": run % _RUNS, "visit": visit, "arm": subject % 2 == 0}
    distances = _distances(points + 0.4 * runs[run % _RUNS])
    return partial(q2_dmanova.dmanova, distances, pd.DataFrame(columns), "arm + visit")


def crossed(size: int) -> Race:
    run = cohort(size)
    own, peer = timing.best_in_turns(partial(run, strata=_CROSSED), run, rounds=2)
    return Race(f"subjects × runs, n = {size:,}", own, "no `strata`", peer, 1 / 4)


def memory(size: int) -> str:
    call = f"from benchmarks.linked import cohort; cohort({size})(strata={{}})"
    own, peer = (timing.command(sys.executable, "-c", call.format(e))[1] for e in (_CROSSED, None))
    cells = [f"{own / 1e6:,.0f} MB", f"{peer / 1e6:,.0f} MB", f"**{own / peer:.2f}**"]
    return pages.table(["subjects × runs", "no `strata`", "times as much"], [cells])


def nearby(sizes: Sequence[int]) -> Iterator[Race]:
    """The community and the term both drift. The target is half a second, or ten decompositions."""
    for size in sizes:
        generator = np.random.default_rng(size)
        day, places = generator.permutation(size), generator.random((size, 2))
        for job, entry, gaps in [
            ("a time series", "day", np.abs(day[:, None] - day) / 10),
            ("a map", "east:north", np.linalg.norm(places[:, None] - places, axis=2) / 0.2),
        ]:
            smooth = np.linalg.cholesky(np.exp(-gaps) + 1e-9 * np.eye(size))
            drift, noise = generator.normal(size=(2, size, len(_AXES))) * _AXES
            distances, x = _distances(smooth @ drift + noise), smooth @ generator.normal(size=size)
            columns = {"day": day, "east": places[:, 0], "north": places[:, 1]}
            metadata = pd.DataFrame(columns | {"a number": x, "two groups": x > np.median(x)})
            peer = timing.best(partial(np.linalg.eigh, distances.to_numpy()), seconds=0)
            for term in "a number", "two groups":
                run = partial(q2_dmanova.dmanova, distances, metadata, term, nearby=entry)
                name, least = f"{job}, {term}, n = {size:,}", min(1 / 10, peer / 0.5)
                yield Race(name, timing.best(run, 2, 1), "`numpy.linalg.eigh`", peer, least)
