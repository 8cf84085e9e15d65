"""Sums and means over rows that share a label. A run asks for the same few many times."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Ints

Value = TypeVar("Value")


def _remembered(make: Callable[[Ints], Value]) -> Callable[[Ints], Value]:
    """Keep the latest results, which the caller must not change."""
    known = lru_cache(maxsize=32)(lambda labels: make(np.frombuffer(labels, np.intp).copy()))
    return wraps(make)(lambda labels: known(labels.astype(np.intp, copy=False).tobytes()))


@_remembered
def averaging(labels: Ints) -> Any:
    """Return the sparse matrix that averages the rows with each label."""
    weights = 1 / np.bincount(labels)[labels]
    return sparse.csc_matrix((weights, labels, np.arange(len(labels) + 1)))


@_remembered
def adding(labels: Ints) -> tuple[Ints, Any]:
    """Return the labels that occur, and the sparse matrix that adds up the rows of each."""
    found, places = np.unique(labels, return_inverse=True)
    return found, sparse.csc_matrix((np.ones(len(labels)), places, np.arange(len(labels) + 1)))


@_remembered
def equal_units(units: Ints) -> list[Ints]:
    """Return the members of all units of each size, a row for each unit."""
    members, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    starts = np.cumsum(sizes) - sizes
    return [members[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
