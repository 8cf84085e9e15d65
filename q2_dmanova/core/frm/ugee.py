"""The functional response model `E[dᵢⱼ] = exp(θ'uᵢⱼ)`, fitted by UGEE (Liu et al.).

With B the sum of `h u u'` over ordered pairs, and sᵢ the sum of `u (d - h)` over the
partners of sample i, the estimate solves `Σ sᵢ = 0` and has the sandwich variance
`B⁻¹ (4 Σ sᵢ sᵢ') B⁻¹`, in which the sᵢ of a unit's samples are added up first. Many fits, each
with its own weights, are solved side by side.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.frm.design import FrmDesign
from q2_dmanova.core.frm.sums import FittedSums, observed_sums
from q2_dmanova.core.kernels.tiles import DistanceKernel

MOST_STEPS = 100

_SINGULAR = 1e-10


@dataclass(frozen=True)
class Solution:
    """A row for each fit. One that did not converge has NaN for its influences."""

    theta: Floats
    inverse: Floats
    """B⁻¹."""
    influences: Floats
    """`B⁻¹ sᵢ` for each sample; in a restricted fit, only along the contrast."""


class Equations:
    """The estimating equations of a batch of fits."""

    def __init__(
        self, design: FrmDesign, observed: Floats, weights: Floats, tolerance: float = 1e-10
    ) -> None:
        self._design, self._observed, self._weights = design, observed, weights
        self._fitted = FittedSums(design)
        self._tolerance = tolerance
        self.totals: Floats = (weights[:, None] @ design.by_coefficient(observed, design.cells))[
            :, 0
        ]
        """The sum of `d u` over ordered pairs."""

    @classmethod
    def of_sample(cls, kernel: DistanceKernel, design: FrmDesign) -> Equations:
        weights = np.ones((1, design.size))
        return cls(design, observed_sums(kernel, design, weights), weights)

    def information(self, theta: Floats) -> Floats:
        return self._fitted.at(theta, self._weights).information

    def solve(self, start: Floats, contrast: Floats | None = None) -> Solution:
        """Run Newton's method. With a contrast L, `Lθ` keeps the value that it starts with."""
        design = self._design
        count, width = start.shape
        along = np.eye(width) if contrast is None else contrast.T
        theta = start.copy()
        inverses = np.full((count, width, along.shape[1]), np.nan)
        influences = np.full((count, design.size, along.shape[1]), np.nan)
        active = np.arange(count)
        for _ in range(MOST_STEPS):
            with np.errstate(all="ignore"):  # a fit that runs away ends as NaN
                expected = self._fitted.at(theta[active], self._weights[active])
                step, inverse = self._step(expected.information, active, along, contrast)
                change = design.largest_change(step)
                # Damped so, a step cannot overshoot (Sun and Tran-Dinh 2019).
                step *= np.where(change > 0.5, np.log1p(change) / change, 1)[:, None]
            theta[active] += np.nan_to_num(step, posinf=0, neginf=0)
            done = change <= self._tolerance
            if done.any():
                finished = active[done]
                fitted = self._fitted.by_level(expected.of(done))
                left = design.by_coefficient(self._observed[finished] - fitted, design.cells)
                inverses[finished], influences[finished] = inverse[done], left @ inverse[done]
            active = active[np.isfinite(change) & ~done]
            if not len(active):
                break
        return Solution(theta, inverses, influences)

    def _step(
        self, information: Floats, active: Ints, along: Floats, contrast: Floats | None
    ) -> tuple[Floats, Floats]:
        score = self.totals[active] - information[:, 0]
        columns = np.broadcast_to(along, (len(active), *along.shape))
        solved = _solve(information, np.concatenate([score[:, :, None], columns], axis=2))
        step, inverse = solved[:, :, :1], solved[:, :, 1:]
        if contrast is not None:
            step = step - inverse @ _solve(contrast @ inverse, contrast @ step)
        return step[:, :, 0], inverse

    def covariance(self, solution: Solution) -> Floats:
        by_unit, influences = self._design.by_unit, solution.influences
        weighted = by_unit(self._weights[:, :, None] * influences)
        meat: Floats = by_unit(influences).transpose(0, 2, 1) @ weighted
        return 4 * meat

    def score(self, full: Solution, contrast: Floats, null: Floats) -> Floats:
        """Return the score statistic of `Lθ = null`: that of the paper's Theorem 2."""
        inverse = full.inverse @ contrast.T
        excess = (full.theta @ contrast.T - null)[:, :, None]
        start = full.theta - (inverse @ _solve(contrast @ inverse, excess))[:, :, 0]
        restricted = self.solve(start, contrast)
        total = (self._weights[:, None] @ restricted.influences)[:, 0]
        return quadratic_form(total, self.covariance(restricted))


def wald(theta: Floats, covariance: Floats, contrast: Floats, null: Floats) -> Floats:
    """Return the Wald statistic of `Lθ = null`."""
    return quadratic_form(theta @ contrast.T - null, contrast @ covariance @ contrast.T)


def quadratic_form(vectors: Floats, covariances: Floats) -> Floats:
    """Return `v' C⁻¹ v` for each fit, or NaN where C is singular."""
    known = np.isfinite(covariances).all(axis=(1, 2), keepdims=True)
    variances, axes = np.linalg.eigh(np.where(known, covariances, 0))
    # The coefficients are logs of ratios, so a variance of 1e-24 is rounding in any unit.
    regular = variances[:, 0] > np.maximum(_SINGULAR * variances[:, -1], 1e-24)
    variances[~regular] = np.nan
    form: Floats = ((vectors[:, None] @ axes)[:, 0] ** 2 / variances).sum(axis=1)
    return form


def _solve(matrices: Floats, columns: Floats) -> Floats:
    """Solve each system. One that is singular gives NaN, and does not stop the others."""
    try:
        return np.asarray(np.linalg.solve(matrices, columns), dtype=np.float64)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(columns.shape, np.nan)
        return np.vstack([_solve(a[None], b[None]) for a, b in zip(matrices, columns, strict=True)])
