"""One bound on all threads, ours and those of BLAS.

Most work is a loop over tiles that mixes element-wise steps with small matrix
products. BLAS would run only the products in parallel, so it is held to one thread and
the tiles are shared among threads of our own.
"""

from __future__ import annotations

import math
import os
import re
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from importlib import import_module
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from q2_dmanova import cgroups

Item = TypeVar("Item")
Value = TypeVar("Value")

_threads: ContextVar[int] = ContextVar("threads", default=1)
_pool: ContextVar[ThreadPoolExecutor] = ContextVar("pool")
_scope: ContextVar[ExitStack] = ContextVar("scope")
_lent: ContextVar[bool] = ContextVar("lent", default=False)

process_settings = threading.RLock()
"""Hold this to change the filters of warnings or Matplotlib's settings, which all threads share."""


class _Blas:
    """BLAS has one limit for the whole process, while runs in other threads come and go.

    The first run holds it to one thread, and the last puts back what the first found.
    """

    def __init__(self) -> None:
        self._lock, self._runs = threading.Lock(), Counter[int]()
        self._found: dict[str, tuple[Any, int]] = {}

    @contextmanager
    def held(self) -> Iterator[None]:
        run = Counter([threading.get_ident()])
        # OpenMP keeps a limit for each thread that calls it.
        with _libraries(len(sys.modules)).select(user_api="openmp").limit(limits=1):
            with self._lock:
                self._runs += run
            try:
                self.limit(1)
                yield
            finally:
                with self._lock:
                    self._runs -= run
                    while self._found and not self._runs:
                        library, threads = self._found.popitem()[1]
                        library.set_num_threads(threads)

    def limit(self, threads: int) -> None:
        """Set the limit of every library that is loaded. Only a run that is alone can raise it."""
        libraries = _libraries(len(sys.modules)).select(user_api="blas").lib_controllers
        with self._lock:
            for each in libraries if self._runs else ():
                self._found.setdefault(each.filepath, (each, each.get_num_threads()))
                each.set_num_threads(threads if len(self._runs) == 1 else 1)


_blas = _Blas()


def available_cores(root: Path = Path("/")) -> int:
    """Return the cores that this process may use, within what a container or scheduler allows."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    bounds = [own, *map(asked, ("GALAXY_SLOTS", "SLURM_CPUS_PER_TASK", "NSLOTS"))]
    for group in cgroups.folders("cpu", root):
        quota = cgroups.number(group / "cpu.max") or cgroups.number(group / "cpu.cfs_quota_us")
        if quota:
            period = cgroups.number(group / "cpu.max", r" (\d+)")
            period = period or cgroups.number(group / "cpu.cfs_period_us") or quota
            bounds.append(math.ceil(quota / period))
    return min(filter(None, bounds))


def asked(variable: str) -> int:
    """Return the count in an environment variable, or zero."""
    found = re.match(r"\s*([0-9]{1,9})", os.environ.get(variable, ""))
    return int(found[1]) if found else 0


@contextmanager
def use_threads(n_jobs: int) -> Iterator[None]:
    """Run the body on at most `n_jobs` threads."""
    _keep_freed_pages()
    threads = thread_count(n_jobs)
    libraries = _libraries(len(sys.modules))

    def prepare() -> None:
        _scope.set(scope)
        libraries.limit(limits=1, user_api="openmp")

    with ExitStack() as scope:
        scope.enter_context(_blas.held())
        pool = scope.enter_context(ThreadPoolExecutor(threads, initializer=prepare))
        scope.callback(_threads.reset, _threads.set(threads))
        scope.callback(_pool.reset, _pool.set(pool))
        scope.callback(_scope.reset, _scope.set(scope))
        yield


def load(name: str) -> Any:
    """Import a module that few runs need. Any BLAS that it brings is held to the run's bound."""
    known = name in sys.modules
    module = import_module(name)
    if not known and _scope.get(None) is not None:
        _blas.limit(1)
    return module


def thread_count(n_jobs: int) -> int:
    """Return how many threads a run gets: 0 means `OMP_NUM_THREADS`, or all cores."""
    cores = available_cores()
    return min(n_jobs or asked("OMP_NUM_THREADS"), cores) or cores


def limit_threads(most: int) -> int:
    """Use at most this many threads until `use_threads` ends, and return how many there are."""
    if most < _threads.get():
        _scope.get().enter_context(use_threads(most))
    return _threads.get()


@contextmanager
def threaded_blas(size: int) -> Iterator[None]:
    """Lend all allowed threads to BLAS, if a factorisation of this order repays them."""
    if size <= 300 or _threads.get() == 1 or _lent.get():
        yield
        return
    _blas.limit(_threads.get())
    token = _lent.set(True)
    try:
        yield
    finally:
        _lent.reset(token)
        _blas.limit(1)


def parallel_map(
    work: Callable[[Item], Value], items: Iterable[Item], most: int | None = None
) -> Iterator[Value]:
    """Yield `work(item)` in order, taking only a few items ahead of the results.

    At most `most` are worked on at once. Within `work` itself, this runs on the one thread.
    """
    threads = _threads.get()
    remaining = iter(items)
    first = list(islice(remaining, 2))
    ahead = most - 1 if most and most < threads else 2 * threads
    if threads == 1 or not ahead or len(first) < 2:
        yield from map(work, chain(first, remaining))
        return
    pending: deque[Future[Value]] = deque()
    try:
        for item in chain(first, remaining):
            pending.append(_pool.get().submit(work, item))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        wait([future for future in pending if not future.cancel()])


def map_small(work: Callable[[Item], Value], items: Iterable[Item], order: int) -> Iterator[Value]:
    """Share out whole jobs on matrices of this order, if they are small but not tiny.

    A tiny job is mostly Python. A large one shares out its own parts, and needs the memory.
    """
    return parallel_map(work, items, None if 100 <= order <= 600 else 1)


@cache
def has_small_matrix_kernels() -> bool:
    """Say whether BLAS is an OpenBLAS for AVX-512, which has them."""
    found = {each.get("architecture") for each in _libraries(len(sys.modules)).info()}
    return bool(found & {"SkylakeX", "Cooperlake", "SapphireRapids"})


@cache
def _keep_freed_pages() -> None:
    """Free a block so large that glibc stops giving back each tile's pages, only to ask again."""
    bytes(2**24)


@lru_cache(maxsize=1)
def _libraries(_modules_loaded: int) -> ThreadpoolController:
    """Find the loaded BLAS libraries; the search is repeated only after new imports."""
    return ThreadpoolController()
