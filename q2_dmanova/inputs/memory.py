"""How much memory a run may use."""

from __future__ import annotations

import math
import re
from pathlib import Path

from q2_dmanova.errors import DmanovaError

GIB = 2**30
SAFE_SHARE = 0.8

_CONTAINER_FILES = [
    ("memory.max", "memory.current", "memory.stat"),
    ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "memory/memory.stat"),
]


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
    """Return the free bytes, within any container's limit; outside Linux, infinity."""
    free = 1024 * _number(root / "proc/meminfo", r"MemAvailable:\s*(\d+)", math.inf)
    for names in _CONTAINER_FILES:
        limit, used, details = (root / "sys/fs/cgroup" / name for name in names)
        cached = _number(details, r"inactive_file (\d+)", 0)
        free = min(free, _number(limit, r"(\d+)", math.inf) - _number(used, r"(\d+)", 0) + cached)
    return free


def _number(path: Path, pattern: str, otherwise: float) -> float:
    try:
        found = re.search(pattern, path.read_text())
    except OSError:
        return otherwise
    return float(found[1]) if found else otherwise
