"""Non-metric multidimensional scaling in two dimensions (Kruskal 1964).

As in vegan's `monoMDS`, the stress is Kruskal's first, and tied distances may come apart. The
starts are the PCoA and random views of its leading axes, so no name or order changes them. All
take a few steps, and the better half goes on, until one is left.
"""

from __future__ import annotations

from dataclasses import dataclass
from operator import methodcaller

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.spectra.subspace import oriented
from q2_dmanova.threads import load, map_small

_AXES, _REMEMBERED = 10, 8
_STEPS = (15, 10, 20, 500)
"""Of each round."""
_SETTLED, _TIED = 1e-7, 1e-10


@dataclass(frozen=True)
class Nmds:
    points: Floats
    """On their principal axes, and scaled to the distances."""
    stress: float
    shepard: Floats
    """A row for each pair, in order: its distance, that of its points, and the monotone fit."""


def nmds(gower: Floats, starts: int, seed: int) -> Nmds:
    stress, size = _Stress(gower), len(gower)
    some = [size - min(_AXES, size - 1), size - 1]
    values, vectors = load("scipy.linalg").eigh(gower, subset_by_index=some)
    axes = oriented(vectors[:, ::-1]) * np.sqrt(np.maximum(values[::-1], 1e-6 * values[-1]))
    views = np.random.default_rng(seed).normal(size=(starts, _AXES, 2))[:, : len(values)]
    views[0] = np.eye(len(values), 2)
    searches = [_Search(stress, axes @ view) for view in views]
    for steps in _STEPS:
        list(map_small(methodcaller("advance", steps), searches, min(size, 600)))
        searches = sorted(searches, key=lambda each: each.value)[: max(len(searches) // 2, 1)]
    points = searches[0].points - searches[0].points.mean(axis=0)
    points = oriented(points @ np.linalg.svd(points, full_matrices=False)[2].T)
    apart, fit, _ = stress.fitted(points)
    scale = float(stress.distances @ apart / (apart @ apart))
    shepard = np.column_stack([stress.distances, scale * apart, scale * fit])
    return Nmds(scale * points, float(np.sqrt(searches[0].value)), shepard)


class _Stress:
    def __init__(self, gower: Floats) -> None:
        self._spatial, own = load("scipy.spatial.distance"), gower.diagonal()
        squares = self._spatial.squareform(own + own[:, None] - 2 * gower, checks=False)
        self._order = np.argsort(squares)
        squares = np.maximum(squares[self._order], 0)
        self.distances: Floats = np.sqrt(squares)
        runs = np.concatenate([[0], np.diff(squares) > _TIED * squares[-1]]).cumsum()
        self._tied = np.flatnonzero(np.bincount(runs)[runs] > 1)
        self._runs = np.unique(runs[self._tied], return_inverse=True)[1]
        self._pooled = getattr(load("scipy.optimize"), "isotonic_regression", None)

    def fitted(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the points' distances and their monotone fit, in order, and their ratios."""
        apart, order = self._spatial.pdist(points), self._order
        if len(self._tied):
            tied, order = order[self._tied], order.copy()
            order[self._tied] = tied[np.argsort(self._runs + apart[tied] / (2 * apart.max()))]
        ranked = apart[order]
        fit = self._pooled(ranked).x if self._pooled else monotone(ranked)
        apart[order] = fit / (ranked + 1e-300)
        return ranked, fit, apart

    def __call__(self, points: Floats) -> tuple[float, Floats]:
        """Return the squared stress and its gradient."""
        apart, fit, ratios = self.fitted(points)
        total, misses = float(apart @ apart), apart - fit
        value = float(misses @ misses) / total
        weights = self._spatial.squareform(1 - value - np.minimum(ratios, 1e6))
        return value, 2 / total * (weights.sum(axis=1)[:, None] * points - weights @ points)


def monotone(values: Floats) -> Floats:
    """Return the nearest rising sequence, by pooling each falling run. SciPy 1.12 has its own."""
    sums, counts = values, np.ones(len(values), dtype=np.intp)
    while not (rising := np.diff(means := sums / counts) > 0).all():
        starts = np.flatnonzero(np.concatenate([[True], rising]))
        sums, counts = np.add.reduceat(sums, starts), np.add.reduceat(counts, starts)
    return np.repeat(means, counts)


class _Search:
    """L-BFGS from one start. It can be stopped and taken up again, which SciPy's cannot."""

    def __init__(self, stress: _Stress, start: Floats) -> None:
        self._stress, self.points = stress, start / np.sqrt(np.mean(start**2))
        self.value, self._gradient = stress(self.points)
        self._history: list[tuple[Floats, Floats, float]] = []
        self._settled = False

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            if self._settled:
                return
            direction, before = self._direction(), self.value
            for length in 0.4 ** np.arange(12):
                value, gradient = self._stress(points := self.points - length * direction)
                if value <= before - 1e-4 * length * np.vdot(direction, self._gradient):
                    self._move(points, value, gradient)
                    break
            self._settled = before - self.value <= _SETTLED * before or self.value < 1e-10

    def _move(self, points: Floats, value: float, gradient: Floats) -> None:
        step, change = points - self.points, gradient - self._gradient
        if (curvature := float(np.vdot(step, change))) > 0:
            self._history = [*self._history[1 - _REMEMBERED :], (step, change, curvature)]
        self.points, self.value, self._gradient = points, value, gradient

    def _direction(self) -> Floats:
        """The first step is that of Guttman's transform."""
        direction, weights = self._gradient.copy(), []
        for step, change, curvature in reversed(self._history):
            weights.append(np.vdot(step, direction) / curvature)
            direction -= weights[-1] * change
        if not self._history:
            return direction * float(np.sum(self.points**2) / 2)
        _, change, curvature = self._history[-1]
        direction *= curvature / np.vdot(change, change)
        for (step, change, curvature), weight in zip(self._history, weights[::-1], strict=True):
            direction += (weight - np.vdot(change, direction) / curvature) * step
        return direction
