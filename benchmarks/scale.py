"""How time and memory grow with n, and how far they are from the least that they could be."""

from __future__ import annotations

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd
from matplotlib.ticker import FormatStrFormatter, NullLocator
from numpy.typing import NDArray

import q2_dmanova
from benchmarks import pages, timing
from benchmarks.studies import Study, sparse_table
from q2_dmanova.core.kernels.tiles import TILE, spans
from q2_dmanova.report.drawing.style import COLOURS, MARKERS
from q2_dmanova.threads import parallel_map, use_threads

_FORMULA = "age + group"


def growth(sizes: Sequence[int]) -> str:
    """Plot and tabulate time against n, beside the peers as far as they can go."""
    times = pd.DataFrame([_times(size) for size in sizes], list(sizes))
    with pages.drawing("time.svg", 3.8) as figure:
        axes = figure.subplots()
        for name, colour, marker in zip(times, COLOURS, MARKERS, strict=False):
            axes.loglog(times[name], color=colour, marker=marker, label=name)
        axes.set(xlabel="Samples", ylabel="Seconds")
        axes.set_xticks(list(sizes), [f"{size:,}" for size in sizes])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.legend()
    rows = [
        [f"{size:,}", *("" if np.isnan(each) else f"{each:.3g} s" for each in row)]
        for size, row in zip(sizes, times.to_numpy(), strict=True)
    ]
    return pages.table(["n", *times.columns], rows)


def _times(size: int) -> dict[str, float]:
    study = Study(size)
    inputs = study.distances(), study.metadata
    run = partial(q2_dmanova.dmanova, *inputs, _FORMULA)
    times = {
        "default": timing.best(run, seconds=1),
        "chi2": timing.best(partial(run, method="chi2"), seconds=1),
    }
    if size <= 4000:  # R's clock counts milliseconds
        times["GUniFrac"] = max(min(timing.gunifrac(*inputs, [_FORMULA] * 3))[0], 0.001)
    if size <= 2000:
        permutations = 999 if size <= 300 else 30_000 // size
        times["vegan, 999 permutations"] = timing.adonis(*inputs, _FORMULA, permutations)[0]
    return times


def permutation_profile(size: int) -> str:
    """Time the parts of 999 permutations of two groups, each alone and on all cores."""
    study, generator = Study(size), np.random.default_rng(0)
    run = partial(q2_dmanova.dmanova, study.distances(), study.metadata, "group")
    stripes = [generator.random((size - at.start, TILE), np.float32) for at in spans(size)]
    labels = generator.random((999, size), np.float32)
    places = np.tile(np.arange(size), (999, 1))

    def multiply(stripe: NDArray[np.float32]) -> object:
        return labels[:, : len(stripe)] @ stripe

    def shuffle(rows: slice) -> object:
        return np.random.default_rng(0).permuted(places[rows], axis=1, out=places[rows])

    with use_threads(0):
        product = timing.best(lambda: list(parallel_map(multiply, stripes)))
        shuffles = timing.best(lambda: list(parallel_map(shuffle, spans(999))))
    once, whole = (
        timing.best(partial(run, method="permutation", permutations=count)) for count in (1, 999)
    )
    rate = 2 * 999 * sum(stripe.size for stripe in stripes) / product / 1e9
    parts = {
        f"the bare product in BLAS, at {rate:.0f} GFLOP/s": product,
        "the bare shuffles in NumPy": shuffles,
        "a run with one permutation: checks, fit, dispersion and PCoA": once,
        "these three together": product + shuffles + once,
        "the run with 999": whole,
    }
    return pages.table(["part", "time"], [[name, f"{t:.3g} s"] for name, t in parts.items()])


def memory(size: int, spooled: int, regression: int) -> str:
    rows = [*_peaks(size), *_spooled(spooled), _regression(regression), _drivers(1000, 5000)]
    return pages.table(["job", "matrix", "peak memory", "limit", "time"], rows)


def _row(job: str, size: int, peak: float, limit: float, seconds: float) -> list[str]:
    megabytes = [f"{each / 1e6:,.0f} MB" for each in (8 * size**2, peak, limit)]
    megabytes[2] += " (missed)" if peak > limit else ""
    return [f"{job}, n = {size:,}", *megabytes, f"{seconds:.3g} s"]


def _peaks(size: int) -> Iterator[list[str]]:
    study, limit = Study(size), 1.2 * 8 * size**2 + 400e6
    with tempfile.TemporaryDirectory() as folder:
        matrix, metadata = study.write(Path(folder))
        seconds, peak, _ = timing.ours("dmanova", matrix, metadata, "--p-formula", _FORMULA)
        yield _row("`dmanova`", size, peak, limit, seconds)
        study.questionnaire(10).to_csv(metadata, sep="\t")
        seconds, peak, _ = timing.ours("screen", matrix, metadata)
        yield _row("`screen`, 10 columns", size, peak, limit, seconds)


def _spooled(size: int) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        files = Study(size).write(Path(folder))
        run = partial(timing.ours, "dmanova", *files, "--p-formula", _FORMULA, "--p-max-memory")
        (seconds, peak, streamed), whole = run(1), run(64)
    if streamed != whole[2]:
        raise click.ClickException("Spooling changed the results.")
    yield _row("`dmanova`", size, whole[1], 1.2 * 8 * size**2 + 400e6, whole[0])
    yield _row("`dmanova`, `max-memory` 1", size, peak, 2**30, seconds)


def _regression(size: int) -> list[str]:
    study = Study(size)
    run: Callable[[], object] = partial(
        q2_dmanova.frm, study.distances(), study.metadata, "group + site + age", bootstraps=0
    )
    seconds = timing.best(run)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return _row("`frm` in Python, beyond the matrix", size, peak, 1.5 * 8 * size**2, seconds)


def _drivers(size: int, features: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "table.tsv"), Path(folder, "metadata.tsv")
        for table, path in zip(sparse_table(size, features), files, strict=True):
            table.to_csv(path, sep="\t")
        seconds, peak, _ = timing.ours("drivers", *files, "--p-formula", _FORMULA)
    return _row(f"`drivers`, {features:,} features", size, peak, 2e9, seconds)
