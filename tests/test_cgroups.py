"""A run keeps within what its container or scheduler allows."""

import psutil
import pytest

from q2_dmanova.inputs.memory import free_memory
from q2_dmanova.threads import available_cores, limit_threads, use_threads

VARIABLES = ["GALAXY_SLOTS", "SLURM_CPUS_PER_TASK", "NSLOTS"]
MACHINES = {
    "a container": {
        "memory.max": "5000",
        "memory.current": "4900",
        "memory.stat": "anon 9\nactive_file 1900\ninactive_file 500",
        "cpu.max": "250000 100000",
    },
    "a soft limit": {"memory.max": "max", "memory.high": "2500", "cpu.max": "300000 100000"},
    "SLURM, version 2": {
        "self": "0::/slurm/job_7/step_0",
        "slurm/memory.max": "9000000",
        "slurm/job_7/memory.max": "5000",
        "slurm/job_7/memory.current": "2500",
        "slurm/job_7/cpu.max": "300000 100000",
        "slurm/job_7/step_0/memory.max": "max",
        "slurm/job_7/step_0/cpu.max": "max 100000",
        "slurm/job_8/memory.max": "1",
    },
    "SLURM, version 1": {
        "self": "5:cpu,cpuacct:/slurm/job_7\n4:memory:/slurm/job_7/task_0\n0::/",
        "memory/memory.limit_in_bytes": "9223372036854771712",
        "memory/slurm/job_7/memory.limit_in_bytes": "5000",
        "memory/slurm/job_7/memory.usage_in_bytes": "5000",
        "memory/slurm/job_7/memory.stat": "active_file 1\ntotal_active_file 2500",
        "cpu,cpuacct/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "150000",
        "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "50000",
    },
}


@pytest.fixture(autouse=True)
def large_node(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    for name in [*VARIABLES, "GALAXY_MEMORY_MB", "SLURM_MEM_PER_NODE", "OMP_NUM_THREADS"]:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("machine", MACHINES)
def test_control_groups(tmp_path, machine):
    for name, text in MACHINES[machine].items():
        path = tmp_path / ("proc/self/cgroup" if name == "self" else f"sys/fs/cgroup/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    assert (free_memory(tmp_path), available_cores(tmp_path)) == (2500, 3)


def test_ulimit_bounds_the_memory(tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    limits = {resource.RLIMIT_AS: psutil.Process().memory_info().vms + 50 * 2**20}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: [limits.get(kind, resource.RLIM_INFINITY)]
    )
    assert 40 < free_memory(tmp_path) / 2**20 < 60


@pytest.mark.parametrize("name", ["GALAXY_MEMORY_MB", "SLURM_MEM_PER_NODE"])
def test_memory_is_finite_and_a_scheduler_can_bound_it(tmp_path, monkeypatch, name):
    assert 2**20 < free_memory(tmp_path) <= psutil.virtual_memory().total
    monkeypatch.setenv(name, str(psutil.Process().memory_info().rss // 2**20 + 50))
    assert 40 < free_memory(tmp_path) / 2**20 < 60


@pytest.mark.parametrize("name", VARIABLES)
def test_a_scheduler_can_allow_fewer_cores(tmp_path, monkeypatch, name):
    for text, cores in [("5", 5), ("", 64), ("many", 64), ("0", 64), ("100", 64)]:
        monkeypatch.setenv(name, text)
        assert available_cores(tmp_path) == cores


def test_omp_num_threads_is_the_default_of_n_jobs(monkeypatch):
    monkeypatch.setattr("q2_dmanova.threads.available_cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    for n_jobs, threads in [(0, 3), (6, 6)]:
        with use_threads(n_jobs):
            assert limit_threads(99) == threads
