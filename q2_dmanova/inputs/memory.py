"""How much memory a run may use."""

from __future__ import annotations

from contextlib import suppress
from itertools import product
from pathlib import Path

import psutil

from q2_dmanova import cgroups
from q2_dmanova.errors import DmanovaError
from q2_dmanova.threads import asked

GIB = 2**30
SAFE_SHARE = 0.8

_GROUP_FILES = [
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
]
"""A group's limit, its use, and the prefix of its totals in `memory.stat`; versions 2 and 1."""


def memory_limit(max_memory: float | None) -> float:
    """Return `max_memory` GiB in bytes, or else a safe share of what is free."""
    return SAFE_SHARE * free_memory() if max_memory is None else max_memory * GIB


def require_memory(needed: float, max_memory: float | None, work: str, advice: str = "") -> None:
    """Raise unless `needed` bytes are within the limit."""
    if needed > (limit := memory_limit(max_memory)):
        bound = "only {} GiB can be spared" if max_memory is None else "'max-memory' allows {} GiB"
        raise DmanovaError(
            f"{work} needs about {needed / GIB:.3g} GiB of memory, but "
            f"{bound.format(f'{limit / GIB:.3g}')}. {advice}".strip()
        )


def free_memory(root: Path = Path("/")) -> float:
    """Return the free bytes, within what `ulimit`, a container, a scheduler or Galaxy allows."""
    bounds = [psutil.virtual_memory().available]
    own = psutil.Process().memory_info()
    scheduled = [asked("GALAXY_MEMORY_MB"), asked("SLURM_MEM_PER_NODE")]
    scheduled.append(asked("SLURM_MEM_PER_CPU") * asked("SLURM_CPUS_ON_NODE"))
    bounds += [allowed * 2**20 - own.rss for allowed in scheduled if allowed]
    with suppress(ImportError):  # Windows has no `ulimit`
        import resource

        for kind, held in [("AS", own.vms), ("DATA", getattr(own, "data", own.rss))]:
            allowed = resource.getrlimit(getattr(resource, f"RLIMIT_{kind}"))[0]
            bounds += [allowed - held] * (allowed != resource.RLIM_INFINITY)
    for group, (limit, used, prefix) in product(cgroups.folders("memory", root), _GROUP_FILES):
        if (most := cgroups.number(group / limit)) is not None:
            # The system gives up its cache of files as soon as the memory is wanted.
            patterns = (rf"^{prefix}{kind}_file (\d+)" for kind in ("active", "inactive"))
            cached = sum(cgroups.number(group / "memory.stat", each) or 0 for each in patterns)
            bounds.append(most - max((cgroups.number(group / used) or 0) - cached, 0))
    return float(max(min(bounds), 0))
