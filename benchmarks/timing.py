"""Time our own calls and those of the peers."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd
import skbio
from skbio.stats.distance import permanova

# A child's peak memory starts from its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024))
"""


def best(call: Callable[[], object], repeats: int = 3, seconds: float = 3.0) -> float:
    """Return the least time of `repeats` calls, or of as many more as fit in `seconds`."""
    times = timeit.repeat(call, number=1, repeat=repeats)
    while sum(times) < seconds:
        times.append(timeit.timeit(call, number=1))
    return min(times)


def best_in_turns(*calls: Callable[[], object], rounds: int = 6) -> list[float]:
    """Return each call's least time. Taking turns lets a busy spell fall on all of them."""
    times = [[timeit.timeit(call, number=1) for call in calls] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def command(*words: object) -> tuple[float, float]:
    """Run a program, and return its seconds and its peak memory in bytes."""
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, words)]
    done = subprocess.run(launcher, capture_output=True, text=True, check=False)
    if done.returncode:
        raise click.ClickException(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak


def ours(action: str, matrix: Path, metadata: Path, *options: object) -> tuple[float, float, str]:
    """Run `q2-dmanova` from files to a finished report, and return its results.tsv too."""
    inputs = (
        "--i-table" if action in ("drivers", "beta-diversity") else "--i-distance-matrix",
        matrix,
        "--m-metadata-file",
        metadata,
    )
    with tempfile.TemporaryDirectory() as folder:
        words = sys.executable, "-m", "q2_dmanova", action, *inputs, *options
        return *command(*words, "--output-dir", folder), Path(folder, "results.tsv").read_text()


def gunifrac(
    distances: pd.DataFrame, metadata: pd.DataFrame, formulas: Sequence[str]
) -> list[tuple[float, float]]:
    """Return the seconds that `GUniFrac::dmanova` takes on each formula, and its last F."""
    return _in_r("gunifrac.R", distances, metadata, *formulas)


def adonis(
    distances: pd.DataFrame, metadata: pd.DataFrame, formula: str, permutations: int
) -> tuple[float, float]:
    """Return the seconds of `adonis2`, scaled from so many permutations to 999, and its first F."""
    return _in_r("adonis.R", distances, metadata, formula, str(permutations))[0]


def _in_r(
    name: str, distances: pd.DataFrame, metadata: pd.DataFrame, *arguments: str
) -> list[tuple[float, float]]:
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "distances"), Path(folder, "metadata.tsv")
        np.ascontiguousarray(distances).tofile(files[0])
        metadata.to_csv(files[1], sep="\t", na_rep="NA")
        script = Path(__file__).with_name(name)
        try:
            output = subprocess.check_output(["Rscript", script, *files, *arguments], text=True)
        except (OSError, subprocess.CalledProcessError):
            raise click.ClickException(
                f"R could not run {name}. On Debian, install r-cran-gunifrac, r-cran-vegan and "
                "libopenblas0-pthread."
            ) from None
    blas, *lines = output.splitlines()
    if "openblas" not in blas.lower():
        raise click.ClickException(f"R uses {blas}. The comparison is fair only with OpenBLAS.")
    return [(float(seconds), float(f)) for seconds, f in map(str.split, lines)]


def scikit_bio_permanova(distances: pd.DataFrame, groups: pd.Series[str], engine: str) -> float:
    """Time 999 permutations. Numba's compiling falls in the first call, which is not the best."""
    matrix = skbio.DistanceMatrix(distances.to_numpy(), distances.index)
    return best(partial(permanova, matrix, groups, permutations=999, engine=engine))


def scikit_bio_read(path: Path) -> float:
    return best(partial(skbio.DistanceMatrix.read, str(path), format="lsmat"), repeats=2)
