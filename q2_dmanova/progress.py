"""Progress bars, shown only on a terminal and only for work that takes a while."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"


def progress(items: Iterable[Item], total: int, doing: str, delay: float = 1.0) -> Iterable[Item]:
    """Yield the items, with a bar that appears after `delay` seconds and leaves no trace."""
    bar: Iterable[Item] = tqdm(
        items, doing, total, leave=False, disable=None, delay=delay, bar_format=_FORMAT
    )
    return bar
