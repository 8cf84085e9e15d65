"""Sums of squares of a kernel under a model, from one pass over the kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels import Kernel
from q2_dmanova.core.model import Hypothesis, Model


@dataclass(frozen=True)
class SumOfSquares:
    value: float
    df: int

    @property
    def mean_square(self) -> float:
        return self.value / self.df


def pseudo_f(term: SumOfSquares, residual: SumOfSquares) -> float:
    """Return the term's mean square over the residual's (McArdle and Anderson 2001)."""
    return term.mean_square / residual.mean_square


def omega_squared(term: SumOfSquares, residual: SumOfSquares, total: SumOfSquares) -> float:
    """Return R² without the bias that grows with the term's degrees of freedom."""
    return (term.value - term.df * residual.mean_square) / (total.value + residual.mean_square)


@dataclass(frozen=True)
class Residualised:
    """`R K R - shift · R` for the projection `R = I - basis basis'`, never formed whole.

    It equals `K - basis half' - half basis' - shift · I`.
    """

    basis: Floats
    half: Floats
    shift: float
    diagonal: Floats

    def factors(self) -> tuple[Floats, Floats]:
        """Return a left and a right factor: off the diagonal, the matrix is `K - left right'`."""
        return np.hstack([self.basis, self.half]), np.hstack([self.half, self.basis])


class Fit:
    """A kernel K under a model with basis Q. `KQ` is all that the sums of squares need."""

    def __init__(self, kernel: Kernel, model: Model) -> None:
        self.kernel = kernel
        self.model = model
        self.image = kernel.multiply(model.basis)
        gram = model.basis.T @ self.image
        self.gram = (gram + gram.T) / 2
        self._blocks = model.fixed.shape[1]

        trace = float(kernel.diagonal().sum())
        constant = model.fixed.sum(axis=0)
        mean = float(constant @ self.gram[: self._blocks, : self._blocks] @ constant) / model.size
        self.total = SumOfSquares(trace - mean, model.size - model.intercept)
        self.residual = SumOfSquares(trace - float(np.trace(self.gram)), model.residual_df)

    @property
    def free_image(self) -> Floats:
        """Return `K @ model.free`."""
        return self.image[:, self._blocks :]

    @property
    def free_gram(self) -> Floats:
        """Return `model.free' K model.free`."""
        return self.gram[self._blocks :, self._blocks :]

    def explained(self, hypothesis: Hypothesis) -> SumOfSquares:
        """Return `tr(Qx' K Qx)`."""
        contrast = hypothesis.contrast
        return SumOfSquares(float(np.vdot(contrast, self.free_gram @ contrast)), hypothesis.df)

    def unexplained(self, hypothesis: Hypothesis) -> SumOfSquares:
        """Return the residual that there would be without the term: `tr(RKR)`, with df ν."""
        term = self.explained(hypothesis)
        return SumOfSquares(self.residual.value + term.value, self.residual.df + term.df)

    def f(self, hypothesis: Hypothesis) -> float:
        return pseudo_f(self.explained(hypothesis), self.residual)

    def residualised(self, kept: Floats | None = None, shift: float = 0.0) -> Residualised:
        """Remove the blocks and the directions `model.free @ kept` (all by default) from K."""
        basis, image = self.model.basis, self.image
        if kept is not None:
            basis = np.hstack([self.model.fixed, self.model.free @ kept])
            image = np.hstack([image[:, : self._blocks], self.free_image @ kept])
        half = image - 0.5 * (basis @ (basis.T @ image) + shift * basis)
        diagonal = self.kernel.diagonal() - 2 * np.einsum("ij,ij->i", basis, half) - shift
        return Residualised(basis, half, shift, diagonal)

    def null_kernel(self, hypothesis: Hypothesis) -> Residualised:
        """Return W: K without the rest of the model, shifted to have no trace."""
        return self.residualised(hypothesis.rest, self.unexplained(hypothesis).mean_square)
