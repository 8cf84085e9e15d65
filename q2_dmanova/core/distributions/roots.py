"""The root of a rising function. SciPy's optimisers take longer to import than a test takes."""

from __future__ import annotations

from collections.abc import Callable

_MOST_STEPS = 2200
"""Enough to halve any interval down to the last digit."""


def rising_root(
    value_and_slope: Callable[[float], tuple[float, float]], low: float, high: float
) -> float:
    """Take Newton's steps, and halve the interval where they leave it or are slow."""
    at, last_step = (low + high) / 2, high - low
    for _ in range(_MOST_STEPS):
        value, slope = value_and_slope(at)
        low, high = (at, high) if value < 0 else (low, at)
        step = value / slope
        if abs(step) <= 1e-15 * abs(at):
            break
        if not low <= at - step <= high or abs(step) > abs(last_step) / 2:
            step = at - (low + high) / 2
        if at - step == at:
            break
        at, last_step = at - step, step
    return at
