"""The score test of a grouping that a model lacks, and what it would do to a term's error."""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.distributions.tails import log_chi2_tail
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.mixed.components import Component
from q2_dmanova.core.mixed.layout import Layout
from q2_dmanova.core.mixed.reml import fit_at
from q2_dmanova.core.mixed.satterthwaite import MixedTerm

_READ = 300


class Omitted:
    """Take one step of REML from these variances, with the units' means as one more component."""

    def __init__(
        self,
        kernel: Kernel,
        variances: dict[Component, float],
        units: Ints,
        model: Floats,
        term: tuple[Floats, Floats],
    ) -> None:
        """`term` has the arguments of a `MixedTerm`. The first variance is that of the samples."""
        theta = np.array([*variances.values(), 0.0])
        layout = Layout([*variances, Component.means(units)], model.shape[1])
        fit = fit_at(layout, kernel, model, theta / theta[0])
        self.term = MixedTerm(fit, *term, _READ)
        self.inflation = self.term.error / float(self.term.expected @ theta)
        own, products = np.flatnonzero(theta), fit.products
        shared = np.linalg.lstsq(products[np.ix_(own, own)], products[own, -1], rcond=None)[0]
        new = products[-1, -1] - shared @ products[own, -1]
        score = (fit.moments[-1] - shared @ fit.moments[own]) / theta[0]
        self._z = score / math.sqrt(2 * new) if new > 1e-9 * len(units) else 0.0
        self._df = float((products[-1] @ fit.ratios) ** 2 / max(products[-1, -1], 1e-300))

    def log_p(self, dimension: float) -> float:
        df = max(self._df, 1) * dimension
        return log_chi2_tail(df + self._z * math.sqrt(2 * df * dimension), df)
