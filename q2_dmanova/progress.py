"""Progress bars, shown only on a terminal and only for work that takes a while."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any, TypeVar

Item = TypeVar("Item")

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"


def progress(items: Iterable[Item], total: int, doing: str, delay: float = 1.0) -> Iterable[Item]:
    """Yield the items, with a bar that appears after `delay` seconds and leaves no trace."""
    with progress_bar(total, doing, delay) as bar:
        for item in items:
            yield item
            bar.update()


def progress_bar(total: int, doing: str, delay: float = 1.0) -> Any:
    """Return a context that gives a bar to `update`. Work in a thread of its own shows none."""
    if threading.current_thread() is not threading.main_thread() or not _on_a_terminal():
        return nullcontext(SimpleNamespace(update=lambda count=1: None))
    from tqdm import tqdm

    return tqdm(None, doing, total, leave=False, delay=delay, bar_format=_FORMAT)


def _on_a_terminal() -> bool:
    return bool(getattr(sys.stderr, "isatty", bool)())
