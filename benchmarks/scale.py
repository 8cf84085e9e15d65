"""How time and memory grow with n, and how far they are from the least that they could be."""

from __future__ import annotations

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import click
import pandas as pd
from matplotlib.ticker import FormatStrFormatter, NullLocator

import q2_dmanova
from benchmarks import pages, timing
from benchmarks.studies import Study, sparse_table
from q2_dmanova.report.drawing.style import COLOURS, MARKERS

_FORMULA = "age + group"


def growth(sizes: Sequence[int]) -> None:
    """Plot time against n, beside the peers as far as they can go."""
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


def memory(size: int, spooled: int, regression: int) -> str:
    rows = [*_peaks(size), *_spooled(spooled), _regression(regression), _drivers(1000, 5000)]
    return pages.table(["job", "matrix", "peak memory", "time"], rows)


def _row(job: str, size: int, peak: float, limit: float, seconds: float) -> list[str]:
    megabytes = [f"{each / 1e6:,.0f} MB" for each in (8 * size**2, peak)]
    if peak > limit:
        click.echo(f"{job} passed its limit of memory.", err=True)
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
