"""The eigenvalues of each term's residualised kernel, with no O(n³) step at large n.

One subspace serves all terms: the model's own directions, and a block Krylov space of
the kernel's residual. The Ritz values that have converged are single eigenvalues. The
others are the nodes of a Gauss quadrature of the remaining spectrum (stochastic Lanczos
quadrature), whose weights are then corrected to the exactly known `tr(W)` and `tr(W²)`.
A small problem takes the whole space instead, and is exact.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.spectra.krylov import EXACT_UP_TO, converged, krylov_space
from q2_dmanova.threads import map_small, threaded_blas

_AXES = 16


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues, in falling order, and how many times each counts."""

    values: Floats
    counts: Floats

    def power_sum(self, power: int) -> float:
        return float(self.counts @ self.values**power)

    def negative_mass(self) -> float:
        """Return the size of the sum of the negative eigenvalues."""
        return -float(self.counts @ np.minimum(self.values, 0))


@dataclass(frozen=True)
class Decomposition:
    """What a subspace knows of one term's `RKR`."""

    estimate: Spectrum
    single: Flags
    """Which values are known to be one eigenvalue each."""
    rank: int
    """ν, the number of eigenvalues that the estimate stands for."""
    coordinates: Floats
    """The samples on the first two principal axes."""
    axes: Floats
    """The leading Ritz vectors."""

    def spectrum(self, shift: float, squares: float) -> Spectrum:
        """Return the spectrum of `W = RKR - shift·R`, given `tr(W) = 0` and `tr(W²)`."""
        values, counts = self.estimate.values - shift, self.estimate.counts.copy()
        if self.single.all():
            return Spectrum(values, counts)
        known, rest = values[self.single], ~self.single
        size = self.rank - len(known)
        mean = -known.sum() / size
        variance = max((squares - known @ known) / size - mean**2, 0.0)
        values[rest], counts[rest] = _calibrate(values[rest], counts[rest], size, mean, variance)
        order = np.argsort(-values)
        order = order[counts[order] > 0]
        return Spectrum(values[order], counts[order])


class Subspace:
    """The kernel, projected on the model's free directions and on some residual ones."""

    def __init__(self, fit: Fit, rough: bool = False, depth: float = math.inf) -> None:
        self._model = model = fit.model
        coupling = model.residuals(fit.free_image)
        if model.residual_df > EXACT_UP_TO:
            space = krylov_space(fit, coupling, rough, depth)
            self._probes, self._basis, projected = space.probes, space.basis, space.projected
        else:
            with threaded_blas(model.size):
                self._probes, self._basis = 0, model.residual_basis()
                projected = self._basis.T @ fit.kernel.multiply(self._basis)
        within = self._basis.T @ coupling
        self._projected = np.block([[fit.free_gram, within.T], [within, projected]])
        self._leak = None
        if self._probes:
            # The Gram matrix of the part of each image that the subspace misses.
            missed = np.hstack([coupling - self._basis @ within, space.missed])
            places = np.r_[: coupling.shape[1], -space.missed.shape[1] : 0]
            self._leak = np.zeros(self._projected.shape)
            self._leak[np.ix_(places, places)] = missed.T @ missed

    def decompose(self, hypotheses: Sequence[Hypothesis]) -> list[Decomposition]:
        """Return, for each term, the Ritz decomposition of the kernel without the other terms."""
        return list(map_small(self._decompose, hypotheses, len(self._projected)))

    def _decompose(self, hypothesis: Hypothesis) -> Decomposition:
        df = hypothesis.df
        with threaded_blas(len(self._projected)):
            values, vectors = np.linalg.eigh(_restrict(self._projected, hypothesis.contrast))
        values, vectors = values[::-1], vectors[:, ::-1]
        axes = self._model.free @ (hypothesis.contrast @ vectors[:df, :_AXES])
        axes += self._basis @ vectors[df:, :_AXES]
        coordinates = oriented(axes[:, :2], self._model.order) * np.sqrt(np.maximum(values[:2], 0))
        rank = self._model.residual_df + df
        if self._leak is None:
            counts = np.ones(rank)
            return Decomposition(Spectrum(values, counts), counts > 0, rank, coordinates, axes)

        probed = (vectors[df : df + self._probes] ** 2).sum(axis=0)
        counts = (vectors[:df] ** 2).sum(axis=0) + probed * self._model.residual_df / self._probes
        leak = _restrict(self._leak, hypothesis.contrast)
        error = np.sqrt(np.maximum(np.einsum("ij,ij->j", vectors, leak @ vectors), 0))
        single = converged(values, error, counts)
        counts[single] = 1
        return Decomposition(Spectrum(values, counts), single, rank, coordinates, axes)


def _restrict(matrix: Floats, contrast: Floats) -> Floats:
    """Replace a matrix's leading rows and columns, the model's, by those of one term."""
    free = len(contrast)
    rows = np.vstack([contrast.T @ matrix[:free], matrix[free:]])
    return np.hstack([rows[:, :free] @ contrast, rows[:, free:]])


def oriented(axes: Floats, order: Ints | None = None) -> Floats:
    """Fix each axis's sign: its longer tail points up. If it has none, `order` decides."""
    skews, sizes = np.sum(axes**3, axis=0), np.sum(np.abs(axes) ** 3, axis=0)
    if order is not None:
        skews = np.where(np.abs(skews) > 1e-6 * sizes, skews, np.arange(len(axes)) @ axes[order])
    return axes * np.where(skews < 0, -1.0, 1.0)


def _calibrate(
    nodes: Floats, counts: Floats, size: float, mean: float, variance: float
) -> tuple[Floats, Floats]:
    """Give a quadrature rule the known size, mean and variance, changing it least."""
    deviation = np.sqrt(variance)
    if deviation <= 1e-9 * abs(mean) or deviation == 0:
        return np.full(len(nodes), mean), counts * size / counts.sum()
    powers = np.vander((nodes - mean) / deviation, 3, increasing=True)
    gap = np.array([size, 0, size]) - counts @ powers
    tilt = np.linalg.lstsq(powers.T @ (counts[:, None] * powers), gap, rcond=1e-12)[0]
    counts = counts * np.maximum(1 + powers @ tilt, 0)
    # The weights now hold all three, unless one had to stop at zero.
    counts *= size / counts.sum()
    centred = nodes - counts @ nodes / size
    spread = np.sqrt(counts @ centred**2 / size)
    return mean + centred * (deviation / spread if spread else 0.0), counts
