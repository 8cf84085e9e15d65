"""Each job's time beside its peer's, on the same data and the same cores."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import q2_dmanova
from benchmarks import timing
from benchmarks.studies import Study, sparse_table
from q2_dmanova import Result

_FORMULA = "age + group"
_QIIME = Path(__file__).parents[1] / ".ci" / "qiime.py"
_IMPORT = """
import qiime2, sys
qiime2.Artifact.import_data("DistanceMatrix", sys.argv[1]).save(sys.argv[2])
"""


@dataclass(frozen=True)
class Race:
    job: str
    seconds: float
    peer: str
    peer_seconds: float
    least: float | None
    """The target for the peer's time over ours."""

    def cells(self) -> list[str]:
        ratio = self.peer_seconds / self.seconds
        ours, theirs, times = (
            f"{float(f'{each:.3g}'):,g}" for each in (self.seconds, self.peer_seconds, ratio)
        )
        return [self.job, f"{ours} s", self.peer, f"{theirs} s", f"**{times}**"]

    @property
    def verdict(self) -> str:
        if not self.least:
            return ""
        missed = self.peer_seconds < self.least * self.seconds
        return f"target {self.least:g}{' (missed)' if missed else ''}"


def beside_gunifrac(
    job: str,
    runs: Sequence[Callable[[], Result]],
    distances: pd.DataFrame,
    metadata: pd.DataFrame,
    formula: str,
    least: float,
) -> Race:
    """Take our slowest run. GUniFrac's work is the same on all, so it has the last one's data."""
    peers, own = [], []
    for _ in range(3):  # in turns, so that a busy spell of the machine falls on both sides
        peer, f = min(timing.gunifrac(distances, metadata, [formula] * 2))
        peers.append(peer)
        own.append([timing.best(run, seconds=1) for run in runs])
    if not math.isclose(runs[-1]().table["f"][formula.split()[-1]], f, rel_tol=1e-8):
        raise click.ClickException("GUniFrac and q2-dmanova disagree on F.")
    return Race(job, np.min(own, axis=0).max(), "`GUniFrac::dmanova`", min(peers), least)


def in_memory(size: int) -> Iterator[Race]:
    study = Study(size)
    distances, metadata = study.distances(), study.metadata
    run = partial(q2_dmanova.dmanova, distances, metadata, _FORMULA, method="chi2")
    yield beside_gunifrac("`dmanova`, `chi2`", [run], distances, metadata, _FORMULA, 30)

    run = partial(q2_dmanova.dmanova, distances, metadata, "group", method="permutation")
    seconds = timing.best(run)
    for engine in ["numba", "cython"]:
        peer = timing.scikit_bio_permanova(distances, metadata["group"], engine)
        name = f"scikit-bio `permanova`, {engine.title()} engine"
        yield Race("999 permutations, two groups", seconds, name, peer, None)

    columns = study.questionnaire(100)
    peer = 100 * np.mean(timing.gunifrac(distances, columns, list(columns.columns[:4])), axis=0)[0]
    seconds = timing.best(partial(q2_dmanova.screen, distances, columns), repeats=2)
    yield Race("`screen`, 100 columns", seconds, "`GUniFrac::dmanova` on each", peer, 20)


def gappy_screen(size: int) -> tuple[Callable[..., Result], Callable[..., Result]]:
    """Return a screen of 13 columns with gaps of their own and a covariate, and one plain test."""
    study = Study(size)
    distances, columns = study.distances(), study.questionnaire(13).join(study.metadata["age"])
    return (
        partial(q2_dmanova.screen, distances, columns, covariates="age"),
        partial(q2_dmanova.dmanova, distances, study.metadata, _FORMULA),
    )


def with_gaps(size: int) -> Iterator[Race]:
    own, peer = timing.best_in_turns(*gappy_screen(size))
    yield Race(f"`screen`, 13 columns with gaps, n = {size:,}", own, "one `dmanova`", peer, 1 / 4)


def decomposing(size: int) -> Iterator[Race]:
    study = Study(size)
    distances, metadata = study.distances(), study.metadata
    peer, root, ensemble = timing.best_in_turns(
        partial(np.linalg.eigh, distances.to_numpy()),
        partial(q2_dmanova.sqrt_f, distances, metadata, _FORMULA),
        partial(q2_dmanova.emanova, [distances], metadata, _FORMULA),
        rounds=4,
    )
    yield Race(f"`sqrt-f`, n = {size:,}", root, "`numpy.linalg.eigh`", peer, 1.7)
    yield Race(f"`emanova`, 5 powers, n = {size:,}", ensemble, "`numpy.linalg.eigh`", peer, 1)


def from_text(size: int) -> Iterator[Race]:
    with tempfile.TemporaryDirectory() as folder:
        files = Study(size).write(Path(folder))
        seconds = min(timing.ours("dmanova", *files, "--p-formula", _FORMULA)[0] for _ in range(5))
        job = f"`q2-dmanova dmanova`, text to report, n = {size:,}"
        yield Race(job, seconds, "scikit-bio reading it", timing.scikit_bio_read(files[0]), 6)


def through_qiime(size: int, python: str) -> Iterator[Race]:
    with tempfile.TemporaryDirectory() as folder:
        matrix, metadata = Study(size).write(Path(folder))
        artifact, qiime = Path(folder, "matrix.qza"), (python, _QIIME)
        timing.command(python, "-c", _IMPORT, matrix, artifact)
        validate = *qiime, "tools", "validate", "--level", "min", artifact
        peer = min(timing.command(*validate)[0] for _ in range(3)) + timing.scikit_bio_read(matrix)
        inputs = "--i-distance-matrix", artifact, "--m-metadata-file", metadata
        options = "--p-formula", _FORMULA, "--o-visualization", Path(folder, "report.qzv")
        words = *qiime, "dmanova", "dmanova", *inputs, *options
        seconds = min(timing.command(*words)[0] for _ in range(3))
    name = "`qiime tools validate`, and scikit-bio reading it"
    yield Race("`qiime dmanova dmanova`", seconds, name, peer, 1.3)


def pair_regression(size: int, small: int) -> Iterator[Race]:
    study, formula = Study(size), "group + site + age"
    distances = study.distances()
    seconds = timing.best(partial(q2_dmanova.frm, distances, study.metadata, formula, bootstraps=0))
    peer = timing.scikit_bio_permanova(distances, study.metadata["group"], "numba")
    job = f"`frm`, Wald and score tests, n = {size:,}"
    yield Race(job, seconds, "scikit-bio `permanova`, Numba engine", peer, 1)

    study = Study(small)
    run = partial(q2_dmanova.frm, study.distances(), study.metadata, formula)
    fit = timing.best(partial(run, bootstraps=0))
    draw = (timing.best(partial(run, bootstraps=999)) - fit) / 999
    yield Race(f"`frm`, a bootstrap draw, n = {small:,}", draw, "`frm` without draws", fit, 2)


def splitting(size: int, features: int) -> Iterator[Race]:
    counts, metadata = sparse_table(size, features)
    own, peer = timing.best_in_turns(
        partial(q2_dmanova.drivers, counts, metadata, _FORMULA),
        partial(pdist, np.ascontiguousarray(counts), "braycurtis"),
        rounds=2,
    )
    yield Race(f"`drivers`, {size:,} by {features:,} features", own, "SciPy's `pdist`", peer, 0.2)
