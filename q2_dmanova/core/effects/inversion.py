"""A 95% interval for an effect, from the values that its own F test would not reject.

An effect of δ times what chance gives raises F's mean to `1 + δ`. `F / (1 + δ)` then follows an F
distribution with the df that give it its variance. No effect can be too small to
explain a low F, so at zero all 5% goes to the upper tail, as in the test. The tails get equal
shares as δ grows. The lower end is thus above zero just where the test's p is below 0.05.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.distributions.f_ratio import FRatio

_HALF_TRUSTED = 4.0
"""With so many df, the variance along the effect counts as much as that along a typical axis."""


def excess_interval(ratio: FRatio, along: float, df: float) -> tuple[float, float, float]:
    """Return δ and its ends. `along` estimates, with `df`, the share of chance along the effect."""
    f, left = max(ratio.f, 1e-12), max(ratio.residual_df, 0.5)
    median = special.fdtri(ratio.df, left, 0.5)
    along = (df * max(along, 0) + _HALF_TRUSTED / ratio.df) / (df + _HALF_TRUSTED)

    def below(value: float, means: Floats) -> Floats:
        raised = np.maximum(means, 1)
        own = raised**2 / (1 / ratio.df + 2 * (raised - 1) * along)
        return np.asarray(special.fdtr(np.minimum(own, 1e7), left, value / means))

    def lower_tail(means: Floats) -> Floats:
        return 0.025 * np.maximum(1 - 2 * below(median, means), 0)

    low = _edge(lambda means: 0.95 + lower_tail(means) - below(f, means), math.log(f), -40)
    high = _edge(lambda means: below(f, means) - lower_tail(means), math.log(max(f, 1)), 40)
    return f - 1, low - 1, high - 1


def _edge(room: Callable[[Floats], Floats], start: float, reach: float) -> float:
    """Go out from the log `start`, to the first mean that leaves no room."""
    for _ in range(4):
        logs = start + reach * np.linspace(0, 1, 33)
        values = room(np.exp(logs))
        last = max(int(np.argmax(np.append(values[:-1] < 0, True))) - 1, 0)
        start, reach = logs[last], reach / 32
    return math.exp(start + reach * values[last] / (values[last] - values[last + 1] or math.inf))
