import threading

import pytest
from threadpoolctl import threadpool_info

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
