"""A block Krylov space of what a model leaves of a kernel, grown until it tells enough."""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats
from q2_dmanova.core.fit import Fit

EXACT_UP_TO = 500
"""The most residual degrees of freedom for which the whole spectrum is computed."""

_FEWEST_PROBES, _MOST_PROBES = 14, 128
_FEWEST_STEPS, _MOST_STEPS = 3, 10
_COUPLINGS = 16
_SEED = 20220286
_CONVERGED = 0.01
_SKEWNESS_ERROR = 2e-3
_AXIS_ERROR = 0.1
_FLAT = 0.3
_NEAR, _FAR = 3.0, 6.0
"""The skewness is known well enough for a statistic as far out as the second."""


def converged(values: Floats, errors: Floats, counts: Floats) -> Flags:
    """Say which Ritz values are one eigenvalue each, given their residuals and their weights."""
    mean = counts @ values / counts.sum()
    # A large weight marks a repeated eigenvalue, such as the zeros of a low-rank kernel.
    single: Flags = (errors <= _CONVERGED * np.abs(values - mean)) & (counts < 3)
    return single


def krylov_space(fit: Fit, coupling: Floats, rough: bool, depth: float = math.inf) -> Krylov:
    """Return a space from a few probes, or from more if the spectrum turns out to be flat.

    There no eigenvalue stands out, and the error falls only as 1 / (n √probes). `depth` is how
    many standard deviations the statistic lies out, if that is known.
    """
    # A product with 16 vectors takes no longer than one with 14.
    fewest = max(16 - coupling.shape[1], _FEWEST_PROBES)
    space = Krylov(fit, coupling, fewest, rough, depth)
    wanted = min(int(4e8) // fit.model.residual_df**2, _MOST_PROBES)
    if rough or space.skewness >= _FLAT or wanted <= fewest:
        return space
    return Krylov(fit, coupling, wanted, rough, depth)


class Krylov:
    """An orthonormal `basis` that starts with random probes, and the kernel `projected` on it.

    `missed` is the part of the last block's image that lies outside it. A `rough` space
    finds the two main axes, but its spectrum is not fit for a p-value.
    """

    def __init__(self, fit: Fit, coupling: Floats, probes: int, rough: bool, depth: float) -> None:
        # An error in the skewness moves a p-value by about the cube of the depth.
        self._slack = (_FAR / min(max(depth, _NEAR), _FAR)) ** 3
        self._model = model = fit.model
        self.probes = probes
        self.skewness = math.nan
        """That of the spectrum's chi-square mixture, once it is known well enough."""
        fewest, most = (4, 4) if probes > 64 else (_FEWEST_STEPS, _MOST_STEPS)
        start = np.empty((model.size, self.probes))
        start[model.order] = np.random.default_rng(_SEED).standard_normal(start.shape)
        # Where the kernel sends the terms: a strong term's eigenvector lies that way.
        strongest = coupling @ np.linalg.eigh(coupling.T @ coupling)[1][:, -_COUPLINGS:]
        self._rows = np.empty((most * (self.probes + strongest.shape[1]), model.size))
        self.projected = np.empty((0, 0))
        fresh, length = model.residuals(start), math.sqrt(model.size)
        for step in range(1, most + 1):
            block = self._orthonormal(fresh, length)
            if not block.shape[1]:
                break
            length = self._add(fit, block)
            fresh = self.missed
            if step == 1 and strongest.size:
                fresh = np.hstack([fresh, strongest - self.basis @ (self.basis.T @ strongest)])
                length = max(length, float(np.linalg.norm(strongest, axis=0).max()))
            if fewest <= step < most and self._enough(rough):
                break

    @property
    def basis(self) -> Floats:
        return self._rows[: len(self.projected)].T

    def _orthonormal(self, vectors: Floats, length: float) -> Floats:
        """Return a basis of vectors that lie outside the space, less what is only rounding."""
        squares, directions = np.linalg.eigh(vectors.T @ vectors)
        kept = squares > 1e-13 * length**2
        block: Floats = vectors @ (directions[:, kept] / np.sqrt(squares[kept]))
        if kept.any() and squares[kept][0] < 0.01 * length**2:
            # Stretching a short direction has stretched its rounding too.
            block = self._model.residuals(block - self.basis @ (self.basis.T @ block))
            squares, directions = np.linalg.eigh(block.T @ block)
            block = block @ (directions[:, squares > 0.25] / np.sqrt(squares[squares > 0.25]))
        return block

    def _add(self, fit: Fit, block: Floats) -> float:
        """Take in a block, and return the greatest length in its image."""
        used = len(self.projected)
        image = self._model.residuals(fit.working_copy.multiply(block))
        self._rows[used : used + block.shape[1]] = block.T
        self.projected = np.pad(self.projected, (0, block.shape[1]))
        within = self.basis.T @ image
        self.missed: Floats = image - self.basis @ within
        within[used:] = (within[used:] + within[used:].T) / 2
        self.projected[:, used:], self.projected[used:] = within, within.T
        return float(np.linalg.norm(image, axis=0).max())

    def _enough(self, rough: bool) -> bool:
        values, vectors = np.linalg.eigh(self.projected)
        last = vectors[-self.missed.shape[1] :]
        squares = np.einsum("ij,ij->j", last, (self.missed.T @ self.missed) @ last)
        errors = np.sqrt(np.maximum(squares, 0))
        axes_found = bool(np.all(errors[-2:] <= _AXIS_ERROR * abs(values[-1])))
        if rough or not axes_found:
            return axes_found
        counts = (vectors[: self.probes] ** 2).sum(axis=0) * self._model.residual_df / self.probes
        single = converged(values, errors, counts)
        centred = values - counts @ values / counts.sum()
        scaled = centred / (math.sqrt(np.where(single, 1, counts) @ centred**2) or 1)
        # The standard error that the probes leave in the skewness, √8 Σc³ / (Σc²)^1.5, once
        # their weights have been corrected to the exact Σc and Σc².
        powers = np.vander(scaled, 4) * np.sqrt(counts * ~single)[:, None]
        left = powers[:, 0] - powers[:, 1:] @ np.linalg.lstsq(powers[:, 1:], powers[:, 0], None)[0]
        skewness = math.sqrt(8) * float(np.where(single, 1, counts) @ scaled**3)
        # A lighter tail is more sensitive to that error, but no further step helps a flat spectrum.
        share = 1 if skewness < _FLAT else min(max(skewness, 0.5), 1) ** 2
        if math.sqrt(16 / self.probes * left @ left) > share * self._slack * _SKEWNESS_ERROR:
            return False
        self.skewness = skewness
        return True
