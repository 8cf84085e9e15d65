"""How much memory a run may use."""

from __future__ import annotations

import os
from contextlib import suppress
from itertools import product
from pathlib import Path

import psutil

from q2_dmanova import cgroups
from q2_dmanova.errors import DmanovaError

GIB = 2**30
SAFE_SHARE = 0.8

_GROUP_FILES = [
    ("memory.max", "memory.current", ""),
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
    """Return the free bytes, within what a container, a scheduler or Galaxy allows."""
    bounds = [psutil.virtual_memory().available]
    with suppress(KeyError, ValueError):
        if (allowed := int(os.environ["GALAXY_MEMORY_MB"])) > 0:
            bounds.append(allowed * 2**20 - psutil.Process().memory_info().rss)
    for group, (limit, used, prefix) in product(cgroups.folders("memory", root), _GROUP_FILES):
        if (most := cgroups.number(group / limit)) is not None:
            # The system gives up its cache of files as soon as the memory is wanted.
            patterns = (rf"^{prefix}{kind}_file (\d+)" for kind in ("active", "inactive"))
            cached = sum(cgroups.number(group / "memory.stat", each) or 0 for each in patterns)
            bounds.append(most - max((cgroups.number(group / used) or 0) - cached, 0))
    return float(max(min(bounds), 0))
