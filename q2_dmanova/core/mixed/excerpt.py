"""The shape of the variation that a model leaves, from a few hundred samples at most."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.core.kernels.labels import adding
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.mixed.covariance import FIXED, Covariance, Effect
from q2_dmanova.core.model import orthonormal

_AT_A_TIME = 8


class Excerpt:
    """The kernel of the `wanted` samples, or of `most` of them, taken in rounds from each unit."""

    def __init__(self, kernel: Kernel, order: Ints, units: Ints, wanted: Flags, most: int) -> None:
        samples = order[wanted[order]]
        if len(samples) > most:
            samples = np.random.default_rng(0).permutation(samples)
            firsts, places = np.unique(units[samples], return_index=True, return_inverse=True)[1:]
            by_unit, sizes = np.argsort(places, kind="stable"), np.bincount(places)
            turns = np.argsort(by_unit) - (np.cumsum(sizes) - sizes)[places]
            samples = samples[np.lexsort((firsts[places], turns // _AT_A_TIME))[:most]]
        self._samples, self._block = samples, kernel.block(samples)

    def left_by(self, fixed: Sequence[Effect], columns: Floats) -> tuple[Floats, int]:
        """Return `RKR`, without these effects and columns, and its df."""
        effects = Covariance({each.take(self._samples): FIXED for each in fixed})
        basis, left = orthonormal(effects.whiten(columns[self._samples])), self._block
        for _ in range(2):
            left = effects.whiten(left)
            left = (left - basis @ (basis.T @ left)).T
        return left, len(left) - round(float(np.sum(effects.absorbed))) - basis.shape[1]

    def dimension(self, left: Floats, units: Ints) -> float:
        """Return `(tr Σ)² / tr Σ²` from the products of different units, which are independent."""
        sums = adding(units[self._samples])[1]
        squares, traces = sums @ (sums @ left**2).T, sums @ left.diagonal()
        products = float(squares.sum() - np.trace(squares))
        return max((traces.sum() ** 2 - traces @ traces) / products, 1) if products > 0 else 1.0
