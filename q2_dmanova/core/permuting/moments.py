"""The exact variance and skewness of `tr(AW)` over all permutations of the samples.

The formulas are those of Kazi-Aoual et al. (1995), as in Theorem 1 of the E-MANOVA
supplement, whose `RŨ + ŨR` is a misprint for `RŨ + UR̃`. Subtracting a multiple of the
centring matrix from A or W moves every permuted statistic alike, so both are given a
trace of zero first. Most terms then vanish, and no large ones are left to cancel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.spectra.entries import EntrySums, projection_power_sum

FEWEST_SAMPLES = 6
"""The third moment's formula divides by n - 5."""


@dataclass(frozen=True)
class Invariants:
    """All that the moments need of a symmetric matrix with zero trace and zero row sums."""

    entries: EntrySums
    trace_cubed: float
    """`tr(X³)`."""

    def third_order(self) -> Floats:
        """Return the theorem's M₃, U, B, R and L₃."""
        entries = self.entries
        return np.array(
            [
                entries.diagonal**2 @ entries.diagonal,
                entries.cubes,
                entries.diagonal_form,
                entries.diagonal @ entries.row_squares,
                self.trace_cubed,
            ]
        )


def projection_invariants(basis: Floats) -> Invariants:
    """Return the invariants of `basis basis'` less the multiple of H that has its trace."""
    n, m = basis.shape
    shift = m / (n - 1)
    lift = shift / n
    leverage = np.einsum("ij,ij->i", basis, basis)
    diagonal = leverage - m / n
    lifted_cubes = projection_power_sum(basis, 3) + 3 * lift * m + lift**3 * n**2
    entries = EntrySums(
        diagonal=diagonal,
        row_squares=(1 - 2 * shift) * leverage + shift * m / n,
        cubes=lifted_cubes + float(diagonal**2 @ diagonal - np.sum((leverage + lift) ** 3)),
        diagonal_form=float(np.sum((basis.T @ diagonal) ** 2) - shift * diagonal @ diagonal),
    )
    return Invariants(entries, m * (1 - shift) ** 3 - (n - 1 - m) * shift**3)


def variance(design: EntrySums, kernel: EntrySums) -> float:
    """Return the permutation variance of `tr(AW)`."""
    sums = [(each.squares, float(each.diagonal @ each.diagonal)) for each in (design, kernel)]
    return traceless_variance(len(design.diagonal), *sums[0], *sums[1])


def traceless_variance(
    n: int, a_squares: float, a_diagonal: float, w_squares: float, w_diagonal: float
) -> float:
    """Return the variance, from each matrix's sums of squared entries and squared diagonal."""

    def unevenness(squares: float, diagonal: float) -> float:
        return n * (n + 1) * diagonal - 2 * (n - 1) * squares

    spherical = 2 * a_squares * w_squares / ((n + 1) * (n - 2)) if n > 2 else 0.0
    if n < 4:
        return spherical
    uneven = unevenness(a_squares, a_diagonal) * unevenness(w_squares, w_diagonal)
    return spherical + uneven / ((n + 1) * n * (n - 1) * (n - 2) * (n - 3))


def third_moment(design: Invariants, kernel: Invariants) -> float:
    """Return the permutation mean of `tr(AW)³`."""
    n = float(len(design.entries.diagonal))
    # Rows and columns: M₃, U, B, R, L₃. The form is symmetric; this is its upper half.
    upper = np.zeros((5, 5))
    upper[0] = (
        n**2 * (n + 1) * (n**2 + 15 * n - 4),
        -4 * n * (n - 1) * (n**2 - n + 4),
        -6 * n * (n - 1) * (n**2 - n + 4),
        -12 * n * (n - 1) ** 2 * (n + 4),
        16 * n * (n - 1) * (n - 2),
    )
    upper[1, 1:] = (
        4 * (n**4 - 8 * n**3 + 19 * n**2 - 4 * n - 16),
        24 * (n**2 - n - 4),
        24 * (n**3 - 3 * n**2 - 2 * n + 8),
        -8 * (3 * n**2 - 15 * n + 16),
    )
    upper[2, 2:] = (
        6 * (n**4 - 8 * n**3 + 21 * n**2 - 6 * n - 24),
        24 * (n**3 - 2 * n**2 - 3 * n + 12),
        -8 * (3 * n**2 - 15 * n + 24),
    )
    upper[3, 3:] = (
        12 * (n**4 - n**3 - 8 * n**2 + 36 * n - 48),
        -8 * (n - 2) * (3 * n**2 - 15 * n + 24),
    )
    upper[4, 4] = 8 * (n**3 - 9 * n**2 + 26 * n - 22)
    form = upper + np.triu(upper, 1).T
    falling_factorial = np.prod(n - np.arange(6))
    return float(design.third_order() @ form @ kernel.third_order() / falling_factorial)


def widening(fit: Fit, hypothesis: Hypothesis) -> float:
    """Return how much more the real term varies than a permuted one, which leaves R's range."""
    room, nu = fit.model.size - fit.model.intercepts, fit.unexplained(hypothesis).df
    return math.sqrt(room * (room + 2) / (nu * (nu + 2)))
