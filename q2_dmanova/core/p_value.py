"""A p-value, with what is known of how it was found."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from scipy.special import betaincinv

from q2_dmanova.core.arrays import Floats


class Check(Protocol):
    """The measuring of one tail, a run at a time."""

    p: PValue
    settled: bool

    @property
    def runs(self) -> int: ...

    @property
    def work(self) -> float: ...

    def run(self) -> None: ...


@dataclass(frozen=True)
class Redraw:
    test: Callable[[int], PValue]
    """Tests again with so many draws, or with every arrangement if those are fewer."""
    work: float
    """That of one draw."""


@dataclass(frozen=True)
class PValue:
    log: float
    """The natural logarithm of the p-value."""
    method: str
    log_smallest: float = -math.inf
    """The log of the least p-value that this design or this many draws can give."""
    draws: int = 0
    """How many arrangements were listed, or drawn for the value or for its check."""
    interval: tuple[float, float] | None = None
    """The 95% Monte Carlo interval, for the methods that sample."""
    shares: Floats | None = None
    """For the methods that permute: the observed statistic, then that of each arrangement."""
    doubt: float = 0.0
    """How far `log` may be off, for a saddlepoint that no check has borne out."""
    check: Check | None = None
    redraw: Redraw | None = None
    """The two ways to make it more precise, which wait until the run's other p-values are known."""


NO_P_VALUE = PValue(math.nan, "not tested")


def sampled(method: str, exceedances: int, draws: int) -> PValue:
    """Return `(1 + exceedances) / (1 + draws)`, with its Clopper-Pearson interval."""
    misses = draws - exceedances
    low = float(betaincinv(exceedances, misses + 1, 0.025)) if exceedances else 0.0
    high = float(betaincinv(exceedances + 1, misses, 0.975)) if misses else 1.0
    log_p = math.log((1 + exceedances) / (1 + draws))
    return PValue(log_p, method, -math.log(1 + draws), draws, (low, high))
