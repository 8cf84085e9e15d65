"""The chance that a term's F passes its critical value.

The term's sum of squares has the cumulants of a noncentral mixture of chi-squares, and is given
the Pearson III curve with the first three. The residual's is a scaled chi-square, which is
integrated out. The critical value comes from the same curve, so no effect gives exactly alpha.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from q2_dmanova.core.arrays import Flags, Floats
from q2_dmanova.core.power.noise import Noise

_NODES, _WEIGHTS = special.roots_hermitenorm(13)
_TRIED_AT_ONCE = 24


def power_at(
    noise: Noise, copies: Floats, df: Floats, alpha: Floats | float
) -> Callable[[Floats], Floats]:
    """Return the power against effects, for studies with these df of the term and of the residual.

    An effect is what it adds to the expected sum of squares.
    """
    shape = df[..., None] * noise.trace**2 / noise.squares / 2
    chance = (
        (copies * noise.trace)[..., None] * special.gammaincinv(shape, special.ndtr(_NODES)) / shape
    )

    def gap(log_f: Floats) -> Floats:
        level = _passing(noise, copies, np.exp(log_f)[..., None] * chance, np.zeros(df.shape))
        return np.asarray(np.log(np.maximum(level, 1e-300) / alpha))

    # The F distribution with the effective dimension is near, and a few secant steps finish.
    dimension = noise.trace**2 / noise.squares
    last = np.log(special.fdtri(copies * dimension, df * dimension, 1 - alpha))
    before, now = gap(last), last + 0.02 / dimension**0.5
    for _ in range(12):
        if np.abs(after := gap(now)).max() < 1e-9:
            break
        step = np.divide(
            after * (now - last), after - before, np.zeros(df.shape), where=after != before
        )
        last, before, now = now, after, now - np.clip(step, -1, 1)
    critical = np.exp(now)[..., None] * chance
    return lambda effect: _passing(noise, copies, critical, effect)


def _passing(noise: Noise, copies: Floats, critical: Floats, effect: Floats) -> Floats:
    along = noise.squares / noise.trace if noise.along is None else noise.along
    variance = 2 * copies * noise.squares + 4 * effect * along
    third = 8 * noise.cubes * (copies + 3 * effect * along / noise.squares)
    scale = (third / (2 * variance))[..., None]
    shape = variance[..., None] / scale**2
    x = shape + (critical - (copies * noise.trace + effect)[..., None]) / scale
    return np.asarray(special.gammaincc(shape, np.maximum(x, 0)) @ _WEIGHTS / _WEIGHTS.sum())


def least_reaching(
    reaches: Callable[[Floats], Flags], count: int, fewest: int, most: int
) -> Floats:
    """Return the least whole number at which each of `count` rising conditions holds, or NaN."""
    low, high = np.full(count, float(fewest)), np.full(count, float(most))
    rows, possible = np.arange(count), None
    while possible is None or (high > low).any():
        tried = np.rint(np.geomspace(low, high, _TRIED_AT_ONCE, axis=1))
        held = reaches(tried)
        possible = held.any(axis=1) if possible is None else possible
        first = held.argmax(axis=1)
        high = tried[rows, first]
        low = np.where(first > 0, tried[rows, first - 1] + 1, high)
    return np.where(possible, high, np.nan)
