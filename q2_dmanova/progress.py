"""Progress bars, shown only on a terminal and only for work that takes a while."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"


def progress(items: Iterable[Item], total: int, doing: str, delay: float = 1.0) -> Iterable[Item]:
    """Yield the items, with a bar that appears after `delay` seconds and leaves no trace."""
    with progress_bar(total, doing, delay) as bar:
        for item in items:
            yield item
            bar.update()


def progress_bar(total: int, doing: str, delay: float = 1.0) -> Any:
    """Return a bar to `update`. Work in a thread of its own shows none."""
    hidden = None if threading.current_thread() is threading.main_thread() else True
    return tqdm(None, doing, total, leave=False, disable=hidden, delay=delay, bar_format=_FORMAT)
