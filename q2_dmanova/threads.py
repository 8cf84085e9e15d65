"""One bound on all threads, ours and those of BLAS.

Most work is a loop over tiles that mixes element-wise steps with small matrix
products. BLAS would run only the products in parallel, so it is held to one thread and
the tiles are shared among threads of our own.
"""

from __future__ import annotations

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import lru_cache
from itertools import chain, islice
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")

_threads: ContextVar[int] = ContextVar("threads", default=1)


def available_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def use_threads(n_jobs: int) -> Iterator[None]:
    """Run the body on at most `n_jobs` threads; 0 means all cores."""
    cores = available_cores()
    token = _threads.set(min(n_jobs, cores) or cores)
    try:
        with _libraries(len(sys.modules)).limit(limits=1):
            yield
    finally:
        _threads.reset(token)


def threaded_blas(size: int) -> AbstractContextManager[object]:
    """Lend all allowed threads to BLAS, if a factorisation of this order repays them."""
    if size <= 300:
        return nullcontext()
    limit: AbstractContextManager[object] = _libraries(len(sys.modules)).limit(
        limits=_threads.get()
    )
    return limit


def parallel_map(work: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """Yield `work(item)` in order, taking only a few items ahead of the results."""
    threads = _threads.get()
    remaining = iter(items)
    first = list(islice(remaining, 2))
    if threads == 1 or len(first) < 2:
        yield from map(work, chain(first, remaining))
        return
    pending: deque[Future[Value]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for item in chain(first, remaining):
                pending.append(pool.submit(work, item))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@lru_cache(maxsize=1)
def _libraries(_modules_loaded: int) -> ThreadpoolController:
    """Find the loaded BLAS libraries; the search is repeated only after new imports."""
    return ThreadpoolController()
