"""The p-value of F where the samples are roughly normal in d effective dimensions (Box 1954)."""

from __future__ import annotations

from q2_dmanova.core.distributions.tails import log_f_tail


def effective_dimension(trace: float, squares: float, rank: int) -> float:
    """Return Huynh and Feldt's d, from a kernel's trace and its sum of squared entries."""
    unequal = rank * squares - trace**2
    if rank < 2 or trace <= 0:
        return 1.0
    return max(((rank + 1) * trace**2 - 2 * squares) / max(unequal, 1e-9 * trace**2), 1.0)


def parametric_log_p(f: float, df: int, residual_df: int, dimension: float) -> float:
    return log_f_tail(f, df * dimension, residual_df * dimension) if f > 0 else 0.0
