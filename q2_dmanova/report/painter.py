"""Draw a report's figures in a second process, which loads Matplotlib while the test runs.

Only the command starts one. Wherever there is none, or it fails, the caller draws them itself.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from q2_dmanova.startup import load_quickly

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Job = tuple[str, Mapping[str, Any], Path, Sequence[str]]
"""A figure's drawer and its arguments, the stem of its files, and their formats."""

_MOST_PROCESSES = 4
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from q2_dmanova.report.painter import serve; serve(*map(int, sys.argv[1:3]))"
)

_waiting: ContextVar[subprocess.Popen[bytes] | None] = ContextVar("painter", default=None)


def draw(drawer: str, arguments: Mapping[str, Any]) -> Figure:
    """Call a function of `figures/`, which is named with its module."""
    from q2_dmanova.report.drawing.style import styled

    module, function = drawer.split(".")
    with styled():
        figure: Figure = getattr(import_module(f"{__package__}.figures.{module}"), function)(
            **arguments
        )
    return figure


def paint(job: Job) -> bool:
    """Write a figure's files, and return whether the fonts had every character."""
    from q2_dmanova.report.drawing.files import write_figure

    return write_figure(draw(*job[:2]), *job[2:])


@contextmanager
def standing_by(cores: int) -> Iterator[None]:
    """Keep a painter ready for one report, on at most so many cores."""
    options = min(cores, _MOST_PROCESSES), int("pandas" in sys.modules)
    try:
        process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, options), *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
    except OSError:
        yield
        return
    token = _waiting.set(process)
    try:
        yield
    finally:
        _stop()
        _waiting.reset(token)


@contextmanager
def painting(jobs: Sequence[Job]) -> Iterator[Callable[[], list[bool]]]:
    """Start on these figures, and yield what finishes them."""
    process = _waiting.get()
    if process and process.stdin:
        with suppress(OSError), process.stdin:
            pickle.dump(jobs, process.stdin)

    def finish() -> list[bool]:
        if process and process.stdout:
            with suppress(EOFError, pickle.UnpicklingError):
                return list(pickle.load(process.stdout))
        _stop()
        return list(map(paint, jobs))

    try:
        yield finish
    finally:
        _stop()


def _stop() -> None:
    """Nothing may go on writing into a folder that is about to be removed."""
    if process := _waiting.get():
        _waiting.set(None)
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
        with suppress(OSError), process:
            pass


def serve(cores: int, with_arrow: int) -> None:
    """Be the painter: get ready, then draw the jobs that come on standard input."""
    import gc
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    gc.disable()
    answers, sys.stdout = os.fdopen(os.dup(1), "wb"), sys.stderr
    os.dup2(2, 1)
    if not with_arrow:  # pandas cannot read the tables of one that has Arrow if it does without
        load_quickly()
    import_module(f"{__package__}.drawing.files").warm_up()
    import_module(f"{__package__}.figures.constrained")
    import_module(f"{__package__}.figures.features")
    import_module(f"{__package__}.figures.effects")
    jobs = pickle.load(sys.stdin.buffer)
    gc.freeze()
    gc.enable()
    # The caller waits until the pipe closes. So no worker may hold it, and any failure closes it.
    with answers:
        if sys.platform == "linux" and jobs[1:]:
            forked = multiprocessing.get_context("fork")
            pool = ProcessPoolExecutor(min(cores, len(jobs)), forked, answers.close)
            done = list(pool.map(paint, jobs))
        else:
            done = list(map(paint, jobs))
        pickle.dump(done, answers)
