"""Populations to draw studies from: independent communities, and subjects that drift."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from benchmarks.validation import shortcuts
from q2_dmanova import simulate
from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.tiles import DistanceKernel


@dataclass(frozen=True, eq=False)
class Cohort:
    distances: Floats
    subject: Ints
    month: Floats

    @cached_property
    def gower(self) -> Floats:
        return DistanceKernel(self.distances).centred()

    def of(self, samples: Ints) -> pd.DataFrame:
        return pd.DataFrame(self.distances[np.ix_(samples, samples)])

    def moved(self, samples: Ints, spread: Floats, shift: Floats, toward: Ints) -> pd.DataFrame:
        """Stretch each sample from the cohort's centre, and move it along a contrast of others."""
        both, size = np.concatenate([samples, toward]), len(samples)
        signs = np.resize([1.0, -1.0], len(toward)) / np.sqrt(len(toward))
        mixing = np.hstack([np.diag(spread), np.outer(shift, signs)])
        g = mixing @ self.gower[np.ix_(both, both)] @ mixing.T
        squares = g.diagonal() + g.diagonal()[:, None] - g - g.T
        return pd.DataFrame(np.sqrt(np.maximum(squares, 0)) * (1 - np.eye(size)))

    def visits(self, counts: Ints, generator: np.random.Generator) -> tuple[Ints, Ints]:
        """Draw a subject for each count, and as many of its samples in order of time."""
        enough = np.flatnonzero(np.bincount(self.subject) >= counts.max())
        samples = []
        for subject, count in zip(generator.permutation(enough), counts, strict=False):
            own = generator.permutation(np.flatnonzero(self.subject == subject))[:count]
            samples.append(own[np.argsort(self.month[own], kind="stable")])
        return np.concatenate(samples), np.repeat(np.arange(len(counts)), counts)


@cache
def independent() -> Cohort:
    distances = simulate.bray_curtis(shortcuts.copula().draw(1000)).to_numpy()
    return Cohort(distances, np.arange(1000), np.zeros(1000))


@cache
def drifting() -> Cohort:
    """Return 43 subjects with 12 to 28 samples each, over two years.

    On the log scale, each feature follows a trend that all share and a random walk of the
    subject's own, with noise from sample to sample.
    """
    generator = np.random.default_rng(0)
    starts = shortcuts.copula().draw(43, generator).to_numpy()
    trend, tables, months = generator.normal(size=starts.shape[1]) / 24, [], []
    for start in starts:
        month = np.sort(generator.uniform(0, 24, generator.integers(12, 29)))
        steps, noise = generator.normal(size=(2, len(month), len(start)))
        walk = np.cumsum(0.3 * steps * np.sqrt(np.diff(month, prepend=0))[:, None], axis=0)
        tables.append((start + starts.mean(axis=0)) * np.exp(np.outer(month, trend) + walk + noise))
        months.append(month)
    distances = simulate.bray_curtis(pd.DataFrame(np.vstack(tables))).to_numpy()
    return Cohort(distances, np.repeat(np.arange(43), list(map(len, months))), np.hstack(months))
