import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from q2_dmanova import dmanova
from q2_dmanova.report.drawing.style import styled
from q2_dmanova.threads import (
    available_cores,
    limit_threads,
    parallel_map,
    threaded_blas,
    use_threads,
)


def blas_threads():
    return max(library["num_threads"] for library in threadpool_info())


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_n_jobs_bounds_our_threads_and_those_of_blas(n_jobs):
    import scipy.linalg  # noqa: F401

    before = blas_threads()
    with use_threads(n_jobs):
        workers = set(parallel_map(lambda _: threading.get_ident(), range(200)))
        assert len(workers) <= n_jobs
        assert set(parallel_map(lambda _: blas_threads(), range(4))) == {1}
        with threaded_blas(1000):
            assert blas_threads() == min(n_jobs, available_cores())
    assert blas_threads() == before


def test_a_lower_limit_lasts_to_the_end_of_the_run(monkeypatch):
    monkeypatch.setattr("q2_dmanova.threads.available_cores", lambda: 8)
    before = blas_threads()
    with use_threads(0):
        assert [limit_threads(most) for most in (9, 3, 5)] == [8, 3, 3]
    assert limit_threads(9) == 1
    assert blas_threads() == before


def test_nested_work_stays_on_its_thread():
    def inner(_):
        own = threading.get_ident()
        return set(parallel_map(lambda _: threading.get_ident(), range(9))) == {own}

    with use_threads(0):
        assert all(parallel_map(inner, range(9)))


def overlapping(scope, inside, patience):
    """Enter a scope in two threads, of which the first to enter is also the first to leave."""
    entered, joined, left = (threading.Event() for _ in range(3))

    def first():
        with scope():
            entered.set()
            joined.wait(patience)
        left.set()

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(first)
        entered.wait()
        with scope():
            joined.set()
            left.wait()
            found = inside()
    other.result()
    return found


def test_runs_that_overlap_leave_blas_as_they_found_it():
    with threadpool_limits(2, "blas"):
        assert overlapping(lambda: use_threads(0), blas_threads, None) == 1
        assert blas_threads() == 2


def test_figures_that_overlap_keep_their_style_and_leave_the_users():
    with matplotlib.rc_context({"font.size": 23}):
        before = list(warnings.filters), warnings.showwarning
        assert overlapping(styled, lambda: matplotlib.rcParams["font.size"], 0.2) == 10
        assert matplotlib.rcParams["font.size"] == 23
        assert (warnings.filters, warnings.showwarning) == before


def test_reports_made_in_two_threads_are_the_same(small, tmp_path):
    def report(name):
        folder = dmanova(*small, "age").save(tmp_path / name).parent
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(report, "ab")) == [report("alone")] * 2
