"""The distribution of an F whose mean squares are sums over several dimensions (Box 1954)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.distributions.tails import log_f_tail, log_mixture_tail

_STEADY = 1e6
"""A chi-square with so many df stands for a constant."""


@dataclass(frozen=True)
class FRatio:
    """An F, and the df of the distribution that it follows with no effect."""

    f: float
    df: float
    residual_df: float
    leading: float = 1.0
    """The share of the variation on leading axes of one size. The rest is too fine to vary.

    Such axes have the same variance as equal ones, and a longer tail.
    """

    @property
    def log_p(self) -> float:
        f, share = self.f, self.leading
        if f <= 0 or share > 0.999:
            return log_f_tail(f, self.df, self.residual_df) if f > 0 else 0.0
        counts = np.array([share**2 * self.df, share**2 * self.residual_df, _STEADY])
        return log_mixture_tail(
            np.array([share, -f * share, (1 - share) * (1 - f)]) / counts, counts
        )


def effective_dimension(trace: float, squares: float, rank: float) -> float:
    """Return Huynh and Feldt's d, from a kernel's trace and its sum of squared entries."""
    unequal = rank * squares - trace**2
    if rank < 2 or trace <= 0:
        return 1.0
    return max(((rank + 1) * trace**2 - 2 * squares) / max(unequal, 1e-9 * trace**2), 1.0)
