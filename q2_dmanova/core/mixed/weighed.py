"""A linear model under a covariance: the ordinary fit of `TKT'` on `TX`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.fit import Fit, SumOfSquares
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.mixed.covariance import Covariance, Whitened
from q2_dmanova.core.model import Hypothesis, Model, beyond, orthonormal


class Weighed(Fit):
    """`columns` has the intercept too, since whitening makes it a column like any other."""

    def __init__(
        self,
        kernel: Kernel,
        covariance: Covariance,
        columns: Floats,
        samples: Model,
        total: SumOfSquares,
    ) -> None:
        basis = orthonormal(covariance.whiten(columns))
        model = replace(samples, free=basis, intercept=False, absorbed=covariance.absorbed)
        super().__init__(Whitened(kernel, covariance) if covariance.steps else kernel, model)
        self.covariance, self.total = covariance, total

    def term(self, basis: Floats, known: Floats, cells: Ints) -> WeighedTerm:
        """Return what the orthonormal `basis` adds to the columns `known`."""
        free = self.model.free
        adjusters = orthonormal(free.T @ self.covariance.whiten(known))
        own = free.T @ self.covariance.whiten(basis)
        contrast = beyond(adjusters, own)
        left, lengths, right = np.linalg.svd(contrast.T @ own, full_matrices=False)
        hypothesis = Hypothesis(contrast, cells, False, adjusters)
        return WeighedTerm(self, hypothesis, left / lengths, right.T)


@dataclass(frozen=True, eq=False)
class WeighedTerm:
    fit: Weighed
    hypothesis: Hypothesis
    scaling: Floats
    """From the term's whitened coordinates to its effect on the samples as they are."""
    seen: Floats
    """The directions of that effect, within the term's basis. Fixed effects can hide some."""

    @cached_property
    def basis(self) -> Floats:
        """Return Qx, among the whitened samples."""
        return self.fit.model.free @ self.hypothesis.contrast

    @cached_property
    def weights(self) -> Floats:
        """Return what each sample counts for in each direction of `basis`."""
        return self.fit.covariance.weigh(self.basis)

    @cached_property
    def estimate(self) -> Hypothesis:
        """Return the contrast whose sum of squares is that of the fitted effect, not whitened."""
        return replace(self.hypothesis, contrast=self.hypothesis.contrast @ self.scaling)

    @cached_property
    def visible(self) -> Hypothesis:
        """Return the same for what is left of the term beside the adjusters and fixed effects."""
        covariance = self.fit.covariance
        known = covariance.colour(self.fit.model.free @ self.hypothesis.adjusters)
        own = beyond(orthonormal(known), covariance.colour(self.basis))
        seen = self.basis.T @ covariance.whiten(own)
        return replace(self.hypothesis, contrast=self.hypothesis.contrast @ np.linalg.pinv(seen).T)

    def share_between(self, units: Ints) -> float:
        """Return how much of the whitened term lies between these units."""
        means = self.fit.covariance.whiten(np.ones((len(units), 1)))[:, 0]
        squares = np.bincount(units, means**2)
        sums = np.array([np.bincount(units, means * column) for column in self.basis.T])
        return float((sums**2 / np.where(squares > 1e-20, squares, np.inf)).sum()) / len(sums)
