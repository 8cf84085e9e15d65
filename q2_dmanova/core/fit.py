"""Sums of squares of a kernel under a model, from one pass over the kernel."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.kernels.working_copy import WorkingCopy
from q2_dmanova.core.model import Hypothesis, Model
from q2_dmanova.core.residuals import Residualised, WithinBlocks

_MOST_CANCELLED = 1e6
"""K's squared norm may be this many times that of what a model leaves, before rounding shows."""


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


class Fit:
    """A kernel K under a model with basis Q. `KQ` is all that the sums of squares need."""

    def __init__(self, kernel: Kernel, model: Model, *, copy_now: bool = False) -> None:
        """Take the kernel of the samples, in their order, whatever the model's observations are.

        With `copy_now`, the same pass makes the working copy; else that waits for its use.
        """
        assert kernel.size == (model.size if model.units is None else len(model.units))
        kernel = kernel if model.units is None else kernel.averaged(model.units)
        trace = float(kernel.diagonal().sum())
        self.kernel = WithinBlocks(kernel, model.blocks) if model.blocked else kernel
        self.model = model
        self._copy = WorkingCopy(self.kernel, model.basis) if copy_now else None
        self.image = self._copy.image if self._copy else self.kernel.multiply(model.basis)
        gram = model.basis.T @ self.image
        self.gram = (gram + gram.T) / 2
        self._fixed = model.fixed.shape[1]

        constant = float(np.trace(self.gram[: self._fixed, : self._fixed]))
        if isinstance(self.kernel, WithinBlocks):
            constant = self.kernel.mean * model.size
        self.total = SumOfSquares(trace - constant, model.size - model.intercept)
        left = float(self.kernel.diagonal().sum() - np.trace(self.gram))
        self.residual = SumOfSquares(left, model.residual_df)

    @cached_property
    def working_copy(self) -> WorkingCopy:
        """Return a copy of K that is precise enough for what the model leaves of it."""
        copy = self._copy or WorkingCopy(self.kernel, self.model.basis[:, :0])
        if not (copy.exact or (copy.in_range and self._quick_squares(copy))):
            copy.make_exact()
        return copy

    def residual_squares(self) -> float:
        """Return the sum of the squared entries of what the whole model leaves of K."""
        return self._quick_squares(self.working_copy) or self.residualised().sum_of_squares()

    def _quick_squares(self, copy: WorkingCopy) -> float | None:
        """Return that sum at no further pass, unless too many of its digits would cancel."""
        left = copy.squares - 2 * np.sum(self.image**2) + np.sum(self.gram**2)
        unequal = left - self.residual.value * self.residual.mean_square
        return float(left) if copy.squares < _MOST_CANCELLED * unequal else None

    def without(self, hypothesis: Hypothesis) -> Fit:
        """Return the fit of the rest of the model, at no further pass over the kernel."""
        reduced = Fit.__new__(Fit)
        reduced.kernel, reduced.total, reduced._fixed = self.kernel, self.total, self._fixed
        reduced._copy = self._copy
        reduced.model = replace(self.model, free=self.model.free @ hypothesis.rest)
        reduced.image = np.hstack([self.image[:, : self._fixed], self.free_image @ hypothesis.rest])
        reduced.gram = reduced.model.basis.T @ reduced.image
        reduced.residual = self.unexplained(hypothesis)
        return reduced

    @property
    def free_image(self) -> Floats:
        """Return `K @ model.free`."""
        return self.image[:, self._fixed :]

    @property
    def free_gram(self) -> Floats:
        """Return `model.free' K model.free`."""
        return self.gram[self._fixed :, self._fixed :]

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
            image = np.hstack([image[:, : self._fixed], self.free_image @ kept])
        return Residualised(self.kernel, self.model, basis, image, shift)

    @cached_property
    def residual_diagonal(self) -> Floats:
        return self.residualised().diagonal()

    @cached_property
    def own_variances(self) -> tuple[Flags, Floats]:
        """Return which observations have a residual, and each one's estimate of its variance."""
        room = 1 - self.model.leverage
        kept = room > 1e-9
        return kept, self.residual_diagonal[kept] / room[kept]

    def null_kernel(self, hypothesis: Hypothesis) -> Residualised:
        """Return W: K without the rest of the model, shifted to have no trace."""
        if hypothesis not in self._null_kernels:
            shift = self.unexplained(hypothesis).mean_square
            self._null_kernels[hypothesis] = self.residualised(hypothesis.rest, shift)
        return self._null_kernels[hypothesis]

    @cached_property
    def _null_kernels(self) -> dict[Hypothesis, Residualised]:
        return {}
