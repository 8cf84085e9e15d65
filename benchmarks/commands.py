"""Whole commands, from start to end, as a user waits for them."""

from __future__ import annotations

import compileall
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import q2_dmanova
from benchmarks import timing
from benchmarks.speed import Race
from q2_dmanova import demo

_ROOT = Path(__file__).parents[1]
_OURS = sys.executable, "-m", "q2_dmanova"


def _run(*words: object, report: bool = False, code: int = 0) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [*map(str, words), *["--output-dir", folder] * report]
        done = subprocess.run(command, cwd=_ROOT, capture_output=True, text=True, check=False)
    if done.returncode != code:
        raise RuntimeError(done.stderr)


def _dmanova(matrix: Path, metadata: Path, formula: str) -> tuple[object, ...]:
    inputs = "--i-distance-matrix", matrix, "--m-metadata-file", metadata
    return *_OURS, "dmanova", *inputs, "--p-formula", formula


def races() -> Iterator[Race]:
    compileall.compile_dir(Path(q2_dmanova.__file__).parent, quiet=1)  # as installing it does
    yield from _throat()
    imports = partial(_run, sys.executable, "-c", "import pandas, scipy.linalg")
    calls = partial(_run, *_OURS, "--help"), partial(_run, *_OURS, "dmanova", "--bad", code=2)
    peer, *own = timing.best_in_turns(imports, *calls, rounds=10)
    for job, seconds in zip(["`--help`", "refusing a bad flag"], own, strict=True):
        yield Race(job, seconds, "importing pandas and SciPy", peer, 5)


def _throat() -> Iterator[Race]:
    ours = _dmanova(demo.BRAY_CURTIS, demo.METADATA, demo.FORMULA)
    script = "Rscript", Path(__file__).with_name("vegan_command.R"), demo.BRAY_CURTIS, demo.METADATA
    vegan = *script, demo.FORMULA.replace("-", ".")
    with tempfile.TemporaryDirectory() as folder:
        times = timing.best_in_turns(
            partial(_run, *ours),
            partial(_run, *vegan),
            partial(_run, *ours, report=True),
            partial(_run, *vegan, "smoking.status", Path(folder, "plot.pdf")),
            rounds=10,
        )
    yield Race("the throat study, to the table", times[0], "R with `adonis2`", times[1], 2)
    yield Race("the same, to a report", times[2], "that, with `betadisper`'s plot", times[3], 1.2)
