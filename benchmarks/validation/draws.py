"""Repeat a random trial on all cores, and summarise its outcomes."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest
from tqdm import tqdm

from q2_dmanova.threads import use_threads

Outcome = Mapping[str, Any]
Trial = Callable[..., Outcome]
Setting = tuple[Any, ...]

MOST_FALSE = 0.06
"""A true rate of 9% is found to be above this 98 times in 100, in 1,000 draws; 75 times in 400."""
_BATCH = 10


@dataclass(frozen=True)
class Runner:
    pool: Executor | None = None
    share: float = 1.0
    """Of each study's draws, for a quick look."""
    misses: list[str] = field(default_factory=list)

    def hold(self, name: str, p_values: pd.Series[float]) -> None:
        """Record a miss if true nulls are clearly rejected more often than `MOST_FALSE`."""
        hits = p_values <= 0.05 * (1 + 1e-9)
        if binomtest(int(hits.sum()), len(hits), MOST_FALSE, "greater").pvalue < 0.05:
            self.misses.append(f"{name}: {rate(hits)}")

    def run(
        self, trial: Trial, settings: Sequence[Setting], count: int
    ) -> dict[Setting, pd.DataFrame]:
        """Call `trial(generator, *setting)`. Each draw's seed depends on nothing else that runs."""
        count = math.ceil(count * self.share)
        starts = range(0, count, _BATCH)
        jobs = [(each, range(at, min(at + _BATCH, count))) for each in settings for at in starts]
        batches = (self.pool.map if self.pool else map)(partial(_batch, trial), jobs)
        name = f"{trial.__module__.rpartition('.')[2]}.{trial.__name__}"
        found: dict[Setting, list[Outcome]] = {each: [] for each in settings}
        shown = tqdm(batches, name, len(jobs), mininterval=5, disable=self.pool is None)
        for batch, (setting, _) in zip(shown, jobs, strict=True):
            found[setting] += batch
        return {setting: pd.DataFrame(outcomes) for setting, outcomes in found.items()}


def _batch(trial: Trial, job: tuple[Setting, range]) -> list[Outcome]:
    setting, draws = job
    key = zlib.crc32(
        repr((trial.__name__, tuple(each for each in setting if not callable(each)))).encode()
    )
    with use_threads(1):
        return [trial(np.random.default_rng([key, draw]), *setting) for draw in draws]


def rate(hits: pd.Series[bool]) -> str:
    """Write a percentage, with a decimal where it is small or nearly whole."""
    share = float(hits.mean())
    decimals = (0 < share < 0.01) + (0 < share < 0.1 or 0.95 < share < 1)
    return f"{100 * share:.{decimals}f}"


def rejections(p_values: pd.DataFrame, level: float = 0.05) -> list[str]:
    """Return the rate at which each column is at most the level."""
    return [rate(p_values[name] <= level * (1 + 1e-9)) for name in p_values]
