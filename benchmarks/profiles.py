"""Where the time goes, in the jobs that are bound by BLAS and LAPACK."""

from __future__ import annotations

import cProfile
import pstats
from collections.abc import Callable
from functools import partial
from typing import Any

import q2_dmanova
from benchmarks import ordinary, pages, speed
from benchmarks.studies import Study

_PARTS = {
    "decomposing": [("powers.py", "__init__"), ("powers.py", "power")],
    "products with the copy": [("working_copy.py", "multiply")],
    "making the copy": [("working_copy.py", "_fill")],
    "sums of entries": [("entries.py", "entry_sums")],
    "checking the matrix": [("checks.py", "check_distances")],
}


def table() -> str:
    """Return each part's share of the time on one core."""
    (distances,), metadata = ordinary.study(4000, 0)
    study = Study(3000)
    inputs = study.distances(), study.metadata, "age + group"
    jobs: dict[str, Callable[..., object]] = {
        "two terms, n = 4,000": partial(q2_dmanova.dmanova, distances, metadata, "dose + rare"),
        "`screen` with gaps, n = 6,000": speed.gappy_screen(6000)[0],
        "`sqrt-f`, n = 3,000": partial(q2_dmanova.sqrt_f, *inputs),
        "`emanova`, n = 3,000": partial(q2_dmanova.emanova, *inputs),
    }
    rows = [[name, *_shares(job)] for name, job in jobs.items()]
    return pages.table(["job", *_PARTS, "the rest"], rows)


def _shares(job: Callable[..., object]) -> list[str]:
    job()
    profile = cProfile.Profile()
    profile.runcall(job, n_jobs=1)
    found: Any = pstats.Stats(profile)
    times = {
        (file.rpartition("/")[2], name): own[3] for (file, _, name), own in found.stats.items()
    }
    shares = [sum(times.get(each, 0) for each in own) / found.total_tt for own in _PARTS.values()]
    return [f"{share:.0%}" if share else "" for share in [*shares, 1 - sum(shares)]]
