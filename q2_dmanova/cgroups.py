"""Find the Linux control groups that limit this process, as a container or a scheduler sets."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_NO_LIMIT = 2**62
"""Version 1 writes the largest number that it can."""


def folders(controller: str, root: Path) -> Iterator[Path]:
    """Yield the folders of the process's own group and of each above it, in versions 1 and 2."""
    base = root / "sys/fs/cgroup"
    groups = {base: "/", base / controller: "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                groups |= {base: path, base / "unified": path}
            elif controller in controllers.split(","):
                groups |= {base / controller: path, base / controllers: path}
    for mount, path in groups.items():
        parts = PurePosixPath(path).parts[1:]
        if mount.is_dir():
            yield from (mount.joinpath(*parts[:depth]) for depth in range(len(parts) + 1))


def number(path: Path, pattern: str = r"^(\d+)") -> int | None:
    """Return the number that a file gives, unless it is absent or says that there is no limit."""
    try:
        found = re.search(pattern, path.read_text(), re.M)
    except (OSError, ValueError):
        return None
    return int(found[1]) if found and int(found[1]) < _NO_LIMIT else None
